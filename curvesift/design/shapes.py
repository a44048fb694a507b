"""Shape priors: linear maps from independent coefficients to a curve's basis coefficients."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from curvesift.design.layout import layout_of
from curvesift.design.statistics import Statistics
from curvesift.design.terms.term import Term

SHAPES = ("smooth", "half-whitened", "local")

# Whitening stops at this share of the largest variance, so that noise is not blown up.
_WHITENING_FLOOR = 1e-4


def shape_maps(terms: Sequence[Term], statistics: Statistics) -> dict[str, np.ndarray]:
    """Per shape, the block-diagonal M for which each term's columns WM have total variance 1.

    Each is stored as (column, place in its block), padded with zeros.
    """
    sizes = tuple(term.size for term in terms)
    maps = {shape: np.zeros((sum(sizes), max(sizes))) for shape in SHAPES}
    alike = defaultdict(list)
    for term, start in zip(terms, layout_of(sizes).starts, strict=False):
        alike[term.size, term.source.kind == "curve", term.expansions[0].period is not None].append(
            start
        )
    for (size, is_curve, periodic), starts in alike.items():
        columns = np.add.outer(starts, np.arange(size))
        blocks = statistics.matrix.T[columns]
        covariance = blocks @ blocks.swapaxes(1, 2) / (statistics.n_obs - 1)
        for shape in SHAPES:
            damped = is_curve and shape != "local"
            linear = _damped_modes(size, periodic) if damped else np.eye(size)
            if is_curve and shape == "half-whitened":
                variances, directions = np.linalg.eigh(linear.T @ covariance @ linear)
                boost = (variances / variances[:, -1:] + _WHITENING_FLOOR) ** -0.25
                linear = linear @ directions * boost[:, None]
            total = np.sum(linear * (covariance @ linear), axis=(1, 2), keepdims=True)
            maps[shape][columns, :size] = linear / np.sqrt(total)
    return maps


@cache
def _damped_modes(size: int, periodic: bool) -> np.ndarray:
    """Waves of rising frequency, the one with k half-periods divided by √(1 + (k/2)²)."""
    order = np.arange(size)
    if periodic:
        return np.diag(1 / np.hypot(1, (order + 1) // 2))
    # These cosines are the eigenvectors of the first-difference penalty.
    modes = np.cos(np.pi * np.outer(order + 0.5, order) / size)
    return modes / np.linalg.norm(modes, axis=0) / np.hypot(1, order / 2)
