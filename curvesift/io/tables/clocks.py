"""What clocks do to a series: an hour that comes twice, and a time that is far off."""

import numpy as np
import pandas as pd

from curvesift.data import grids

# Summer time ends in one of these months, north or south, on a night of a weekend.
_AUTUMN = (2, 3, 4, 9, 10, 11)
_NIGHT = (23, 0, 1, 2, 3)
_FRIDAY = 4
# A time is astray when it is this many times as far from its sample's middle as nearly all others.
_FAR, _NEARLY_ALL = 10, 0.95
# A clock that was not set is years behind, and may stay so for up to half of a record.
_YEARS_BEHIND = 3
# Of a few visits, one may well be long after the rest.
_FEWEST_LINES = 10


def went_back(rows: np.ndarray, times: np.ndarray) -> bool:
    """Return whether the repeated lines are, in each sample and night, one hour that came again."""
    when = pd.DatetimeIndex(times)
    is_possible = when.month.isin(_AUTUMN) & when.hour.isin(_NIGHT) & (when.day_of_week >= _FRIDAY)
    by_night = pd.Series(when).groupby([rows, when.year])
    is_one_hour = by_night.max() - by_night.min() <= pd.Timedelta(hours=1)
    return bool(is_possible.all() and is_one_hour.all() and by_night.nunique().sum() == len(times))


def strays(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return which lines have a time such as 1970-01-01, from a clock that was not yet set."""
    days = pd.Series(grids.as_floats(times))
    behind = days.groupby(rows).transform("median") - days
    distance = behind.abs()
    usual = distance.groupby(rows).transform("quantile", _NEARLY_ALL, interpolation="lower")
    # Some samples may be much shorter than the others, or much longer.
    usual = np.maximum(usual, distance.quantile(_NEARLY_ALL, interpolation="lower"))
    is_far = (distance > _FAR * usual) & (usual > 0)
    typical = np.maximum(distance.groupby(rows).transform("median"), distance.median())
    is_far |= (behind > 365 * _YEARS_BEHIND) & (behind > _FAR**2 * typical) & (typical > 0)
    is_far &= days.groupby(rows).transform("count") >= _FEWEST_LINES
    # What most samples have, such as a last visit a year on, is by design.
    is_design = len(np.unique(rows[is_far])) > max(1, (rows.max() + 1) / 2)
    return is_far.to_numpy() & (not is_design)
