"""Cheap looks at all covariates at once, for those worth adding to a subset."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import lsqr

from curvesift.design.layout import Layout
from curvesift.inference.hierarchy import Hierarchy, InverseGamma, SlabPrior
from curvesift.inference.structured.correction import log_slab_density
from curvesift.inference.structured.ridge import Likelihood
from curvesift.inference.structured.subset import Component, SubsetModel

_OFFSETS = np.linspace(-22.0, 2.0, 17)
_STRONGEST = 6
_TWINS = 6
_TWIN_CORRELATION = 0.9


class Screen(NamedTuple):
    """Per covariate, its approximate log Bayes factor and the λ² that suits it best."""

    gain: np.ndarray
    lambda2: np.ndarray


class _Bucket(NamedTuple):
    """Covariates of one size, so that their blocks form an array."""

    covariates: np.ndarray
    columns: np.ndarray
    grams: np.ndarray


class Screener:
    """Adds each block to a fitted ridge regression, with a Gaussian in place of its prior."""

    def __init__(self, hierarchy: Hierarchy, likelihood: Likelihood) -> None:
        self.likelihood, sizes = likelihood, np.array(hierarchy.sizes)
        self.count, self.slab = sizes.size, hierarchy.slab
        self.buckets = []
        for size in np.unique(sizes):
            covariates = np.flatnonzero(sizes == size)
            columns = hierarchy.layout.starts[covariates, None] + np.arange(size)
            self.buckets.append(
                _Bucket(covariates, columns, _block_grams(likelihood.matrix, columns))
            )

    def screen(self, model: SubsetModel, component: Component) -> Screen:
        matrix, member = self.likelihood.matrix, self.likelihood.membership
        regression = model.regression(component)
        normal = regression.normal
        weights, residual, unit = model.working(component, regression)
        weighted = matrix if weights is None else matrix * weights[:, None]
        cross = matrix[:, model.with_intercept].T @ weighted
        explained = []
        if normal.groups is not None:
            assert member is not None
            sums = member @ weighted
            cross -= normal.groups.loading.T @ sums
            explained.append(sums / np.sqrt(normal.groups.precision)[:, None])
        explained.append(normal.root @ cross)
        scores = residual @ matrix
        rooted = None if weights is None else matrix * np.sqrt(weights)[:, None]

        screen = Screen(np.zeros(self.count), np.zeros(self.count))
        outside = np.ones(self.count, dtype=bool)
        outside[list(model.subset)] = False
        for bucket in self.buckets:
            wanted = np.flatnonzero(outside[bucket.covariates])
            covariates, columns = bucket.covariates[wanted], bucket.columns[wanted]
            gram = bucket.grams[wanted] if rooted is None else _block_grams(rooted, columns)
            left = gram - sum(_block_grams(part, columns) for part in explained)
            screen.gain[covariates], screen.lambda2[covariates] = _score(
                self.slab.of(covariates), left * unit, scores[columns] * unit**0.5, regression.noise
            )
        return screen


def _block_grams(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    blocks = matrix.T[columns]
    return blocks @ blocks.swapaxes(1, 2)


def _score(
    slab: SlabPrior, gram: np.ndarray, scores: np.ndarray, noise: object
) -> tuple[np.ndarray, np.ndarray]:
    spectrum, directions = np.linalg.eigh(gram)
    spectrum = np.maximum(spectrum, 1e-14 * spectrum[:, -1:] + 1e-300).clip(1e-300)[:, None]
    projected = scores[:, None] @ directions
    nodes, log_weights = _scales_to_try(slab, spectrum[..., -1])
    precision = nodes[..., None] / 2
    fit = np.sum(projected**2 / (spectrum + precision), axis=-1) / 2
    if isinstance(noise, InverseGamma):
        fit = -noise.shape * np.log1p(-np.minimum(fit / noise.rate, 1 - 1e-12))
    gains = fit - np.log1p(spectrum / precision).sum(axis=-1) / 2 + log_weights
    best = np.take_along_axis(nodes, gains.argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.logaddexp.reduce(gains, axis=1), best


def _scales_to_try(slab: SlabPrior, largest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if slab.kind == "fixed":
        return slab.value[:, None], np.zeros(1)
    if slab.kind == "estimated":
        return largest * np.exp(_OFFSETS), np.zeros(1)
    narrowing = np.minimum(1, slab.shape**-0.5)[:, None]
    nodes = slab.value[:, None] * np.exp(narrowing * _OFFSETS)
    density = log_slab_density(slab, nodes)
    return nodes, density - np.logaddexp.reduce(density, axis=1, keepdims=True)


def shortlist(matrix: np.ndarray, layout: Layout, residual: np.ndarray) -> set[int]:
    """The strongest covariates of one ridge regression on all, and the most alike pairs.

    An effect may lie in the difference of two near-copies, which no ridge would find.
    """
    matrix, starts = matrix[:, : layout.owner.size], layout.starts[:-1]
    strength = np.add.reduceat(lsqr(matrix, residual, damp=1.0, iter_lim=15)[0] ** 2, starts)
    totals = np.add.reduceat(matrix, starts, axis=1)
    totals /= np.maximum(np.linalg.norm(totals, axis=0), np.finfo(float).tiny)
    likeness = np.abs(totals.T @ totals)
    np.fill_diagonal(likeness, 0.0)
    nearest = likeness.max(axis=1)
    twins = [j for j in np.argsort(-nearest)[:_TWINS].tolist() if nearest[j] > _TWIN_CORRELATION]
    partners = likeness[twins].argmax(axis=1).tolist()
    return {*np.argsort(-strength)[:_STRONGEST].tolist(), *twins, *partners}
