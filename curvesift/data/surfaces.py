"""The two grids of a surface: a covariate such as excitation by emission, or day by hour.

A surface is stored like a curve, as (row, point) values. The axis with fewer points is called
short, and the other long. The points are those of a (short, long) matrix, flattened, with both axes
ascending. So no result depends on the way round that the user gave the surface.

`SurfaceGrid` remembers the user's own layout for showing results, and puts the surfaces of new rows
on the fitted points.
"""

from typing import NamedTuple

import numpy as np

from curvesift.data import grids
from curvesift.errors import InputError


class SurfaceAxis(NamedTuple):
    """One axis. Its `grid` ascends, and `user_order` indexes it back into the order it came in."""

    dimension: str
    grid: np.ndarray
    user_order: np.ndarray
    unit: str

    @property
    def points(self) -> np.ndarray:
        """Distances from its start, with dates and durations in days."""
        return grids.as_floats(self.grid) - grids.as_floats(self.grid[:1])


class SurfaceGrid(NamedTuple):
    """Both axes of a surface. `is_turned` says that the user gave the long axis first."""

    short: SurfaceAxis
    long: SurfaceAxis
    is_turned: bool

    @classmethod
    def of(cls, first: SurfaceAxis, second: SurfaceAxis) -> "SurfaceGrid":
        """Returns the grid of the user's first and second axis. Names break a tie in length."""
        is_turned = (first.grid.size, first.dimension) > (second.grid.size, second.dimension)
        return cls(second, first, True) if is_turned else cls(first, second, False)

    @property
    def axes(self) -> tuple[SurfaceAxis, SurfaceAxis]:
        return self.short, self.long

    @property
    def user_axes(self) -> tuple[SurfaceAxis, SurfaceAxis]:
        return (self.long, self.short) if self.is_turned else self.axes

    @property
    def shape(self) -> tuple[int, int]:
        return self.short.grid.size, self.long.grid.size

    @property
    def user_order(self) -> np.ndarray:
        """(first axis, second axis): the index of the point at each place of the user's matrix."""
        order = np.add.outer(self.short.user_order * self.shape[1], self.long.user_order)
        return order.T if self.is_turned else order

    def positions(self) -> list[np.ndarray]:
        """Returns every point's position on the user's first axis, and on the second."""
        both = np.meshgrid(self.short.grid, self.long.grid, indexing="ij")
        return [each.ravel() for each in (both[::-1] if self.is_turned else both)]

    def place(self, point: int) -> str:
        """Returns where the point with this index lies, as text for a message."""
        pairs = zip(self.user_axes, self.positions(), strict=True)
        return ", ".join(f"{axis.dimension} {own[point]}" for axis, own in pairs)

    def likeness(self, other: "SurfaceGrid") -> float:
        """Returns how far the two grids cover the same ranges, from 0 to 1, on the worse axis."""
        return min(_likenesses(self.axes, self._matched(other)))

    def _matched(self, other: "SurfaceGrid") -> tuple[SurfaceAxis, ...]:
        """Returns the other's axes in the order of these, matched by name or else by range."""
        names = [[axis.dimension for axis in each.axes] for each in (self, other)]
        if sorted(names[0]) == sorted(names[1]) and not any(map(_is_made_up, names[0])):
            return other.axes if names[0] == names[1] else other.axes[::-1]
        # Where the ranges cannot tell either, the first of these wins: the same way round.
        same = other.axes if self.is_turned == other.is_turned else other.axes[::-1]
        return max(same, same[::-1], key=lambda axes: sum(_likenesses(self.axes, axes)))

    def conform(self, given: "SurfaceGrid", values: np.ndarray, name: str) -> np.ndarray:
        """Returns (row, point) `values` moved from the grid `given` to this one; NaN beyond its
        reach.
        """
        matrices, matched = values.reshape(-1, *given.shape), self._matched(given)
        if matched[0] is not given.short:
            matrices = matrices.swapaxes(1, 2)
        for side, (fitted, own) in enumerate(zip(self.axes, matched, strict=True), 1):
            if not np.array_equal(fitted.grid, own.grid):
                matrices = _resampled(matrices.swapaxes(side, 2), own, fitted, name)
                matrices = matrices.swapaxes(side, 2)
        return matrices.reshape(len(values), -1)


def axis_names(surface: str) -> tuple[str, str]:
    """Returns the names for the dimensions of a surface whose axes came without any."""
    return f"{surface}_grid_1", f"{surface}_grid_2"


def _is_made_up(dimension: str) -> bool:
    return dimension.endswith(axis_names(""))


def _likenesses(ours: tuple[SurfaceAxis, ...], theirs: tuple[SurfaceAxis, ...]) -> list[float]:
    return [grids.likeness(a.grid, b.grid) for a, b in zip(ours, theirs, strict=True)]


def _resampled(values: np.ndarray, own: SurfaceAxis, fitted: SurfaceAxis, name: str) -> np.ndarray:
    """Returns the values with their last axis moved from the grid `own` to the grid `fitted`.

    If `own` is a subset of the fitted points, the others become NaN. Otherwise it is interpolated.
    """
    is_comparable = grids.comparable(own.grid, fitted.grid)
    given = grids.as_floats(grids.snapped(own.grid, fitted.grid))
    wanted = grids.as_floats(fitted.grid)
    low, high = grids.reach(wanted)
    if not is_comparable or given[0] < low or given[-1] > high:
        raise InputError(
            f"The axis {own.dimension!r} of {name!r} runs from {own.grid[0]} to {own.grid[-1]}, "
            f"but was fitted from {fitted.grid[0]} to {fitted.grid[-1]}. Check its units, or cut "
            "it to that range."
        )
    resampled = np.full((*values.shape[:-1], wanted.size), np.nan)
    if np.isin(given, wanted).all():
        resampled[..., np.searchsorted(wanted, given)] = values
        return resampled
    first, last = grids.reach(given)
    reached = (wanted >= first) & (wanted <= last)
    place = np.interp(wanted[reached], given, np.arange(given.size))
    below, above = values[..., np.floor(place).astype(int)], values[..., np.ceil(place).astype(int)]
    resampled[..., reached] = below + place % 1 * (above - below)
    return resampled
