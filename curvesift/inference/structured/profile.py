"""A block's evidence at every scale of its slab, and that integrated over the scale's prior.

Given the other terms, a block with Gram matrix G and scores r has the log Bayes factor
−½ log|I + vG| + ½ r'(G + I/v)⁻¹r at the prior variance v. One reduction of [[G, r], [r', 0]] to
tridiagonal form gives both for any v, from the pivots of a tridiagonal factor. All forms and scales
go through LAPACK as one long tridiagonal matrix.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.hierarchy import SlabPrior

# Logarithms of v over its usual value: from effects lost in the noise to a nearly exact fit. The
# evidence is smooth in them, so it is computed at whole steps and interpolated to fine ones.
_COARSE = np.arange(-10.5, 29, 1.5)
_FINE_STEP = 0.2
FINE = np.arange(-8.0, 26, _FINE_STEP)
_STENCIL = 6
# Logarithms of the slabs' shared rate over its prior mean.
_RATES = np.arange(-6.0, 4.1, 0.4)
# So many pivots can be multiplied without overflow.
_FACTORS = 14
# Times the trace, added to a Gram matrix that rounding may have left indefinite.
_JITTERS = 10.0 ** np.arange(-14, -1, 2)


def _interpolation() -> np.ndarray:
    """(coarse, fine): Lagrange's polynomial through the nearest nodes."""
    matrix = np.zeros((_COARSE.size, FINE.size))
    first = np.clip(np.searchsorted(_COARSE, FINE) - _STENCIL // 2, 0, _COARSE.size - _STENCIL)
    nodes = first + np.arange(_STENCIL)[:, None]
    for own in range(_STENCIL):
        others = _COARSE[np.delete(nodes, own, axis=0)]
        weights = np.prod((FINE - others) / (_COARSE[nodes[own]] - others), axis=0)
        matrix[nodes[own], np.arange(FINE.size)] = weights
    return matrix


TO_FINE = _interpolation()


def scan_scales(
    grams: np.ndarray, scores: np.ndarray, traces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log|I + vG| and r'(G + I/v)⁻¹r as (form, coarse node), in units of the usual v."""
    count, size = scores.shape
    bordered = np.zeros((count, size + 1, size + 1))
    bordered[:, :size, :size], bordered[:, size, :size] = grams, scores
    diagonal, beside = np.empty((2, count, 1, size))
    for i in range(count):
        _, own, beside[i, 0], _, _ = lapack.dsytrd(
            bordered[i].T, lwork=32 * size + 32, overwrite_a=True
        )
        diagonal[i, 0] = own[:size]
    pull, beside[..., -1] = beside[..., -1] ** 2, 0.0
    links = np.repeat(beside, _COARSE.size, axis=1).ravel()[:-1]
    for jitter in _JITTERS:
        floor = np.exp(-_COARSE) + jitter * traces[:, None]
        pivots, _, failed = lapack.dpttrf(
            (diagonal + floor[..., None]).ravel(), links, overwrite_d=True
        )
        if not failed:
            pivots = pivots.reshape(count, _COARSE.size, size)
            # Logarithms cost more than all the rest, so they are taken of products.
            products = np.multiply.reduceat(pivots, np.arange(0, size, _FACTORS), axis=-1)
            return np.log(products).sum(axis=-1) - size * np.log(floor), pull / pivots[..., -1]
    raise np.linalg.LinAlgError("A block's Gram matrix is not positive semidefinite.")


class SlabGrid(NamedTuple):
    """The slab's prior on `FINE`: (node, rate) probabilities, and the rates' log probabilities."""

    given_rate: np.ndarray
    log_rates: np.ndarray

    def integrate(self, curves: np.ndarray) -> np.ndarray:
        """(form, rate) log evidence, from (form, node) log Bayes factors."""
        top = curves.max(axis=1, keepdims=True)
        return np.log(np.exp(curves - top) @ self.given_rate + 1e-300) + top

    def log_scale_prior(self, log_rates: np.ndarray) -> np.ndarray:
        """Of each node, given the rates' log probabilities."""
        return np.log(self.given_rate @ np.exp(log_rates) + 1e-300)


def coarse_grid(grid: SlabGrid, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The variances at every so many fine nodes, and (node, rate) probabilities for them."""
    variances = np.exp(FINE[::stride])
    padded = np.pad(grid.given_rate, ((stride // 2, stride), (0, 0)))
    parts = [padded[i::stride][: variances.size] for i in range(stride)]
    return variances, np.sum(parts, axis=0) + 1e-300


def slab_grid(slab: SlabPrior) -> SlabGrid:
    """Only Laplace slabs differ in their shape, and for those this is no more than a screen."""
    return _grid(slab.kind, float(np.median(slab.shape)), slab.learning)


@lru_cache(maxsize=16)
def _grid(kind: str, shape: float, learning: float) -> SlabGrid:
    if kind != "gamma":
        free = (
            np.full(FINE.size, _FINE_STEP) if kind == "estimated" else np.abs(FINE) < _FINE_STEP / 2
        )
        return SlabGrid(free[:, None] * 1.0, np.zeros(1))
    rates = _RATES / max(learning, 1) ** 0.5 if learning else np.zeros(1)
    log_rates = learning * (rates - np.exp(rates))
    offsets = rates - FINE[:, None]
    given_rate = np.exp(shape * (1 + offsets - np.exp(offsets)))
    return SlabGrid(given_rate / given_rate.sum(axis=0), log_rates - np.logaddexp.reduce(log_rates))
