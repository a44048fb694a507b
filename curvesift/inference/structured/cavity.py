"""What a fitted subset leaves for one term to explain, and that term's evidence in each form."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.hierarchy import Bundle, InverseGamma
from curvesift.inference.structured.profile import FINE, TO_FINE, SlabGrid, scan_scales
from curvesift.inference.structured.ridge import Regression
from curvesift.inference.structured.subset import Choice, Component, SubsetModel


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
    """An orthonormal basis of a term's directions in the root, and the mean along them."""

    basis: np.ndarray
    mean: np.ndarray
    log_det: float


class Cavity:
    """Holds the other terms at their scales, with their coefficients integrated out."""

    def __init__(self, model: SubsetModel, component: Component, regression: Regression) -> None:
        self.model, self.component, self.regression = model, component, regression
        self.working = model.working(component, regression)
        self._members: dict[int, _Member] = {}

    def _member(self, term: int) -> _Member:
        if term not in self._members:
            normal, block = self.regression.normal, self.model.block(self.model.subset.index(term))
            packed, reflectors, _, _ = lapack.dgeqrf(normal.root[:, block])
            log_det = 2 * np.log(np.abs(packed.diagonal())).sum()
            basis = lapack.dorgqr(packed, reflectors, overwrite_a=True)[0]
            self._members[term] = _Member(basis, normal.half @ basis, log_det)
        return self._members[term]

    def own_gain(self, term: int) -> float:
        """A member's log Bayes factor at its own form and scale: the Savage-Dickey ratio."""
        member, block = self._member(term), self.model.block(self.model.subset.index(term))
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

    def _levers(self, weighted: np.ndarray) -> np.ndarray:
        """(column, direction): what the subset explains of some weighted columns."""
        normal, cross = self.regression.normal, (self.model.matrix.T @ weighted.T).T
        if normal.groups is not None:
            cross -= (self.model.whole.membership @ weighted.T).T @ normal.groups.loading
        return normal.times_root(cross)

    def products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix and the scores that the subset leaves to (column, row) `columns`."""
        _, gram, scores, _ = self._project(columns[None])
        return gram[0], scores[0]

    def _project(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of (block, column, row): plain and left-over Gram matrices, scores, and levers."""
        flat, weigh = blocks.reshape(-1, blocks.shape[-1]), self.working.weigh
        weighted = flat if weigh is None else weigh(flat.T).T
        plain = blocks @ weighted.reshape(blocks.shape).swapaxes(1, 2)
        lever = self._levers(weighted).reshape(*blocks.shape[:2], -1)
        left = plain - lever @ lever.swapaxes(1, 2)
        if (groups := self.regression.normal.groups) is not None:
            sums = (self.model.whole.membership @ weighted.T).T / np.sqrt(groups.precision)
            sums = sums.reshape(*blocks.shape[:2], -1)
            left -= sums @ sums.swapaxes(1, 2)
        return plain, left, blocks @ self.working.residual, lever

    def profile(
        self,
        bundles: Sequence[Bundle],
        matrix: np.ndarray | None = None,
        without: int | None = None,
    ) -> Profile:
        """Each bundle in place of its own term, or of the member `without`.

        `matrix` holds the bundles' columns, if the design does not.
        """
        rows = (self.model.whole.matrix if matrix is None else matrix).T
        counts = np.array([bundle.numbers.size for bundle in bundles])
        first, total = np.cumsum(counts) - counts, counts.sum()
        usual, curves = np.empty(total), np.empty((total, TO_FINE.shape[0]))
        by_size = sorted(range(len(bundles)), key=lambda i: bundles[i].size)
        for _, run in groupby(by_size, key=lambda i: bundles[i].size):
            same = list(run)
            places = np.concatenate([np.arange(first[i], first[i] + counts[i]) for i in same])
            usual[places], curves[places] = self._scan([bundles[i] for i in same], rows, without)
        terms = np.repeat([bundle.term for bundle in bundles], counts)
        log_prior = np.concatenate([bundle.log_prior for bundle in bundles])
        forms = np.concatenate([bundle.numbers for bundle in bundles])
        return Profile(terms, forms, usual, curves @ TO_FINE + log_prior[:, None])

    def _scan(
        self, bundles: list[Bundle], rows: np.ndarray, without: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The usual λ² and the coarse curves of bundles of one size."""
        blocks = np.array([rows[b.start : b.start + b.size] for b in bundles])
        (plain, gram, scores, lever), restored = self._project(blocks), np.zeros(len(bundles))
        for i, bundle in enumerate(bundles):
            if (term := bundle.term if without is None else without) in self.model.subset:
                basis, mean, _ = self._member(term)
                freed = lever[i] @ basis
                gram[i] += freed @ freed.T
                scores[i] += freed @ mean
                restored[i] = mean @ mean
        each = np.repeat(np.arange(len(bundles)), [bundle.numbers.size for bundle in bundles])
        maps, slab = np.concatenate([bundle.maps for bundle in bundles]), self.model.hierarchy.slab
        # What rounding can do to M'GM: each entry of G is off in proportion to its diagonal.
        traces = np.einsum("fk,fkl,fkl->f", plain.diagonal(axis1=1, axis2=2)[each], maps, maps)
        usual = slab.value[[bundle.term for bundle in bundles]][each]
        if slab.kind == "estimated":
            usual = traces + 1e-300
        variance = 2 * self.working.prior_unit / usual
        maps = maps * np.sqrt(variance)[:, None, None]
        grams, pulls = maps.swapaxes(1, 2) @ gram[each] @ maps, (scores[each, None] @ maps)[:, 0]
        log_det, explained = scan_scales(grams, pulls, traces * variance)
        return usual, self._fit(explained, restored[each, None]) - log_det / 2
