"""Numbers that wrap round: angles, times of day and days of the year.

On a circle 350° lies beside 10°, and 23:30 beside 00:30. To use such values as ordinary numbers,
the circle is cut where the values are not, and those past the usual end run on: 370°, or 24.5
hours. A fit saves each `Cut`, so that new rows are cut in the same place.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.data.notices import warn
from curvesift.errors import InputError

DEGREES, HOURS, DAYS = 360.0, 24.0, 365.0
# The unit of a grid of months that passes New Year, so that 13 is January.
MONTH_OF_YEAR = "month of year"
# The usual cut is moved only if that shrinks the standard deviation to this share.
_NARROWER = 0.8
# Dates that are spread evenly over the year have a standard deviation of 105 days.
_WIDEST_SEASON = 75


class Cut(NamedTuple):
    """Values run from `start` for one `period`. In the file they ran from `written_start`."""

    start: float
    period: float
    written_start: float

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Returns the values moved by whole periods. Infinity, which marks a faulty cell, stays."""
        turns = np.floor((np.where(np.isfinite(values), values, 0) - self.start) / self.period)
        return values - self.period * turns

    def undone(self) -> "Cut":
        return self._replace(start=self.written_start)


def best_cut(values: np.ndarray, period: float, written_start: float) -> Cut:
    """Returns the cut opposite the values' circular mean, unless the usual one is about as good."""
    usual, seen = Cut(written_start, period, written_start), values[np.isfinite(values)]
    if seen.size == 0:
        return usual
    phase = 2 * np.pi * seen / period
    mean = period * np.arctan2(np.sin(phase).sum(), np.cos(phase).sum()) / (2 * np.pi)
    cut = usual._replace(start=round(float(usual.apply(mean)) - period / 2, 6))
    moved = cut.apply(seen)
    if moved.min() < written_start:
        cut = cut._replace(start=cut.start + period)
    is_harmless = np.allclose(moved, seen)
    return cut if is_harmless or moved.std() < _NARROWER * usual.apply(seen).std() else usual


def months_in_order(months: np.ndarray) -> np.ndarray:
    """Number a season such as October to March as 10 to 15. Any other order is left as it is."""
    running = months[0] + (months - months[0]) % 12
    return running if (np.diff(running) > 0).all() else months


def as_days_of_year(values: pd.Series, name: str) -> pd.Series:
    """Returns a response of dates, or of digits such as 19770418, as days of the year.

    Any other response comes back as it is.
    """
    dates, present = values, values.dropna()
    if values.dtype.kind in "iuf" and len(present) > 0:
        if not (present.between(1500_00_00, 2200_00_00) & (present % 1 == 0)).all():
            return values
        dates = pd.to_datetime(values.map("{:.0f}".format), format="%Y%m%d", errors="coerce")
    if dates.dtype.kind != "M" or dates.count() < max(len(present), 1):
        return values
    # As on a grid that is aligned by year, 1 March is always day 60.
    days = dates.dt.day_of_year - (dates.dt.is_leap_year & (dates.dt.month > 2))
    days = days.to_numpy(dtype=float, na_value=np.nan)
    days = best_cut(days, DAYS, 1).apply(days)
    if np.nanstd(days) > _WIDEST_SEASON and (dates.max() - dates.min()).days > DAYS:
        raise InputError(
            f"The response {name!r} holds dates of all seasons, so their day of the year means "
            "little. Convert it to numbers, such as the days since each row's start."
        )
    past_new_year = ", where 366 is 1 January" * bool(np.nanmax(days) > DAYS)
    warn(f"The response {name!r} holds dates, and was read as the day of the year{past_new_year}.")
    return pd.Series(days)
