"""Windows: stretches of a curve at every place and width, each of which gives one column.

They serve to locate an effect along a curve. After the fit, `results/locating/` replaces a selected
curve's columns by these, and samples which few windows are in the model.

The measured points are first cut into cells, each of a few neighbouring points. A window is the
mean over some neighbouring cells, or their slope or curvature, in which a narrow peak shows against
any background. Waves over the whole curve are windows too, and stand for an effect that has no
place. If the curve's effect is nonlinear (bent), each window also has its square as a column.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from curvesift.terms.source import Source

# About the resolution of the finest basis.
_MOST_CELLS = 120
# Squares must be stored for every row, about ten for each cell. So with very many rows there are
# fewer cells: rows × cells stays below 2,000,000, which is 160 MB, but at least 12 cells are kept.
_BENT_VALUES, _LEAST_CELLS = 2_000_000, 12
# Each width is this many times the last, and a window moves on by this share of its width.
_WIDENING = 1.5
_STEP = 0.25
# The weights of a slope and of a curvature, and the numbers of cells that each weight may cover.
_CONTRASTS = ((-1.0, 1.0), (-1.0, 2.0, -1.0))
_CONTRAST_CELLS = (1, 2, 4)
_WAVES = 8
# The number of windows expected to matter in advance, for each width, each contrast, and the waves.
_EXPECTED_OF_A_WIDTH, _EXPECTED_OF_A_CONTRAST, _EXPECTED_WAVES = 0.1, 0.03, 0.2
# A step of the grid this many times the usual one leaves a gap.
_GAP_STEPS = 8.0


@dataclass(frozen=True, eq=False)
class Cells:
    """For each cell: the indices of its first and last grid point, and whether a gap follows it."""

    first: np.ndarray
    last: np.ndarray
    before_gap: np.ndarray

    def means(self, features: np.ndarray) -> np.ndarray:
        """Returns the (row, cell) means of (row, point) curves."""
        edges = np.column_stack([self.first, self.last + 1]).ravel()
        if edges[-1] == features.shape[1]:
            edges = edges[:-1]  # `reduceat` runs to the end by itself, and refuses that index.
        # Every second sum is of the points between two cells.
        sums = np.add.reduceat(features, edges, axis=1)[:, ::2]
        return sums / (self.last - self.first + 1)


def cells_of(source: Source, bent_rows: int = 0) -> Cells:
    """Returns cells of about equal numbers of points, none of which crosses a gap in the grid.

    `bent_rows` is the number of rows if the windows are to have squares, and else 0.
    """
    most = min(max(_BENT_VALUES // max(bent_rows, 1), _LEAST_CELLS), _MOST_CELLS)
    measured = np.flatnonzero(source.measured)
    steps = np.diff(source.points[measured])
    is_long = steps > _GAP_STEPS * (np.median(steps) if steps.size else 1.0)
    # Among uneven visits, one long step says nothing.
    is_long &= steps > np.ptp(source.points) / 20
    gaps = np.flatnonzero((np.diff(measured) > 1) | is_long) + 1
    even = np.linspace(0, measured.size, min(measured.size, most) + 1).round().astype(int)
    edges = np.union1d(even, gaps)
    return Cells(measured[edges[:-1]], measured[edges[1:] - 1], np.isin(edges[1:], gaps))


@dataclass(frozen=True, eq=False)
class Windows:
    """All windows of a curve.

    Attributes:
        weights: (window, cell).
        start, width: each window's span, in cells. On a periodic curve it may run past the last
            cell and on from the first.
        odds: the prior odds that each window is in the model.
    """

    weights: np.ndarray
    start: np.ndarray
    width: np.ndarray
    odds: np.ndarray


@lru_cache(maxsize=8)
def windows_of(count: int, is_periodic: bool) -> Windows:
    """Returns every pattern of `_patterns` at evenly spaced places along `count` cells."""
    rows = []
    for pattern, expected in _patterns(count):
        width = pattern.size
        possible_starts = count if is_periodic and width < count else count - width + 1
        places = int(np.ceil((possible_starts - 1) / max(1, _STEP * width))) + 1
        starts = np.unique(np.linspace(0, possible_starts - 1, places).round().astype(int))
        for start in starts:
            weights = np.roll(np.pad(pattern, (0, count - width)), start)
            rows.append((weights, start, width, expected / starts.size))
    return Windows(*map(np.array, zip(*rows, strict=True)))


def _patterns(count: int) -> Iterator[tuple[np.ndarray, float]]:
    """Yields each shape of window as weights on cells, with how many are expected to matter."""
    steps = int(np.ceil(np.log(count) / np.log(_WIDENING)))
    for width in np.unique(np.geomspace(1, count, steps + 1).round().astype(int)):
        yield np.ones(width), _EXPECTED_OF_A_WIDTH
    for contrast in _CONTRASTS:
        # Of a few points, such as months, the points themselves are windows.
        for cells in (c for c in _CONTRAST_CELLS if 8 * c * len(contrast) <= count):
            yield np.repeat(contrast, cells), _EXPECTED_OF_A_CONTRAST
    for order in range(1, min(_WAVES, count // 4) + 1):
        yield np.cos(np.pi * order * (np.arange(count) + 0.5) / count), _EXPECTED_WAVES / _WAVES


class WindowColumns(NamedTuple):
    """The windows' centred columns of variance 1, which are `features @ weights.T`.


    They are kept as two factors, since windows far outnumber cells. `window` and `odds` give each
    column's window and its prior odds.
    """

    features: np.ndarray
    weights: sparse.csr_array
    window: np.ndarray
    odds: np.ndarray


def window_columns(windows: Windows, means: np.ndarray, is_bent: bool) -> WindowColumns:
    """Returns the columns, from the (row, cell) `means`. If `is_bent`, squares follow them."""
    cells, window = means - means.mean(axis=0), np.arange(windows.odds.size)
    covariance = cells.T @ cells / (len(cells) - 1)
    variances = np.einsum("ij,ij->i", windows.weights @ covariance, windows.weights)
    sizes = covariance.diagonal().max() * np.sum(windows.weights**2, axis=1)
    weights = windows.weights * _inverse_sds(variances, sizes)[:, None]
    if not is_bent:
        return WindowColumns(cells, sparse.csr_array(weights), window, windows.odds)
    squares = (cells @ weights.T) ** 2
    squares -= squares.mean(axis=0)
    scaling = sparse.diags_array(_inverse_sds(squares.var(axis=0, ddof=1), 1.0))
    both = sparse.csr_array(sparse.block_diag([sparse.csr_array(weights), scaling]))
    # A window's two columns share its prior, so that no more are expected to matter.
    odds = np.tile(windows.odds / 2, 2)
    return WindowColumns(np.hstack([cells, squares]), both, np.tile(window, 2), odds)


def _inverse_sds(variances: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
    """Returns 1 / SD, or 0 where a variance is only the rounding error of values of that size."""
    varies = variances > 1e-14 * sizes
    return varies / np.sqrt(np.where(varies, variances, 1.0))
