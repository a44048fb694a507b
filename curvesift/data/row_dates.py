"""Read the dates of the rows as days since 1970, whether they are datetimes or text.

01/02/2024 may have the day or the month first, and the file readers leave a label as written if no
single cell settles that. It then still matches the same text in another table, or in new rows. It
is settled here, when a fit needs it as a time, by what all the rows' dates look like together.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.data import dates
from curvesift.errors import InputError

# Fewer dates than this are too often in order, or evenly spaced, by chance.
_LEAST_DATES = 6
# So many cells tell a column of dates from other text.
_CELLS_TO_TELL = 50
_REMEDY = "Read them with dayfirst=True or dayfirst=False, or write them as 2024-01-31."


class _Reading(NamedTuple):
    """The dates of some distinct cells, with NaT for a cell that holds none.

    Attributes:
        dayfirst: whether the day was taken to stand first; None if no cell has its year last.
        doubt: a cell that may as well be another date, if the reading is only a guess.
        is_harmless: whether the other reading would only change the unit of time.
    """

    moments: np.ndarray
    dayfirst: bool | None
    doubt: str = ""
    is_harmless: bool = False


def as_dates(values: pd.Series, dayfirst: bool | None = None) -> pd.Series | None:
    """Returns days since 1970 for dates (also as text), days for durations, and else None.

    `dayfirst` decides for text that could be read in both ways. Without it the likelier reading is
    taken, of which `check_day_order` says whether it can be trusted.
    """
    values = _with_text_as_dates(values, dayfirst)
    if values.dtype.kind == "M":
        values = values - pd.Timestamp(0)
    return values / pd.Timedelta(days=1) if values.dtype.kind == "m" else None


def _with_text_as_dates(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Returns dates that are written as text as datetimes, and any other values as they are."""
    if (reading := _reading_of(values, dayfirst)) is None:
        return values
    moments = np.append(reading.moments, np.datetime64("NaT", "us"))
    return pd.Series(moments[pd.factorize(values)[0]], values.index)


def settled(values: np.ndarray) -> np.ndarray:
    """Returns dates like 01/02/2024 as datetimes, since a fold of them may not show their order."""
    if day_order(values) is None:
        return values
    given = pd.Series(values)
    moments = _with_text_as_dates(given, None)
    return moments.to_numpy() if moments.count() == given.count() else values


def day_order(values: np.ndarray) -> bool | None:
    """Returns whether dates in text are read with the day first, or None if they need neither."""
    reading = _reading_of(pd.Series(values), None)
    return reading.dayfirst if reading else None


def check_day_order(name: str, values: np.ndarray, are_new: bool = False) -> list[str]:
    """Refuse a time whose dates could as well be other dates.

    If that cannot change the fit, a warning is returned instead. It would change the prediction of
    rows that `are_new`.
    """
    reading = _reading_of(pd.Series(values), None)
    if reading is None or not reading.doubt:
        return []
    unclear = (
        f"The dates of {name!r}, such as {reading.doubt!r}, could have the day or the month first"
    )
    if are_new or not reading.is_harmless:
        raise InputError(
            f"{unclear}, and neither their spacing nor their order says which. {_REMEDY}"
            + " To fit without a time, pass order=None." * (not are_new)
        )
    return [
        f"{unclear}, and were read with the {'day' if reading.dayfirst else 'month'} first. They "
        f"are in the same order either way, but the dates of new rows may not be. {_REMEDY}"
    ]


def _reading_of(values: pd.Series, dayfirst: bool | None) -> _Reading | None:
    """Returns the reading of the distinct values, or None unless most are dates in text."""
    if values.dtype.kind not in "OUT":
        return None
    first = [str(cell).strip() for cell in values.dropna().iloc[:_CELLS_TO_TELL]]
    if not any(map(dates.may_be_date, first)):
        return None
    reading = _read(tuple(pd.factorize(values)[1].tolist()), dayfirst)
    return reading if np.isnat(reading.moments).mean() < 0.5 else None


# A fit asks for the same dates many times, and text is slow to parse.
@lru_cache(maxsize=4)
def _read(distinct: tuple[object, ...], dayfirst: bool | None) -> _Reading:
    """Returns the reading that the cells support. They are in the order of their first rows."""
    cells = [str(cell).strip() for cell in distinct]
    if (separator := dates.separator_of(cells)) is None:
        return _Reading(dates.parse(cells, False), None)
    both = {first: dates.parse(cells, first) for first in (True, False)}
    is_read = {first: ~np.isnat(moments) for first, moments in both.items()}
    proofs = {first: is_read[first] & ~is_read[not first] for first in both}
    proven = [first for first in both if proofs[first].any()]
    if len(proven) == 1:
        return _Reading(both[proven[0]], proven[0])
    if proven:  # The column mixes the two.
        first = bool(proofs[True].sum() >= proofs[False].sum())
        return _Reading(both[first], first, cells[int(proofs[not first].argmax())])
    if dayfirst is not None or separator == ".":  # With points, the day stands first.
        return _Reading(both[dayfirst is not False], dayfirst is not False)
    differs = is_read[True] & (both[True] != both[False])
    if not differs.any():
        return _Reading(both[True], None)
    known = {first: pd.DatetimeIndex(moments).dropna() for first, moments in both.items()}
    supported = {
        first
        for test in (_is_evenly_spaced, _is_in_order)
        for first in both
        if known[first].size >= _LEAST_DATES and test(known[first]) and not test(known[not first])
    }
    if len(supported) == 1:
        return _Reading(both[first := supported.pop()], first)
    # Months are dated by their first days. Other dates more likely lie close together.
    first = min(both, key=lambda own: ((known[own].day > 1).any(), np.ptp(known[own].to_numpy())))
    varying = sum(part.nunique() > 1 for part in (known[True].day, known[True].month))
    is_harmless = varying + (known[True].year.nunique() > 1) <= 1
    return _Reading(both[first], first, cells[int(differs.argmax())], is_harmless)


def _is_in_order(moments: pd.DatetimeIndex) -> bool:
    return bool(moments.is_monotonic_increasing or moments.is_monotonic_decreasing)


def _is_evenly_spaced(moments: pd.DatetimeIndex) -> bool:
    """Whether the dates fill most of a regular grid, which is one of months if they share a day."""
    is_monthly = moments.day.nunique() == 1 and moments.normalize().nunique() > 1
    times = np.unique(12 * moments.year + moments.month if is_monthly else moments.asi8)
    if times.size < _LEAST_DATES:
        return False
    step = np.gcd.reduce(np.diff(times))
    filled = times.size / (np.ptp(times) // step + 1)
    # The same ten days of every June would pass for months, of which two are always missing.
    lacks_a_month = is_monthly and moments.month.nunique() < 12 // np.gcd(step, 12)
    return bool(filled == 1 or (filled > 0.5 and not lacks_a_month))
