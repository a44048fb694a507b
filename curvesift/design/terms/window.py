"""Windows: stretches of a curve at every place and width, each of which is one column.

The measured points are cut into cells. A window is the mean over some neighbouring cells, or their
slope or curvature, in which a narrow peak shows against any background. Waves over the whole
curve stand for an effect that has no place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from curvesift.design.source import Source

# About the resolution of the finest basis.
_MOST_CELLS = 120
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


def cells_of(source: Source) -> Cells:
    measured = np.flatnonzero(source.measured)
    steps = np.diff(source.points[measured])
    is_long = steps > _GAP_STEPS * (np.median(steps) if steps.size else 1.0)
    # Among uneven visits, one long step says nothing.
    is_long &= steps > np.ptp(source.points) / 20
    gaps = np.flatnonzero((np.diff(measured) > 1) | is_long) + 1
    even = np.linspace(0, measured.size, min(measured.size, _MOST_CELLS) + 1).round().astype(int)
    edges = np.union1d(even, gaps)
    return Cells(measured[edges[:-1]], measured[edges[1:] - 1], np.isin(edges[1:], gaps))


@dataclass(frozen=True, eq=False)
class Windows:
    """Per window: its weights on the cells, its span, its prior odds, and whether it has a sign.

    On a periodic curve, a span may run past the last cell and on from the first.
    """

    weights: np.ndarray
    start: np.ndarray
    width: np.ndarray
    odds: np.ndarray
    is_signed: np.ndarray


@lru_cache(maxsize=8)
def windows_of(count: int, is_periodic: bool) -> Windows:
    """Over `count` cells."""
    rows = []
    for pattern, expected, is_signed in _patterns(count):
        width, room = (
            pattern.size,
            count if is_periodic and pattern.size < count else count - pattern.size + 1,
        )
        places = int(np.ceil((room - 1) / max(1, _STEP * width))) + 1
        for start in (starts := np.unique(np.linspace(0, room - 1, places).round().astype(int))):
            weights = np.roll(np.pad(pattern, (0, count - width)), start)
            rows.append((weights, start, width, expected / starts.size, is_signed))
    return Windows(*map(np.array, zip(*rows, strict=True)))


def _patterns(count: int) -> Iterator[tuple[np.ndarray, float, bool]]:
    steps = int(np.ceil(np.log(count) / np.log(_WIDENING)))
    for width in np.unique(np.geomspace(1, count, steps + 1).round().astype(int)):
        yield np.ones(width), _EXPECTED_OF_A_WIDTH, True
    for contrast in _CONTRASTS:
        # Of a few points, such as months, the points themselves are windows.
        for cells in (c for c in _CONTRAST_CELLS if 8 * c * len(contrast) <= count):
            yield np.repeat(contrast, cells), _EXPECTED_OF_A_CONTRAST, len(contrast) % 2 == 1
    for order in range(1, min(_WAVES, count // 4) + 1):
        yield (
            np.cos(np.pi * order * (np.arange(count) + 0.5) / count),
            _EXPECTED_WAVES / _WAVES,
            False,
        )
