"""The transposed layout: a column for each sample, as in `wavelength, A, B, ...`.

The grid runs down the first column. Named rows above or below the grid are scalars.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from curvesift.data.columns import grid_name
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.assembly import Axis, Contents, Measurements
from curvesift.io.layouts import wide
from curvesift.io.tables import cells, headers, hints, times
from curvesift.io.tables.table import Table, refuse_repeated_names


def read(table: Table, id_columns: tuple[str, ...]) -> Contents | None:
    """Read the table if it has no id column, and a grid runs down its first column."""
    argument = table.known_argument
    has_id = id_columns or any(hints.is_id_name(name) for name in table.columns if name != argument)
    table = _with_samples_only(table) if table.samples else _with_grid_first(table, argument)
    if not table.samples and (has_id or table.arrays or not _is_transposed(table, argument)):
        return None
    (argument, *samples), id_name = table.columns, table.options.id or "sample"
    layout = f"a column for each sample, along {argument!r}"
    note(f"{table.source}: {layout}. To change that, pass id= or argument=.", "transposed")
    table.options.grids_of_columns.add(argument)
    grid_rows = _grid_rows(table)
    named, table = _named_rows(table, argument, grid_rows), table.take(grid_rows)
    positions = times.points_of(table, argument)
    is_faulty = pd.isna(positions) | pd.Index(positions).duplicated()
    reason = "is empty or repeats a grid point. Correct or remove the row."
    table.refuse_cells(argument, is_faulty, reason)
    curve = Measurements(
        table.name + "_curve" * (table.name in named.columns),
        table.matrix(samples).T,
        (Axis(grid_name(table.name) if argument == id_name else argument, positions),),
        is_nameless=not table.is_titled,
        fault=table.first_fault(samples),
    )
    scalars = wide.scalars_and_labels(named, [n for n in named.columns if n != id_name], None)
    names = [table.samples.get(column, column) for column in samples]
    ids = Measurements(id_name, np.array(names, dtype=object), is_label=True)
    return Contents(len(samples), [*scalars, ids, curve], id_name)


def _with_samples_only(table: Table) -> Table:
    """Keep the grid and the columns that `sample_columns.py` has found to be samples."""
    samples = [name for name in table.samples if table.cell_type(name) != "O"] or table.samples
    kept = {name: table.columns[name] for name in (str(table.argument), *samples)}
    if others := [name for name in table.columns if name not in kept]:
        note(f"{table.source}: left out {listing(others)}, beside the samples.", "beside samples")
    return replace(table, columns=kept)


def _grid_rows(table: Table) -> slice:
    """Return the rows from the first grid point to the last, or all if the points are words."""
    column = table.columns[table.first]
    if column.dtype.kind != "T":
        return slice(0, len(table))
    stems = pd.Series(column, dtype=object).str.replace(r"[-+]?\d[\d.,]*", "0", regex=True)
    usual = stems.mode()[0]
    is_point = np.flatnonzero((stems == usual) | np.array(list(map(cells.is_number, column))))
    if "0" not in usual or len(is_point) < 3:
        return slice(0, len(table))
    return slice(is_point[0], is_point[-1] + 1)


def _with_grid_first(table: Table, argument: str | None) -> Table:
    """Drop a row count that stands before the grid, and move `argument` to the front."""
    names = list(table.columns)
    if len(names) > 2 and hints.is_counter_name(names[0]):
        axis = names[1] if argument is None and hints.is_spectral_name(names[1]) else argument
        names = names[1:] if axis == names[1] else names
    names.sort(key=lambda name: name != argument)
    if names == list(table.columns):
        return table
    return replace(table, columns={name: table.columns[name] for name in names})


def _is_transposed(table: Table, argument: str | None) -> bool:
    """Return whether the first column is a grid and every other column a sample."""
    first, *others = table.columns
    is_named = argument == first or (argument is None and hints.is_spectral_name(first))
    if not others or len(table) < 3 or not (is_named or hints.argument_rank(first) == 2):
        return False
    table = table.take(_grid_rows(table)) if is_named else table
    if is_named and 10 * table.count(first) <= 9 * len(table):
        return False
    if any(table.cell_type(name) == "O" for name in others):
        return False
    if not is_named and table.cell_type(first) == "f" and len(table) >= 5:
        steps = np.diff(table.values(first))
        # Samples may be called A_1, A_2 and so on; but beside other columns, those are a curve.
        sizes = [len(points) for points in headers.find_curves(table, [first]).values()]
        if steps[0] and np.allclose(steps, steps[0]) and sizes in ([], [len(others)]):
            warn(
                f"{table.source} was read as one sample a row. If its samples are columns, "
                f"pass argument={first!r}."
            )
    return is_named


def _named_rows(table: Table, argument: str, grid_rows: slice) -> Table:
    """Return the rows above and below the grid as a table with a row for each sample."""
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
