"""Tables with one row a sample, whose headers say which columns form a curve."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import NAMELESS, grid_name, unit_attrs
from curvesift.data.grids import refuse_grid
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing
from curvesift.io.tables import array_cells, cells, dates, roles
from curvesift.io.tables.assembly import assemble, mark_faults
from curvesift.io.tables.spelling import warn_of_twins
from curvesift.io.tables.table import Table, fold, no_header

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
    """R writes point 7 of curve x1 as x1.7, but wavelength 400.5 as X400.5 beside X400."""
    if not points[0].stem[-1:].isalpha() or not all("." in point.text for point in points):
        return [points]
    groups = defaultdict(list)
    for point in points:
        number, _, rest = point.text.partition(".")
        groups[number].append(Point(point.column, f"{point.stem}{number}.", rest, point.kind))
    return list(groups.values()) if min(map(len, groups.values())) >= _FEWEST_POINTS else [points]


def _restore_minus_signs(points: list[Point]) -> list[Point]:
    """R writes -100 as X.100 beside X100, and lag_-1 as lag_.1 beside lag_1."""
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
    return 2 * sum(table.kind(point.column) in "ObM" for point in points) <= len(points)


def _adopt_fractions(table: Table, curves: list[list[Point]]) -> None:
    """Tools that tidy names write nir_400.5 as nir_400_5, beside nir_400."""
    owners = {point.column: (point, points) for points in curves for point in points}
    for column in table.columns:
        whole, _, fraction = column.rpartition("_")
        if column not in owners and whole in owners and fraction.isdecimal():
            point, points = owners[whole]
            if point.text.isdecimal():
                points.append(Point(column, point.stem, f"{point.text}.{fraction}", "number"))


def find_curves(table: Table, reserved: Collection[str | None] = ()) -> dict[str, list[Point]]:
    """The columns of each curve, by the curve's name."""
    scalars = {fold(name) for name in table.options.scalars}
    groups = defaultdict(list)
    for column in table.columns:
        if column not in reserved and fold(column) not in scalars and (point := _as_point(column)):
            stem = point.stem.rstrip(_SEPARATORS)
            if fold(stem) not in scalars:
                groups[fold(stem), fold(point.unit), point.kind].append(point)
    found = [
        points
        for group in groups.values()
        for points in _split_at_dots(_restore_minus_signs(group))
        if _is_curve(table, points)
    ]
    _adopt_fractions(table, found)
    stems = [points[0].stem.rstrip(_SEPARATORS) or table.name for points in found]
    shared = Counter(stems)
    curves = {}
    for stem, points in zip(stems, found, strict=True):
        first = points[0]
        # In day1_glucose the word after the number is the name, not a unit.
        named_by_unit = first.unit.startswith("_") or shared[stem] > 1
        name = f"{stem}_{first.bare_unit or first.kind}" if named_by_unit else stem
        curves[name] = points
    return curves


def _grid(table: Table, name: str, points: list[Point]) -> np.ndarray:
    texts = [point.text for point in points]
    if points[0].kind == "month":
        grid = np.array([dates.MONTH_NUMBER[text.casefold()] for text in texts], dtype=float)
    elif points[0].kind == "date":
        try:
            grid = dates.to_dates(texts, table.options.dayfirst)
        except cells.UnclearCellError as error:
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
    return grid


def _check_bare_header(table: Table, grid: np.ndarray, values: np.ndarray) -> None:
    """A header of plain numbers may be the first sample of a file without a header."""
    steps = np.diff(grid)
    if any(map(roles.is_id_name, table.columns)) or np.allclose(np.diff(np.sort(grid), 2), 0):
        return
    if not ((steps > 0).all() or (steps < 0).all()):
        raise no_header(table.source, listing(table.columns, 4))
    frame = pd.DataFrame(np.where(np.isinf(values), np.nan, values))
    if ((frame.mean() - grid).abs() < 4 * frame.std()).all():
        warn(f"{table.source}: the first row was taken as the grid, though it resembles the data.")


def _curve(table: Table, name: str, points: list[Point]) -> xr.DataArray:
    refuse_grid(len(table), len(points), name)
    grid = _grid(table, name, points)
    values = np.column_stack([table.numbers(point.column) for point in points])
    if points[0].kind == "number" and not points[0].stem and not points[0].unit:
        _check_bare_header(table, grid, values)
    order = np.argsort(grid)
    dim = grid_name(name)
    unit = points[0].bare_unit
    axis = (dim, grid[order], unit_attrs("" if f"_{unit}" in name else unit))
    curve = xr.DataArray(values[:, order], dims=("obs", dim), coords={dim: axis})
    # R puts an X before a header that is a number.
    if points[0].stem.rstrip(_SEPARATORS) in ("", "X"):
        curve.encoding[NAMELESS] = True
    return curve


def refuse_missing_header(table: Table, others: list[str]) -> None:
    """Numbers among the names of scalars are the first sample of a file without a header."""
    if 2 * sum(map(cells.is_number, others)) >= max(len(others), 1):
        raise no_header(table.source, listing(table.columns, 4))


def read_scalars(
    table: Table, names: list[str], id_name: str | None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The scalars and the labels among the columns `names`."""
    scalars, labels, empty = {}, {}, []
    for name in names:
        if name == id_name or roles.is_label_column(table, name):
            labels[name] = roles.label_values(table, name)
        elif pd.isna(values := table.measurements(name)).all() and len(table) > 1:
            empty.append(name)
        else:
            scalars[name] = values
            warn_of_twins(values, name, table.source)
    if empty:
        warn(f"{table.source}: left out the empty columns {listing(empty)}.")
    return scalars, labels


def _grid_columns(table: Table) -> list[str]:
    """The columns of arrays that hold grids rather than curves."""
    asked = [name for name in table.arrays if fold(name) == fold(table.options.argument or "")]
    return asked or [
        name
        for name, rows in table.arrays.items()
        if any(row.dtype.kind in "Mm" for row in rows)
        or (len(table.arrays) > 1 and roles.argument_rank(name) and all(map(_is_sorted, rows)))
    ]


def _is_sorted(points: np.ndarray) -> bool:
    return bool((np.diff(points) >= 0).all() or (np.diff(points) <= 0).all())


def read_wide(table: Table, id_name: str | None) -> xr.Dataset:
    """One row of the table to a row of the Dataset."""
    curves = find_curves(table, [id_name])
    in_curves = {point.column for points in curves.values() for point in points}
    others = [name for name in table.columns if name not in in_curves]
    if not curves:
        refuse_missing_header(table, others)
    variables, labels = read_scalars(table, others, id_name)
    columns = {name: [name] for name in variables}
    for name, points in curves.items():
        if name in others:
            warn(f"{table.source} has a column {name!r}, so the curve is named '{name}_curve'.")
            name += "_curve"
        variables[name] = _curve(table, name, points)
        columns[name] = [point.column for point in points]
    variables |= array_cells.curves_of(table.arrays, _grid_columns(table), table.source)
    return mark_faults(assemble(variables, labels, id_name), table, columns)


def header_grid(headers: Collection[str]) -> list[float] | None:
    """The numbers in headers such as nir_400, nir_402, if all differ in nothing else."""
    points = [point for point in map(_as_point, headers) if point and point.kind == "number"]
    if len(points) < len(headers) or len({fold(p.stem + p.unit) for p in points}) != 1:
        return None
    return [float(point.text.replace(",", ".")) for point in points]
