"""Shape priors: linear maps from independent coefficients to a curve's basis coefficients."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from curvesift.design.terms import Term

SHAPES = ("smooth", "very-smooth", "half-whitened", "local")

_DECAY = {"smooth": 1, "very-smooth": 2, "half-whitened": 1, "local": 0}
# Whitening stops at this share of the largest variance, so that noise is not blown up.
_WHITENING_FLOOR = 1e-4


def shape_map(term: Term, gram: np.ndarray, shape: str) -> np.ndarray:
    """The map M for which the term's columns WM have total variance 1; `gram` is their covariance."""
    if term.source.kind != "curve":
        linear = np.eye(term.size)
    else:
        linear = _damped_modes(term.size, term.period is not None, _DECAY[shape])
        if shape == "half-whitened":
            variances, directions = np.linalg.eigh(linear.T @ gram @ linear)
            linear = linear @ directions * (variances / variances[-1] + _WHITENING_FLOOR) ** -0.25
    return linear / np.sqrt(np.sum(linear * (gram @ linear)))


@cache
def _damped_modes(size: int, periodic: bool, decay: int) -> np.ndarray:
    """Waves of rising frequency, the one with k half-periods scaled by (1 + (k/2)²)^(−decay/2)."""
    if decay == 0:
        return np.eye(size)
    order = np.arange(size)
    if periodic:
        return np.diag((1.0 + ((order + 1) // 2) ** 2) ** (-decay / 2))
    # These cosines are the eigenvectors of the first-difference penalty.
    modes = np.cos(np.pi * np.outer(order + 0.5, order) / size)
    return modes / np.linalg.norm(modes, axis=0) * (1 + (order / 2) ** 2) ** (-decay / 2)


def stack_blocks(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """A block-diagonal matrix as (column, place in its block), padded with zeros."""
    stacked = np.zeros((sum(map(len, blocks)), max(map(len, blocks))))
    start = 0
    for block in blocks:
        stacked[start : start + len(block), : len(block)] = block
        start += len(block)
    return stacked
