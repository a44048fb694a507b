"""JCAMP-DX spectra: plain or compressed (SQZ, DIF, DUP), one or several to a file.

The package `jcamp` is not used: version 1.3.2 decodes some compressed lines to wrong values, and
only prints it when the format's own checks fail.
"""

import re
from typing import NamedTuple

import numpy as np

from curvesift.data import limits, quantities
from curvesift.data.notices import note
from curvesift.errors import InputError
from curvesift.io.options import Options
from curvesift.io.tables import hints
from curvesift.io.tables.table import Table, spectrum_table

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(rf"{_PLAIN}(?:[eE][+-]?\d+)?|\?")
# Among compressed values, E and e are digits.
_TOKEN = re.compile(rf"[@%A-Za-s]\d*\.?\d*|{_PLAIN}|\?")
_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]|^\s*+\d++(?:[eE]\d*+)++\s*+$")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_VALUE, _DIFFERENCE, _REPEAT = "ihgfedcba@ABCDEFGHI", "rqponmlkj%JKLMNOPQR", "STUVWXYZs"
# A real spectrum takes about a byte a value; repeats could make gigabytes of a small file.
_MOST_VALUES_PER_BYTE, _HARMLESS_VALUES = 10, 2_000_000


class _Start(NamedTuple):
    """The index of a line's first value, the X written before it, and how the line begins."""

    position: int
    x: float
    line: str


def is_jcamp(start: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s*##\s*(?:TITLE|JCAMP-?DX)\s*=", start, re.I))


def _blocks(text: str) -> list[dict[str, str]]:
    """Return the labelled records, such as ##NPOINTS, of each block that holds a spectrum."""
    blocks: list[dict[str, str]] = [{}]
    for record in re.split(r"^[ \t]*+##", re.sub(r"\$\$.*", "", text), flags=re.M)[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[\s/_-]", "", label).upper()
        if label == "TITLE":
            blocks.append({})
        blocks[-1][label] = value.strip()
    return [block for block in blocks if block.keys() & {"XYDATA", "XYPOINTS"}]


def _signed(token: str, letters: str) -> float:
    return float(f"{letters.index(token[0]) - 9}{token[1:]}")


def _plain(token: str) -> float:
    return np.nan if token == "?" else float(token)


def _decompress(line: str, room: int) -> tuple[list[float], bool]:
    """Decode at most `room` values of a line, and say whether the last was a difference."""
    row: list[float] = []
    step = None
    for token in _TOKEN.findall(line)[1:]:
        if token[0] in _REPEAT:
            times = int(f"{_REPEAT.index(token[0]) + 1}{token[1:]}")
            if len(row) + times > room:
                raise ValueError("it has more points than ##NPOINTS says")
            row += [row[-1] + (step or 0) * i for i in range(1, times)]
        elif token[0] in _DIFFERENCE:
            step = _signed(token, _DIFFERENCE)
            row.append(row[-1] + step)
        else:
            step = None
            row.append(_signed(token, _VALUE) if token[0] in _VALUE else _plain(token))
    return row, step is not None


def _ordinates(lines: list[str], count: int) -> tuple[list[float], list[_Start]]:
    """Decode lines of the form (X++(Y..Y)) to their values, and note where each line began."""
    is_compressed = any(map(_COMPRESSED.search, lines))
    values: list[float] = []
    starts, repeats_last = [], False
    for line in lines:
        if not (x := (_TOKEN if is_compressed else _NUMBER).search(line)):
            continue
        if is_compressed:
            row, ends_in_difference = _decompress(line, count + 2 - len(values))
        else:
            row, ends_in_difference = list(map(_plain, _NUMBER.findall(line)[1:])), False
        # After a difference, the next line repeats the last value as a check. Some writers end
        # with a check of zero.
        is_closing = len(values) == count and row == [0]
        if repeats_last and row and not (is_closing or np.isclose(row[0], values[-1])):
            raise ValueError(f"the check value on the line {line.strip()[:20]!r} is wrong")
        if row[repeats_last:]:
            starts.append(_Start(len(values) - repeats_last, _plain(x[0]), line.strip()[:20]))
        values += row[repeats_last:]
        repeats_last = ends_in_difference
    return values, starts


def _check_abscissas(starts: list[_Start], step: float, factor: float) -> None:
    """From line to line, X must move on by as many steps as there are values."""
    due = np.diff([start.position for start in starts]) * step
    moved = np.diff([start.x for start in starts])
    # X may be rounded to a whole number, and some writers give that of the next value or leave
    # out ##XFACTOR.
    rounding = all(start.x.is_integer() for start in starts)
    misfits = [
        np.abs(moved * scale - due) > 1.5 * abs(step) + rounding * abs(scale)
        for scale in (factor, 1.0)
    ]
    if (wrong := min(misfits, key=np.sum)).any():
        line = starts[1 + int(np.argmax(wrong))].line
        raise ValueError(f"the X that begins the line {line!r} does not follow from the line above")


def _number(block: dict[str, str], label: str, otherwise: float | None = None) -> float:
    if not block.get(label):
        if otherwise is None:
            raise ValueError(f"it has no ##{label}")
        return otherwise
    if not np.isfinite(number := float(block[label].split()[0].replace(",", "."))):
        raise ValueError(f"its ##{label} is {number}")
    return number


def _points(block: dict[str, str], data: str, source: str) -> tuple[np.ndarray, np.ndarray]:
    form, _, body = data.partition("\n")
    factor, starts = _number(block, "XFACTOR", 1), list[_Start]()
    if "++" in form:
        count = int(_number(block, "NPOINTS"))
        limits.refuse_above(count, limits.MAX_GRID_POINTS, f"points in {source}", "Thin the grid.")
        x = np.linspace(_number(block, "FIRSTX"), _number(block, "LASTX"), count)
        values, starts = _ordinates(body.splitlines(), count)
    else:
        numbers = list(map(_plain, _NUMBER.findall(body)))
        x, values = np.array(numbers[::2]) * factor, numbers[1::2]
        count = int(_number(block, "NPOINTS", len(x)))
        if len(x) != len(values) or 3 * len(np.unique(x)) < 2 * len(x):
            raise ValueError("its numbers are not pairs with an X of their own")
    if len(values) != count:
        raise ValueError(f"it has {len(values):,} points where ##NPOINTS says {count:,}")
    if len(starts) > 1:
        _check_abscissas(starts, x[1] - x[0], factor)
    return x, np.array(values) * _number(block, "YFACTOR", 1)


def _spectrum(block: dict[str, str], source: str) -> tuple[np.ndarray, np.ndarray]:
    """Return X and Y. Commas separate numbers, or if that fails, are tried as decimal marks."""
    data = block.get("XYDATA") or block["XYPOINTS"]
    faults = []
    for reading in dict.fromkeys([data, _DECIMAL_COMMA.sub(".", data)]):
        try:
            with np.errstate(all="ignore"):
                return _points(block, reading, source)
        except InputError:
            raise
        except ValueError as error:
            faults.append(str(error)[:120])
        except IndexError:
            faults.append("a line begins with a difference or a repeat")
    raise InputError(f"{source} is damaged JCAMP-DX: {faults[0]}. Export it again.")


def _kind(block: dict[str, str]) -> str:
    """Return what the block's values are, if it says so."""
    return hints.declared_quantity(block.get("YUNITS", "").partition("\n")[0])


def _are_one_sample(blocks: list[dict[str, str]]) -> bool:
    """Return whether the blocks are different curves, such as a spectrum and its background.

    With titles of their own, one in absorbance and one in transmittance are two samples.
    """
    kinds = set(map(_kind, blocks)) - {""}
    is_convertible = kinds == {quantities.ABSORBANCE, quantities.TRANSMITTANCE}
    has_one_title = len({block.get("TITLE") for block in blocks}) == 1
    return len(kinds) == len(blocks) > 1 and (has_one_title or not is_convertible)


def read_jcamp(data: bytes, source: str, name: str, options: Options) -> list[Table]:
    """Return a table for each spectrum. Several of one kind are samples, named by their titles."""
    try:
        text = data.decode(options.encoding or "utf-8-sig")
    except (UnicodeError, LookupError):
        text = data.decode("latin-1")
    blocks = _blocks(re.sub(r"\r\n?", "\n", text))
    if not blocks:
        raise InputError(
            f"{source} is JCAMP-DX with no ##XYDATA or ##XYPOINTS; peak tables and NTUPLES are not "
            "read. Export the spectrum as CSV."
        )
    if is_one_sample := _are_one_sample(blocks):
        note(
            f"{source} is one sample, and its blocks are curves named by their ##YUNITS.", "blocks"
        )
    tables, n_values = [], 0
    for block in blocks:
        x, y = _spectrum(block, source)
        n_values += len(y)
        limit = max(_HARMLESS_VALUES, _MOST_VALUES_PER_BYTE * len(data))
        limits.refuse_above(n_values, limit, f"or more values in {source}", limits.KEEP_LESS)
        title = " ".join(block.get("TITLE", "").split()) if len(blocks) > 1 else name
        unit, kind = hints.unit_named(block.get("XUNITS", "").partition("\n")[0]), _kind(block)
        own = name if is_one_sample or not title else title
        table = spectrum_table(source, own, x, y, unit, kind, options)
        table.part = re.sub(r"\W+", "_", kind) * is_one_sample
        tables.append(table)
    return tables
