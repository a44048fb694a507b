"""Headers such as nir_400, nir_402, ..., which say that their columns are the points of a curve.

Such a header has a stem ("nir"), a position (a number, a month or a date) and perhaps a unit.
Columns with the same stem and unit form one curve, if there are enough of them.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from curvesift.data import circles, dates
from curvesift.errors import InputError, UnclearCellError, listing
from curvesift.io.tables import cells
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import Table

_SEPARATORS = "_ .-:@=([/"
_NUMBERED = re.compile(
    r"(?P<stem>.*?)(?P<point>(?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)"
    r"(?P<unit>[ _]?[(\[]?(?:cm-1|[^\W\d_]|[°%/⁻])+[)\]]?|[)\]])?"
)
_DATED = re.compile(r"(?P<stem>|X|.*?[_ .:@-])(?P<point>\d{1,4}[-/.][\w:./ +-]+)")
_MONTHLY = re.compile(rf"(?P<stem>|.*[_ .-])(?P<point>{'|'.join(dates.MONTH_NUMBER)})", re.I)
# x1, x2, x3 are more often three scalars than x_1, x_2, x_3 are.
_FEWEST_POINTS = 3
_FEWEST_POINTS_UNSEPARATED = 5
# A longer header is a sentence, and slow to match.
_LONGEST_HEADER = 200


@dataclass
class Point:
    column: str
    stem: str
    text: str
    kind: str
    unit: str = ""

    @property
    def bare_unit(self) -> str:
        return self.unit.strip(" _()[]")

    @property
    def bare_stem(self) -> str:
        return self.stem.rstrip(_SEPARATORS)


def _as_point(column: str) -> Point | None:
    if len(column) > _LONGEST_HEADER:
        return None
    if (match := _DATED.fullmatch(column)) and dates.is_date(match["point"]):
        return Point(column, match["stem"], match["point"], "date")
    if match := _MONTHLY.fullmatch(column):
        return Point(column, match["stem"], match["point"], "month")
    if match := _NUMBERED.fullmatch(column):
        return Point(column, match["stem"], match["point"], "number", match["unit"] or "")
    return None


def _split_at_dots(points: list[Point]) -> list[list[Point]]:
    """Split R's x1.7 into curve x1 and point 7, but keep X400.5 beside X400 as a wavelength."""
    if not points[0].stem[-1:].isalpha() or not all("." in point.text for point in points):
        return [points]
    groups = defaultdict(list)
    for point in points:
        number, _, rest = point.text.partition(".")
        groups[number].append(Point(point.column, f"{point.stem}{number}.", rest, point.kind))
    return list(groups.values()) if min(map(len, groups.values())) >= _FEWEST_POINTS else [points]


def _restore_minus_signs(points: list[Point]) -> list[Point]:
    """Undo R's spelling of negative positions: X.100 for -100, and lag_.1 for lag_-1."""
    stems = {point.stem for point in points}
    stem = min(stems, key=len)
    if points[0].kind != "number" or any("," in point.text for point in points):
        return points
    # With no positive point beside them, only their order tells X.3, X.2, X.1 from a count.
    if stems == {"X."} and (np.diff([float(point.text) for point in points]) < 0).all():
        stem = "X"
    elif stems != {stem, stem + "."}:
        return points
    return [p if p.stem == stem else replace(p, stem=stem, text=f"-{p.text}") for p in points]


def _is_curve(table: Table, points: list[Point]) -> bool:
    fewest = _FEWEST_POINTS_UNSEPARATED if points[0].stem[-1:].isalpha() else _FEWEST_POINTS
    if len(points) < fewest:
        return False
    return 2 * sum(table.cell_type(point.column) in "ObM" for point in points) <= len(points)


def _adopt_fractions(table: Table, curves: list[list[Point]]) -> None:
    """Add nir_400_5 to the curve that has nir_400, as tools that tidy names write 400.5 so."""
    owners = {point.column: (point, points) for points in curves for point in points}
    for column in table.columns:
        whole, _, fraction = column.rpartition("_")
        if column not in owners and whole in owners and fraction.isdecimal():
            point, points = owners[whole]
            if point.text.isdecimal():
                points.append(Point(column, point.stem, f"{point.text}.{fraction}", "number"))


def find_curves(table: Table, reserved: Collection[str | None] = ()) -> dict[str, list[Point]]:
    """Return the columns of each curve, by the curve's name."""
    scalars = {fold(name) for name in table.options.scalars}
    groups = defaultdict(list)
    for column in table.columns:
        # A column that has a kind of its own is no point of a curve.
        point = None if column in reserved or table.options.kind_of(column) else _as_point(column)
        if point and not scalars & {fold(column), fold(point.bare_stem)}:
            groups[fold(point.bare_stem), fold(point.unit), point.kind].append(point)
    found = [
        points
        for group in groups.values()
        for points in _split_at_dots(_restore_minus_signs(group))
        if _is_curve(table, points)
    ]
    _adopt_fractions(table, found)
    stems = [points[0].bare_stem or table.name for points in found]
    shared = Counter(stems)
    curves = {}
    for stem, points in zip(stems, found, strict=True):
        first = points[0]
        # In day1_glucose the word after the number is the name, not a unit.
        named_by_unit = first.unit.startswith("_") or shared[stem] > 1
        name = f"{stem}_{first.bare_unit or first.kind}" if named_by_unit else stem
        curves[name] = points
    return curves


def positions_of(table: Table, name: str, points: list[Point]) -> tuple[np.ndarray, str]:
    """Return the grid that the headers give, and its unit if it is months that pass New Year."""
    texts = [point.text for point in points]
    if points[0].kind == "month":
        grid = np.array([dates.MONTH_NUMBER[text.casefold()] for text in texts], dtype=float)
    elif points[0].kind == "date":
        try:
            grid = dates.to_dates(texts, table.options.dayfirst)
        except UnclearCellError as error:
            raise InputError(f"{table.source}, header: {error.cell!r} {error}") from None
    elif any(len(cells.readings(text)) > 1 and "," in text for text in texts) and (
        (cells.proven_mark(texts) or table.decimal) == "."
    ):
        grid = np.array([cells.to_number(text, ".") for text in texts])
    else:
        grid = np.array([float(text.replace(",", ".")) for text in texts])
    repeated = pd.Index(grid).duplicated(keep=False)
    if repeated.any():
        columns = listing((p.column for p, r in zip(points, repeated, strict=True) if r), 4)
        raise InputError(
            f"{table.source}: columns {columns} repeat a point of {name!r}. Rename or remove them."
        )
    is_year = texts[0].isdecimal() and not points[0].unit and sorted(grid) == list(range(1, 13))
    if points[0].kind == "month" or is_year:
        grid = circles.months_in_order(grid)
        return grid, circles.MONTH_OF_YEAR * bool(grid.max() > 12)
    return grid, ""


def numbers_in(headers: Collection[str]) -> list[float] | None:
    """Return the numbers in headers such as nir_400, nir_402, if they differ in nothing else."""
    points = [point for point in map(_as_point, headers) if point and point.kind == "number"]
    if len(points) < len(headers) or len({fold(p.stem + p.unit) for p in points}) != 1:
        return None
    return [float(point.text.replace(",", ".")) for point in points]
