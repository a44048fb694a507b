"""The sizes and the geometry of the bases for a surface, a covariate on two grids.

A surface's effect is written in every spline along one axis times every spline along the other. It
may need fine detail along one axis and none along the other, so each axis has its own number of
splines, and the evidence chooses the pair. This file lists the pairs for `terms/catalogue.py`, and
extends the shape priors of `terms/shapes.py` to two axes. `linear.py` builds the columns.

The axis with fewer points is called short, and the other long. A `Source` describes the surface.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from curvesift.data import limits
from curvesift.terms import basis
from curvesift.terms.shapes import Geometry
from curvesift.terms.source import Source

Sizes = tuple[int, int]
"""The numbers of splines along the short axis and along the long one."""

# A constant, a line, one cubic piece, and then doublings up to a curve's finest splines.
_AXIS_SIZES = (1, 2, 4, 7, 14, 28, 56, 112)
# Every fit starts with this many splines along each axis.
_FIRST = 7
_MOST_COLUMNS = 2 * _AXIS_SIZES[-1]


@dataclass(frozen=True, eq=False)
class TensorGeometry(Geometry):
    """What shape priors need to know of a surface's basis. `sides` has each axis's geometry."""

    sides: tuple[Geometry, ...]

    @cached_property
    def modes(self) -> np.ndarray:
        return np.kron(*(side.modes for side in self.sides))

    @cached_property
    def derivatives(self) -> list[np.ndarray]:
        """Maps from columns to the level, and to slopes and curvatures along either axis.

        A derivative along one axis is smoothed across the other.
        """
        short, long = self.sides
        maps = [np.diag(1 / self.mass)]
        for order in (1, 2):
            parts = []
            if short.mass.size > order:
                parts.append(np.kron(short.derivatives[order], long.modes))
            if long.mass.size > order:
                parts.append(np.kron(short.modes, long.derivatives[order]))
            maps.append(np.hstack(parts) if parts else maps[-1])
        return maps

    def curvatures(self, columns: np.ndarray) -> np.ndarray:
        return columns @ self.derivatives[2]


def _measured_along(source: Source) -> list[np.ndarray]:
    """Returns, for the short and the long axis, a mask of the points that some row has."""
    assert source.surface is not None
    measured = source.measured.reshape(source.surface.shape)
    return [np.asarray(measured.any(axis=other)) for other in (1, 0)]


def _capped(source: Source, sizes: int | Sizes) -> Sizes:
    """Returns the sizes, lowered to the number of measured points along each axis."""
    short, long = np.minimum(sizes, [own.sum() for own in _measured_along(source)]).tolist()
    return short, long


def _pairs(source: Source, most: int) -> list[Sizes]:
    """Returns all pairs of sizes that give at most `most` columns."""
    every = {_capped(source, pair) for pair in product(_AXIS_SIZES, _AXIS_SIZES)}
    return sorted(pair for pair in every if prod(pair) <= most)


def resolutions(source: Source, n_rows: int) -> list[Sizes]:
    """Returns the pairs of sizes to try: the one that fits start with, then from coarse to fine."""
    first = _capped(source, _FIRST)
    # Weighing a basis costs the cube of its columns, which pays only with two rows for each.
    pairs = _pairs(source, int(np.clip(n_rows // 2, _AXIS_SIZES[-1], _MOST_COLUMNS)))
    others = (pair for pair in pairs if pair != first and 2 * prod(pair) > prod(first))
    return [first, *sorted(others, key=prod)]


def are_neighbours(first: Sizes, second: Sizes) -> bool:
    """Whether neither axis has more than twice the splines of the other basis."""
    ratios = np.divide(first, second)
    return first != second and bool(np.maximum(ratios, 1 / ratios).max() <= 2)


def distance_sizes(source: Source) -> Sizes:
    """Returns the sizes in which a kernel compares rows: the finest for the coarser of the axes."""
    points = np.array([own.sum() for own in _measured_along(source)])
    return max(_pairs(source, _MOST_COLUMNS), key=lambda sizes: sorted(sizes / points))


def weights_of(source: Source) -> np.ndarray:
    """Returns each point's weight in the trapezoid rule over both axes; 0 if no row has it."""
    assert source.surface is not None
    sides = []
    for axis, measured in zip(source.surface.axes, _measured_along(source), strict=True):
        sides.append(np.zeros(measured.size))
        sides[-1][measured] = basis.trapezoid_weights(axis.points[measured])
    return np.kron(*sides) * source.measured


def axis_grids(source: Source, sizes: int | Sizes) -> list[tuple[bytes, bytes, int]]:
    """Returns each axis's points, mask of measured points and size, as `linear.py` caches them."""
    assert source.surface is not None
    capped = _capped(source, sizes)
    limits.refuse_above(
        prod(capped),
        limits.MAX_DENSE_COLUMNS // 5,
        f"basis functions for the surface {source.name!r}",
        "n_basis counts them along each axis: lower it, or give it for each curve by name.",
    )
    sides = zip(source.surface.axes, _measured_along(source), capped, strict=True)
    return [(axis.points.tobytes(), measured.tobytes(), size) for axis, measured, size in sides]
