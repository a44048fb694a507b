"""Columns for the principal components that stand out of a curve's noise, all of one variance.

A peak among bands of its own width shows only in a faint combination of them. Any prior that
favours the strong components must then overfit those to reach it, which few rows cannot afford.
"""

import numpy as np

from curvesift.terms.bases.fine import UNSEEN_DIRECTIONS, unseen_directions
from curvesift.terms.bases.view import grid_weights
from curvesift.terms.source import Source

# With more rows the other bases find such an effect too, and the eigenvalues cost more.
_MOST_ROWS = 200
# With as many components as rows, every response would fit equally well.
_MOST_COMPONENTS = 0.75
# Variances below this share of the largest are rounding error.
_ROUNDING = 1e-12


def are_useful(rows: int, points: int) -> bool:
    """Noise has about one variance in all components only if points far outnumber the rows."""
    return rows <= _MOST_ROWS and points >= 2 * rows


def component_slopes(rows: np.ndarray, source: Source) -> np.ndarray:
    """(point, column): the matrix that turns centred `rows` into their columns."""
    roots, count = np.sqrt(grid_weights(source)), len(rows)
    weighted = rows * roots
    variances, scores = np.linalg.eigh(weighted @ weighted.T)
    rising = variances[variances > _ROUNDING * variances[-1]]
    directions = weighted.T @ scores[:, -rising.size :] / np.sqrt(rising)
    # White noise in the weakest j components spreads them over this ratio (Marchenko and Pastur).
    aspects = np.sqrt(np.arange(1, rising.size + 1) / source.measured.sum())
    noisy = np.flatnonzero(rising <= rising[0] * ((1 + aspects) / (1 - aspects)) ** 2)[-1] + 1
    # Curves that were simulated or filtered may have no noise, and then no two components alike.
    kept = np.clip(rising.size - noisy * (noisy > 1), 1, int(_MOST_COMPONENTS * count))
    # Where no row reaches, the effect may be as large as along the weakest component.
    unseen = unseen_directions(directions) / np.sqrt(rising[-kept])
    slopes = np.hstack([directions[:, -kept:] / np.sqrt(rising[-kept:]), unseen])
    return roots[:, None] * slopes * np.sqrt(count / kept)


def visible(columns: np.ndarray) -> np.ndarray:
    """Those of the components themselves. The rest are rounding error on the fitted rows."""
    return columns[:, :-UNSEEN_DIRECTIONS]
