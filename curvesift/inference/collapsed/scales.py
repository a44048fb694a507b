"""A term's Bayes factor at every prior variance, and the prior over that variance.

A term's *scale* is the logarithm of its coefficients' prior variance, over the variance that the
program's usual λ² gives them. Scales are summed over on a grid.

Given the other terms, a block of columns with Gram matrix G and scores r has the log Bayes factor
−½ log|I + vG| + ½ r'(G + I/v)⁻¹r at the prior variance v. One reduction of [[G, r], [r', 0]] to
tridiagonal form gives both parts for any v, from the pivots of a tridiagonal factor.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.hierarchy import SlabPrior

# Scales run from effects that are lost in the noise to a nearly exact fit.
_LOWEST, _HIGHEST = -8.0, 26.0
# A hundred well determined coefficients fix their scale to about this step; a single one, to 1.
FINE_STEP, SINGLE_COLUMN_STEP = 0.2, 1.0
# The log Bayes factor is so smooth that polynomials through six points this far apart are within
# about 0.1 of it, and their sum over the scales within 0.02. So it is computed only there.
_COMPUTED_STEP, _STENCIL = 1.5, 6
# Logarithms of the rate that all terms' λ² share, over its prior mean: all but 0.3% of its prior.
_RATES = np.arange(-6.0, 4.1, 0.4)
# So many pivots can be multiplied without overflow.
_FACTORS = 14
# Times the trace, added in turn to a Gram matrix that rounding has left indefinite.
_JITTERS = 10.0 ** np.arange(-14, -1, 2)


class ScaleGrid(NamedTuple):
    """The prior of a term's scale, given the rate that the terms share.

    Attributes:
        scales: the grid.
        given_rate: (scale, rate) probabilities; and `log_rates`, those of the rates.
        variances: where Bayes factors are computed. `interpolation` takes them from there to the
            grid, unless that is where they are.
    """

    scales: np.ndarray
    given_rate: np.ndarray
    log_given_rate: np.ndarray
    log_rates: np.ndarray
    variances: np.ndarray
    interpolation: np.ndarray | None

    def rates_given(self, scales: list[float]) -> np.ndarray:
        """The rates' log probabilities, up to a constant, given the scales of some terms."""
        step, last = float(self.scales[1]) - _LOWEST, self.scales.size - 1
        nearest = [min(max(round((scale - _LOWEST) / step), 0), last) for scale in scales]
        return self.log_rates + self.log_given_rate.take(nearest, axis=0).sum(axis=0)

    def log_prior(self, other_scales: list[float]) -> np.ndarray:
        """Of each scale on the grid, given those of the other terms that are on."""
        rates = self.rates_given(other_scales)
        rates = np.exp(rates - rates.max())
        return np.log(self.given_rate @ rates / rates.sum())


def scale_grid(slab: SlabPrior, step: float = FINE_STEP) -> ScaleGrid:
    """Only Laplace slabs differ from term to term, and for those the grid only makes proposals."""
    return _grid(slab.kind, float(np.median(slab.shape)), slab.learning, step)


@lru_cache(maxsize=16)
def _grid(kind: str, shape: float, learning: float, step: float) -> ScaleGrid:
    scales = np.arange(_LOWEST, _HIGHEST, step)
    rates = _RATES / max(learning, 1) ** 0.5 if learning else np.zeros(1)
    log_rates = learning * (rates - np.exp(rates))
    offsets = rates - scales[:, None]
    if kind == "gamma":
        given_rate = np.exp(shape * (1 + offsets - np.exp(offsets)))
    else:
        # A fixed λ² has the scale 0, and an estimated one may have any.
        given_rate = (np.abs(offsets) < step / 2) + (kind == "estimated") * 1.0
    given_rate = given_rate / given_rate.sum(axis=0) + 1e-300
    computed, interpolation = scales, None
    if step < SINGLE_COLUMN_STEP:
        reach = _COMPUTED_STEP * (_STENCIL // 2 - 1)
        computed = np.arange(_LOWEST - reach, _HIGHEST + reach, _COMPUTED_STEP)
        interpolation = _lagrange(computed, scales)
    log_rates -= np.logaddexp.reduce(log_rates)
    variances = np.exp(computed)
    return ScaleGrid(scales, given_rate, np.log(given_rate), log_rates, variances, interpolation)


def _lagrange(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(known, wanted): the weights of the polynomial through the nearest known points."""
    matrix = np.zeros((known.size, wanted.size))
    first = np.clip(np.searchsorted(known, wanted) - _STENCIL // 2, 0, known.size - _STENCIL)
    nodes = first + np.arange(_STENCIL)[:, None]
    for own in range(_STENCIL):
        others = known[np.delete(nodes, own, axis=0)]
        weights = np.prod((wanted - others) / (known[nodes[own]] - others), axis=0)
        matrix[nodes[own], np.arange(wanted.size)] = weights
    return matrix


def scan_variances(
    bordered: np.ndarray, traces: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log|I + vG| and r'(G + I/v)⁻¹r as (block, v), from each block's [[G, r], [r', anything]].

    `traces` are the sizes against which each G's rounding errors are measured.
    """
    count, size = len(bordered), bordered.shape[1] - 1
    if size == 1:
        spread = 1 + np.maximum(bordered[:, :1, 0], _JITTERS[0] * traces[:, None]) * variances
        return np.log(spread), bordered[:, 1:, 0] ** 2 * variances / spread
    reduced = [lapack.dsytrd(each.T, 0, 32 * size + 32, True) for each in bordered]
    diagonal, beside = (np.array([each[part] for each in reduced])[:, None] for part in (1, 2))
    squared_score, beside[..., -1] = beside[..., -1] ** 2, 0.0
    # All blocks at all variances go through LAPACK as one long tridiagonal matrix.
    links = beside.repeat(variances.size, axis=1).ravel()[:-1]
    for jitter in _JITTERS:
        floor = 1 / variances + jitter * traces[:, None]
        pivots, _, failed = lapack.dpttrf((diagonal[..., :-1] + floor[..., None]).ravel(), links, 1)
        if not failed:
            pivots = pivots.reshape(count, variances.size, size)
            # Logarithms cost more than all the rest, so they are taken of products.
            products = np.multiply.reduceat(pivots, np.arange(0, size, _FACTORS), axis=-1)
            log_det = np.log(products).sum(axis=-1) - size * np.log(floor)
            return log_det, squared_score / pivots[..., -1]
    raise np.linalg.LinAlgError("A block's Gram matrix is not positive semidefinite.")


def scan_responses(
    bordered: np.ndarray, traces: np.ndarray, variances: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same, summed over `count` columns r, which share the eigenvalues of G."""
    if count == 1:
        return scan_variances(bordered, traces, variances)
    values, vectors = np.linalg.eigh(bordered[:, :-count, :-count])
    squares = np.sum((bordered[:, -count:, :-count] @ vectors) ** 2, axis=1, keepdims=True)
    spread = 1 + np.maximum(values, _JITTERS[0] * traces[:, None])[..., None] * variances
    return count * np.log(spread).sum(axis=1), (squares @ (variances / spread))[:, 0]
