"""Variational EM on the columns of one subset of the terms, each in one form.

A sweep is one ridge regression, which gives the Gaussian factor of the coefficients. The factors
of the prior scales and of the likelihood's own variables then follow from it in closed form.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.structured.ridge import (
    Likelihood,
    Parameters,
    RidgeFit,
    SubsetLikelihood,
)
from curvesift.inference.structured.scales import LaplaceScales, NormalScales

Subset = tuple[int, ...]
"""The terms that are on, in rising order."""
Optimise = Literal["all", "likelihood", "nothing"]
"""Which factors a fit moves from their start, besides the Gaussian one."""

# Far more than a subset needs; one that uses them is reported as not converged.
_MAX_SWEEPS = 400
# A Gaussian factor of up to this many values (0.8 MB) is kept; a larger one is computed again.
_KEPT_VALUES = 100_000
# A run ends when a sweep changes the evidence by under 2%, and no variance by over 1%.
_ELBO_TOLERANCE = 0.02
_STEP_TOLERANCE = 0.01
# Extrapolation needs two earlier steps, gains nothing from more than three, and is not trusted to
# change a variance by more than e⁴.
_LEAST_HISTORY, _MOST_HISTORY = 2, 3
_LARGEST_JUMP = 4.0
_HALVINGS = 12


class Sweep(NamedTuple):
    """Parameters, their ELBO, and what follows from them: E[1/τ²], E[λ²] and the regression."""

    parameters: Parameters
    elbo: float
    eta: np.ndarray
    lambda2: np.ndarray
    ridge: RidgeFit


class Component(NamedTuple):
    """The fitted factors of one subset, with one form of each term.

    Attributes:
        parameters: those of the prior scales; `rest` has the likelihood's.
        precision: 1/E[τ²], each coefficient's prior precision in the Gaussian factor.
        ridge: that factor if it is small, and else its means and variances alone.
    """

    subset: Subset
    forms: tuple[int, ...]
    parameters: np.ndarray
    rest: Parameters
    lambda2: np.ndarray
    precision: np.ndarray
    elbo: float
    converged: bool
    ridge: RidgeFit


class SubsetModel:
    """The model with only the terms of `subset` on, in the forms with these `numbers`."""

    def __init__(
        self, hierarchy: Hierarchy, whole: Likelihood, subset: Subset, numbers: tuple[int, ...]
    ) -> None:
        self.hierarchy, self.whole, self.subset, self.numbers = hierarchy, whole, subset, numbers
        self.forms = list(map(hierarchy.form, subset, numbers))
        sizes = np.array([len(form.map) for form in self.forms], dtype=int)
        slab = hierarchy.slab.of(np.array(subset, dtype=int))
        self.scales = (LaplaceScales if slab.is_laplace else NormalScales)(
            slab, sizes, math.prod(hierarchy.family.predictors)
        )

    @cached_property
    def matrix(self) -> np.ndarray:
        """The terms' columns, then that of a flat intercept."""
        blocks = (form.map.T @ self.whole.matrix[:, form.columns].T for form in self.forms)
        return np.concatenate([*blocks, self.whole.ones.T]).T

    @cached_property
    def likelihood(self) -> SubsetLikelihood:
        return self.whole.restrict(self.matrix)

    def block(self, place: int) -> slice:
        """The columns of the subset's term at this place."""
        start = self.scales.starts[place]
        return slice(start, start + self.scales.sizes[place])

    def coefficients(self, b: np.ndarray) -> np.ndarray:
        """From the subset's coefficients along the last axis to those of the design's columns."""
        mapped = np.zeros((*b.shape[:-1], self.whole.matrix.shape[1]))
        for place, form in enumerate(self.forms):
            mapped[..., form.columns] = b[..., self.block(place)] @ form.map.T
        return mapped

    def fit(self, scales: np.ndarray, rest: Parameters, optimise: Optimise) -> Component:
        """Raise the ELBO from these parameters."""
        start = Parameters(np.concatenate([scales, rest.logs]), rest.sites)
        sweep, converged = self._sweep(start, optimise != "nothing"), True
        if optimise != "nothing":
            with np.errstate(all="ignore"):  # A wild trial step is rejected by its ELBO.
                sweep, converged = self._optimise(sweep, optimise == "all")
        (scales, rest), ridge, elbo = self._split(sweep.parameters), sweep.ridge, sweep.elbo
        precision = self.scales.final_precision(sweep.eta, sweep.lambda2)
        if precision is not sweep.eta:
            ridge = self.likelihood.regress(precision, rest)
            if rest.sites is not None:
                refreshed = self.likelihood.regress(precision, ridge.updated)
                if refreshed.bound > ridge.bound:
                    ridge, rest = refreshed, ridge.updated
            elbo += ridge.bound - sweep.ridge.bound - (sweep.eta - precision) @ ridge.chi / 2
        groups = 0 if ridge.normal.groups is None else ridge.normal.groups.loading.size
        held = precision.size**2 + groups + (0 if rest.sites is None else rest.sites.size)
        kept = ridge if held <= _KEPT_VALUES else ridge.moments()
        return Component(
            self.subset, self.numbers, scales, rest, sweep.lambda2, precision, elbo, converged, kept
        )

    def ridge(self, component: Component) -> RidgeFit:
        """The component's whole Gaussian factor."""
        if component.ridge.is_whole:
            return component.ridge
        return self.likelihood.regress(component.precision, component.rest, False)

    def _split(self, parameters: Parameters) -> tuple[np.ndarray, Parameters]:
        count = self.scales.n_logs
        return parameters.logs[:count], Parameters(parameters.logs[count:], parameters.sites)

    def _sweep(self, parameters: Parameters, update: bool = True) -> Sweep:
        scales, rest = self._split(parameters)
        eta, lambda2, bound = self.scales.factors(scales)
        ridge = self.likelihood.regress(eta, rest, update)
        bound += sum(form.log_prior for form in self.forms)
        return Sweep(parameters, ridge.bound + bound, eta, lambda2, ridge)

    def _optimise(self, current: Sweep, with_scales: bool) -> tuple[Sweep, bool]:
        """Take the boldest step that raises the ELBO, until steps gain next to nothing."""
        history: list[tuple[Parameters, Parameters]] = []
        for _ in range(_MAX_SWEEPS):
            quick = _updated(current, self.scales.quick_step if with_scales else None)
            history = [*history[-_MOST_HISTORY:], (current.parameters, quick)]
            for failures, parameters in enumerate(self._steps(current, history, with_scales)):  # noqa: B007
                if (better := self._if_better(current, parameters)) is not None:
                    break
            else:
                # No step however short gains anything: the ELBO is at its top, up to rounding.
                return current, True
            history = history[-1:] if failures else history
            gain, current = better.elbo - current.elbo, better
            # The likelihood's variances creep, so a small gain alone does not show they arrived.
            drift = np.abs(quick.logs - history[-1][0].logs)[self.scales.n_logs :].max(initial=0)
            # A shortened step gains less than is left, so it must meet a stricter tolerance.
            if gain < _ELBO_TOLERANCE / (1 + 4 * failures) and (
                drift < _STEP_TOLERANCE or not with_scales
            ):
                return current, True
        return current, False

    def _steps(
        self, current: Sweep, history: list[tuple[Parameters, Parameters]], with_scales: bool
    ) -> Iterator[Parameters]:
        """From the boldest: an extrapolation, the quick update, and ever less of the plain one."""
        if len(history) > _LEAST_HISTORY:
            yield _extrapolate(history)
        yield history[-1][1]
        plain = _updated(current, self.scales.plain_step if with_scales else None)
        for share in 0.5 ** np.arange(_HALVINGS):
            pairs = zip(current.parameters, plain, strict=True)
            yield Parameters(*(None if a is None else a + share * (b - a) for a, b in pairs))  # type: ignore[arg-type]

    def _if_better(self, current: Sweep, parameters: Parameters) -> Sweep | None:
        try:
            sweep = self._sweep(parameters)
        except np.linalg.LinAlgError:
            return None
        return sweep if sweep.elbo >= current.elbo - 1e-9 else None


def _updated(sweep: Sweep, step: Callable[..., np.ndarray] | None) -> Parameters:
    """The next parameters. Without a `step` for the prior scales, those stay as they are."""
    rest = sweep.ridge.updated
    scales = np.log(sweep.lambda2) if step is None else step(sweep.eta, sweep.lambda2, sweep.ridge)
    return Parameters(np.concatenate([scales, rest.logs]), rest.sites)


def _extrapolate(history: list[tuple[Parameters, Parameters]]) -> Parameters:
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
    return Parameters(updated[-1] + shorten * jump, history[-1][1].sites)
