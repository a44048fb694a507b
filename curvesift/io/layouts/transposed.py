"""Matrices whose samples are columns: the grid runs down the first, and named rows are scalars."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import NAMELESS, grid_name
from curvesift.data.grids import refuse_grid
from curvesift.data.notices import warn
from curvesift.errors import InputError
from curvesift.io.layouts import wide
from curvesift.io.tables import cells, roles, times
from curvesift.io.tables.assembly import assemble, mark_faults
from curvesift.io.tables.table import Table, refuse_repeated_names


def _grid_rows(table: Table) -> slice:
    """From the first row that holds a point to the last; all, if the points are words."""
    column = next(iter(table.columns.values()))
    if column.dtype.kind != "T":
        return slice(0, len(table))
    stems = pd.Series(column, dtype=object).str.replace(r"[-+]?\d[\d.,]*", "0", regex=True)
    usual = stems.mode()[0]
    is_point = np.flatnonzero((stems == usual) | np.array(list(map(cells.is_number, column))))
    if "0" not in usual or len(is_point) < 3:
        return slice(0, len(table))
    return slice(is_point[0], is_point[-1] + 1)


def with_grid_first(table: Table, argument: str | None) -> Table:
    """The table without a count of its rows before a spectrum's axis, and with `argument` first."""
    names = list(table.columns)
    if len(names) > 2 and roles.is_counter_name(names[0]):
        axis = names[1] if argument is None and roles.is_spectral_name(names[1]) else argument
        names = names[1:] if axis == names[1] else names
    names.sort(key=lambda name: name != argument)
    if names == list(table.columns):
        return table
    return replace(table, columns={name: table.columns[name] for name in names})


def is_transposed(table: Table, argument: str | None) -> bool:
    """Whether the first column is a grid and every other column a sample."""
    first, *others = table.columns
    is_named = argument == first or (argument is None and roles.is_spectral_name(first))
    if not others or len(table) < 3 or not (is_named or roles.argument_rank(first) == 2):
        return False
    table = table.take(_grid_rows(table)) if is_named else table
    if is_named and 10 * table.count(first) <= 9 * len(table):
        return False
    if any(table.kind(name) == "O" for name in others):
        return False
    if not is_named and table.kind(first) == "f" and len(table) >= 5:
        steps = np.diff(table.values(first))
        # Samples may be called A_1, A_2 and so on; but beside other columns, those are a curve.
        sizes = [len(points) for points in wide.find_curves(table, [first]).values()]
        if steps[0] and np.allclose(steps, steps[0]) and sizes in ([], [len(others)]):
            warn(
                f"{table.source} was read as one sample a row. If its samples are columns, "
                f"pass argument={first!r}."
            )
    return is_named


def _named_rows(table: Table, argument: str, grid_rows: slice) -> Table:
    """The rows above and below the grid, turned into columns."""
    rows = np.delete(np.arange(len(table)), grid_rows)
    names = [str(name) for name in table.columns[argument][rows]]
    if "" in names:
        place = table.place(argument, rows[names.index("")])
        raise InputError(f"{place} is empty. Give the row a name or a grid point, or remove it.")
    refuse_repeated_names(names, table.source)
    samples = [column for name, column in table.columns.items() if name != argument]
    block = np.stack([column[rows].astype(cells.TEXT) for column in samples], axis=1)
    numbers = np.arange(2, len(samples) + 2)
    columns = dict(zip(names, block, strict=True))
    return replace(table, columns=columns, row_numbers=numbers, is_turned=True)


def read_transposed(table: Table, argument: str, id_name: str) -> xr.Dataset:
    """One curve, with its grid down a column and a column for each sample."""
    grid_rows = _grid_rows(table)
    named, table = _named_rows(table, argument, grid_rows), table.take(grid_rows)
    grid = times.points_of(table, argument)
    faulty = pd.isna(grid) | pd.Index(grid).duplicated()
    if faulty.any():
        place = table.place(argument, int(np.argmax(faulty)))
        raise InputError(f"{place} is empty or repeats a grid point. Correct or remove the row.")
    samples = [name for name in table.columns if name != argument]
    refuse_grid(len(samples), len(grid), argument)
    order = np.argsort(grid)
    values = np.stack([table.numbers(name)[order] for name in samples])
    dim = grid_name(table.name) if argument == id_name else argument
    curve = xr.DataArray(values, dims=("obs", dim), coords={dim: grid[order]})
    curve.encoding[NAMELESS] = True
    scalars, labels = wide.read_scalars(named, list(named.columns), None)
    name = table.name + "_curve" * (table.name in named.columns)
    labels = {**labels, id_name: np.array(samples, dtype=object)}
    data = assemble({**scalars, name: curve}, labels, id_name)
    mark_faults(data, named, {key: [key] for key in scalars})
    return mark_faults(data, table, {name: samples})
