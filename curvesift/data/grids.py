"""Compare the grids of curves, and find one grid for rows measured at points of their own.

A grid is the set of positions at which a curve has values: numbers, dates or durations. A curve is
held as a (row, point) matrix on one grid, with NaN where a row was not measured. The file readers
build that from the lines of a long table, in which sample `rows[i]` was measured at `points[i]`:
`shared_grid` finds the grid, and `to_matrix` fills the matrix. The other functions help to match
the grid of new rows to a fitted one.
"""

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.notices import warn
from curvesift.errors import InputError

# A shift of this share of a step is calibration or rounding, and moves no feature of a curve.
NEAR = 0.1
# A union is kept exactly while it is small, or while a tenth of its cells hold a value.
_CHEAP_POINTS, _CHEAP_CELLS, _CELLS_PER_VALUE = 2_000, 5_000_000, 10
# A rounded grid is far finer than any basis, and than the visits of an average row.
_LEAST_POINTS, _POINTS_PER_VISIT = 500, 5
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600)
_DAY = 86_400


def refuse_grid(rows: int, points: int, name: str, curves: int = 1) -> None:
    """Apply the limits on curves before their arrays are allocated."""
    remedy = "Round or bin the grid so that rows share their points."
    limits.refuse_above(points, limits.MAX_GRID_POINTS, f"grid points in {name!r}", remedy)
    what = f"cells once all rows are on the grid of {name!r}"
    limits.refuse_above(rows * points * curves, limits.MAX_CELLS_IN_MEMORY, what, remedy)


def as_floats(points: np.ndarray) -> np.ndarray:
    """Returns the points as floats: numbers as they are, and dates and durations in days."""
    if points.dtype.kind in "Mm":
        return (points - np.zeros((), points.dtype)) / np.timedelta64(1, "D")
    return points.astype(float)


def comparable(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether both grids hold numbers, or both dates, or both durations."""
    kinds = {first.dtype.kind, second.dtype.kind}
    return kinds <= set("iuf") or kinds in ({"M"}, {"m"})


def reach(points: np.ndarray) -> tuple[float, float]:
    """Returns the range that an ascending grid covers, which is half a step beyond each end."""
    first, last = (np.diff(points)[[0, -1]] / 2) if len(points) > 1 else (1e-9, 1e-9)
    return points[0] - first, points[-1] + last


def snapped(grid: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Returns `grid` with its points moved onto those of `reference`, if they only differ slightly.

    If any point within the reference's range is far from all its points, nothing is moved.
    """
    if len(reference) < 2 or not comparable(grid, reference):
        return grid
    reference = np.sort(reference)
    ours, theirs = as_floats(grid), as_floats(reference)
    steps = np.pad(np.diff(theirs), 1, mode="edge")
    nearest = np.searchsorted((theirs[1:] + theirs[:-1]) / 2, ours)
    near = np.abs(ours - theirs[nearest]) <= NEAR * np.minimum(steps[1:], steps[:-1])[nearest]
    inside = (ours >= theirs[0]) & (ours <= theirs[-1])
    if (inside & ~near).any() or not pd.Index(nearest[near]).is_unique:
        return grid
    return np.where(near, reference[nearest], grid)


def likeness(grid: np.ndarray, reference: np.ndarray) -> float:
    """Returns the share of their joint range that both grids cover, from 0 to 1."""
    if not comparable(grid, reference):
        return 0.0
    lows, highs = zip(*((x.min(), x.max()) for x in map(as_floats, (grid, reference))), strict=True)
    joint = max(highs) - min(lows)
    return max(min(highs) - max(lows), 0.0) / joint if joint else 1.0


def shared_grid(
    rows: np.ndarray, points: np.ndarray, name: str, merge_near: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a grid for all lines, and each line's index on it.

    The grid is the union of the points. If that would make a huge and nearly empty matrix, the
    points are rounded, with a warning. With `merge_near`, points that differ by a small part of a
    step always count as one.
    """
    grid, at = np.unique(points, return_inverse=True)
    if grid.dtype.kind == "f" and np.isinf(grid).any():
        raise InputError(f"A value of {name!r} is infinite. Correct it, or remove its line.")
    n_rows = len(pd.unique(rows))
    if merge_near or _is_costly(n_rows, len(grid), len(points)):
        grid, at = merged_near(rows, grid, at)
    size = max(_LEAST_POINTS, _POINTS_PER_VISIT * len(points) // n_rows)
    if _is_costly(n_rows, len(grid), len(points)) and len(grid) > size:
        rounded, step = _rounded(grid, size)
        warn(
            f"The rows share few of their {len(grid):,} values of {name!r}, so these were rounded "
            f"to steps of {step}, and a row's values within one step averaged. For another step, "
            "round them first."
        )
        grid, place = np.unique(rounded, return_inverse=True)
        at = place[at]
    return grid, at


def _is_costly(n_rows: int, n_points: int, n_values: int) -> bool:
    """Whether a matrix on this many points would be both large and mostly empty."""
    cells = n_rows * n_points
    is_large = n_points > _CHEAP_POINTS or cells > _CHEAP_CELLS
    return is_large and cells > _CELLS_PER_VALUE * n_values


def merged_near(rows: np.ndarray, grid: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns `grid` and `at` with each tight cluster of points replaced by its most used point.

    `at` is each line's index on the grid. Nothing changes if any cluster is wide, or holds two
    points of the same row.
    """
    x = as_floats(grid)
    row, place = np.divmod(np.unique(rows.astype(np.int64) * len(grid) + at), len(grid))
    neighbours = np.diff(row) == 0
    if not neighbours.any():
        return grid, at
    near = NEAR * np.median(np.diff(x[place])[neighbours])
    opens = np.append(True, np.diff(x) > near)
    cluster = np.cumsum(opens) - 1
    widths = x[np.append(opens[1:], True)] - x[opens]
    if widths.max() > 2 * near or (np.diff(cluster[place])[neighbours] == 0).any():
        return grid, at
    by_use = np.lexsort((-np.bincount(at), cluster))
    return grid[by_use[opens]], cluster[at]


def _rounded(grid: np.ndarray, size: int) -> tuple[np.ndarray, str]:
    """Returns the points rounded to at most `size` equal steps, and the step as text."""
    least = np.ptp(as_floats(grid)) / size
    if grid.dtype.kind not in "Mm":
        step = _round_above(least)
        return np.round(np.round(grid / step) * step, 1 - int(np.log10(step))), f"{step:g}"
    if least > 0.5:
        seconds = _DAY * max(_round_above(least), 1)
    elif least * _DAY > 0.5:
        seconds = next(s for s in (*_ROUND_SECONDS, _DAY // 2) if s >= least * _DAY)
    else:
        seconds = _round_above(least * _DAY)
    duration = pd.Timedelta(seconds=seconds)
    shown = str(duration).removeprefix("0 days ").removesuffix(" 00:00:00")
    return pd.Index(grid).round(duration).to_numpy(), shown


def _round_above(least: float) -> float:
    """Returns the smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** np.floor(np.log10(least))
    return float(next(m * power for m in (1, 2, 5, 10) if m * power >= least))


def to_matrix(
    rows: np.ndarray, at: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Returns the (row, point) matrix of the lines' values: repeats averaged, and NaN for none."""
    seen = ~np.isnan(values)
    cells, line = np.unique(rows[seen].astype(np.int64) * shape[1] + at[seen], return_inverse=True)
    matrix = np.full(shape, np.nan)
    matrix.ravel()[cells] = np.bincount(line, values[seen], len(cells)) / np.bincount(line)
    return matrix
