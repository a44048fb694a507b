"""Tables with one row a sample and grid point."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, grids
from curvesift.data.columns import NAMELESS, VISITS, Visits, unit_attrs
from curvesift.data.files.tables import roles, times
from curvesift.data.files.tables.assembly import assemble, mark_faults
from curvesift.data.files.tables.spelling import unify_within, warn_of_twins
from curvesift.data.files.tables.table import Table, fold
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

_CYCLIC = ("month", "doy", "hour")
# Clocks go back for one hour a year, and loggers seldom stutter; more repeats are a missing id.
_CHANCE_REPEATS = 0.01
# In a longer table every curve varies somewhere, so its scalars need not keep their visits.
_FEW_LINES = 20_000


class _Lines(NamedTuple):
    """For each line of the table, its sample, its point as written, and its place once aligned."""

    rows: np.ndarray
    points: np.ndarray
    places: np.ndarray
    unit: str
    is_aligned: bool


def _per_id(values: np.ndarray, rows: np.ndarray, n_ids: int) -> np.ndarray | None:
    """The one value of each id, gaps aside, or None if an id has several."""
    present = np.flatnonzero(pd.notna(values))
    where = np.zeros(n_ids, dtype=int)
    where[rows] = np.arange(len(rows))
    where[rows[present]] = present
    chosen = values[where]
    return chosen if (values[present] == chosen[rows[present]]).all() else None


def _check_repeats(
    table: Table, names: list[str], used: np.ndarray, lines: _Lines, is_fine: bool
) -> None:
    """Lines that repeat a sample and point must agree, unless the point `is_fine` as a timestamp.

    A few of those coincide by chance, or when the clocks go back.
    """
    points, distinct = pd.factorize(lines.points[used])
    cells = pd.Index(lines.rows[used] * len(distinct) + points)
    repeated = cells.duplicated()
    if not repeated.any():
        return
    by_chance = is_fine and repeated.mean() <= _CHANCE_REPEATS
    for name in [] if by_chance else [name for name in names if name not in table.faults]:
        values = pd.Series(table.numbers(name)[used])
        clash = values.notna() & (values != values.groupby(cells).transform("first"))
        if clash.any():
            both = used[cells == cells[int(np.argmax(clash))]]
            source = table.source if table.sources is None else table.sources[both[0]]
            raise InputError(
                f"{source}, rows {table.row_numbers[both[0]]} and {table.row_numbers[both[-1]]} "
                f"repeat an id and argument with different values of {name!r}. Keep one, average "
                "them, or pass id= with the columns that tell them apart."
            )
    warn(
        f"{table.source}: rows {listing(table.row_numbers[used[repeated]])} repeat an earlier id "
        f"and argument, and were {'averaged' if by_chance else 'merged'}."
    )


def _curves(
    table: Table, columns: dict[str, str], used: np.ndarray, lines: _Lines, dim: str
) -> dict[str, xr.DataArray]:
    """The curves, given as name and column, that the lines `used` hold, on one grid."""
    rows, points, n_ids = lines.rows[used], lines.points[used], lines.rows.max() + 1
    merge_near = lines.is_aligned or bool(table.folder)
    grid, at = grids.shared_grid(rows, lines.places[used], dim, merge_near)
    grids.refuse_grid(n_ids, len(grid), dim, len(columns))
    has_clock = points.dtype.kind == "M" and (points != points.astype("datetime64[D]")).any()
    is_rounded = len(grid) < len(pd.unique(lines.places[used]))
    _check_repeats(table, list(columns.values()), used, lines, bool(has_clock or is_rounded))
    curves = {}
    for name, column in columns.items():
        matrix = grids.to_matrix(rows, at, table.numbers(column)[used], (n_ids, len(grid)))
        axis = {dim: (dim, grid, unit_attrs(lines.unit))}
        curves[name] = xr.DataArray(matrix, dims=("obs", dim), coords=axis)
        if column in table.nameless:
            curves[name].encoding[NAMELESS] = True
    return curves


def _read_lines(table: Table, rows: np.ndarray, argument: str) -> _Lines:
    points = times.points_of(table, argument)
    placed = pd.notna(points)
    if not placed.any():
        raise InputError(f"{table.source} has no values of {argument!r}. Check argument=.")
    if not placed.all():
        numbers = listing(table.row_numbers[~placed])
        warn(f"{table.source}: rows {numbers} have no {argument!r} and are in no curve.")
    how = "year" if table.has_no_year and table.options.align != "start" else table.options.align
    aligned, unit = alignment.align_lines(rows[placed], points[placed], argument, how)
    if not unit:
        _warn_of_wrapping(table, argument, rows[placed], points[placed])
        return _Lines(rows, points, points, table.unit, False)
    places = np.full(len(points), np.nan)
    places[placed] = aligned
    return _Lines(rows, points, places, unit, True)


def _warn_of_wrapping(table: Table, argument: str, rows: np.ndarray, points: np.ndarray) -> None:
    """Months 10, 11, 12, 1, 2 with no year beside them end up in the calendar's order."""
    if argument not in [times.calendar_parts(table).get(part) for part in _CYCLIC]:
        return
    steps = pd.Series(points).groupby(rows).diff()
    falls, rises = (steps < 0).groupby(rows).sum(), (steps > 0).groupby(rows).sum()
    if ((falls == 1) & (rises > 2)).mean() > 0.8:
        warn(
            f"{table.source}: {argument!r} starts again within each sample, but the curves run "
            f"from {points.min():g} to {points.max():g}. To keep the order in time, add the year "
            "or the date as a column."
        )


def _with_examples(table: Table, name: str, rows: np.ndarray) -> str:
    """The name of a column of text, with the values that one sample has."""
    values = pd.Series(table.labels(name), dtype=object)
    changing = values[values.groupby(rows).transform("nunique") > 1]
    if changing.empty:
        return repr(name)
    seen = changing[rows[changing.index] == rows[changing.index[0]]].dropna().unique()
    return f"{name!r} ({listing((str(value)[:30] for value in seen), 3)})"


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
    warn_of_twins(ids, id_name, table.source)
    lines = _read_lines(table, rows, argument)
    points, placed = lines.points, pd.notna(lines.places)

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
        values = unify_within(table.measurements(name), rows, name, table.source)
        scalar = _per_id(values, rows, len(ids))
        if pd.isna(values).all():
            unused.append(name)
        elif scalar is None or name in table.nameless:
            (texts if values.dtype == object else numeric).append(name)
        elif values.dtype == object and 2 * pd.isna(scalar).sum() > len(ids):
            unused.append(name)  # Remarks on a few samples.
        elif fold(name) not in kept and roles.is_label(name, scalar):
            labels[name] = scalar
        else:
            variables[name] = scalar
            warn_of_twins(scalar, name, table.source)

    if not numeric:
        raise InputError(
            f"{table.source} repeats {id_name!r}, but no column of numbers varies along "
            f"{argument!r}. Check id= and argument=, or keep one row for each id."
        )
    parts, made_of = {"": placed}, {name: [name] for name in variables}
    if key := _curve_key(table, texts, rows, points):
        texts.remove(key)
        levels = pd.unique(table.values(key))
        shared = min(len(pd.unique(lines.places)), len(table) // len(ids))
        grids.refuse_grid(len(ids), shared, argument, len(levels) * len(numeric))
        parts = {level: placed & (table.values(key) == level) for level in levels}
    for level, part in parts.items():
        prefix = f"{level}_" if level else ""
        columns = {level if level and len(numeric) == 1 else prefix + n: n for n in numeric}
        columns = {table.renamed.get(name, name): column for name, column in columns.items()}
        variables |= _curves(table, columns, np.flatnonzero(part), lines, prefix + argument)
        made_of |= {name: [column] for name, column in columns.items()}
    if unused or texts:
        names = ", ".join(_with_examples(table, name, rows) for name in (unused + texts)[:8])
        warn(
            f"{table.source}: left out {names}{' and more' * (len(unused + texts) > 8)}: mostly "
            f"empty, or text or labels that change within one {id_name!r}."
        )
    data = assemble(variables, labels, id_name)
    for name, values in variables.items() if len(table) <= _FEW_LINES and not key else ():
        if values.ndim == 1 and values.dtype.kind in "fiu":
            seen = placed & pd.notna(table.measurements(name))
            places = pd.Series(lines.places[seen], ids[rows[seen]])
            data.variables[name].encoding[VISITS] = Visits(id_name, argument, lines.unit, places)
    return mark_faults(data, table, made_of)
