"""The evidence of any terms in any forms, and each term's Bayes factors given the others.

For columns X with prior variances V, a response y and the rows' precision Q, the log evidence
against no terms is −½ log|I + V X'QX| + f(y'QX (X'QX + V⁻¹)⁻¹ X'Qy). Here f(e) is e/2 if the noise
is known, and −a log(1 − e/s) if its variance is inverse-gamma with shape a and rate s/2.
Several responses with known noise may share X, V and Q, and then add their log evidences.

Shapes, bases, whole terms and the windows of a curve are all ranked by `Conditional.weigh`.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple
from weakref import WeakMethod

import numpy as np

from curvesift.design.chunks import batches
from curvesift.inference.collapsed import cholesky
from curvesift.inference.collapsed.scales import ScaleGrid, scan_responses
from curvesift.inference.hierarchy import Basis

# The products of forms with all columns are kept up to this many values: 160 MB.
_KEPT_VALUES = 20_000_000
# Forms are weighed in batches of this many values, so that the copies that this makes stay small.
_BATCH_VALUES = 2_000_000
# A factor is quicker made anew than rid of more than this share of its columns.
_MOST_REMOVED = 1 / 8


class Setting(NamedTuple):
    """How a term is on: its form's number, and the log of its prior variance over the usual."""

    form: int
    scale: float


Configuration = Mapping[int, Setting]
"""The terms that are on, each with its setting."""


class Products(NamedTuple):
    """A regression, from which the intercept and anything else that is always in is integrated out.

    Attributes:
        columns, weighted: two (column, anything) factors of the Gram matrix X'QX.
        scores: X'Qy; of several responses, as (response, column).
        noise: the shape a and twice the rate s of the noise's variance, or None if it is known.
    """

    columns: np.ndarray
    weighted: np.ndarray
    scores: np.ndarray
    noise: tuple[float, float] | None


class Weights(NamedTuple):
    """Per form: its term, its number, and log(prior × Bayes factor) at each of `scales`."""

    terms: np.ndarray
    forms: np.ndarray
    scales: np.ndarray
    logs: np.ndarray
    by_form: np.ndarray
    """The log sums over the scales."""

    def by_term(self, terms: np.ndarray) -> np.ndarray:
        """The log Bayes factor of each of these terms, over all its forms and scales."""
        totals = np.full(terms.max() + 1, -np.inf)
        np.logaddexp.at(totals, self.terms, self.by_form)
        return totals[terms]

    def pick(self, term: int, quantiles: Sequence[float | None] = (None, None)) -> Setting:
        """The form and scale at these two quantiles of their posterior, or the most probable."""
        own = (self.terms == term).nonzero()[0]
        form = own[place_of(self.by_form[own], quantiles[0])]
        scale = self.scales[place_of(self.logs[form], quantiles[1])]
        return Setting(int(self.forms[form]), float(scale))


def place_of(log_weights: np.ndarray, quantile: float | None) -> int:
    """The index at a quantile of these weights; without one, that of the largest."""
    if quantile is None:
        return int(log_weights.argmax())
    totals = np.exp(log_weights - log_weights.max()).cumsum()
    return int(totals.searchsorted(quantile * totals[-1]))


class _Stack(NamedTuple):
    """Bases of one size and with as many forms, as arrays along the first axis.

    The responses are each one's last columns, so one product gives G and r of `scan_variances`.
    """

    columns: np.ndarray
    gram: np.ndarray
    maps: np.ndarray
    traces: np.ndarray
    terms: np.ndarray
    forms: np.ndarray
    log_prior: np.ndarray


class _Form(NamedTuple):
    """Its columns, its map at the usual variance, and its products with all columns and with y."""

    columns: np.ndarray
    map: np.ndarray
    cross: np.ndarray


class Evidence:
    """`bases` lie in the columns of `products`; `variances` are the terms' at the scale 0."""

    def __init__(
        self, products: Products, bases: Sequence[Basis], variances: np.ndarray, grid: ScaleGrid
    ) -> None:
        self.products, self.variances, self.grid = products, variances, grid
        self.scores = np.atleast_2d(products.scores).T
        self._bases = {
            (basis.term, number): (basis, place)
            for basis in bases
            for place, number in enumerate(basis.numbers.tolist())
        }
        self._forms: dict[tuple[int, int], _Form] = {}
        self._offer(bases)

    def among(self, bases: Sequence[Basis]) -> "Evidence":
        """The same, but a term is weighed in these bases only. Terms that are on may have any."""
        narrower = copy(self)
        narrower._offer(bases)
        return narrower

    def _offer(self, bases: Sequence[Basis]) -> None:
        alike: dict[tuple[int, ...], list[Basis]] = {}
        for basis in bases:
            alike.setdefault(basis.maps.shape, []).append(basis)
        self._stacks = [self._stack(alike[key]) for key in sorted(alike)]
        self._of_terms: dict[bytes, list[_Stack]] = {}
        self._recent: dict[tuple, Conditional] = {}

    def _stack(self, bases: list[Basis]) -> _Stack:
        products, (count, size, _) = self.products, bases[0].maps.shape
        terms = np.array([basis.term for basis in bases])
        columns = np.array([basis.start for basis in bases])[:, None] + np.arange(size)
        responses = np.arange(-self.scores.shape[1], 0)
        whole = size + responses.size
        gram = np.zeros((len(bases), whole, whole))
        for some in map(list, batches(range(len(bases)), size * products.columns.shape[1])):
            own = columns[some]
            gram[some, :size, :size] = products.columns[own] @ products.weighted[own].swapaxes(1, 2)
        gram[:, :size, size:] = gram.swapaxes(1, 2)[:, :size, size:] = self.scores[columns]
        maps = np.zeros((len(bases), count, whole, whole))
        maps[..., :size, :size] = [basis.maps for basis in bases]
        maps *= np.sqrt(self.variances[terms])[:, None, None, None]
        # What rounding can do to M'GM: each entry of G is off in proportion to its diagonal.
        traces = np.einsum("bk,bfkl,bfkl->bf", np.abs(gram.diagonal(0, 1, 2)), maps, maps)
        maps[..., responses, responses] = 1.0
        return _Stack(
            np.hstack([columns, np.tile(responses, (len(bases), 1))]),
            gram,
            maps,
            traces,
            np.repeat(terms[:, None], count, axis=1),
            np.array([basis.numbers for basis in bases]),
            np.array([basis.log_prior for basis in bases]),
        )

    def stacks(self, terms: np.ndarray) -> list[_Stack]:
        """The bases of these terms."""
        if (key := terms.tobytes()) in self._of_terms:
            return self._of_terms[key]
        wanted = np.zeros(self.variances.size, dtype=bool)
        wanted[terms] = True
        rows = (np.flatnonzero(wanted[stack.terms[:, 0]]) for stack in self._stacks)
        stacks = [
            _Stack(*(values[some] for values in stack))
            for stack, own in zip(self._stacks, rows, strict=True)
            for some in np.array_split(own, 1 + own.size * stack.maps[0].size // _BATCH_VALUES)
            if some.size
        ]
        size = sum(stack.maps.size for stack in stacks)
        if terms.size == 1 or size * len(self._of_terms) < _BATCH_VALUES:
            self._of_terms[key] = stacks
        return stacks

    def form(self, term: int, number: int) -> _Form:
        if (term, number) not in self._forms:
            (basis, place), products = self._bases[term, number], self.products
            linear = basis.maps[place] * self.variances[term] ** 0.5
            cross = products.weighted @ (products.columns[basis.columns].T @ linear)
            cross = np.vstack([cross, self.scores[basis.columns].T @ linear])
            while self._forms and len(self._forms) * cross.size > _KEPT_VALUES:
                del self._forms[next(iter(self._forms))]
            self._forms[term, number] = _Form(np.r_[basis.columns], linear, cross)
        return self._forms[term, number]

    def given(self, configuration: Configuration) -> "Conditional":
        """The last are remembered: enough to leave out each term in turn, if they are small."""
        key, last = (
            tuple(sorted(configuration.items())),
            next(reversed(self._recent.values()), None),
        )
        conditional = self._recent.pop(key, None) or Conditional(self, dict(key), last)
        self._recent[key] = conditional
        while len(self._recent) > 3 + min(
            2 * len(key), _KEPT_VALUES // 2 // (conditional.size**2 + 1)
        ):
            del self._recent[next(iter(self._recent))]
        return conditional

    def over_settings(self, configuration: Configuration) -> float:
        """What summing over these terms' forms and scales adds to the log evidence of their own.

        Each term is summed with the others held, and their shared rate last. For one term that is
        exact. For more it is near, if the settings are the most probable ones.
        """
        grid, whole = self.grid, self.given(configuration).log_evidence
        by_rate = grid.log_rates
        for term in configuration:
            others = self.given(without(configuration, term))
            logs = others.weigh(np.array([term])).logs - others.log_scale_prior
            top = logs.max()
            summed = np.log(np.exp(logs - top).sum(axis=0) @ grid.given_rate) + top
            by_rate = by_rate + summed - (whole - others.log_evidence)
        return float(np.logaddexp.reduce(by_rate))


def without(configuration: Configuration, *terms: int) -> dict[int, Setting]:
    return {term: setting for term, setting in configuration.items() if term not in terms}


class Conditional:
    """The regression with some terms on, each at its setting.

    A walk changes few terms at a time, so the Cholesky factor is made from that of the `last` one.
    """

    def __init__(
        self, evidence: Evidence, configuration: Configuration, last: "Conditional | None"
    ) -> None:
        # Not the Evidence itself, which would make a cycle that keeps large arrays alive.
        self._stacks, self._grid = WeakMethod(evidence.stacks), evidence.grid
        self._noise, self._responses = evidence.products.noise, evidence.scores.shape[1]
        self._weighed: dict[bytes, Weights] = {}
        kept, factor = last._shared(configuration) if last else ({}, cholesky.EMPTY)
        self._factor: np.ndarray = factor
        # The terms are in the order of the factor's columns.
        self._on: dict[int, Setting] = kept | dict(configuration)
        self._forms = [evidence.form(term, setting.form) for term, setting in self._on.items()]
        self._sizes = [len(form.map) for form in self._forms]
        self._scales = [setting.scale for setting in self._on.values()]
        self.size, self.log_scale_prior = sum(self._sizes), self._grid.log_prior(self._scales)
        if added := self._forms[len(kept) :]:
            self._factor = cholesky.extended(self._factor, self._precision_rows(added))
        half = self._explained_part(np.arange(-self._responses, 0))
        self._explained = np.vdot(half, half)

    def _shared(self, other: Configuration) -> tuple[dict[int, Setting], np.ndarray]:
        """Those of its terms whose part of the factor can serve another configuration, and that."""
        kept, gaps, start = {}, list[tuple[int, int]](), 0
        for (term, setting), size in zip(self._on.items(), self._sizes, strict=True):
            if other.get(term) == setting:
                kept[term] = setting
            elif sum(end - first for first, end in gaps) + size <= _MOST_REMOVED * self.size:
                gaps.append((start, start + size))
            else:
                break
            start += size
        factor = self._factor[:start, :start]
        for gap in reversed(gaps):
            factor = cholesky.reduced(factor, *gap)
        return kept, factor

    def _precision_rows(self, last: list[_Form]) -> np.ndarray:
        """The rows of X'QX + V⁻¹ that belong to these, the last of its forms."""
        rows, start = self._cross(np.concatenate([form.columns for form in last])), 0
        for form in last:
            own = rows[start : (start := start + len(form.map))]
            own[:] = form.map.T @ own
        precisions = np.exp(np.negative(self._scales)).repeat(self._sizes)
        rows.ravel()[self.size - start :: self.size + 1] += precisions[-start:]
        return rows

    def _cross(self, columns: np.ndarray) -> np.ndarray:
        """The products of these columns of the design with the columns of the terms that are on."""
        return np.concatenate([form.cross.take(columns, axis=0) for form in self._forms], axis=1)

    def _explained_part(self, columns: np.ndarray) -> np.ndarray:
        """Rows E, such that EE' is what the terms that are on explain of these columns' Gram."""
        if not self._on:
            return np.zeros((columns.size, 0))
        return cholesky.solved(self._factor, self._cross(columns))

    @property
    def log_evidence(self) -> float:
        """Against no terms, and without the prior of the settings."""
        log_det = np.log(np.abs(self._factor.diagonal())).sum()
        log_det += np.dot(self._sizes, self._scales) / 2
        return float(self._gain(self._explained, 0.0) - self._responses * log_det)

    def _gain(self, explained: np.ndarray | float, before: float) -> np.ndarray | float:
        if self._noise is None:
            return explained / 2
        shape, squares = self._noise
        return -shape * np.log(np.maximum(1 - explained / max(squares - before, 1e-300), 1e-15))

    def weigh(self, terms: np.ndarray) -> Weights:
        """Every form and scale of each of these terms, were it the only one to be added."""
        if (key := terms.tobytes()) not in self._weighed:
            stacks, grid = self._stacks()(terms), self._grid  # type: ignore[misc]
            logs = _joined([self._scan(stack) for stack in stacks])
            logs = logs if grid.interpolation is None else logs @ grid.interpolation
            logs += self.log_scale_prior
            top = logs.max(axis=1)
            # Clipped, since the exponential is slow to underflow.
            by_form = np.log(np.exp(np.maximum(logs - top[:, None], -50.0)).sum(axis=1)) + top
            owners = _joined([stack.terms.ravel() for stack in stacks])
            forms = _joined([stack.forms.ravel() for stack in stacks])
            self._weighed[key] = Weights(owners, forms, grid.scales, logs, by_form)
        return self._weighed[key]

    def _scan(self, stack: _Stack) -> np.ndarray:
        """(form, variance): the log Bayes factors, with each form's log prior."""
        gram, size = stack.gram, stack.gram.shape[-1]
        if self._on:
            explained = self._explained_part(stack.columns.ravel()).reshape(len(gram), size, -1)
            gram = gram - explained @ explained.swapaxes(1, 2)
        bordered = (stack.maps.swapaxes(2, 3) @ gram[:, None] @ stack.maps).reshape(-1, size, size)
        log_det, gained = scan_responses(
            bordered, stack.traces.ravel(), self._grid.variances, self._responses
        )
        return self._gain(gained, self._explained) - log_det / 2 + stack.log_prior.reshape(-1, 1)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
