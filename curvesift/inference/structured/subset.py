"""Variational EM on the columns of one subset."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.hierarchy import Form, Hierarchy
from curvesift.inference.structured.ridge import (
    Likelihood,
    Regression,
    State,
    SubsetLikelihood,
    Working,
)
from curvesift.inference.structured.scales import LaplaceScales, NormalScales

Subset = tuple[int, ...]
"""The terms that are on, in rising order."""

# Far more than a subset needs; one that uses them is reported as not converged.
_MAX_SWEEPS = 400
# A factor is kept if it holds no more values than this; a sketch, which is made for the guide and
# so used again, may hold several times as many.
_KEPT_VALUES, _FOR_THE_GUIDE = 100_000, 4
# Products with all columns are kept if rows are this many, and not this many times fewer than the
# columns. With fewer rows they are as quickly made again; with more columns they take much room.
# They give the Gram matrix of a subset that is as large as the first number.
_MANY, _MOST_WIDTH = 200, 4
# A run ends when a sweep gains less than this many nats and no log variance moves by more.
_ELBO_TOLERANCE = 0.02
_STEP_TOLERANCE = 0.01
_HISTORY = 3
_SWEEPS_BEFORE_EXTRAPOLATING = 2
_LARGEST_JUMP = 4.0
_DAMPING = tuple(0.5 ** np.arange(12))


class Start(NamedTuple):
    """Where a term's fit starts."""

    form: int
    log_lambda2: float


class Sweep(NamedTuple):
    """A state, its ELBO, and the factors that follow from it."""

    state: State
    elbo: float
    eta: np.ndarray
    lambda2: np.ndarray
    regression: Regression


class Choice(NamedTuple):
    """A term's forms, with the log weight and the best log λ² of each."""

    forms: np.ndarray
    log_weights: np.ndarray
    log_lambda2: np.ndarray

    def at(self, place: int) -> Start:
        return Start(int(self.forms[place]), float(self.log_lambda2[place]))

    @property
    def best(self) -> Start:
        return self.at(int(self.log_weights.argmax()))


class Component(NamedTuple):
    """The fitted factors of one subset, with one form of each term.

    Attributes:
        wide: 1/E[τ²], the prior precision that the Gaussian factor uses.
        regression: the Gaussian factor if it is small, and else its moments alone.
        log_evidence: of the subset, over all forms and scales; NaN until it has been weighed.
        contributions: per term, roughly how much log evidence its removal would lose.
        choices: per term, its forms given the others, under a normal slab.
        rates: the log posterior of the slabs' shared rate, on the nodes of `SlabGrid`.
    """

    subset: Subset
    forms: tuple[int, ...]
    state: State
    lambda2: np.ndarray
    wide: np.ndarray
    elbo: float
    converged: bool
    regression: Regression
    log_evidence: float = np.nan
    contributions: np.ndarray = np.zeros(0)
    choices: tuple[Choice, ...] = ()
    rates: np.ndarray = np.zeros(1)

    @property
    def starts(self) -> dict[int, Start]:
        """From which another fit would arrive here."""
        return dict(zip(self.subset, map(Start, self.forms, np.log(self.lambda2)), strict=True))


class Columns:
    """A likelihood's columns under each form, mapped once and kept."""

    def __init__(self, hierarchy: Hierarchy, likelihood: Likelihood) -> None:
        self.hierarchy, self.likelihood = hierarchy, likelihood
        self._mapped: dict[tuple[int, int], tuple[Form, np.ndarray]] = {}
        self._products: dict[tuple[int, int], np.ndarray] = {}
        rows, width = likelihood.matrix.shape
        self.keeps_products = likelihood.is_unweighted and rows > max(_MANY, width / _MOST_WIDTH)

    def __call__(self, term: int, number: int) -> tuple[Form, np.ndarray]:
        """The form, and WM as (column, row)."""
        if (term, number) not in self._mapped:
            form = self.hierarchy.form(term, number)
            self._mapped[term, number] = (
                form,
                form.map.T @ self.likelihood.matrix[:, form.columns].T,
            )
        return self._mapped[term, number]

    def products(self, term: int, number: int) -> np.ndarray:
        """(WM)' times all the design's columns."""
        if (term, number) not in self._products:
            self._products[term, number] = self(term, number)[1] @ self.likelihood.matrix
        return self._products[term, number]

    @cached_property
    def sums(self) -> np.ndarray:
        """The same for the intercept's column."""
        return self.likelihood.ones.T @ self.likelihood.matrix


class SubsetModel:
    """The model with only the terms of `subset` on, each in one form."""

    def __init__(self, columns: Columns, subset: Subset, forms: tuple[int, ...]) -> None:
        self.source, self.subset, self.numbers = columns, subset, forms
        self.hierarchy, self.whole = columns.hierarchy, columns.likelihood
        self._mapped = [columns(term, number) for term, number in zip(subset, forms, strict=True)]
        self.forms = [form for form, _ in self._mapped]
        sizes = np.array([len(form.map) for form in self.forms], dtype=int)
        slab = self.hierarchy.slab.of(np.array(subset, dtype=int))
        self.scales = (LaplaceScales if slab.is_laplace else NormalScales)(slab, sizes)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The terms' columns, then that of a flat intercept."""
        return np.concatenate([*(mapped for _, mapped in self._mapped), self.whole.ones.T]).T

    @cached_property
    def products(self) -> np.ndarray | None:
        """Of `matrix` with the design's columns, if they are kept."""
        if not self.source.keeps_products:
            return None
        return np.concatenate(
            [*map(self.source.products, self.subset, self.numbers), self.source.sums]
        )

    @cached_property
    def likelihood(self) -> SubsetLikelihood:
        if self.scales.owner.size < _MANY or self.products is None:
            return self.whole.restrict(self.matrix, None)
        rows = [form.map.T @ self.products[:, form.columns].T for form in self.forms]
        gram = np.concatenate([*rows, self.whole.ones.T @ self.matrix])
        return self.whole.restrict(self.matrix, gram.T)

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

    def split(self, state: State) -> tuple[np.ndarray, State]:
        """The slab's part of the state, and the likelihood's."""
        count = self.scales.n_logs
        return state.logs[:count], State(state.logs[count:], state.sites)

    def sweep(self, state: State, update: bool = True) -> Sweep:
        logs, rest = self.split(state)
        eta, lambda2, bound = self.scales.factors(logs)
        regression = self.likelihood.regress(eta, rest, update)
        bound += sum(form.log_prior for form in self.forms)
        return Sweep(state, regression.bound + bound, eta, lambda2, regression)

    def fit(self, start: State, climb: bool = True) -> tuple[Component, Regression]:
        """Climb the ELBO from `start`, or take the factors that `start` implies."""
        sweep, converged = (
            self._climb(self.sweep(start)) if climb else (self.sweep(start, False), True)
        )
        (logs, rest), ridge, elbo = self.split(sweep.state), sweep.regression, sweep.elbo
        wide = self.scales.widened(sweep.eta, sweep.lambda2)
        if wide is not sweep.eta:
            ridge = self.likelihood.regress(wide, rest)
            if rest.sites is not None:
                refreshed = self.likelihood.regress(wide, ridge.updated)
                if refreshed.bound > ridge.bound:
                    ridge, rest = refreshed, ridge.updated
            elbo += ridge.bound - sweep.regression.bound - (sweep.eta - wide) @ ridge.chi / 2
        state = State(np.concatenate([logs, rest.logs]), rest.sites)
        groups = 0 if ridge.normal.groups is None else ridge.normal.groups.loading.size
        held = wide.size**2 + groups + (0 if rest.sites is None else rest.sites.size)
        kept = ridge if held <= _KEPT_VALUES * (1 if climb else _FOR_THE_GUIDE) else ridge.moments()
        return Component(
            self.subset, self.numbers, state, sweep.lambda2, wide, elbo, converged, kept
        ), ridge

    def regression(self, component: Component) -> Regression:
        """The component's Gaussian factor."""
        if component.regression.is_whole:
            return component.regression
        return self.likelihood.regress(component.wide, self.split(component.state)[1], False)

    def working(self, component: Component, regression: Regression) -> Working:
        return self.likelihood.working(regression, self.split(component.state)[1])

    def _climb(self, current: Sweep) -> tuple[Sweep, bool]:
        """Take the boldest step that raises the ELBO, until steps gain next to nothing."""
        history: list[tuple[State, State]] = []
        for _ in range(_MAX_SWEEPS):
            quick = _following(self.scales.quick_step(*current[2:]), current)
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
            drift = np.abs(quick.logs - history[-1][0].logs)[self.scales.n_logs :].max(initial=0)
            if gain < _ELBO_TOLERANCE / (1 + 4 * failures) and drift < _STEP_TOLERANCE:
                return current, True
        return current, False

    def _steps(self, current: Sweep, history: list[tuple[State, State]]) -> Iterator[State]:
        if len(history) > _SWEEPS_BEFORE_EXTRAPOLATING:
            yield _extrapolate(history)
        yield history[-1][1]
        plain = _following(self.scales.plain_step(*current[2:]), current)
        for share in _DAMPING:
            pairs = zip(current.state, plain, strict=True)
            yield State(*(None if a is None else a + share * (b - a) for a, b in pairs))  # type: ignore[arg-type]

    def _accept(self, current: Sweep, state: State) -> Sweep | None:
        try:
            sweep = self.sweep(state)
        except np.linalg.LinAlgError:
            return None
        return sweep if sweep.elbo >= current.elbo - 1e-9 else None


def _following(logs: np.ndarray, sweep: Sweep) -> State:
    rest = sweep.regression.updated
    return State(np.concatenate([logs, rest.logs]), rest.sites)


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
