"""What the text of a cell means: a number, a date, a truth value or nothing."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from curvesift.errors import UnclearCellError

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

_UNIT_SIGNS = "%$€£¥"
# Full-width forms and the typeset minus. Unicode normalisation would also turn 10² into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_LEDGER_NEGATIVE = re.compile(r"\(([^()-]+)\)|([^-]+)-")
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
# Most cells, which can be read quickly. Three digits after the point might be thousands.
_PLAIN = re.compile(r"-?[0-9]+(\.(?![0-9]{3}$)[0-9]+)?")
_UNIT = re.compile(
    r"[µμ%a-z]+/[µμa-z\d²³]+|[kmµμun]?g|[kcmµμ]?m|[mµμd]l|lbs?|oz|in|ft|mi|°[cfk]?|deg ?[cf]|[cfk]"
    r"|[hkm]?pa|m?bar|psi|mmhg|k?cal|kj|pp[mb]|%|mph|kph|kn|knots|sec|min|hr?s?|days?",
    re.I,
)
_NUMBER_AND_WORD = re.compile(r"(-?[\d.,]+) ?([^\d.,\s].{0,15})")
# A few doses in two units, such as 500 mg and 1 g, are the levels of a factor.
_MOST_DOSES = 12
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WRITTEN_WITH = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}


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
    """Return the value of a cell under each decimal mark with which it is a number."""
    if plain := _PLAIN.fullmatch(cell):
        return dict.fromkeys("." if plain[1] else ".,", float(cell))
    text = _bare(cell)
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _WRITTEN_WITH.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: str) -> bool:
    """Return whether the cell is a number under either decimal mark."""
    return bool(readings(cell))


def missing_among(words: Collection[str]) -> frozenset[str]:
    """Return the words that mean a missing value among these. Beside "+", a dash is a category."""
    return MISSING - {"-"} if "+" in words else MISSING


def is_sorted(numbers: np.ndarray, strictly: bool = True) -> bool:
    """Return whether the numbers only rise or only fall, as the points of a grid do."""
    steps, beyond = np.diff(numbers), np.greater if strictly else np.greater_equal
    return bool(beyond(steps, 0).all() or beyond(0, steps).all())


def shared_unit(cells: list[str]) -> str:
    """Return the ending, such as " mg", if every cell is a number followed by it, or else ""."""
    unit = " " + cells[0].rpartition(" ")[2] if cells else ""
    is_word = unit[1:2].isalpha() or unit[1:2] == "°"
    fits = is_word and all(cell.endswith(unit) and is_number(cell[: -len(unit)]) for cell in cells)
    return unit if fits else ""


def is_unit(text: str) -> bool:
    """Return whether the text is a usual unit of measurement, or a ratio such as mg/dL."""
    return bool(_UNIT.fullmatch(text))


def refuse_two_units(cells: list[str]) -> None:
    """Refuse distinct cells that are all measurements with a unit, if the units differ."""
    first: dict[str, str] = {}
    for cell in cells if len(cells) > _MOST_DOSES else ():
        match = _NUMBER_AND_WORD.fullmatch(cell)
        # 12C and 14F are rather the names of samples.
        if not match or not is_unit(match[2]) or (len(match[2]) == 1 and " " not in cell):
            return
        first.setdefault(match[2], cell)
    if len(set(map(str.casefold, first))) > 1:
        (one, _), (other, cell), *_ = first.items()
        reason = f"is in {other}, and other cells are in {one}. Convert the column to one unit."
        raise StrayCellError(cell, reason)


def proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells prove, or None if they prove neither or both."""
    marks = {next(iter(found)) for found in map(readings, cells) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def to_number(cell: str, mark: str | None) -> float | None:
    """Return the number in a cell, if any. The decimal `mark` settles cells such as 1,234."""
    found = readings(cell)
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    if mark is None:
        raise UnclearCellError(
            cell, f"could be {found['.']:g} or {found[',']:g}. Pass decimal='.' or decimal=','."
        )
    return found[mark]
