"""Curves whose records end when the event happens, and so give a survival time away.

A record ends at its last new value. What follows is missing, or filled with zeros or with that
value. Ends that are merely related to the outcome, as when the sick miss visits, are let through.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtr

from curvesift.data import grids
from curvesift.data.columns import Column
from curvesift.errors import InputError, listing

# A refusal stops the fit, so chance may cause one in a hundred tables only if each has 100 curves.
_CHANCE = 1e-4
# Records go on after the event at most this share as often as chance would have it. Not never,
# since some dates are mistyped.
_STRAY = 0.1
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
    """Refuse curves whose records end when the `times` do, which count from any `landmark`."""
    times = times + (landmark or 0.0)
    alike, unlike = [], []  # By whether the grid is in the units of the times.
    for column in columns:
        # A curve that is complete when the follow-up starts cannot be cut short by the event.
        if column.grid is None or grids.as_floats(column.grid)[-1] <= 0:
            continue
        count = max(_LEAST_ROWS, _MOST_VALUES // column.grid.size)
        rows = np.sort(np.argsort(times, kind="stable")[:: -(-times.size // count)])
        ends = record_ends(np.asarray(column.values[rows], dtype=float), column.grid)
        has_event = ~censored[rows] & ~np.isnan(ends)
        if _stop_at_events(ends[has_event], times[rows][has_event], ends[~np.isnan(ends)]):
            alike.append(column)
        elif _rank_events(ends[has_event], times[rows][has_event]):
            unlike.append(column)
    if alike or unlike:
        raise InputError(_refusal(alike, unlike, times, name))


def record_ends(curves: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Each row's last point with a new value; NaN if it has none. Dates count from its first."""
    points, index = grids.as_floats(grid), np.arange(grid.size)
    is_given = ~np.isnan(curves) & (curves != 0)
    last = grid.size - 1 - np.argmax(is_given[:, ::-1], axis=1)
    final = curves[np.arange(len(curves)), last, None]
    before = np.where(is_given & (curves != final), index, -1).max(axis=1, keepdims=True)
    ends = points[np.argmax(is_given & (index > before), axis=1)]
    if grid.dtype.kind == "M":
        ends = ends - points[np.argmax(is_given, axis=1)]
    return np.where(is_given.any(axis=1), ends, np.nan)


def _stop_at_events(ends: np.ndarray, times: np.ndarray, all_ends: np.ndarray) -> bool:
    """Whether records hardly ever pass their own event, though other rows' records often do."""
    if not ends.size:
        return False
    passing = np.sum(ends > times)
    expected = np.sum(1 - np.searchsorted(np.sort(all_ends), times, side="right") / all_ends.size)
    return bool(passing <= _STRAY * expected and pdtr(passing, expected) < _CHANCE)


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
    return float(values.size**2 - np.sum(np.unique(values, return_counts=True)[1] ** 2)) / 2


def _refusal(alike: list[Column], unlike: list[Column], times: np.ndarray, name: str) -> str:
    names, early = [column.name for column in alike + unlike], np.quantile(times, _LOST)
    grid = (alike + unlike)[0].grid
    assert grid is not None
    points = grids.as_floats(grid)
    if alike and grid.dtype.kind != "M":
        # At a visit, and after the first, so that a curve is left.
        later = points[1:]
        advice = f"Pass landmark={later[later <= early].max(initial=later[0]):g}, or another time"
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
