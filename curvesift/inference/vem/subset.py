"""Variational EM on the columns of one subset."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.vem import updates
from curvesift.inference.vem.correction import log_evidence
from curvesift.inference.vem.ridge import Likelihood, Regression, State, Working

Subset = tuple[int, ...]

_MAX_SWEEPS = 400
# A run ends when a sweep gains less than this many nats and no log scale would move by more.
_ELBO_TOLERANCE = 2e-3
_STEP_TOLERANCE = 2e-2
_HISTORY = 4
_LARGEST_JUMP = 4.0
_DAMPING = tuple(0.5 ** np.arange(12))


class Sweep(NamedTuple):
    """A state, its ELBO, and where the closed-form updates lead from it."""

    state: State
    elbo: float
    lambda2: np.ndarray
    regression: Regression
    updated: State


class Component(NamedTuple):
    """The fitted factors of one subset, kept small: `SubsetModel.regression` rebuilds the rest.

    `wide` is 1/E[τ²], the prior precision that the Gaussian factor uses.
    """

    subset: Subset
    state: State
    lambda2: np.ndarray
    wide: np.ndarray
    elbo: float
    log_evidence: float
    converged: bool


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
        self.likelihood = likelihood.restrict(self.with_intercept)
        self.slab = hierarchy.slab.of(covariates)
        self.constant = updates.slab_constant(self.slab, self.sizes).sum()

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
        log_eta = np.log(updates.local_precision(regression.chi, lambda2[self.owner]))
        updated = State(
            np.concatenate([log_eta, regression.updated.logs]), regression.updated.sites
        )
        return Sweep(state, regression.bound + scales + self.constant, lambda2, regression, updated)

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
        evidence = log_evidence(self.slab, self.sizes, sweep.lambda2, wide, ridge)
        elbo = sweep.elbo - sweep.regression.bound + ridge.bound - (eta - wide) @ ridge.chi / 2
        state = State(np.concatenate([sweep.state.logs[: eta.size], rest.logs]), rest.sites)
        # No evidence lies below a bound on it.
        evidence = float(np.fmax(evidence, sweep.elbo))
        return Component(self.subset, state, sweep.lambda2, wide, elbo, evidence, converged)

    def regression(self, component: Component) -> Regression:
        """The component's Gaussian factor."""
        return self.likelihood.regress(component.wide, self.split(component.state)[1])

    def working(self, component: Component, regression: Regression) -> Working:
        return self.likelihood.working(regression, self.split(component.state)[1])

    def _climb(self, current: Sweep) -> tuple[Sweep, bool]:
        """Sweep, with Anderson's extrapolation wherever it raises the ELBO."""
        history = [current]
        for _ in range(_MAX_SWEEPS):
            better = self._accept(current, _extrapolate(history)) if len(history) > 1 else None
            if better is None:
                history = [current]
                steps = (self._accept(current, _damp(current, share)) for share in _DAMPING)
                better = next((step for step in steps if step is not None), None)
            if better is None:
                # No step however short gains anything: the ELBO is at its top, up to rounding.
                return current, True
            gain, current = better.elbo - current.elbo, better
            history = [*history[-_HISTORY:], current]
            step = np.abs(current.updated.logs - current.state.logs).max(initial=0)
            if gain < _ELBO_TOLERANCE and step < _STEP_TOLERANCE:
                return current, True
        return current, False

    def _accept(self, current: Sweep, state: State) -> Sweep | None:
        try:
            sweep = self.sweep(state)
        except np.linalg.LinAlgError:
            return None
        return sweep if sweep.elbo >= current.elbo - 1e-9 else None


def _damp(sweep: Sweep, share: float) -> State:
    if share == 1:
        return sweep.updated
    pairs = zip(sweep.state, sweep.updated, strict=True)
    return State(*(None if old is None else old + share * (new - old) for old, new in pairs))  # type: ignore[arg-type]


def _extrapolate(history: list[Sweep]) -> State:
    """The mix of recent updates whose steps cancel best (Anderson 1965)."""
    updated = np.array([sweep.updated.logs for sweep in history])
    steps = updated - np.array([sweep.state.logs for sweep in history])
    changes = steps[:-1] - steps[-1]
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-6
    _, mix, failed = lapack.dposv(gram, changes @ steps[-1])
    if failed:
        return history[-1].updated
    jump = mix @ (updated[-1] - updated[:-1])
    shorten = _LARGEST_JUMP / max(np.abs(jump).max(), _LARGEST_JUMP)
    return State(updated[-1] + shorten * jump, history[-1].updated.sites)
