"""Tables with one row a sample and grid point, and matrices whose samples are columns."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.files import cells, roles
from curvesift.data.files.assembly import assemble, refuse_grid
from curvesift.data.files.options import warn
from curvesift.data.files.table import Table, fold
from curvesift.errors import InputError, listing

_WORDED_NUMBER = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?)(\D*)")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")


def _points_from_text(texts: list[str], dayfirst: bool | None) -> np.ndarray:
    if cells.is_date(texts[0]):
        if strays := [text for text in texts if not cells.is_date(text)]:
            raise cells.UnclearCellError(strays[0], "is not a date, unlike the first. Correct it.")
        return cells.to_dates(texts, dayfirst)
    if all(text.casefold() in cells.MONTH_NUMBER for text in texts):
        return np.array([cells.MONTH_NUMBER[text.casefold()] for text in texts], dtype=float)
    times = [match for match in map(_TIME_OF_DAY.fullmatch, texts) if match]
    if len(times) == len(texts):
        return np.array([int(t[1]) + int(t[2]) / 60 + float(t[3] or 0) / 3600 for t in times])
    points, wordings = [], set()
    for text in texts:
        if match := _WORDED_NUMBER.fullmatch(text):
            # The hyphen of week-2 is no minus sign.
            number = match[2].lstrip("-") if match[1][-1:].isalpha() else match[2]
            points.append(float(number.replace(",", ".")))
            wordings.add((fold(match[1]), fold(match[3])))
        if not match or len(wordings) > 1:
            raise cells.UnclearCellError(text, "is no grid point. Use numbers or dates.")
    return np.array(points)


def _argument_values(table: Table, argument: str) -> np.ndarray:
    """The argument as numbers or datetimes, NaN or NaT where it is missing."""
    values = table.values(argument)
    if values.dtype != object:
        return values if values.dtype.kind in "Mm" else values.astype(float)
    codes, distinct = pd.factorize(values)
    try:
        points = _points_from_text(list(distinct), table.options.dayfirst)
    except cells.UnclearCellError as error:
        raise table.located(argument, error) from None
    gap = np.array(["NaT" if points.dtype.kind == "M" else "nan"], dtype=points.dtype)
    return np.concatenate([points, gap])[codes]


def _per_id(values: np.ndarray, rows: np.ndarray, n_ids: int) -> np.ndarray | None:
    """The one value of each id, gaps aside, or None if an id has several."""
    present = np.flatnonzero(pd.notna(values))
    where = np.zeros(n_ids, dtype=int)
    where[rows] = np.arange(len(rows))
    where[rows[present]] = present
    chosen = values[where]
    return chosen if (values[present] == chosen[rows[present]]).all() else None


def _spread(
    table: Table, name: str, lines: np.ndarray, rows: np.ndarray, at: np.ndarray, shape: Any
) -> np.ndarray:
    """Column `name` on `lines` as a matrix, each line going to its row and grid position."""
    values = table.numbers(name)[lines]
    seen = ~np.isnan(values)
    lines, rows, at, values = lines[seen], rows[seen], at[seen], values[seen]
    matrix = np.full(shape, np.nan)
    matrix[rows, at] = values
    clash = matrix[rows, at] != values
    if clash.any():
        first = int(np.argmax(clash))
        both = table.row_numbers[lines[(rows == rows[first]) & (at == at[first])]]
        raise InputError(
            f"{table.source}, rows {both[0]} and {both[-1]} repeat an id and argument with "
            f"different values of {name!r}. Keep one, average them, or give each its own id."
        )
    return matrix


def _curves(
    table: Table, columns: dict[str, str], lines: np.ndarray, ids: Any, points: np.ndarray, dim: str
) -> dict[str, xr.DataArray]:
    """The curves, given as name and column, that `lines` hold, on the union of their points."""
    rows, n_ids = ids
    grid, at = np.unique(points[lines], return_inverse=True)
    refuse_grid(n_ids, len(grid), dim, len(columns))
    curves = {
        name: xr.DataArray(
            _spread(table, column, lines, rows[lines], at, (n_ids, len(grid))),
            dims=("obs", dim),
            coords={dim: grid},
        )
        for name, column in columns.items()
    }
    repeated = pd.Index(rows[lines] * len(grid) + at).duplicated()
    if repeated.any():
        numbers = listing(table.row_numbers[lines[repeated]])
        warn(f"{table.source}: rows {numbers} repeat an earlier id and argument, and were merged.")
    return curves


def _curve_key(table: Table, texts: list[str], rows: np.ndarray, points: np.ndarray) -> str | None:
    """The text column that says which curve a line belongs to, where curves are stacked."""
    pairs = pd.DataFrame({"row": rows, "point": points})
    if pairs.duplicated().mean() < 0.1:
        return None
    for name in texts:
        key = table.values(name)
        if pd.notna(key).all() and not pairs.assign(key=key).duplicated().any():
            return name
    return None


def read_long(table: Table, id_name: str, argument: str) -> xr.Dataset:
    """Columns that vary within an id become curves, and the others scalars or labels."""
    rows, ids = pd.factorize(table.labels(id_name))
    if (rows < 0).any():
        place = table.place(id_name, int(np.argmax(rows < 0)))
        raise InputError(f"{place} is empty. Give every row of a long table its id.")
    roles.warn_of_case_twins(ids, id_name, table.source)
    points = _argument_values(table, argument)
    placed = pd.notna(points)
    if not placed.any():
        raise InputError(f"{table.source} has no values of {argument!r}. Check argument=.")
    if not placed.all():
        numbers = listing(table.row_numbers[~placed])
        warn(f"{table.source}: rows {numbers} have no {argument!r} and are in no curve.")

    kept = {fold(name) for name in table.options.scalars}
    variables: dict[str, Any] = {}
    labels = {id_name: ids}
    numeric: list[str] = []
    texts: list[str] = []
    unused = []
    for name in [name for name in table.columns if name not in (id_name, argument)]:
        if roles.is_label_column(table, name):
            if (label := _per_id(roles.label_values(table, name), rows, len(ids))) is not None:
                labels[name] = label
            elif not roles.is_counter_name(name):
                unused.append(name)
            continue
        values = table.values(name)
        scalar = _per_id(values, rows, len(ids))
        if pd.isna(values).all():
            unused.append(name)
        elif scalar is None:
            (texts if values.dtype == object else numeric).append(name)
        elif values.dtype == object and 2 * pd.isna(scalar).sum() > len(ids):
            unused.append(name)  # Remarks on a few samples.
        elif fold(name) not in kept and roles.is_label(name, scalar):
            labels[name] = scalar
        else:
            variables[name] = scalar
            roles.warn_of_case_twins(scalar, name, table.source)

    if not numeric:
        raise InputError(
            f"{table.source} repeats {id_name!r}, but no column of numbers varies along "
            f"{argument!r}. Check id= and argument=, or keep one row for each id."
        )
    parts = {"": placed}
    if key := _curve_key(table, texts, rows, points):
        texts.remove(key)
        levels = pd.unique(table.values(key))
        refuse_grid(len(ids), len(pd.unique(points)), argument, len(levels) * len(numeric))
        parts = {level: placed & (table.values(key) == level) for level in levels}
    for level, part in parts.items():
        prefix = f"{level}_" if level else ""
        columns = {level if level and len(numeric) == 1 else prefix + n: n for n in numeric}
        lines = np.flatnonzero(part)
        variables |= _curves(table, columns, lines, (rows, len(ids)), points, prefix + argument)
    if unused or texts:
        warn(
            f"{table.source}: left out {listing(unused + texts)}: mostly empty, or text or labels "
            f"that change within one {id_name!r}."
        )
    return assemble(variables, labels, id_name)


def read_transposed(table: Table, argument: str, id_name: str) -> xr.Dataset:
    """One curve, with its grid down a column and a column for each sample."""
    grid = _argument_values(table, argument)
    faulty = pd.isna(grid) | pd.Index(grid).duplicated()
    if faulty.any():
        place = table.place(argument, int(np.argmax(faulty)))
        raise InputError(f"{place} is empty or repeats a grid point. Correct or remove the row.")
    samples = [name for name in table.columns if name != argument]
    refuse_grid(len(samples), len(grid), argument)
    order = np.argsort(grid)
    values = np.stack([table.numbers(name)[order] for name in samples])
    curve = xr.DataArray(values, dims=("obs", argument), coords={argument: grid[order]})
    return assemble({table.name: curve}, {id_name: np.array(samples, dtype=object)}, id_name)
