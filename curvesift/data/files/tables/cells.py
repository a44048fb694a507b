"""What the text of a cell means: a number, a date, a truth value or nothing."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from curvesift.data.notices import warn

TEXT = np.dtypes.StringDType()
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "#n/a", "#na", "#nv", "\\n", "missing"}
    | {".", "..", "?", "-", "--", "---", "–", "—"}
)
# "None" is a real category of many a clinical scale, so it is missing only among numbers.
MISSING_NUMBER = MISSING | {"none"}
TRUTH = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "falsch", "faux", "falso"], False),
}
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
MONTH_NUMBER = {form: i for i, name in enumerate(MONTHS, 1) for form in (name, name[:3])}

_UNIT_SIGNS = "%$€£¥"
# Full-width forms and the typeset minus. Unicode normalisation would also turn 10² into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_LEDGER_NEGATIVE = re.compile(r"\(([^()-]+)\)|([^-]+)-")
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WRITTEN_WITH = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}
_CLOCK = r"(?:[T ,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?)?"
_MONTH = "(?:" + "|".join(MONTH_NUMBER) + r"|sept)\.?"
_YEAR_FIRST = re.compile(
    rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}|(?:19|20)\d\d-(?:0[1-9]|1[0-2])", re.I
)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d{{4}}|\d\d){_CLOCK}", re.I)
_MONTH_NAMED = re.compile(
    rf"(?:\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} (?:\d\d?,? )?\d{{4}}){_CLOCK}", re.I
)
_SHORT_YEAR = re.compile(rf"(\d\d?[-/. ](?:\d\d?|{_MONTH})[-/. ])(\d\d)({_CLOCK})", re.I)


class UnclearCellError(ValueError):
    """A cell that cannot be read without guessing; the table adds where it stands."""

    def __init__(self, cell: str, reason: str) -> None:
        super().__init__(reason)
        self.cell = cell


class StrayCellError(UnclearCellError):
    """A cell that is no number, in a column of numbers."""


def _bare(cell: str) -> str:
    text = cell.translate(_TO_ASCII).lstrip("'").strip(_UNIT_SIGNS + " \u00a0\u202f")
    if ledger := _LEDGER_NEGATIVE.fullmatch(text):
        text = "-" + (ledger[1] or ledger[2])
    if text[:1] == "-":
        text = "-" + text[1:].lstrip(_UNIT_SIGNS)
    return _GROUP_SPACE.sub("", text)


def readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark with which it is a number."""
    text = _bare(cell)
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _WRITTEN_WITH.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(readings(cell))


def shared_unit(cells: list[str]) -> str:
    """The ending, such as " mg", if every cell is a number followed by that same one."""
    unit = " " + cells[0].rpartition(" ")[2] if cells else ""
    is_word = unit[1:2].isalpha() or unit[1:2] == "°"
    fits = is_word and all(cell.endswith(unit) and is_number(cell[: -len(unit)]) for cell in cells)
    return unit if fits else ""


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells prove; None when they prove neither or both."""
    marks = {next(iter(found)) for found in map(readings, cells) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def to_number(cell: str, mark: str | None) -> float | None:
    """The number in a cell, if any. `mark` settles cells such as 1,234."""
    found = readings(cell)
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    if mark is None:
        raise UnclearCellError(
            cell, f"could be {found['.']:g} or {found[',']:g}. Pass decimal='.' or decimal=','."
        )
    return found[mark]


def is_date(cell: str) -> bool:
    """Whether the cell is written as a date, with or without a time of day."""
    return any(form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAMED))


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
    if against := month_first if dayfirst else day_first:
        first = "day" if dayfirst else "month"
        raise UnclearCellError(against[0], f"is no date with the {first} first. Write 2024-01-31.")
    return dayfirst


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits in the centuries that keep them together and begin them in the past."""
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


def to_dates(cells: list[str], dayfirst: bool | None) -> np.ndarray:
    """Cells that pass `is_date` as datetimes; those with a time zone are moved to UTC."""
    dayfirst = _day_comes_first(cells, dayfirst)
    texts = np.array(_with_full_years(cells), dtype=object)
    year_last = np.array([bool(_YEAR_LAST.fullmatch(cell)) for cell in cells], dtype=bool)
    dates = np.empty(len(cells), dtype="datetime64[us]")
    # pandas would apply dayfirst to 2024-01-02 as well.
    for part, first in ((year_last, dayfirst), (~year_last, False)):
        parsed = pd.to_datetime(
            texts[part], format="mixed", dayfirst=first, utc=True, errors="coerce"
        )
        dates[part] = parsed.tz_localize(None).to_numpy()
    if np.isnat(dates).any():
        wrong = cells[int(np.argmax(np.isnat(dates)))]
        raise UnclearCellError(wrong, "is not in the calendar. Correct it.")
    return dates
