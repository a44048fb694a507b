"""Put samples that were followed at different times on one common axis: the option `align=`.

Curves can be compared only where they share a grid. The weather of different years, say, shares no
dates, but does share days of the year. Samples are aligned by day of year, by time of day, by time
since their own start, or by stretching each to 0-100% ("cycle"). "calendar" keeps the dates, and
"auto" aligns dates only if the samples hardly overlap as they are.

The functions take the lines of a long table, one for each measurement: `rows` numbers each line's
sample, and `points` gives its time. The file readers call them, and `realign.py` does for a
Dataset. The unit of an aligned grid, such as "day of year", says how it was aligned. A fit saves
that unit, and so can align new rows in the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.data import grids, stretching
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

CHOICES = ("auto", "calendar", "start", "day", "year", "cycle")
# Rows hardly overlap if less than this share of the others are under way at a row's middle.
_HARDLY = 0.5
# By what factor aligning must raise the overlap: to be done unasked, and to be suggested.
_GAIN_TO_ALIGN, _GAIN_TO_SUGGEST = 1.5, 1.25
# People speak of 72 hours, but of four days.
_DAYS_COUNTED_IN_HOURS = 3
# Longer than the gap between monthly readings.
_DAYS_BETWEEN_SEASONS = 45
# The days before 29 February.
_LEAP_DAY = 59


class _Cycle(NamedTuple):
    """A year or a day: its first place, its length and the length of one day, all in `unit`."""

    unit: str
    first: float
    length: float
    per_day: float


DAY_OF_YEAR = "day of year"
_CYCLES = {"year": _Cycle(DAY_OF_YEAR, 1, 365, 1), "day": _Cycle("hour of day", 0, 24, 24)}
# Each unit, and how many of it make a day. None has the word "since", which in a netCDF file
# makes a unit one of dates.
_SINCE_START = {"days from start": 1.0, "hours from start": 24.0, "from start": 1.0}
STRETCHED = "% of cycle"
WORDS = {
    "year": "day of year",
    "day": "time of day",
    "start": "time since each sample's start",
    "cycle": "share of each sample's own length",
}


class Axis(NamedTuple):
    """The unit and the two ends of an aligned grid, which is enough to align other data to it."""

    unit: str
    low: float
    high: float


def check_choice(align: object) -> None:
    if not isinstance(align, str) or align not in CHOICES:
        raise InputError(f"align must be one of {listing(CHOICES)}, not {align!r}.")


def alignment_of(unit: str) -> str | None:
    """Returns the value of `align=` that gives a grid of this unit; None if it is not aligned."""
    ways = {cycle.unit: how for how, cycle in _CYCLES.items()} | {STRETCHED: "cycle"}
    return "start" if unit in _SINCE_START else ways.get(unit)


def _ends(rows: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each sample's first and last point."""
    by_row = pd.Series(x).groupby(rows)
    return by_row.min().to_numpy(), by_row.max().to_numpy()


def _overlap(first: np.ndarray, last: np.ndarray) -> float:
    """Returns the mean share of the other samples that are under way at a sample's midpoint."""
    middle = (first + last) / 2
    begun = np.searchsorted(np.sort(first), middle, side="right")
    ended = np.searchsorted(np.sort(last), middle, side="left")
    return float(np.mean(begun - ended - 1) / (len(first) - 1))


def _phase(how: str, dates: np.ndarray) -> np.ndarray:
    """Returns each date's hour of day, or its day in a year of 365, where 1 March is always 60."""
    if how == "day":
        return (dates - dates.astype("datetime64[D]")) / np.timedelta64(1, "h")
    days = (dates - dates.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    return 1 + days - (pd.DatetimeIndex(dates).is_leap_year & (days >= _LEAP_DAY))


def _wrapped(phase: np.ndarray, origin: float, cycle: _Cycle) -> np.ndarray:
    """Move each phase by whole cycles, into the one cycle that begins at `origin`."""
    return phase + cycle.length * np.ceil((origin - phase) / cycle.length - 1e-12)


def _cycle_start(how: str, first: np.ndarray, last: np.ndarray) -> tuple[float, float]:
    """Returns where the year or day should begin to keep samples whole, and their overlap then.


    It begins as usual, or else after the longest pause between the rows' starts. If both would
    divide rows, the overlap is 0.
    """
    cycle = _CYCLES[how]
    begin, end = _phase(how, first), _phase(how, last)
    spans = grids.as_floats(last - first) * cycle.per_day
    ordered = np.sort(begin)
    after_pause = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - cycle.length))]
    for origin in (cycle.first, np.floor(after_pause)):
        low, high = _wrapped(begin, origin, cycle), _wrapped(end, origin, cycle)
        # A row that the cut divides comes out shorter than it is, by more than a leap day.
        if np.mean(high - low < spans - 1.5) <= 0.05:
            return origin, _overlap(low, np.maximum(high, low)) if len(low) > 1 else 1.0
    return cycle.first, 0.0


def _best_alignment(rows: np.ndarray, points: np.ndarray) -> tuple[str, float, float]:
    """Returns the alignment that suits the rows, their overlap without it, and that with it."""
    first, last = _ends(rows, points)
    first, last = first[last > first], last[last > first]
    if len(first) < 2:
        return "calendar", 1.0, 1.0
    low, high = grids.as_floats(first), grids.as_floats(last)
    before = _overlap(low, high)
    if points.dtype.kind == "M":
        _, yearly = _cycle_start("year", first, last)
        if yearly >= max(_HARDLY, _GAIN_TO_SUGGEST * before):
            return "year", before, yearly
        # A short test runs from its start, whatever the hour; most of a day follows the clock.
        by_clock = np.median(high - low) > 0.25 and np.ptp(_phase("day", first)) > 0
        if by_clock and (daily := _cycle_start("day", first, last)[1]) >= _HARDLY:
            return "day", before, daily
    return "start", before, _overlap(0 * low, high - low)


def _worth_aligning(before: float, after: float) -> bool:
    return before < _HARDLY and after > _GAIN_TO_ALIGN * before


def align_lines(
    rows: np.ndarray, points: np.ndarray, name: str, how: str, like: Axis | None = None
) -> tuple[np.ndarray, str]:
    """Returns each line's place on the common axis (NaN for 29 February), and the axis's unit.

    `how` is one of `CHOICES`, `name` is the time's name for messages, and `like` is a fitted axis
    to conform to. If the points stay as they are, the unit is empty.
    """
    is_dated, asked = points.dtype.kind == "M", how != "auto"
    if not asked and is_dated:
        how, before, after = _best_alignment(rows, points)
        how = how if _worth_aligning(before, after) else "calendar"
    notes = ""
    if how == "start":
        places, unit = _since_start(rows, points, like)
    elif how == "cycle":
        places, unit = stretching.percent_of_span(rows, points, name), STRETCHED
    elif how in _CYCLES and is_dated:
        places, notes = _in_cycle(rows, points, name, how, like)
        unit = _CYCLES[how].unit
    else:
        return points, ""
    if not asked:
        others = " or ".join(f'align="{other}"' for other in WORDS if other != how)
        warn(
            f"The samples hardly overlap in {name!r}, so they were aligned by {WORDS[how]}."
            f'{notes} To keep the dates pass align="calendar"; other choices are {others}.'
        )
    return places, unit


def on_one_grid(
    rows: np.ndarray, places: np.ndarray, n_rows: int, name: str, unit: str
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Returns a grid for aligned lines, and a function from their values to (row, point)."""
    if unit == STRETCHED:
        grid = stretching.percent_grid(rows)
        grids.refuse_grid(n_rows, len(grid), name)
        return grid, lambda values: stretching.resampled(rows, places, values, grid, n_rows)
    grid, at = grids.shared_grid(rows, places, name, merge_near=bool(alignment_of(unit)))
    grids.refuse_grid(n_rows, len(grid), name)
    return grid, lambda values: grids.to_matrix(rows, at, values, (n_rows, len(grid)))


def _since_start(rows: np.ndarray, points: np.ndarray, like: Axis | None) -> tuple[np.ndarray, str]:
    """Returns each line's time since its sample's first point, and the unit of that time."""
    elapsed = points - pd.Series(points).groupby(rows).transform("min").to_numpy()
    if points.dtype.kind not in "Mm":
        return np.round(elapsed.astype(float), 9), "from start"
    is_short = grids.as_floats(elapsed).max() <= _DAYS_COUNTED_IN_HOURS
    in_hours = like.unit == "hours from start" if like else is_short
    unit = "hours from start" if in_hours else "days from start"
    return elapsed / np.timedelta64(1, "h" if in_hours else "D"), unit


def _origin_of(axis: Axis, cycle: _Cycle) -> float:
    """Returns where a fitted axis's year or day begins: amid the part that the axis leaves out."""
    return (axis.low + axis.high - cycle.length) / 2


def _in_cycle(
    rows: np.ndarray, dates: np.ndarray, name: str, how: str, like: Axis | None
) -> tuple[np.ndarray, str]:
    """Returns each date's day of year or time of day, and sentences for the warning about it."""
    cycle, (first, last) = _CYCLES[how], _ends(rows, dates)
    origin = _origin_of(like, cycle) if like else _cycle_start(how, first, last)[0]
    places, notes = _wrapped(_phase(how, dates), origin, cycle), ""
    if (grids.as_floats(last - first) * cycle.per_day > cycle.length + 1).any():
        warn(
            f"Some samples run for more than a {how} in {name!r}, so their {how}s were averaged. "
            f"To make each {how} a sample, add {how!r} to id=; the dates give it."
        )
    if places.max() >= cycle.first + cycle.length:
        turn = "New Year, so 366 is 1 January" if how == "year" else "midnight, so 25 is 01:00"
        notes += f" They run across {turn}."
    if how == "year":
        calendar = pd.DatetimeIndex(dates)
        leap = (calendar.month == 2) & (calendar.day == 29)
        if leap.any():
            notes += " 29 February was left out."
        _warn_of_divided_seasons(places, name)
        places = np.where(leap, np.nan, places)
    return places, notes


def _warn_of_divided_seasons(places: np.ndarray, name: str) -> None:
    """Warn if the days of the year have a long pause in the middle, as winters cut in two have."""
    days = np.unique(places)
    if len(days) > 2:
        pause, across_new_year = np.diff(days).max(), days[0] + 365 - days[-1]
        if pause > max(_DAYS_BETWEEN_SEASONS, 2 * across_new_year):
            warn(
                f"The dates in {name!r} form seasons that cross New Year, but each sample holds "
                "the end of one and the start of the next. If a season is a sample, add a column "
                "that names it and pass that as id=."
            )


def cycle_numbers(points: np.ndarray, like: Axis | None) -> np.ndarray:
    """Returns a number for the year or day of the axis `like` that each date lies in.

    If the axis is not by day of year or time of day, all numbers are 0.
    """
    how = alignment_of(like.unit) if like else None
    if like is None or how not in _CYCLES or points.dtype.kind != "M":
        return np.zeros(len(points))
    cycle, phase = _CYCLES[how], _phase(how, points)
    moved = np.round((_wrapped(phase, _origin_of(like, cycle), cycle) - phase) / cycle.length)
    return points.astype("datetime64[Y]" if how == "year" else "datetime64[D]").astype(int) - moved


def axis_of(grid: np.ndarray, unit: str) -> Axis | None:
    """Returns the axis of an aligned grid, and None for any other grid."""
    return Axis(unit, float(grid.min()), float(grid.max())) if alignment_of(unit) else None


def helpful_alignment(rows: np.ndarray, points: np.ndarray) -> str | None:
    """Returns the value of `align=` under which the rows would meet much more often, if any."""
    how, before, after = _best_alignment(rows, points)
    # Numbers may be ages or wavelengths, whose origin means something: they are never shifted.
    is_dated = points.dtype.kind == "M"
    would_help = after > _GAIN_TO_SUGGEST * before if is_dated else _worth_aligning(before, after)
    return how if would_help else None


def suggest_aligning(rows: np.ndarray, points: np.ndarray, name: str) -> None:
    """Warn of rows that were left as they are, but would meet more often if aligned."""
    if how := helpful_alignment(rows, points):
        warn(
            f"The samples cover different stretches of {name!r}, and the rest of each will be "
            f'reconstructed. To compare them by {WORDS[how]}, pass align="{how}".'
        )


def converted(grid: np.ndarray, unit: str, like: Axis) -> np.ndarray:
    """Convert a grid to the unit and the start of cycle of `like`, which is aligned alike."""
    if like.unit == STRETCHED:
        return grid
    if like.unit in _SINCE_START:
        return grid * _SINCE_START[like.unit] / _SINCE_START.get(unit, _SINCE_START[like.unit])
    cycle = _CYCLES[str(alignment_of(like.unit))]
    moved = _wrapped(grid, _origin_of(like, cycle), cycle)
    return moved if pd.Index(moved).is_unique else grid
