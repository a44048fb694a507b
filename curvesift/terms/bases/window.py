"""Windows: stretches of a curve at every place and width, each of which is one column.

The measured points are cut into cells. A window is the mean over some neighbouring cells, or their
slope or curvature, in which a narrow peak shows against any background. Waves over the whole
curve stand for an effect that has no place. Where the curve's effect bends, each window also has a
bent column: its square.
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
# Bent columns must be held row by row, about ten for each cell. So very many rows get fewer cells:
# rows times cells stay below the first number, which is 160 MB of columns, down to the second.
_BENT_VALUES, _LEAST_CELLS = 2_000_000, 12
# Each width is this many times the last, and a window moves on by this share of its width.
_WIDENING = 1.5
_STEP = 0.25
_CONTRASTS = ((-1.0, 1.0), (-1.0, 2.0, -1.0))
_CONTRAST_CELLS = (1, 2, 4)
_WAVES = 8
# The number of windows expected to matter in advance, for each width, each contrast, and the waves.
_EXPECTED_OF_A_WIDTH, _EXPECTED_OF_A_CONTRAST, _EXPECTED_WAVES = 0.1, 0.03, 0.2
# A step of the grid this many times the usual one leaves a gap.
_GAP_STEPS = 8.0


@dataclass(frozen=True, eq=False)
class Cells:
    """The first and last grid point of each cell, and whether a gap follows it."""

    first: np.ndarray
    last: np.ndarray
    before_gap: np.ndarray

    def means(self, features: np.ndarray) -> np.ndarray:
        """As (row, cell)."""
        edges = np.column_stack([self.first, self.last + 1]).ravel()
        sums = np.add.reduceat(
            features, edges[: -1 if edges[-1] == features.shape[1] else None], axis=1
        )[:, ::2]
        return sums / (self.last - self.first + 1)


def cells_of(source: Source, bent_rows: int = 0) -> Cells:
    """`bent_rows` is the number of rows, if the windows are to have bent columns."""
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
    """Per window: its weights on the cells, its span and its prior odds.

    On a periodic curve, a span may run past the last cell and on from the first.
    """

    weights: np.ndarray
    start: np.ndarray
    width: np.ndarray
    odds: np.ndarray


@lru_cache(maxsize=8)
def windows_of(count: int, is_periodic: bool) -> Windows:
    """Over `count` cells."""
    rows = []
    for pattern, expected in _patterns(count):
        width, room = (
            pattern.size,
            count if is_periodic and pattern.size < count else count - pattern.size + 1,
        )
        places = int(np.ceil((room - 1) / max(1, _STEP * width))) + 1
        for start in (starts := np.unique(np.linspace(0, room - 1, places).round().astype(int))):
            weights = np.roll(np.pad(pattern, (0, count - width)), start)
            rows.append((weights, start, width, expected / starts.size))
    return Windows(*map(np.array, zip(*rows, strict=True)))


def _patterns(count: int) -> Iterator[tuple[np.ndarray, float]]:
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
    """Centred columns of variance 1, as every term's form has: `features @ weights.T`.

    They are kept as two factors, since windows far outnumber cells. `window` and `odds` give each
    column's window and its prior odds.
    """

    features: np.ndarray
    weights: sparse.csr_array
    window: np.ndarray
    odds: np.ndarray


def window_columns(windows: Windows, means: np.ndarray, is_bent: bool) -> WindowColumns:
    """From the cells' (row, cell) means."""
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
    """0 where a variance is only the rounding error of values of that size."""
    varies = variances > 1e-14 * sizes
    return varies / np.sqrt(np.where(varies, variances, 1.0))
