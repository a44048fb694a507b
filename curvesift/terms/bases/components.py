"""A basis for a curve's linear effect: its principal components, all scaled to the same variance.

A basis is one candidate set of columns for a covariate; `terms/catalogue.py` offers this one when
there are few rows and many grid points. Only the components that stand out of the noise are kept.

It is for a peak that overlaps other bands of its own width, and so shows only in a faint component.
A prior that favours the strong components must overfit those to reach it, which few rows cannot
afford. Here faint and strong components are equally likely to matter.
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
    """Whether to offer this basis. Noise is recognisable only if points far outnumber the rows."""
    return rows <= _MOST_ROWS and points >= 2 * rows


def component_slopes(rows: np.ndarray, source: Source) -> np.ndarray:
    """Returns the (point, column) matrix that turns centred (row, point) curves into columns.

    The last columns are random directions in which no fitted row varies. They carry the prior
    variance that new rows and the bands would otherwise lack.
    """
    roots, count = np.sqrt(grid_weights(source)), len(rows)
    weighted = rows * roots
    variances, scores = np.linalg.eigh(weighted @ weighted.T)
    ascending = variances[variances > _ROUNDING * variances[-1]]
    directions = weighted.T @ scores[:, -ascending.size :] / np.sqrt(ascending)
    # White noise in the weakest j components spreads them over this ratio (Marchenko and Pastur).
    aspects = np.sqrt(np.arange(1, ascending.size + 1) / source.measured.sum())
    noise_ceiling = ascending[0] * ((1 + aspects) / (1 - aspects)) ** 2
    noisy = np.flatnonzero(ascending <= noise_ceiling)[-1] + 1
    # Curves that were simulated or filtered may have no noise, and then no two components alike.
    kept = np.clip(ascending.size - noisy * (noisy > 1), 1, int(_MOST_COMPONENTS * count))
    # Where no row reaches, the effect may be as large as along the weakest component.
    unseen = unseen_directions(directions) / np.sqrt(ascending[-kept])
    slopes = np.hstack([directions[:, -kept:] / np.sqrt(ascending[-kept:]), unseen])
    return roots[:, None] * slopes * np.sqrt(count / kept)


def visible(columns: np.ndarray) -> np.ndarray:
    """Returns the components' own columns, without the random ones, which are 0 in fitted rows."""
    return columns[:, :-UNSEEN_DIRECTIONS]
