"""Put places on a curve's grid into words, such as "1100 to 1200 nm" or "3 Mar to 9 Apr".

Summaries and reports use these to say where an effect lies. A stretch is a run of neighbouring grid
points, and a surface is a covariate on a two-dimensional grid. The last two functions convert
between a stretch's ends and a mask over the grid.
"""

from typing import Any

import numpy as np
import pandas as pd

from curvesift.data.alignment import DAY_OF_YEAR
from curvesift.data.circles import MONTH_OF_YEAR
from curvesift.data.surfaces import SurfaceGrid, axis_names

# An aligned year has no 29 February.
_COMMON_YEAR = pd.date_range("2001-01-01", "2001-12-31")
MONTH_STARTS = np.flatnonzero(_COMMON_YEAR.day == 1) + 1
_LAG_UNITS = ("minutes", "hours", "days", "months")


def day_and_month(day_of_year: float) -> str:
    """Returns a date such as "3 Mar". In a season across New Year, 366 is 1 January again."""
    date = _COMMON_YEAR[int(day_of_year - 1) % len(_COMMON_YEAR)]
    return f"{date.day} {date.month_name()[:3]}"


def position(value: object) -> str:
    """A place on a grid, as short as it can be written."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, np.timedelta64 | pd.Timedelta):
        return str(pd.Timedelta(value))
    return f"{value:g}"


def stretch(start: Any, end: Any, unit: str) -> str:
    """Returns a stretch in words. Negative times are lags, as in "5 to 2 days before"."""
    if unit == DAY_OF_YEAR:
        ends = [start] if start == end else [start, end]
        return " to ".join(day_and_month(float(day)) for day in np.array(ends))
    if unit == MONTH_OF_YEAR:
        months = [MONTH_STARTS[(round(month) - 1) % 12] for month in dict.fromkeys([start, end])]
        return " to ".join(day_and_month(day)[2:] for day in months)
    if unit in _LAG_UNITS and start < 0 and end <= 0:
        counted = unit.removesuffix("s") if start == end == -1 else unit
        return f"{stretch(abs(start), abs(end), counted)} before"
    span = position(start) if start == end else f"{position(start)} to {position(end)}"
    return f"{span} {unit}".rstrip()


def surface_place(name: str, grid: SurfaceGrid, first: int, last: int | None = None) -> str:
    """Returns in words the point `first` of a surface, or the rectangle from it to `last`."""
    told = []
    for axis, own in zip(grid.user_axes, grid.positions(), strict=True):
        span = stretch(own[first], own[first if last is None else last], axis.unit)
        told.append(span if axis.dimension in axis_names(name) else f"{axis.dimension} {span}")
    return " by ".join(told)


def points_between(first: int, last: int, count: int) -> np.ndarray:
    """Which of `count` points lie in a stretch. One that starts after its end wraps round."""
    return (np.arange(count) - first) % count <= (last - first) % count


def runs_of(mask: np.ndarray) -> np.ndarray:
    """The first and last index of each run of True, as (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
