"""Tables with one row a sample and grid point."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, grids, limits
from curvesift.data.columns import NAMELESS, VISITS, Visits, unit_attrs
from curvesift.data.notices import note, warn
from curvesift.data.quantities import QUANTITY
from curvesift.errors import InputError, listing
from curvesift.io.layouts import clocks
from curvesift.io.tables import roles, times
from curvesift.io.tables.assembly import assemble, mark_faults
from curvesift.io.tables.spelling import unify_between, unify_within, warn_of_twins
from curvesift.io.tables.table import Table, fold

_CYCLIC = ("month", "doy", "hour")
# Loggers seldom stutter; more repeats are a missing id.
_CHANCE_REPEATS = 0.01
# In a longer table every curve varies somewhere, so its scalars need not keep their visits.
_FEW_LINES = 20_000


class Lines(NamedTuple):
    """For each line of the table, its sample, its point as written, and its place once aligned."""

    rows: np.ndarray
    points: np.ndarray
    places: np.ndarray
    unit: str


def _per_id(values: np.ndarray, rows: np.ndarray, n_ids: int) -> np.ndarray | None:
    """The one value of each id, gaps aside, or None if an id has several."""
    present = np.flatnonzero(pd.notna(values))
    where = np.zeros(n_ids, dtype=int)
    where[rows] = np.arange(len(rows))
    where[rows[present]] = present
    chosen = values[where]
    return chosen if (values[present] == chosen[rows[present]]).all() else None


def check_repeats(
    table: Table, names: list[str], used: np.ndarray, lines: Lines, is_rounded: bool
) -> None:
    """Lines that repeat a sample and point must agree, unless a clock explains them."""
    rows, points = lines.rows[used], lines.points[used]
    codes, distinct = pd.factorize(points)
    cells = pd.Index(rows * len(distinct) + codes)
    repeated = cells.duplicated()
    if not repeated.any():
        return
    has_clock = points.dtype.kind == "M" and (points != points.astype("datetime64[D]")).any()
    went_back = has_clock and clocks.went_back(rows[repeated], points[repeated])
    # Of timestamps, and of points so fine that they were rounded, a few coincide by chance.
    by_chance = went_back or ((has_clock or is_rounded) and repeated.mean() <= _CHANCE_REPEATS)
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
        f"and argument{', as when the clocks go back,' if went_back else ','} and were "
        f"{'averaged' if by_chance else 'merged'}."
    )


def _curves(
    table: Table, columns: dict[str, str], used: np.ndarray, lines: Lines, dim: str
) -> dict[str, xr.DataArray]:
    """The curves, given as name and column, that the lines `used` hold, on one grid."""
    rows, places, n_ids = lines.rows[used], lines.places[used], lines.rows.max() + 1
    grid, fill = alignment.on_one_grid(rows, places, n_ids, dim, lines.unit, bool(table.folder))
    grids.refuse_grid(n_ids, len(grid), dim, len(columns))
    check_repeats(table, list(columns.values()), used, lines, len(grid) < len(pd.unique(places)))
    curves = {}
    for name, column in columns.items():
        matrix = fill(table.numbers(column)[used])
        axis = {dim: (dim, grid, unit_attrs(lines.unit))}
        curves[name] = xr.DataArray(matrix, dims=("obs", dim), coords=axis)
        if column in table.nameless:
            curves[name].encoding[NAMELESS] = True
        if table.quantity:
            curves[name].attrs[QUANTITY] = table.quantity
    return curves


def read_lines(table: Table, rows: np.ndarray, argument: str) -> Lines:
    points = times.points_of(table, argument)
    placed = pd.notna(points)
    if not placed.any():
        raise InputError(f"{table.source} has no values of {argument!r}. Check argument=.")
    if not placed.all():
        numbers = listing(table.row_numbers[~placed])
        warn(f"{table.source}: rows {numbers} have no {argument!r} and are in no curve.")
    if points.dtype.kind == "M" and (stray := clocks.strays(rows, points)).any():
        first = int(np.argmax(stray))
        warn(
            f"{table.place(argument, first)}: {pd.Timestamp(points[first])} lies far from the "
            f"other times of its sample. Left out {stray.sum():,} such line(s): correct the time."
        )
        points, placed = np.where(stray, np.datetime64("NaT", "us"), points), placed & ~stray
    how = table.options.align
    if table.has_no_year and how not in ("start", "cycle"):
        how = "year"
    elif how == "cycle" and (table.unit or roles.is_spectral_name(argument)):
        how = "auto"  # A spectrum beside the records.
    aligned, unit = alignment.align_lines(rows[placed], points[placed], argument, how)
    if not unit:
        _warn_of_wrapping(table, argument, rows[placed], points[placed])
        return Lines(rows, points, points, table.unit)
    places = np.full(len(points), np.nan)
    places[placed] = aligned
    return Lines(rows, points, places, unit)


def _warn_of_wrapping(table: Table, argument: str, rows: np.ndarray, points: np.ndarray) -> None:
    """Months 10, 11, 12, 1, 2 with no year beside them end up in the calendar's order."""
    if argument not in [times.calendar_parts(table).get(part) for part in _CYCLIC]:
        return
    is_new = ~pd.DataFrame({"row": rows, "point": points}).duplicated().to_numpy()
    rows, points = rows[is_new], points[is_new]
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


def curve_names(table: Table, key: str, places: np.ndarray) -> np.ndarray:
    """For each line, the name of its curve: the text in `key`, or for code 45, key_45.

    Lines with one of the `places`, a sample or its point, belong to different curves.
    """
    labels = unify_between(table.labels(key), places, key, table.source)
    codes, levels = pd.factorize(labels, use_na_sentinel=False)
    prefix = "" if table.kind(key) == "O" else f"{key}_"
    return np.array([f"{prefix}{level}" for level in levels], dtype=object)[codes]


def _curve_key(table: Table, varying: list[str], lines: Lines) -> str | None:
    """The column, of names or of codes, that says which curve a line belongs to."""
    pairs = pd.DataFrame({"row": lines.rows, "point": lines.points})[pd.notna(lines.points)]
    n_pairs = len(pairs.drop_duplicates())
    if n_pairs > 0.9 * len(pairs):
        return None
    for name in sorted(varying, key=lambda name: not roles.is_variable_name(name)):
        # Counts differ from line to line too, but a code returns at most points.
        is_code = table.kind(name) in "fiu" and table.count(name) * n_pairs <= 2 * len(pairs)
        is_code = is_code and not roles.argument_rank(name)
        if table.kind(name) == "O" or roles.is_variable_name(name) or is_code:
            key = table.labels(name)[pairs.index]
            if pd.notna(key).all() and not pairs.assign(key=key).duplicated().any():
                return name
    return None


def stacked_curves(
    table: Table, numeric: list[str], texts: list[str], lines: Lines
) -> tuple[str | None, list[tuple[str, dict[str, str], np.ndarray]]]:
    """The column that names the curves, if one of those that vary does, and the groups of lines.

    Each group has a prefix for its grid's name, its curves by name and column, and its lines.
    """
    placed = pd.notna(lines.places)
    key = _curve_key(table, texts + numeric * (len(numeric) > 1), lines)
    if key is None:
        columns = {table.renamed.get(name, name): name for name in numeric}
        return None, [("", columns, np.flatnonzero(placed))]
    note(f"{table.source}: each {key!r} is a curve.")
    places = lines.rows * (len(table) + 1) + pd.factorize(lines.points)[0]
    numeric, named = [name for name in numeric if name != key], curve_names(table, key, places)
    limits.refuse_above(table.count(key), limits.MAX_COVARIATES, f"values of {key!r}", "Check id=.")
    groups = []
    for level in pd.unique(named[placed]):
        columns = {level if len(numeric) == 1 else f"{level}_{name}": name for name in numeric}
        groups.append((f"{level}_", columns, np.flatnonzero(placed & (named == level))))
    return key, groups


def read_long(table: Table, id_name: str, argument: str) -> xr.Dataset:
    """Columns that vary within an id become curves, and the others scalars or labels."""
    rows, ids = pd.factorize(table.labels(id_name))
    if (rows < 0).any():
        place = table.place(id_name, int(np.argmax(rows < 0)))
        raise InputError(f"{place} is empty. Give every row of a long table its id.")
    warn_of_twins(ids, id_name, table.source)
    lines = read_lines(table, rows, argument)
    placed = pd.notna(lines.places)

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
        elif scalar is None or name in table.nameless or table.is_export:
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
    made_of = {name: [name] for name in variables}
    key, groups = stacked_curves(table, numeric, texts, lines)
    texts = [name for name in texts if name != key]
    shared = min(len(pd.unique(lines.places)), len(table) // len(ids))
    grids.refuse_grid(len(ids), shared, argument, len(groups) * len(numeric))
    for prefix, columns, used in groups:
        variables |= _curves(table, columns, used, lines, prefix + argument)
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
