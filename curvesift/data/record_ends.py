"""Refuse curves whose records end when the event happens, since that gives a survival time away.

If a patient's measurements stop at death, the length of the record predicts the survival time
whatever its values are, and the curve would be selected for that alone. Before a survival fit, this
file finds where each row's record ends, and tests whether the ends track the event times. If they
do, the error advises a landmark analysis (`landmark=`).

What follows the end of a record may be missing, or filled with zeros or with the last value, and
all three are tried. Ends that are merely related to the outcome, as when the sick miss visits, are
let through.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from curvesift.data import grids
from curvesift.data.columns import Column
from curvesift.errors import InputError, listing

# The level of the tests. A refusal stops the fit, so it must be rare even with 100 curves.
_CHANCE = 1e-4
# Records go on after the event at most this share as often as chance would have it. Not never,
# since some dates are mistyped.
_STRAY = 0.1
# And at least a third of them last for three quarters of their time, in spite of missed visits and
# dropouts. Ends that are only related to the times thin out long before they stop.
_REACHING, _NEARLY = 1 / 3, 0.75
# No real effect puts this share of pairs of times in order: the best prognoses reach about 0.85.
_IN_ORDER = 0.95
# The rows that are looked at hold at most this many values, so that lazy data stays lazy.
_MOST_VALUES, _LEAST_ROWS = 5_000_000, 200
# The suggested landmark loses about this share of the rows.
_LOST = 0.25


def refuse_telling_ends(
    columns: Sequence[Column],
    times: np.ndarray,
    censored: np.ndarray,
    name: str,
    landmark: float | None,
) -> None:
    """Raise `InputError` if any curve's records end when the survival times do.

    `times` are the values of the response `name`, counted from the `landmark` if there is one.
    """
    times = times + (landmark or 0.0)
    in_same_units, in_other_units = [], []  # Curves, by their grid's units against the times'.
    for column in columns:
        # A curve that is complete when the follow-up starts cannot be cut short by the event.
        if column.grid is None or grids.as_floats(column.grid)[-1] <= 0:
            continue
        count = max(_LEAST_ROWS, _MOST_VALUES // column.grid.size)
        stride = math.ceil(times.size / count)
        rows = np.sort(np.argsort(times, kind="stable")[::stride])
        readings = [
            _Records.of(ends, times[rows], censored[rows])
            for ends in record_ends(np.asarray(column.values[rows], dtype=float), column.grid)
        ]
        if any(_stop_at_events(each) or _stop_exactly(each, column.grid) for each in readings):
            in_same_units.append(column)
        elif any(map(_follow_events_in_other_units, readings)):
            in_other_units.append(column)
    if in_same_units or in_other_units:
        raise InputError(_refusal(in_same_units, in_other_units, times, name, landmark is not None))


def record_ends(curves: np.ndarray, grid: np.ndarray) -> list[np.ndarray]:
    """Returns where each of the (row, point) curves ends, once for each way to recognise an end.

    A record may end at its last value, at its last value that is not zero, or where it stops
    changing. Ways that agree in all rows are returned once. A row without any value has NaN. On a
    grid of dates, the ends are counted from the row's first value.
    """
    points, index, is_given = grids.as_floats(grid), np.arange(grid.size), ~np.isnan(curves)

    def last(marked: np.ndarray) -> np.ndarray:
        return np.where(marked, index, -1).max(axis=1)

    final = curves[np.arange(len(curves)), last(is_given), None]
    last_other = last(is_given & (curves != final))
    first_final = np.argmax(is_given & (index > last_other[:, None]), axis=1)
    ends = np.unique([last(is_given), last(is_given & (curves != 0)), first_final], axis=0)
    origin = points[np.argmax(is_given, axis=1)] if grid.dtype.kind == "M" else 0.0
    return list(np.where(is_given.any(axis=1) & (ends >= 0), points[ends] - origin, np.nan))


class _Records(NamedTuple):
    """The records' ends and the survival times: of the rows that had the event, and of all rows."""

    ends: np.ndarray
    times: np.ndarray
    all_ends: np.ndarray
    all_times: np.ndarray

    @classmethod
    def of(cls, ends: np.ndarray, times: np.ndarray, censored: np.ndarray) -> "_Records":
        known = ~np.isnan(ends)
        return cls(ends[known & ~censored], times[known & ~censored], ends[known], times[known])


def _stop_exactly(records: _Records, grid: np.ndarray) -> bool:
    """Whether every record runs to the last point before its time, and none past its event.

    One record that is cut short in this way can get a curve selected, and is too few for a test.
    """
    if grid.dtype.kind == "M" or not records.ends.size:
        return False
    points = grids.as_floats(grid)
    due = points[np.maximum(np.searchsorted(points, records.all_times) - 1, 0)]
    return bool(
        (records.all_ends >= due).all()
        and (records.ends <= records.times).all()
        and records.times.min() < records.all_ends.max()
    )


def _stop_at_events(records: _Records, unit: float = 1.0) -> bool:
    """Whether records run up to their own event and stop, though other rows' records go on.

    `unit` is the length on the grid of one unit of the times.
    """
    ends, times, all_ends = records.ends, unit * records.times, np.sort(records.all_ends)
    # Were the end of a record unrelated to its event, it would pass it with this probability.
    chances = 1 - np.searchsorted(all_ends, times, side="right") / max(all_ends.size, 1)
    ends, times, chances = (each[chances > 0] for each in (ends, times, chances))
    passing = np.sum(ends > times)
    return bool(
        ends.size
        and passing <= _STRAY * chances.sum()
        and np.mean(ends > _NEARLY * times) >= _REACHING
        and bdtr(passing, ends.size, chances.mean()) < _CHANCE
    )


def _follow_events_in_other_units(records: _Records) -> bool:
    """Whether the ends track the events on another scale, such as months against days."""
    if not records.ends.size:
        return False
    # The units in which no record would pass its event, even by rounding, or hardly any would.
    units = np.quantile(records.ends / records.times, [1, 0.98]) * (1 + 1e-9)
    stop = any(_stop_at_events(records, unit) for unit in units)
    return stop or _rank_events(records.ends, records.times)


def _rank_events(ends: np.ndarray, times: np.ndarray) -> bool:
    """Whether the longer of two records nearly always has the later event, in whatever units."""
    pairs_of_ends, pairs_of_times = _unequal_pairs(ends), _unequal_pairs(times)
    if not pairs_of_ends or not pairs_of_times:
        return False
    from scipy.stats import kendalltau

    tau, chance = kendalltau(ends, times, alternative="greater")
    # Somers' D: of the pairs whose ends differ, the share in order less the share out of order.
    lead = tau * (pairs_of_times / pairs_of_ends) ** 0.5
    return bool((1 + lead) / 2 > _IN_ORDER and chance < _CHANCE)


def _unequal_pairs(values: np.ndarray) -> float:
    """Returns the number of pairs of values that are not tied."""
    return float(values.size**2 - np.sum(np.unique(values, return_counts=True)[1] ** 2)) / 2


def _refusal(
    in_same_units: list[Column],
    in_other_units: list[Column],
    times: np.ndarray,
    name: str,
    has_landmark: bool,
) -> str:
    """Returns the error's message, which names the curves and suggests a landmark."""
    names, early = (
        [column.name for column in in_same_units + in_other_units],
        np.quantile(times, _LOST),
    )
    grid = (in_same_units + in_other_units)[0].grid
    assert grid is not None
    points = grids.as_floats(grid)
    if in_same_units and grid.dtype.kind != "M":
        # At a visit, and after the first, so that a curve is left.
        later = points[1:]
        advice = f"Pass landmark={later[later <= early].max(initial=later[0]):g}, or another time"
        if has_landmark:
            advice = "Do not name them in keep= or periodic=, which spares them from the landmark"
    else:
        advice = (
            f"Give the grid the units and the origin of {name!r}. Then pass "
            f"landmark={float(f'{early:.2g}'):g}, or another time"
        )
    return (
        f"The records of {listing(names)} end when {name!r} does, so their length gives the "
        f"outcome away, however the rest is filled. {advice}: the fit then takes the curves up to "
        "that time, of the rows still at risk. If a curve was complete before the follow-up began, "
        "shift its grid to end at 0."
    )
