"""The wide layout: a row for each sample, as in `id, y, nir_400, nir_402, ...`.

The headers say which columns form a curve, and the other columns are scalars or labels. Any table
can be read in this way, so this layout is tried last.
"""

import numpy as np
import pandas as pd

from curvesift.data.columns import grid_name
from curvesift.data.notices import note, warn
from curvesift.errors import listing
from curvesift.io.assembly import Axis, Contents, Measurements, is_unique_id
from curvesift.io.layouts import long_columns
from curvesift.io.tables import array_cells, cells, headers, hints, keys, kinds, roles
from curvesift.io.tables.table import Table, no_header

# The id and the argument of a long table stand among its first columns.
_COLUMNS_SEARCHED = 12
# In a shorter table, values repeat by chance.
_FEWEST_ROWS = 12


def read(table: Table, id_columns: tuple[str, ...]) -> Contents:
    """Read each row as a sample. The id is the first candidate that tells all rows apart."""
    candidates = [keys.add_id(table, id_columns)] if id_columns else roles.id_candidates(table)
    unique = [name for name in candidates if is_unique_id(table.labels(name))]
    id_name = next(iter(unique or candidates), None)
    has_sure_id = len(id_columns) > 1 or (unique and (id_columns or hints.is_id_name(unique[0])))
    if not (has_sure_id or table.arrays or headers.find_curves(table, candidates)):
        _warn_if_it_looks_long(table)
    named = f"named by {id_name!r}" if id_name else "with no id"
    note(
        f"{table.source}: a row for each sample, {named}. To change that, pass id=.",
        f"wide, {named}",
    )
    return Contents(len(table), measurements_in(table, id_name), id_name, id_columns)


def measurements_in(table: Table, id_name: str | None) -> list[Measurements]:
    """Return the labels, scalars and curves of a table that has a row for each sample."""
    curves = headers.find_curves(table, [id_name])
    in_curves = {point.column for points in curves.values() for point in points}
    others = [name for name in table.columns if name not in in_curves]
    if not curves:
        refuse_missing_header(table, others)
    found = scalars_and_labels(table, others, id_name)
    for name, points in curves.items():
        if name in others:
            warn(f"{table.source} has a column {name!r}, so the curve is named '{name}_curve'.")
            name += "_curve"
        found.append(_curve(table, name, points))
    return found + array_cells.curves_of(table.arrays, table.options.argument, table.source)


def scalars_and_labels(table: Table, names: list[str], id_name: str | None) -> list[Measurements]:
    """Return each of the named columns as a scalar or a label. Empty ones are left out."""
    found, empty = [], []
    for name in names:
        is_id = name == id_name
        item = kinds.label_of(table, name) if is_id else kinds.scalar_of(table, name)
        if not item.is_label and pd.isna(item.values).all() and len(table) > 1:
            empty.append(name)
        else:
            found.append(item)
    if empty:
        warn(f"{table.source}: left out the empty columns {listing(empty)}.")
    return found


def _curve(table: Table, name: str, points: list[headers.Point]) -> Measurements:
    first, columns = points[0], [point.column for point in points]
    positions, months = headers.positions_of(table, name, points)
    values = table.matrix(columns)
    if first.kind == "number" and not first.stem and not first.unit:
        _check_bare_header(table, positions, values)
    unit = months or ("" if f"_{first.bare_unit}" in name else first.bare_unit)
    if months:
        note(f"The months of {name!r} keep the order of their columns, so 13 is January.")
    axis = Axis(grid_name(name), positions, unit)
    # R puts an X before a header that is a number.
    is_nameless = first.bare_stem in ("", "X") and not table.is_titled
    fault = table.first_fault(columns)
    return Measurements(name, values, (axis,), is_nameless=is_nameless, fault=fault)


def _check_bare_header(table: Table, grid: np.ndarray, values: np.ndarray) -> None:
    """Refuse or warn if a header of plain numbers may really be the first sample."""
    if any(map(hints.is_id_name, table.columns)) or np.allclose(np.diff(np.sort(grid), 2), 0):
        return
    if not cells.is_sorted(grid):
        raise no_header(table.source, listing(table.columns, 4))
    frame = pd.DataFrame(np.where(np.isinf(values), np.nan, values))
    if ((frame.mean() - grid).abs() < 4 * frame.std()).all():
        warn(f"{table.source}: the first row was taken as the grid, though it resembles the data.")


def refuse_missing_header(table: Table, others: list[str]) -> None:
    """Refuse a table whose scalars are mostly named by numbers, since it has no header."""
    if 2 * sum(map(cells.is_number, others)) >= max(len(others), 1):
        raise no_header(table.source, listing(table.columns, 4))


def _comes_in_runs(table: Table, name: str) -> bool:
    """Return whether a measurement is copied down the lines, as a sample's response is."""
    if table.cell_type(name) != "f" or not roles.is_measured(table.values(name)):
        return False
    runs = 1 + int(np.count_nonzero(np.diff(table.codes(name))))
    return 5 <= table.count(name) <= runs <= min(len(table) / 3, 1.2 * table.count(name))


def _warn_if_it_looks_long(table: Table) -> None:
    names = list(table.columns)[:_COLUMNS_SEARCHED]
    if len(table) < _FEWEST_ROWS:
        return
    signs = [name for name in names if hints.argument_rank(name) == 2]
    signs = [name for name in signs if 3 <= table.count(name) <= len(table) / 2]
    signs += [name for name in names if _comes_in_runs(table, name)]
    signs += [b for a in names[:3] for b in names if long_columns.is_shared_by(table, a, b)]
    if signs:
        warn(
            f"{table.source} has no curve and each line was read as a sample, though "
            f"{signs[0]!r} repeats as in a long table. If so, pass id= with the columns that name "
            "a sample, and argument= with the column of the grid."
        )
