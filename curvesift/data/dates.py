"""Dates and durations, as words, with separators or as bare digits."""

import datetime
import re

import numpy as np
import pandas as pd

from curvesift.data.notices import note, warn
from curvesift.errors import UnclearCellError, listing

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
MONTH_NUMBER = {form: i for i, name in enumerate(MONTHS, 1) for form in (name, name[:3])}

_ZONE = r"(?:Z|UTC|[A-Z]{2,3}T|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)"
_CLOCK = rf"(?:[T ,]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)? ?{_ZONE}?)?"
_MONTH = "(?:" + "|".join(MONTH_NUMBER) + r"|sept)\.?"
_YEAR_FIRST = re.compile(
    rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}|(?:19|20)\d\d-(?:0[1-9]|1[0-2])", re.I
)
_PLAIN = re.compile(r"\d{4}-\d\d(-\d\d([T ]([01]\d|2[0-3])(:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_COMPACT = re.compile(rf"(\d{{4}})(\d\d)(\d\d)[T _](\d\d):?(\d\d):?(\d\d)?({_ZONE})?", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d{{4}}|\d\d){_CLOCK}", re.I)
_MONTH_NAMED = re.compile(
    rf"(?:\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} (?:\d\d?,? )?\d{{4}}){_CLOCK}", re.I
)
_SHORT_YEAR = re.compile(rf"(\d\d?[-/. ](?:\d\d?|{_MONTH})[-/. ])(\d\d)({_CLOCK})", re.I)
_ZONED = re.compile(
    r"(.*:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?(Z|UTC|[A-Z]{2,3}T|(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?)",
    re.I,
)
# Hours ahead of UTC. CST is taken to be American and BST British; IST is too ambiguous to list.
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
_END_OF_DAY = re.compile(r"(?<=[T ,])24(?=:00(?::00(?:[.,]0+)?)?(?![:.,]?\d))")
_DURATION = re.compile(
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? |\.))?(?P<hours>\d+):(?P<minutes>\d\d)"
    r"(?::(?P<seconds>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?",
    re.I,
)
_ISO_DURATION = re.compile(r"P(?=.*\d)(\d{1,4}D)?(T(\d{1,5}H)?(\d{1,7}M)?(\d{1,9}(\.\d{1,9})?S)?)?")
_ISO_TO_PANDAS = str.maketrans({"P": "", "T": "", "H": "h", "M": "min", "S": "s"})
# By their number of digits. Only a year from 1800 to 2199 can begin them.
_DIGIT_FORMS = {
    6: "YYYYMM",
    7: "YYYYDDD",
    8: "YYYYMMDD",
    10: "YYYYMMDDhh",
    12: "YYYYMMDDhhmm",
    14: "YYYYMMDDhhmmss",
}
_YEARS = (1800, 2199)
# 1990 to 2050. Smaller numbers are more likely time since some start.
_UNIX_SECONDS = (6.3e8, 2.5e9)
# 1970 to 2049, as a spreadsheet counts days.
_SERIALS = (25_569, 54_504)
_UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
# Other numbers hardly ever pass for dates this often, and it leaves room for a mistyped one.
_MOST_LINES = 0.98


def is_date(cell: str) -> bool:
    """Return whether the cell is written as a date, with or without a time of day."""
    return any(form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAMED, _COMPACT))


def may_be_date(cell: str) -> bool:
    """Like `is_date`, but also true of ISO forms such as 1850-01, which in a file may be ids."""
    return bool(_PLAIN.fullmatch(cell)) or is_date(cell)


def separator_of(cells: list[str]) -> str | None:
    """Return the separator of the first date that is written like 01/02/2024, if there is one."""
    return next((match[2] for match in map(_YEAR_LAST.fullmatch, cells) if match), None)


def _day_comes_first(cells: list[str], dayfirst: bool | None) -> bool:
    matches = [match for match in map(_YEAR_LAST.fullmatch, cells) if match]
    day_first = [match[0] for match in matches if int(match[1]) > 12]
    month_first = [match[0] for match in matches if int(match[3]) > 12]
    if dayfirst is None:
        if matches and not (day_first or month_first or matches[0][2] == "."):
            raise UnclearCellError(
                matches[0][0],
                "could have the day or the month first. Pass dayfirst=True or dayfirst=False.",
            )
        dayfirst = bool(day_first) or not month_first
        if matches:
            example, first = (day_first or month_first or matches[0])[0], ("month", "day")[dayfirst]
            note(f"Dates such as {example!r} were read with the {first} first.", f"{first} first")
    if against := month_first if dayfirst else day_first:
        first = "day" if dayfirst else "month"
        raise UnclearCellError(against[0], f"is no date with the {first} first. Write 2024-01-31.")
    return dayfirst


def full_years(years: np.ndarray) -> np.ndarray:
    """Give two-digit years the centuries that keep them together and begin them in the past."""
    distinct = np.unique(years[~np.isnan(years)])
    if len(distinct) == 0 or distinct[-1] > 99:
        return years
    first = distinct[np.argmax(np.diff(distinct, prepend=distinct[-1] - 100))]
    # Plans and forecasts may begin next year.
    latest = datetime.date.today().year + 1
    return latest - (latest - first) % 100 + (years - first) % 100


def _with_full_years(cells: list[str]) -> list[str]:
    matches = {i: match for i, match in enumerate(map(_SHORT_YEAR.fullmatch, cells)) if match}
    if not matches:
        return cells
    years = full_years(np.array([float(match[2]) for match in matches.values()]))
    whole = list(cells)
    for (i, match), year in zip(matches.items(), years, strict=True):
        whole[i] = f"{match[1]}{year:.0f}{match[3]}"
    firsts = {match[1][:2] for match in matches.values()}
    lasts = {int(match[2]) for match in matches.values()}
    # Daily dates written year first would pass as a few days in each of 31 years.
    if len(firsts) < len(lasts) and len(lasts) > 12 and min(lasts) >= 1 and max(lasts) <= 31:
        warn(
            f"Dates such as {next(iter(matches.values()))[0]!r} were read with the year last, as "
            f"{years.min():.0f} to {years.max():.0f}. If it stands first, write it in four digits."
        )
    return whole


def _with_separators(cell: str) -> str:
    """Write 20240131T0800 with separators, and a fraction of a second with a point."""
    cell = re.sub(r"(?<=:\d\d:\d\d),", ".", cell)
    match = _COMPACT.fullmatch(cell)
    return "{}-{}-{} {}:{}:{:0>2}{}".format(*match.groups("")) if match else cell


def to_dates(cells: list[str], dayfirst: bool | None, in_one_zone: bool = False) -> np.ndarray:
    """Parse cells that pass `is_date`, on the clock as written or else all `in_one_zone`."""
    dates = parse(cells, _day_comes_first(cells, dayfirst), in_one_zone)
    if np.isnat(dates).any():
        wrong = cells[int(np.argmax(np.isnat(dates)))]
        raise UnclearCellError(wrong, "is not in the calendar. Correct it.")
    return dates


def parse(cells: list[str], dayfirst: bool, in_one_zone: bool = False) -> np.ndarray:
    """Like `to_dates` for any cells, with NaT for those that are no date in this order."""
    if all(map(_PLAIN.fullmatch, cells)):  # The usual case needs none of the steps below.
        return pd.to_datetime(cells, format="ISO8601", errors="coerce").to_numpy("datetime64[us]")
    spelt_out = [_with_separators(cell) for cell in _with_full_years(cells)]
    clocks, minutes = _without_zones(spelt_out, in_one_zone)
    minutes += 24 * 60 * np.array(list(map(ends_a_day, clocks)))
    texts = np.array([_END_OF_DAY.sub("00", clock) for clock in clocks], dtype=object)
    matches = list(map(_YEAR_LAST.fullmatch, cells))
    # pandas would swap the day and a month above 12, and would apply dayfirst to 2024-01-02.
    year_last = np.array([m is not None and int(m[3 if dayfirst else 1]) <= 12 for m in matches])
    others = np.array([not m and may_be_date(c) for m, c in zip(matches, cells, strict=True)])
    dates = np.full(len(cells), "NaT", dtype="datetime64[us]")
    for part, first in ((year_last, dayfirst), (others, False)):
        parsed = pd.to_datetime(
            texts[part], format="mixed", dayfirst=first, utc=True, errors="coerce"
        )
        dates[part] = parsed.tz_localize(None).to_numpy()
    return dates + minutes.astype(int).astype("m8[m]")


def clock_times(series: pd.Series, in_one_zone: bool) -> np.ndarray:
    """Return times as their own clocks showed them, or else all in the zone of the first."""
    instants = pd.to_datetime(series, utc=True).dt.tz_localize(None)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        clocks = series.dt.tz_localize(None)
    else:
        clocks = pd.to_datetime(series.map(lambda cell: pd.Timestamp(cell).tz_localize(None)))
    offsets = (clocks - instants).dropna()
    return (instants + offsets.iloc[0] if in_one_zone and len(offsets) else clocks).to_numpy()


def ends_a_day(cell: str) -> bool:
    """Return whether the time is 24:00, which belongs to its day though it begins the next."""
    return bool(_END_OF_DAY.search(cell))


def _without_zones(cells: list[str], in_one_zone: bool) -> tuple[list[str], np.ndarray]:
    """Return the cells without their zones, and the minutes by which each is to be moved."""
    matches = [_ZONED.fullmatch(cell) for cell in cells]
    offsets = np.array([_offset(match) if match else np.nan for match in matches])
    zones, shifts = pd.unique(offsets[~np.isnan(offsets)]), np.zeros(len(cells))
    written = {match[2].upper(): _offset(match) for match in matches if match}
    unknown = [name for name, offset in written.items() if np.isnan(offset)]
    if in_one_zone and unknown and len(written) > 1:
        warn(f"Times in the unknown zones {listing(unknown)} were not moved. Write them as +01:00.")
    if len(zones) > 1 and in_one_zone:
        shifts = np.nan_to_num(zones[0] - offsets)
        note(f"Times of several zones were moved to the first, UTC{zones[0] / 60:+g}.")
    elif written:
        note("Times are on the clock as written, whatever their zone.")
    clocks = [match[1] if match else cell for cell, match in zip(cells, matches, strict=True)]
    return clocks, shifts


def _offset(zoned: re.Match[str]) -> float:
    """Return the minutes by which the zone is ahead of UTC, or NaN if its name is unknown."""
    _, name, sign, hours, minutes = zoned.groups("")
    if not sign:
        return 60 * _ZONE_HOURS.get(name.upper(), np.nan)
    return int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))


def to_hours(cell: str) -> float | None:
    """Return the hours in a time of day or a duration, such as 8:30 PM, 36:00:00 or P1DT12H."""
    if _ISO_DURATION.fullmatch(cell):
        # In the ISO form pandas refuses 100 hours or more, so P1DT100H is passed as 1D100h.
        return pd.Timedelta(cell.translate(_ISO_TO_PANDAS)) / pd.Timedelta(hours=1)
    if not (match := _DURATION.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (
        float((part or "0").replace(",", ".")) for part in match.groups()[:4]
    )
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    return 24 * days + hours + minutes / 60 + seconds / 3600


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return the dates, with NaT where a part is missing or the day is not in the calendar."""
    # pandas would carry day 101 over into the month.
    parts = pd.DataFrame({"year": year, "month": month, "day": day})
    parts = parts.where((parts >= 1) & (parts <= [9999, 12, 31]))
    return pd.to_datetime(parts, errors="coerce").to_numpy("datetime64[us]")


def _from_calendar_digits(numbers: np.ndarray, form: str) -> np.ndarray:
    def part(letter: str, otherwise: float) -> np.ndarray:
        after = len(form) - 1 - form.rfind(letter)
        own = numbers // 10**after % 10 ** form.count(letter)
        return own if letter in form else np.full(len(numbers), otherwise)

    year, day = numbers // 10 ** (len(form) - 4), part("D", 1)
    seconds = 3600 * part("h", 0) + 60 * part("m", 0) + part("s", 0)
    is_valid = (year >= _YEARS[0]) & (year <= _YEARS[1]) & (numbers % 1 == 0)
    is_valid &= (seconds <= 86_400) & (part("m", 0) < 60) & (part("s", 0) < 60)
    if "M" not in form:
        is_valid &= (day >= 1) & (day <= 365 + (year % 4 == 0))
        seconds, day = 86_400 * (day - 1), day**0
    days = from_parts(np.where(is_valid, year, np.nan), part("M", 1), day)
    return days + np.where(is_valid, seconds, 0).astype(int).astype("m8[s]")


def from_digits(numbers: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Numbers such as 20240131 or 1706659200 as datetimes, with their form; None for others.

    The few that do not fit the form of the rest are NaT.
    """
    present = numbers[~np.isnan(numbers)]
    if len(present) == 0 or (typical := np.median(present)) < 1:
        return None
    if form := _DIGIT_FORMS.get(len(f"{typical:.0f}")):
        dates = _from_calendar_digits(numbers, form)
        if np.sum(~np.isnat(dates)) >= _MOST_LINES * len(present):
            return dates, form
    for unit, per_second in _UNIX_UNITS.items():
        seconds = numbers / per_second
        is_recent = (seconds >= _UNIX_SECONDS[0]) & (seconds <= _UNIX_SECONDS[1])
        if is_recent.sum() >= _MOST_LINES * len(present):
            seconds = np.where(np.abs(seconds) <= _UNIX_SECONDS[1], seconds, np.nan)
            return np.round(seconds * 1e6).astype("M8[us]"), f"{unit} since 1970, in UTC"
    return None


def from_serials(numbers: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Like `from_digits`, for dates that a spreadsheet shows as counts of days."""
    present = numbers[~np.isnan(numbers)]
    if len(present) == 0 or present.min() < _SERIALS[0] or present.max() > _SERIALS[1]:
        return None
    dates = pd.to_datetime(numbers, unit="D", origin="1899-12-30").round("s")
    return dates.to_numpy("datetime64[us]"), "a spreadsheet's count of days"
