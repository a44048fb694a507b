"""JCAMP-DX spectra: plain or compressed (SQZ, DIF, DUP), one or several to a file.

The package `jcamp` is not used: version 1.3.2 decodes some compressed lines to wrong values, and
only prints it when the format's own checks fail.
"""

import re

import numpy as np

from curvesift.data import limits
from curvesift.data.files.finding.pairs import BARE_NAMES
from curvesift.data.files.options import Options
from curvesift.data.files.tables.table import Table
from curvesift.errors import InputError

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(rf"{_PLAIN}(?:[eE][+-]?\d+)?|\?")
# Among compressed values, E and e are digits.
_TOKEN = re.compile(rf"[@%A-Za-s]\d*\.?\d*|{_PLAIN}|\?")
_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]|^\s*\d+[eE]\d*(?:[eE]\d*)*\s*$", re.M)
_VALUE, _DIFFERENCE, _REPEAT = "ihgfedcba@ABCDEFGHI", "rqponmlkj%JKLMNOPQR", "STUVWXYZs"
_UNITS = {"1/cm": "cm-1", "nanometers": "nm", "micrometers": "µm"}


def is_jcamp(start: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s*##\s*(?:TITLE|JCAMP-?DX)\s*=", start, re.I))


def _blocks(text: str) -> list[dict[str, str]]:
    """The labelled records of each block that holds data."""
    blocks: list[dict[str, str]] = [{}]
    for record in re.split(r"^\s*##", re.sub(r"\$\$.*", "", text), flags=re.M)[1:]:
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


def _decompress(lines: list[str], count: int) -> list[float]:
    values: list[float] = []
    ended_in_difference = False
    for line in lines:
        row: list[float] = []
        step = None
        for token in _TOKEN.findall(line)[1:]:
            if token[0] in _REPEAT:
                times = int(f"{_REPEAT.index(token[0]) + 1}{token[1:]}")
                if len(values) + len(row) + times > count + 2:
                    raise ValueError("it has more points than ##NPOINTS says")
                row += [row[-1] + (step or 0) * i for i in range(1, times)]
            elif token[0] in _DIFFERENCE:
                step = _signed(token, _DIFFERENCE)
                row.append(row[-1] + step)
            else:
                step = None
                row.append(_signed(token, _VALUE) if token[0] in _VALUE else _plain(token))
        # After a difference, the next line repeats the last value as a check. Some writers end
        # with a check of zero.
        is_closing = len(values) == count and row == [0]
        if ended_in_difference and row and not (is_closing or np.isclose(row[0], values[-1])):
            raise ValueError(f"the check value on the line {line.strip()[:20]!r} is wrong")
        values += row[ended_in_difference:]
        ended_in_difference = step is not None
    return values


def _spectrum(block: dict[str, str], source: str) -> tuple[np.ndarray, np.ndarray]:
    def number(label: str, otherwise: str | None = None) -> float:
        if (text := block.get(label) or otherwise) is None:
            raise ValueError(f"it has no ##{label}")
        return float(text.split()[0].replace(",", "."))

    form, *lines = (block.get("XYDATA") or block["XYPOINTS"]).splitlines()
    lines, body = [line for line in lines if line.strip()], "\n".join(lines)
    if "++" not in form:
        pairs = np.array([_plain(token) for token in _NUMBER.findall(body)]).reshape(-1, 2)
        count = int(number("NPOINTS", str(len(pairs))))
        x, y = pairs[:, 0] * number("XFACTOR", "1"), pairs[:, 1]
    else:
        count = int(number("NPOINTS"))
        limits.refuse_above(count, limits.MAX_GRID_POINTS, f"points in {source}", "Thin the grid.")
        x = np.linspace(number("FIRSTX"), number("LASTX"), count)
        if _COMPRESSED.search(body):
            y = np.array(_decompress(lines, count))
        else:
            y = np.array([_plain(token) for line in lines for token in _NUMBER.findall(line)[1:]])
    if len(y) != count:
        raise ValueError(f"it has {len(y):,} points where ##NPOINTS says {count:,}")
    return x, y * number("YFACTOR", "1")


def read_jcamp(data: bytes, source: str, name: str, options: Options) -> list[Table]:
    """A table for each spectrum. Several in one file are named by their titles."""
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
    tables = []
    for block in blocks:
        try:
            x, y = _spectrum(block, source)
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise InputError(f"{source} is damaged JCAMP-DX: {error}. Export it again.") from None
        title = block.get("TITLE", name) if len(blocks) > 1 else name
        columns = dict(zip(BARE_NAMES, (x, y), strict=True))
        table = Table(source, title, columns, np.arange(1, len(x) + 1), options)
        unit = block.get("XUNITS", "").casefold()
        table.is_export, table.unit = True, _UNITS.get(unit, unit)
        tables.append(table)
    return tables
