"""What a fitted subset leaves for one term to explain, and that term's evidence in each form."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.design.chunks import batches
from curvesift.inference.hierarchy import Bundle, InverseGamma
from curvesift.inference.structured.profile import FINE, TO_FINE, SlabGrid, scan_scales
from curvesift.inference.structured.ridge import Regression
from curvesift.inference.structured.subset import Choice, Component, Subset, SubsetModel


class Profile(NamedTuple):
    """Per form, in the order of the bundles: its log Bayes factor at each of the `FINE` scales.

    `curves` includes the form's log prior, and `usual` is the λ² at the scale 0.
    """

    terms: np.ndarray
    forms: np.ndarray
    usual: np.ndarray
    curves: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """Where each term's forms start."""
        return np.flatnonzero(np.diff(self.terms, prepend=-1))

    def by_term(self, values: np.ndarray) -> np.ndarray:
        """Log sums over each term's forms."""
        return np.logaddexp.reduceat(values, self.starts, axis=0)

    def weighed(self, grid: SlabGrid, log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each form's log evidence and most probable log λ², given the rates' probabilities."""
        joint = self.curves + grid.log_scale_prior(log_rates)
        top = joint.max(axis=1)
        evidence = np.log(np.exp(joint - top[:, None]).sum(axis=1)) + top
        return evidence, np.log(self.usual) - FINE[joint.argmax(axis=1)]

    def best_scales(self, grid: SlabGrid, log_rates: np.ndarray) -> np.ndarray:
        """The second part of `weighed` alone."""
        nodes = (self.curves + grid.log_scale_prior(log_rates)).argmax(axis=1)
        return np.log(self.usual) - FINE[nodes]

    def choices(self, log_weights: np.ndarray, log_lambda2: np.ndarray) -> list[Choice]:
        ends = [*self.starts.tolist(), self.terms.size]
        parts = map(slice, ends[:-1], ends[1:])
        return [Choice(self.forms[own], log_weights[own], log_lambda2[own]) for own in parts]


class _Member(NamedTuple):
    """An orthonormal basis of some terms' directions in the root, and the mean along them."""

    basis: np.ndarray
    mean: np.ndarray
    log_det: float


class _Projection(NamedTuple):
    """Per block: its columns' sums of squares, the Gram matrix left over, scores and levers."""

    squares: np.ndarray
    gram: np.ndarray
    scores: np.ndarray
    lever: np.ndarray


class Cavity:
    """Holds the other terms at their scales, with their coefficients integrated out."""

    def __init__(self, model: SubsetModel, component: Component, regression: Regression) -> None:
        self.model, self.component, self.regression = model, component, regression
        self.working = model.working(component, regression)
        self._members: dict[Subset, _Member] = {}
        self._projected: dict[tuple[int, ...], _Projection] = {}

    def _block(self, terms: Subset) -> slice:
        """The columns of a term, or of a term and its bend."""
        first, last = (self.model.block(self.model.subset.index(terms[i])) for i in (0, -1))
        return slice(first.start, last.stop)

    def _member(self, terms: Subset) -> _Member:
        if terms not in self._members:
            normal, block = self.regression.normal, self._block(terms)
            packed, reflectors, _, _ = lapack.dgeqrf(normal.root[:, block])
            log_det = 2 * np.log(np.abs(packed.diagonal())).sum()
            basis = lapack.dorgqr(packed, reflectors, overwrite_a=True)[0]
            self._members[terms] = _Member(basis, normal.half @ basis, log_det)
        return self._members[terms]

    def own_gain(self, terms: Subset) -> float:
        """Members' log Bayes factor at their own forms and scales: the Savage-Dickey ratio."""
        member, block = self._member(terms), self._block(terms)
        explained = member.mean @ member.mean
        shrinkage = (
            member.log_det + np.log(self.component.wide[block] / self.working.prior_unit).sum()
        )
        return float(shrinkage / 2 + self._fit(explained, explained))

    def _fit(self, explained: np.ndarray, restored: np.ndarray) -> np.ndarray:
        """The gain from explaining this much, once `restored` is given back to the residuals."""
        noise = self.regression.noise
        if not isinstance(noise, InverseGamma):
            return explained / 2
        left = np.maximum(1 - explained / (2 * noise.rate + restored), 1e-15)
        return -noise.shape * np.log(left)

    def _levers(self, weighted: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        """(column, direction): what the subset explains of some weighted columns."""
        normal = self.regression.normal
        if columns is None or self.model.products is None:
            cross = (self.model.matrix.T @ weighted.T).T
        else:
            cross = self.model.products.take(columns, axis=1).T
        if normal.groups is not None:
            cross -= (self.model.whole.membership @ weighted.T).T @ normal.groups.loading
        return normal.times_root(cross)

    def products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix and the scores that the subset leaves to (column, row) `columns`."""
        _, gram, scores, _ = self._project(columns[None])
        return gram[0], scores[0]

    def _project(self, blocks: np.ndarray, columns: np.ndarray | None = None) -> _Projection:
        """`blocks` is (block, column, row); `columns` numbers them, if they are the design's."""
        flat, weigh = blocks.reshape(-1, blocks.shape[-1]), self.working.weigh
        weighted = flat if weigh is None else weigh(flat.T).T
        plain = blocks @ weighted.reshape(blocks.shape).swapaxes(1, 2)
        lever = self._levers(weighted, columns).reshape(*blocks.shape[:2], -1)
        left = plain - lever @ lever.swapaxes(1, 2)
        if (groups := self.regression.normal.groups) is not None:
            sums = (self.model.whole.membership @ weighted.T).T / np.sqrt(groups.precision)
            sums = sums.reshape(*blocks.shape[:2], -1)
            left -= sums @ sums.swapaxes(1, 2)
        return _Projection(
            plain.diagonal(axis1=1, axis2=2), left, blocks @ self.working.residual, lever
        )

    def _project_bundles(self, bundles: list[Bundle], matrix: np.ndarray | None) -> _Projection:
        """Those of the design are remembered, since each exchange asks for them again."""
        starts = tuple(bundle.start for bundle in bundles)
        columns = np.array(starts)[:, None] + np.arange(bundles[0].size)
        if matrix is not None:
            return self._project(matrix.T[columns])
        if starts not in self._projected:
            self._projected[starts] = self._project(
                self.model.whole.matrix.T[columns], columns.ravel()
            )
        return self._projected[starts]

    def profile(
        self,
        bundles: Sequence[Bundle],
        matrix: np.ndarray | None = None,
        without: Subset = (),
    ) -> Profile:
        """Each bundle in place of its own term, or of the members `without`.

        `matrix` holds the bundles' columns, if the design does not.
        """
        counts = np.array([bundle.numbers.size for bundle in bundles])
        first, total = np.cumsum(counts) - counts, counts.sum()
        usual, curves = np.empty(total), np.empty((total, TO_FINE.shape[0]))
        by_size = sorted(range(len(bundles)), key=lambda i: bundles[i].size)
        runs = ((size, list(run)) for size, run in groupby(by_size, lambda i: bundles[i].size))
        rows = len(self.model.whole.matrix)
        for same in (each for size, run in runs for each in batches(run, size * rows)):
            places = np.concatenate([np.arange(first[i], first[i] + counts[i]) for i in same])
            usual[places], curves[places] = self._scan([bundles[i] for i in same], matrix, without)
        terms = np.repeat([bundle.term for bundle in bundles], counts)
        log_prior = np.concatenate([bundle.log_prior for bundle in bundles])
        forms = np.concatenate([bundle.numbers for bundle in bundles])
        return Profile(terms, forms, usual, curves @ TO_FINE + log_prior[:, None])

    def _scan(
        self, bundles: list[Bundle], matrix: np.ndarray | None, without: Subset
    ) -> tuple[np.ndarray, np.ndarray]:
        """The usual λ² and the coarse curves of bundles of one size."""
        squares, gram, scores, lever = self._project_bundles(bundles, matrix)
        gram, scores, restored = gram.copy(), scores.copy(), np.zeros(len(bundles))
        own = [(i, (b.term,)) for i, b in enumerate(bundles) if b.term in self.model.subset]
        for place, terms in [(slice(None), without)] if without else own:
            basis, mean, _ = self._member(terms)
            freed = lever[place] @ basis
            gram[place] += freed @ freed.swapaxes(-1, -2)
            scores[place] += freed @ mean
            restored[place] = mean @ mean
        each = np.repeat(np.arange(len(bundles)), [bundle.numbers.size for bundle in bundles])
        maps, slab = np.concatenate([bundle.maps for bundle in bundles]), self.model.hierarchy.slab
        # What rounding can do to M'GM: each entry of G is off in proportion to its diagonal.
        traces = np.einsum("fk,fkl,fkl->f", squares[each], maps, maps)
        usual = slab.value[[bundle.term for bundle in bundles]][each]
        if slab.kind == "estimated":
            usual = traces + 1e-300
        variance = 2 * self.working.prior_unit / usual
        maps = maps * np.sqrt(variance)[:, None, None]
        grams, pulls = maps.swapaxes(1, 2) @ gram[each] @ maps, (scores[each, None] @ maps)[:, 0]
        log_det, explained = scan_scales(grams, pulls, traces * variance)
        return usual, self._fit(explained, restored[each, None]) - log_det / 2
