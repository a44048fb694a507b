"""The argument of a long table: numbers, dates, or a time that is spread over several columns."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from curvesift.data import dates
from curvesift.data.notices import note
from curvesift.errors import InputError, UnclearCellError
from curvesift.io.options import Options
from curvesift.io.tables import cells, hints, roles
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import Table

_WORDED_NUMBER = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?)(\D*)")
# From coarse to fine, with the names and the range of each.
_PARTS = {
    "year": (hints.YEAR, 0, 2200),
    "month": ("month|mon|mo|mm|monat|mois|mes", 1, 12),
    "day": ("day|dy|dd|day of month|dom|tag|jour|d[ií]a", -np.inf, np.inf),
    "doy": (hints.DAY_OF_YEAR, 1, 366),
    "hour": ("hour|hr|hh|time|time of day|clock|stunde|uhrzeit|heure|hora", 0, 24),
    "minute": ("minute|min|mn|mm", 0, 59),
}
# Dates without a year are put in a leap year, which has them all.
_ANY_YEAR = 2000
# A monitor lists its settings, in lines with no time, before its readings.
_LINES_SEARCHED = 50


def _points_from_text(texts: list[str], options: Options) -> np.ndarray:
    if dates.is_date(texts[0]):
        if strays := [text for text in texts if not dates.is_date(text)]:
            raise UnclearCellError(strays[0], "is not a date, unlike the first. Correct it.")
        return dates.to_dates(texts, options.dayfirst, options.counts_elapsed_time)
    if all(text.casefold() in dates.MONTH_NUMBER for text in texts):
        return np.array([dates.MONTH_NUMBER[text.casefold()] for text in texts], dtype=float)
    if dates.to_hours(texts[0]) is not None:
        hours = list(map(dates.to_hours, texts))
        if None in hours:
            raise UnclearCellError(texts[hours.index(None)], "is no time, unlike the first.")
        note("Times of day and durations were read as hours.")
        return np.array(hours)
    points, wordings = [], set()
    for text in texts:
        if match := _WORDED_NUMBER.fullmatch(text):
            # The hyphen of week-2 is no minus sign.
            number = match[2].lstrip("-") if match[1][-1:].isalpha() else match[2]
            points.append(float(number.replace(",", ".")))
            wordings.add((fold(match[1]), fold(match[3])))
        if not match or len(wordings) > 1:
            raise UnclearCellError(text, "is no grid point. Use numbers or dates.")
    return np.array(points)


def points_of(table: Table, argument: str) -> np.ndarray:
    """Return the column as numbers or datetimes, with NaN or NaT where it is missing."""
    if argument not in table.points:
        table.points[argument] = _read_points(table, argument)
    return table.points[argument]


def _from_digits(table: Table, name: str) -> tuple[np.ndarray, str] | None:
    """Read digits as dates, but only under a name for a time, as an id may look the same."""
    kind = table.options.kind_of(name)
    if kind == "number" or not (kind == "date" or hints.may_be_time_name(name)):
        return None
    if table.cell_type(name) not in "fiu":
        return None
    numbers = table.values(name).astype(float)
    # Whole numbers of this size under "timestamp" may be the seconds of a day.
    words = fold(name).split()
    may_be_serial = {"date", "datetime", "datum"} & {*words} or (
        "timestamp" in words and roles.is_measured(numbers)
    )
    may_be_serial = may_be_serial or kind == "date"
    return dates.from_digits(numbers) or (dates.from_serials(numbers) if may_be_serial else None)


def _read_points(table: Table, argument: str) -> np.ndarray:
    values = table.values(argument)
    if values.dtype.kind in "Mm":
        return values
    if found := _from_digits(table, argument):
        reason = f"is no time as {found[1]}, unlike the rest. Correct it."
        table.refuse_cells(argument, np.isnat(found[0]) & pd.notna(values), reason)
        note(f"{argument!r} was read as {found[1]}.")
        return found[0]
    if values.dtype != object:
        return values.astype(float)
    codes, distinct = pd.factorize(values)
    if len(distinct) == 0:
        return np.full(len(values), np.nan)
    try:
        points = _points_from_text(list(distinct), table.options)
    except UnclearCellError as error:
        raise table.error_at(argument, error) from None
    gap = np.array(["NaT" if points.dtype.kind == "M" else "nan"], dtype=points.dtype)
    return np.concatenate([points, gap])[codes]


def date_columns(table: Table) -> list[str]:
    """Return the columns that hold dates, judged by their first cells."""
    found = []
    for name, column in table.columns.items():
        filled = (
            filter(None, column[:_LINES_SEARCHED].tolist()) if column.dtype.kind in "TO" else ()
        )
        head = list(itertools.islice(filled, 5))
        written = bool(head) and all(dates.is_date(str(cell)) for cell in head)
        if column.dtype.kind == "M" or written or _from_digits(table, name):
            found.append(name)
    return found


def calendar_parts(table: Table) -> dict[str, str]:
    """Return the columns that hold a date, a year, a month and so on, from coarse to fine."""
    dated = [name for name in date_columns(table) if hints.argument_rank(name)]
    dated = [name for name in dated if name not in table.label_names]
    parts = {"date": dated[0]} if len(dated) == 1 else {}
    for part, (pattern, least, most) in _PARTS.items():
        for name in table.columns:
            if name not in (*dated, *parts.values()) and re.fullmatch(pattern, fold(name)):
                try:
                    points = points_of(table, name)
                except InputError:
                    continue
                # "hr" may be a heart rate and "min" a temperature, so the values must fit too.
                if points.dtype.kind != "f" or ((points < least) | (points > most)).any():
                    continue
                if part == "minute" and "hour" not in parts:
                    continue
                if fold(name) in ("mm", "dd") and "year" not in parts:
                    continue  # Millimetres, or the direction of the wind.
                if part == "hour" or not roles.is_measured(points):
                    parts.setdefault(part, name)
    return parts


def combine_parts(table: Table, ids: str, argument: str | None) -> str | None:
    """Return the column with the whole time of each line, added if no one column has it.

    `argument` comes back if it suffices, or if the table has no such parts.
    """
    parts = {part: name for part, name in calendar_parts(table).items() if name != ids}
    varying = [part for part, name in parts.items() if table.count(ids, name) > table.count(ids)]
    if len(varying) < 2 or (argument and argument not in parts.values()):
        return argument
    used: list[str] = []
    if argument is None or not table.tells_lines_apart(ids, argument):
        used = _needed_parts(table, ids, parts, varying)
        if len(used) == 1:
            argument = parts[used[0]]
        elif used and (points := _combined(table, ids, parts, used)) is not None:
            argument = _add_argument(table, parts, used, points)
        else:
            return argument
    if argument == parts.get("doy") or points_of(table, argument).dtype.kind == "M":
        # They only say again what the argument says.
        used += [part for part in varying if part in ("year", "month", "day", "doy")]
    for name in {parts[part] for part in used} - {argument}:
        del table.columns[name]
    return argument


def _add_argument(table: Table, parts: dict[str, str], used: list[str], points: np.ndarray) -> str:
    is_dated = points.dtype.kind == "M"
    name = parts.get("date") or ("date" if is_dated else parts[used[0]])
    name += "_time" * (name in table.columns and name not in parts.values())
    table.replace(name, points)
    has_year = "date" in used or any(map(hints.is_year_name, table.columns))
    table.has_no_year = is_dated and not has_year
    return name


def _needed_parts(table: Table, ids: str, parts: dict[str, str], varying: list[str]) -> list[str]:
    """Return the coarsest parts of the time that tell the lines of a sample apart."""
    days = ["date"] if "date" in parts else ["year", "doy"] if "doy" in parts else []
    order = [*(days or ["year", "month", "day"]), "hour", "minute"]
    used: list[str] = []
    for part in [part for part in order if part in varying]:
        used.append(part)
        if table.tells_lines_apart(ids, *(parts[part] for part in used)):
            break
    return used


def _stand_in_years(rows: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Make up years for bare months. Lines before a sample passes New Year get the earlier one."""
    steps = pd.Series(months).groupby(rows).diff()
    falls = (steps < 0).groupby(rows)
    turns = (falls.transform("sum") == 1) & (steps > 0).groupby(rows).transform("any")
    return _ANY_YEAR - (turns & (falls.cumsum() == 0)).to_numpy(dtype=float)


def _combined(table: Table, ids: str, parts: dict[str, str], used: list[str]) -> np.ndarray | None:
    def given(part: str, otherwise: float) -> np.ndarray:
        known = part in used or (part in ("year", "month") and part in parts)
        return points_of(table, parts[part]) if known else np.full(len(table), otherwise)

    hours = given("hour", 0.0) + given("minute", 0.0) / 60
    if "date" in used:
        days = points_of(table, parts["date"])
    elif not {"year", "month"} & set(used):
        day = next((part for part in ("doy", "day") if part in used), None)
        return given(day, 0.0) + hours / 24 if day else hours
    else:
        named = parts.get("year") or next(filter(hints.is_year_name, table.columns), None)
        if named:
            year = dates.full_years(points_of(table, named))
        else:
            year = _stand_in_years(table.codes(ids), given("month", 1.0))
        if "month" in used:
            days = dates.from_parts(year, given("month", 1.0), given("day", 1.0))
        elif day := next((part for part in ("doy", "day") if part in used), None):
            days = dates.from_parts(year, year**0, year**0)
            days = days + pd.to_timedelta(given(day, 1) - 1, "D").to_numpy()
        else:
            return None
    return (days + pd.to_timedelta(hours, "h").round("ms").to_numpy()).astype("datetime64[us]")


def whole_time(table: Table) -> str | None:
    """Return the column that dates each line. It is made of year, month and so on if need be."""
    parts, dated = calendar_parts(table), date_columns(table)
    asked = table.find(table.options.argument)
    if asked in dated and asked != parts.get("date"):
        return asked
    if "date" in parts:
        points = points_of(table, parts["date"])
        has_clock = (points != points.astype("datetime64[D]"))[~np.isnat(points)].any()
        if has_clock or "hour" not in parts:
            return parts["date"]
        used = ["date"]
    elif "year" in parts and {"month", "doy"} & parts.keys():
        used = ["year", "doy"] if "doy" in parts else ["year", "month", "day"]
    else:
        return dated[0] if len(dated) == 1 else None
    used = [part for part in (*used, "hour", "minute") if part in parts]
    whole = _combined(table, parts[used[0]], parts, used)
    table.label_names.update(parts[part] for part in used[1:] + ["year"] * ("year" in parts))
    return None if whole is None else _add_argument(table, parts, used, whole)


def end_of_year(table: Table) -> str | None:
    """Date the rows of a table that has only a year by that year's last day, in a new column."""
    year = next(filter(hints.is_calendar_year, table.columns), None)
    if year is None or table.cell_type(year) not in "fiu" or table.find("date"):
        return None
    years = dates.full_years(points_of(table, year))
    table.replace("date", dates.from_parts(years, 12 * years**0, 31 * years**0))
    table.label_names.add(year)
    note(f"{table.source}: each {year!r} counts as its last day. For another, add a column 'date'.")
    return "date"


def can_derive(table: Table, wanted: str) -> bool:
    """Return whether `wanted` is a year or a day that the table's one column of dates can give."""
    is_coarser = fold(wanted) in ("date", "day") or hints.is_calendar_year(wanted)
    return is_coarser and len(date_columns(table)) == 1


def _has_hour_24(table: Table, name: str) -> bool:
    """Return whether the column writes midnight as the end of a day."""
    values = pd.unique(table.values(name)[pd.notna(table.values(name))])
    if found := _from_digits(table, name):
        after_hour = len(found[1].partition("hh")[2])
        return "hh" in found[1] and bool((values // 10**after_hour % 100 == 24).any())
    return values.dtype == object and any(map(dates.ends_a_day, values))


def derive(table: Table, wanted: str) -> None:
    """Add the column `wanted`, a year or a day that `can_derive` has accepted."""
    name = date_columns(table)[0]
    points = points_of(table, name)
    reason = f"is empty, so its {wanted!r} is unknown. Correct or remove it."
    table.refuse_cells(name, np.isnat(points), reason)
    if _has_hour_24(table, name):
        points = points - np.timedelta64(1, "us") * (points == points.astype("datetime64[D]"))
        if table.options.align == "auto" and not hints.is_calendar_year(wanted):
            # Counted from its start, a day of the hours 1 to 24 would be an hour off.
            table.options = replace(table.options, align="day")
            note(f"In {name!r}, 24:00 ends its day, and the grid is the hour of day.")
    if hints.is_calendar_year(wanted):
        table.replace(wanted, pd.DatetimeIndex(points).year.to_numpy(np.int64))
    else:
        table.replace(wanted, np.datetime_as_string(points, "D").astype(cells.TEXT))
    table.label_names.add(wanted)
