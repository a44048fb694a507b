"""Variational EM on the columns of one subset."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference import updates
from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.structured.correction import log_evidence
from curvesift.inference.structured.ridge import (
    Likelihood,
    Regression,
    State,
    SubsetLikelihood,
    Working,
)

Subset = tuple[int, ...]

_MAX_SWEEPS = 400
_KEPT_COLUMNS = 120
# A run ends when a sweep gains less than this many nats and no log variance moves by more.
_ELBO_TOLERANCE = 0.02
_STEP_TOLERANCE = 0.01
_HISTORY = 3
_SWEEPS_BEFORE_EXTRAPOLATING = 2
_LARGEST_JUMP = 4.0
_DAMPING = tuple(0.5 ** np.arange(12))


class Sweep(NamedTuple):
    """A state, its ELBO, and the factors that follow from it."""

    state: State
    elbo: float
    eta: np.ndarray
    lambda2: np.ndarray
    regression: Regression


class Component(NamedTuple):
    """The fitted factors of one subset.

    Attributes:
        wide: 1/E[τ²], the prior precision that the Gaussian factor uses.
        contributions: per covariate, roughly how much log evidence its removal would lose.
        regression: the Gaussian factor if it is small; `SubsetModel.regression` rebuilds others.
    """

    subset: Subset
    state: State
    lambda2: np.ndarray
    wide: np.ndarray
    elbo: float
    log_evidence: float
    contributions: np.ndarray
    converged: bool
    regression: Regression | None


class SubsetModel:
    """The model with only the covariates of `subset` included."""

    def __init__(self, hierarchy: Hierarchy, likelihood: Likelihood, subset: Subset) -> None:
        covariates, layout = np.array(subset, dtype=int), hierarchy.layout
        self.subset = subset
        self.sizes = layout.starts[covariates + 1] - layout.starts[covariates]
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.owner = np.repeat(np.arange(covariates.size), self.sizes)
        self.columns = (
            np.arange(self.owner.size) + (layout.starts[covariates] - self.starts)[self.owner]
        )
        self.with_intercept = np.append(
            self.columns, np.arange(layout.owner.size, likelihood.matrix.shape[1])
        )
        self.whole, self.slab = likelihood, hierarchy.slab.of(covariates)

    @cached_property
    def likelihood(self) -> SubsetLikelihood:
        return self.whole.restrict(self.with_intercept)

    @cached_property
    def constant(self) -> float:
        return updates.slab_constant(self.slab, self.sizes).sum()

    def split(self, state: State) -> tuple[np.ndarray, State]:
        """η, and the likelihood's part of the state."""
        count = self.columns.size
        return np.exp(state.logs[:count]), State(state.logs[count:], state.sites)

    def sweep(self, state: State) -> Sweep:
        eta, rest = self.split(state)
        regression = self.likelihood.regress(eta, rest)
        # E[τ²] = 1/η + 1/ψ. With ψ = E[λ²] on both sides, λ²'s update has half the count.
        spread = np.add.reduceat(1 / eta, self.starts)
        lambda2 = updates.slab_rate(self.slab, self.sizes / 2, spread)
        total = spread + self.sizes / lambda2
        scales = updates.scale_bound(self.slab, self.sizes, lambda2, lambda2, total).sum()
        return Sweep(state, regression.bound + scales + self.constant, eta, lambda2, regression)

    def _plain_step(self, sweep: Sweep) -> State:
        """The paper's update of q(τ²), which cannot lower the ELBO."""
        eta = updates.local_precision(sweep.regression.chi, sweep.lambda2[self.owner])
        return _with_scales(eta, sweep)

    def _quick_step(self, sweep: Sweep) -> State:
        """Solve the equations of η and λ² together, after MacKay (1992).

        They are η² (m² + v) = λ² and rate·λ² + ½ Σ λ²/η = shape + K/2. Holding ηv, the prior's
        share of each precision, rather than v itself leads to the same point in far fewer sweeps.
        """
        regression, slab = sweep.regression, self.slab
        share = (
            sweep.eta
            * regression.normal.variance[: regression.n_columns]
            * regression.spread_scale**2
        )
        signal, root = 4 * regression.standard_mean**2, np.sqrt(sweep.lambda2)
        floor, target = (
            share**2,
            4 * slab.shape + 2 * self.sizes - np.add.reduceat(share, self.starts),
        )
        for _ in range(0 if slab.kind == "fixed" else 2):
            # Newton's method in λ, in which the second equation is convex.
            radical = np.sqrt(floor + signal * root[self.owner] ** 2)
            excess = 4 * slab.rate * root**2 + np.add.reduceat(radical, self.starts) - target
            slope = root * (8 * slab.rate + np.add.reduceat(signal / radical, self.starts))
            root = np.fmin(root - excess / slope, _LARGEST_JUMP * root)
        lambda2 = (root**2)[self.owner]
        return _with_scales(2 * lambda2 / (share + np.sqrt(floor + signal * lambda2)), sweep)

    def fit(self, start: State) -> Component:
        """Climb the ELBO, then widen the Gaussian factor and correct the bound into the evidence.

        The ELBO's optimum gives b the prior variance 1/E[1/τ²], half the true one where the data
        says nothing. The variance E[τ²] is right there, and changes little elsewhere.
        """
        sweep, converged = self._climb(self.sweep(start))
        eta, rest = self.split(sweep.state)
        wide = 1 / (1 / eta + 1 / sweep.lambda2[self.owner])
        ridge = self.likelihood.regress(wide, rest)
        if rest.sites is not None:
            refreshed = self.likelihood.regress(wide, ridge.updated)
            if refreshed.bound > ridge.bound:
                ridge, rest = refreshed, ridge.updated
        evidence, contributions = log_evidence(self.slab, self.sizes, sweep.lambda2, wide, ridge)
        elbo = sweep.elbo - sweep.regression.bound + ridge.bound - (eta - wide) @ ridge.chi / 2
        state = State(np.concatenate([sweep.state.logs[: eta.size], rest.logs]), rest.sites)
        kept = (
            ridge
            if rest.sites is None and ridge.normal.groups is None and eta.size <= _KEPT_COLUMNS
            else None
        )
        # No evidence lies below a bound on it.
        evidence = float(np.fmax(evidence, sweep.elbo))
        return Component(
            self.subset, state, sweep.lambda2, wide, elbo, evidence, contributions, converged, kept
        )

    def regression(self, component: Component) -> Regression:
        """The component's Gaussian factor."""
        return component.regression or self.likelihood.regress(
            component.wide, self.split(component.state)[1]
        )

    def working(self, component: Component, regression: Regression) -> Working:
        return self.likelihood.working(regression, self.split(component.state)[1])

    def _climb(self, current: Sweep) -> tuple[Sweep, bool]:
        """Take the boldest step that raises the ELBO, until steps gain next to nothing."""
        history: list[tuple[State, State]] = []
        for _ in range(_MAX_SWEEPS):
            quick = self._quick_step(current)
            history = [*history[-_HISTORY:], (current.state, quick)]
            for failures, state in enumerate(self._steps(current, history)):  # noqa: B007
                if (better := self._accept(current, state)) is not None:
                    break
            else:
                # No step however short gains anything: the ELBO is at its top, up to rounding.
                return current, True
            history = history[-1:] if failures else history
            gain, current = better.elbo - current.elbo, better
            # The likelihood's variances creep, so a small gain alone does not show they arrived.
            drift = np.abs(quick.logs - history[-1][0].logs)[self.columns.size :].max(initial=0)
            if gain < _ELBO_TOLERANCE / (1 + 4 * failures) and drift < _STEP_TOLERANCE:
                return current, True
        return current, False

    def _steps(self, current: Sweep, history: list[tuple[State, State]]) -> Iterator[State]:
        if len(history) > _SWEEPS_BEFORE_EXTRAPOLATING:
            yield _extrapolate(history)
        yield history[-1][1]
        plain = self._plain_step(current)
        for share in _DAMPING:
            pairs = zip(current.state, plain, strict=True)
            yield State(*(None if a is None else a + share * (b - a) for a, b in pairs))  # type: ignore[arg-type]

    def _accept(self, current: Sweep, state: State) -> Sweep | None:
        try:
            sweep = self.sweep(state)
        except np.linalg.LinAlgError:
            return None
        return sweep if sweep.elbo >= current.elbo - 1e-9 else None


def _with_scales(eta: np.ndarray, sweep: Sweep) -> State:
    rest = sweep.regression.updated
    return State(np.concatenate([np.log(eta), rest.logs]), rest.sites)


def _extrapolate(history: list[tuple[State, State]]) -> State:
    """The mix of recent updates whose steps cancel best (Anderson 1965)."""
    updated = np.array([after.logs for _, after in history])
    steps = updated - np.array([before.logs for before, _ in history])
    changes = steps[:-1] - steps[-1]
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-6
    _, mix, failed = lapack.dposv(gram, changes @ steps[-1])
    if failed:
        return history[-1][1]
    jump = mix @ (updated[-1] - updated[:-1])
    shorten = _LARGEST_JUMP / max(np.abs(jump).max(), _LARGEST_JUMP)
    return State(updated[-1] + shorten * jump, history[-1][1].sites)
