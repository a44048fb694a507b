"""Samples that were followed at different times, put on one axis.

The unit of an aligned grid says how it was aligned. A fit keeps that unit, and so can treat new
rows alike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import grids
from curvesift.data.columns import OBS, unit_attrs, unit_of
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

CHOICES = ("auto", "calendar", "start", "day", "year")
# Rows hardly overlap when, at its middle, a row meets less than this share of the others.
_HARDLY = 0.5
# How many times as many rows must meet once aligned: to align unasked, and to suggest it.
_GAIN_TO_ALIGN, _GAIN_TO_SUGGEST = 1.5, 1.25
_DAYS_COUNTED_IN_HOURS = 3
_DAYS_BETWEEN_SEASONS = 45
_LEAP_DAY = 59


class _Cycle(NamedTuple):
    unit: str
    first: float
    length: float
    per_day: float


_CYCLES = {"year": _Cycle("day of year", 1, 365, 1), "day": _Cycle("hour of day", 0, 24, 24)}
# Not "since": in a netCDF file, that word makes a unit one of dates.
_SINCE_START = {"days from start": 1.0, "hours from start": 24.0, "from start": 1.0}
_WORDS = {"year": "day of year", "day": "time of day", "start": "time since each sample's start"}


class Axis(NamedTuple):
    """An aligned grid's unit, and its ends."""

    unit: str
    low: float
    high: float


def check_choice(align: object) -> None:
    if not isinstance(align, str) or align not in CHOICES:
        raise InputError(f"align must be one of {listing(CHOICES)}, not {align!r}.")


def alignment_of(unit: str) -> str | None:
    """The choice that gives a grid of this unit, if any does."""
    cycles = (how for how, cycle in _CYCLES.items() if cycle.unit == unit)
    return "start" if unit in _SINCE_START else next(cycles, None)


def _ends(rows: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    by_row = pd.Series(x).groupby(rows)
    return by_row.min().to_numpy(), by_row.max().to_numpy()


def _overlap(first: np.ndarray, last: np.ndarray) -> float:
    """The share of the other rows that are under way at a row's middle, on average."""
    middle = (first + last) / 2
    begun = np.searchsorted(np.sort(first), middle, side="right")
    ended = np.searchsorted(np.sort(last), middle, side="left")
    return float(np.mean(begun - ended - 1) / (len(first) - 1))


def _phase(how: str, dates: np.ndarray) -> np.ndarray:
    """The place in the day, or in a year of 365 days, so that 1 March is always day 60."""
    if how == "day":
        return (dates - dates.astype("datetime64[D]")) / np.timedelta64(1, "h")
    days = (dates - dates.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    return 1 + days - (pd.DatetimeIndex(dates).is_leap_year & (days >= _LEAP_DAY))


def _wrapped(phase: np.ndarray, origin: float, cycle: _Cycle) -> np.ndarray:
    return phase + cycle.length * np.ceil((origin - phase) / cycle.length - 1e-12)


def _window(how: str, first: np.ndarray, last: np.ndarray) -> tuple[float, float]:
    """Where to cut the cycle so that rows stay whole, and their overlap; 0 if no cut does."""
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


def _choose(rows: np.ndarray, points: np.ndarray) -> tuple[str, float, float]:
    """The alignment that suits, the rows' overlap without it, and with it."""
    first, last = _ends(rows, points)
    first, last = first[last > first], last[last > first]
    if len(first) < 2:
        return "calendar", 1.0, 1.0
    low, high = grids.as_floats(first), grids.as_floats(last)
    before = _overlap(low, high)
    if points.dtype.kind == "M":
        if (yearly := _window("year", first, last)[1]) >= max(_HARDLY, _GAIN_TO_SUGGEST * before):
            return "year", before, yearly
        # A short test runs from its start, whatever the hour; most of a day follows the clock.
        by_clock = np.median(high - low) > 0.25 and np.ptp(_phase("day", first)) > 0
        if by_clock and (daily := _window("day", first, last)[1]) >= _HARDLY:
            return "day", before, daily
    return "start", before, _overlap(0 * low, high - low)


def _worth_aligning(before: float, after: float) -> bool:
    return before < _HARDLY and after > _GAIN_TO_ALIGN * before


def align_lines(
    rows: np.ndarray, points: np.ndarray, name: str, how: str, like: Axis | None = None
) -> tuple[np.ndarray, str]:
    """Each line's place on the common axis, NaN for 29 February, and the axis's unit.

    The unit is empty if the points stay as they are. `like` is an axis to conform to.
    """
    is_dated, asked = points.dtype.kind == "M", how != "auto"
    if not asked and is_dated:
        how, before, after = _choose(rows, points)
        how = how if _worth_aligning(before, after) else "calendar"
    if how == "start":
        places, unit = _since_start(rows, points, like)
        notes = ""
    elif how in _CYCLES and is_dated:
        places, notes = _in_cycle(rows, points, name, how, like)
        unit = _CYCLES[how].unit
    else:
        return points, ""
    if not asked:
        others = " or ".join(f'align="{other}"' for other in _WORDS if other != how)
        warn(
            f"The samples hardly overlap in {name!r}, so they were aligned by {_WORDS[how]}."
            f'{notes} To keep the dates pass align="calendar"; other choices are {others}.'
        )
    return places, unit


def _since_start(rows: np.ndarray, points: np.ndarray, like: Axis | None) -> tuple[np.ndarray, str]:
    elapsed = points - pd.Series(points).groupby(rows).transform("min").to_numpy()
    if points.dtype.kind not in "Mm":
        return np.round(elapsed.astype(float), 9), "from start"
    is_short = grids.as_floats(elapsed).max() <= _DAYS_COUNTED_IN_HOURS
    in_hours = like.unit.startswith("hours") if like else is_short
    unit = "hours from start" if in_hours else "days from start"
    return elapsed / np.timedelta64(1, "h" if in_hours else "D"), unit


def _origin_of(axis: Axis, cycle: _Cycle) -> float:
    """The middle of the part of the cycle that the axis leaves out."""
    return (axis.low + axis.high - cycle.length) / 2


def _in_cycle(
    rows: np.ndarray, dates: np.ndarray, name: str, how: str, like: Axis | None
) -> tuple[np.ndarray, str]:
    cycle, (first, last) = _CYCLES[how], _ends(rows, dates)
    origin = _origin_of(like, cycle) if like else _window(how, first, last)[0]
    places, notes = _wrapped(_phase(how, dates), origin, cycle), ""
    if (grids.as_floats(last - first) * cycle.per_day > cycle.length + 1).any():
        warn(
            f"Some samples run for more than a {how} in {name!r}, so their {how}s were averaged. "
            f"To make each {how} a sample, add its column to id=."
        )
    if places.max() >= cycle.first + cycle.length:
        turn = "New Year, so 366 is 1 January" if how == "year" else "midnight, so 25 is 01:00"
        notes += f" They run across {turn}."
    if how == "year":
        calendar = pd.DatetimeIndex(dates)
        leap = (calendar.month == 2) & (calendar.day == 29)
        notes += " 29 February was left out." * bool(leap.any())
        _warn_of_divided_seasons(places, name)
        places = np.where(leap, np.nan, places)
    return places, notes


def _warn_of_divided_seasons(places: np.ndarray, name: str) -> None:
    days = np.unique(places)
    if len(days) > 2:
        pause, across_new_year = np.diff(days).max(), days[0] + 365 - days[-1]
        if pause > max(_DAYS_BETWEEN_SEASONS, 2 * across_new_year):
            warn(
                f"The dates in {name!r} form seasons that cross New Year, but each sample holds "
                "the end of one and the start of the next. If a season is a sample, add a column "
                "that names it and pass that as id=."
            )


def _lines_of(data: xr.Dataset, dim: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The curves on `dim`, and the rows and places at which any of them has a value."""
    names = [str(k) for k, item in data.data_vars.items() if set(item.dims) == {OBS, dim}]
    seen = np.zeros((data.sizes[OBS], data.sizes[dim]), dtype=bool)
    for name in names:
        seen |= pd.notna(data[name].transpose(OBS, dim).to_numpy())
    rows, columns = np.nonzero(seen)
    return names, rows, columns


def align_grid(data: xr.Dataset, dim: str, how: str, like: Axis | None = None) -> xr.Dataset:
    """`align_lines` for curves that already share the grid `dim`."""
    names, rows, columns = _lines_of(data, dim)
    if len(rows) == 0:
        return data
    places, unit = align_lines(rows, data[dim].to_numpy()[columns], dim, how, like)
    if not unit:
        return data
    kept = ~np.isnan(places)
    rows, columns = rows[kept], columns[kept]
    grid, at = grids.shared_grid(rows, places[kept], dim, merge_near=True)
    curves = {}
    for name in names:
        old = data[name].variable.transpose(OBS, dim)
        matrix = grids.to_matrix(rows, at, old.values[rows, columns], (len(old), len(grid)))
        curves[name] = xr.Variable((OBS, dim), matrix, old.attrs, old.encoding)
    order = [name for name in data.data_vars if name in names or dim not in data[name].dims]
    aligned = data.drop_dims(dim).assign(curves)[order]
    return aligned.assign_coords({dim: (dim, grid, unit_attrs(unit))})


def align_dataset(data: xr.Dataset, how: str) -> xr.Dataset:
    """Align the grids of dates that are not yet aligned, or say where that might help."""
    for dim in [str(dim) for dim in data.dims if dim != OBS and dim in data.coords]:
        if data[dim].dtype.kind == "M":
            data = align_grid(data, dim, how)
        if how == "auto" and data[dim].dtype.kind in "iufMm" and not unit_of(data[dim]):
            _suggest_aligning(data, dim)
    units = [unit_of(data[dim]) for dim in data.dims if dim != OBS]
    if how in _WORDS and how not in map(alignment_of, units):
        needs = "a long table or dates" if how == "start" else "dates"
        warn(f'No curve was aligned, since align="{how}" needs {needs}. The grids are as given.')
    return data


def _suggest_aligning(data: xr.Dataset, dim: str) -> None:
    _, rows, columns = _lines_of(data, dim)
    if len(rows) in (0, data.sizes[OBS] * data.sizes[dim]):
        return
    how, before, after = _choose(rows, data[dim].to_numpy()[columns])
    # Numbers may be ages or wavelengths, whose origin means something: they are never shifted.
    is_dated = data[dim].dtype.kind == "M"
    if after > _GAIN_TO_SUGGEST * before if is_dated else _worth_aligning(before, after):
        warn(
            f"The samples cover different stretches of {dim!r}, and the rest of each will be "
            f'reconstructed. To compare them by {_WORDS[how]}, pass align="{how}".'
        )


def conform(data: xr.Dataset, dim: str, like: Axis | None) -> xr.Dataset:
    """Put the curves on `dim` on the axis `like`, or on plain dates if that is None."""
    unit, grid = unit_of(data[dim]), data[dim].to_numpy()
    ours, theirs = alignment_of(unit), alignment_of(like.unit) if like else None
    if ours not in (None, theirs):
        raise InputError(
            f"Here {dim!r} was aligned by {_WORDS[ours]}, unlike in the data that it must match. "
            f'Read it with align="{theirs or "calendar"}".'
        )
    if like is None or theirs is None or grid.dtype.kind not in "iufMm":
        return data
    if grid.dtype.kind in "Mm" or (like.unit == "from start" and ours is None):
        return align_grid(data, dim, theirs, like)
    if theirs == "start":
        grid = grid * _SINCE_START[like.unit] / _SINCE_START.get(unit, _SINCE_START[like.unit])
    else:
        moved = _wrapped(grid, _origin_of(like, _CYCLES[theirs]), _CYCLES[theirs])
        grid = moved if pd.Index(moved).is_unique else grid
    return data.assign_coords({dim: (dim, grid, unit_attrs(like.unit))})


def axis_of(grid: np.ndarray, unit: str) -> Axis | None:
    """The axis of an aligned grid, and None for any other."""
    return Axis(unit, float(grid.min()), float(grid.max())) if alignment_of(unit) else None
