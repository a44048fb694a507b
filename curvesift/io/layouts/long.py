"""The long layout: a line for each sample and position, as in `id, day, bili, age`.

The column of positions, here `day`, is called the argument. Columns that vary within a sample are
curves along it, and the others are scalars. A column such as `analyte` may say which curve each
line belongs to. `long_columns.py` finds the id and the argument.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.data import alignment, grids, limits, stretching
from curvesift.data.columns import Visits
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io import scales
from curvesift.io.assembly import Axis, Contents, Measurements
from curvesift.io.layouts import logs, long_columns, wide
from curvesift.io.tables import clocks, headers, hints, keys, kinds, roles, times
from curvesift.io.tables.spelling import unify_between, unify_within, warn_of_twins
from curvesift.io.tables.table import Table

_CYCLIC = ("month", "doy", "hour")
# Loggers seldom stutter; more repeats are a missing id.
_CHANCE_REPEATS = 0.01
_MANY_POINTS = 500
# In a longer table every curve varies somewhere, so its scalars need not keep their visits.
_FEW_LINES = 20_000
_TO_CHANGE = "To change that, pass id= or argument=."


def read(table: Table, id_columns: tuple[str, ...]) -> Contents | None:
    """Read the table if each sample has several lines, which some column places along a grid."""
    argument = table.known_argument
    candidates = list(id_columns) or roles.id_candidates(table)
    if not argument and table.arrays:
        return None
    curves = {} if argument else headers.find_curves(table, candidates)
    if curves and not logs.is_log(table, curves, id_columns, candidates):
        return None
    wide.refuse_missing_header(table, list(table.columns))
    if argument in id_columns:
        raise InputError(f"{argument!r} cannot be both the id and the argument.")
    parts = long_columns.sample_columns(table, id_columns, candidates, argument)
    if not parts and (batch := logs.batch_column(table)):
        is_in_order = curves or table.options.aligns_starts
        parts = batch if is_in_order or long_columns.has_steps(table, batch[0]) else ()
    if not parts:
        return None
    if table.options.align == "cycle":
        parts += long_columns.repetition_columns(table, parts, argument)
    id_name = keys.add_id(table, parts)
    argument = times.combine_parts(table, id_name, argument)
    argument = argument or long_columns.argument_column(table, id_name)
    argument = argument or logs.number_lines(table, parts)
    if argument is None:
        return None
    if id_columns and parts != id_columns:
        warn(
            f"{table.source} holds several series for one {keys.id_name(id_columns)!r}, so each "
            f"{id_name!r} was read as a sample."
        )
    if table.folder:
        note(f"{table.source}: each file or spectrum is a sample, along {argument!r}.")
    else:
        note(f"{table.source}: a row for each {id_name!r} and {argument!r}. {_TO_CHANGE}", "long")
    found = _measurements(table, id_name, argument)
    return Contents(len(found[0].values), found, id_name, parts)


class Lines(NamedTuple):
    """Each line's sample number, its position as written, and its position once aligned."""

    rows: np.ndarray
    points: np.ndarray
    places: np.ndarray
    unit: str


class Group(NamedTuple):
    """Curves that the same lines hold.

    `columns` maps each curve's name to its column, and `prefix` begins the name of their grid.
    """

    prefix: str
    columns: dict[str, str]
    lines: np.ndarray


def _one_line_per_sample(values: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Return a line with each sample's one value, ignoring gaps; None if a sample has several."""
    present = np.flatnonzero(pd.notna(values))
    where = np.zeros(rows.max() + 1, dtype=int)
    where[rows] = np.arange(len(rows))
    where[rows[present]] = present
    return where if (values[present] == values[where][rows[present]]).all() else None


def check_repeats(table: Table, group: Group, lines: Lines) -> None:
    """Refuse lines that give one sample two values at a position, unless chance explains it."""
    used = group.lines
    rows, points = lines.rows[used], lines.points[used]
    codes, distinct = pd.factorize(points)
    cells = pd.Index(rows * len(distinct) + codes)
    repeated = cells.duplicated()
    if not repeated.any():
        return
    has_clock = points.dtype.kind == "M" and (points != points.astype("datetime64[D]")).any()
    went_back = has_clock and clocks.went_back(rows[repeated], points[repeated])
    # A few timestamps coincide by chance, and so do points so fine that samples seldom share one.
    is_fine = len(distinct) > max(_MANY_POINTS, 10 * len(rows) / (rows.max() + 1))
    by_chance = went_back or ((has_clock or is_fine) and repeated.mean() <= _CHANCE_REPEATS)
    for name in [] if by_chance else [n for n in group.columns.values() if n not in table.faults]:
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


def read_lines(table: Table, rows: np.ndarray, argument: str) -> Lines:
    """Read the argument, leave out stray times, and align the samples' positions."""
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
            f"other times of its sample. Left out {stray.sum():,} such line(s), in rows "
            f"{listing(table.row_numbers[stray])}: correct the time."
        )
        points, placed = np.where(stray, np.datetime64("NaT", "us"), points), placed & ~stray
    how = table.options.align
    if table.has_no_year and not table.options.aligns_starts:
        how = "year"
    elif how == "cycle" and (table.unit or hints.is_spectral_name(argument)):
        how = "auto"  # A spectrum beside the records.
    aligned, unit = alignment.align_lines(rows[placed], points[placed], argument, how)
    if not unit:
        _warn_of_wrapping(table, argument, rows[placed], points[placed])
        return Lines(rows, points, points, table.unit)
    places = np.full(len(points), np.nan)
    places[placed] = aligned
    return Lines(rows, points, places, unit)


def _warn_of_wrapping(table: Table, argument: str, rows: np.ndarray, points: np.ndarray) -> None:
    """Warn that months such as 10, 11, 12, 1, 2 with no year will be sorted from January."""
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
    """Return the column's name for a message, with the values that it has in one sample."""
    values = pd.Series(table.labels(name), dtype=object)
    changing = values[values.groupby(rows).transform("nunique") > 1]
    if changing.empty:
        return repr(name)
    seen = changing[rows[changing.index] == rows[changing.index[0]]].dropna().unique()
    return f"{name!r} ({listing((str(value)[:30] for value in seen), 3)})"


def curve_names(table: Table, key: str, places: np.ndarray) -> np.ndarray:
    """Return the name of each line's curve: the text in `key`, or key_45 for the code 45.

    Lines that have the same number in `places` are known to belong to different curves.
    """
    labels = unify_between(table.labels(key), places, key, table.source)
    codes, levels = pd.factorize(labels, use_na_sentinel=False)
    prefix = "" if table.cell_type(key) == "O" else f"{key}_"
    return np.array([f"{prefix}{level}" for level in levels], dtype=object)[codes]


def _curve_key(table: Table, varying: list[str], lines: Lines) -> str | None:
    """Return the column of names or codes that says which curve a line belongs to, if any."""
    pairs = pd.DataFrame({"row": lines.rows, "point": lines.points})[pd.notna(lines.points)]
    n_pairs = len(pairs.drop_duplicates())
    if n_pairs > 0.9 * len(pairs):
        return None
    for name in sorted(varying, key=lambda name: not hints.is_variable_name(name)):
        # Counts differ from line to line too, but a code returns at most points.
        is_code = table.cell_type(name) in "fiu" and table.count(name) * n_pairs <= 2 * len(pairs)
        is_code = is_code and not hints.argument_rank(name)
        if table.cell_type(name) == "O" or hints.is_variable_name(name) or is_code:
            key = table.labels(name)[pairs.index]
            if pd.notna(key).all() and not pairs.assign(key=key).duplicated().any():
                return name
    return None


def stacked_curves(
    table: Table, numeric: list[str], texts: list[str], lines: Lines
) -> tuple[str | None, list[Group]]:
    """Return the column that names the curves, if there is one, and each curve's lines."""
    placed = pd.notna(lines.places)
    key = _curve_key(table, texts + numeric * (len(numeric) > 1), lines)
    if key is None:
        columns = {table.renamed.get(name, name): name for name in numeric}
        return None, [_with_units_checked(table, Group("", columns, np.flatnonzero(placed)), texts)]
    note(f"{table.source}: each {key!r} is a curve.")
    places = lines.rows * (len(table) + 1) + pd.factorize(lines.points)[0]
    numeric, named = [name for name in numeric if name != key], curve_names(table, key, places)
    limits.refuse_above(table.count(key), limits.MAX_COVARIATES, f"values of {key!r}", "Check id=.")
    groups = []
    for level in pd.unique(named[placed]):
        columns = {level if len(numeric) == 1 else f"{level}_{name}": name for name in numeric}
        groups.append(Group(f"{level}_", columns, np.flatnonzero(placed & (named == level))))
    return key, [_with_units_checked(table, group, texts) for group in groups]


def _with_units_checked(table: Table, group: Group, texts: list[str]) -> Group:
    for column in filter(hints.is_unit_name, texts):
        if scales.may_hold_units(column, units := table.values(column)[group.lines]):
            for name, own in group.columns.items():
                scales.warn_of_two_units(name, table.numbers(own)[group.lines], column, units)
    return group


def _measurements(table: Table, id_name: str, argument: str) -> list[Measurements]:
    """Return the id, then the other labels and the scalars, and then the curves."""
    rows, ids = pd.factorize(table.labels(id_name))
    table.refuse_cells(id_name, rows < 0, "is empty. Give every row of a long table its id.")
    warn_of_twins(ids, id_name, table.source)
    lines = read_lines(table, rows, argument)
    others = [name for name in table.columns if name not in (id_name, argument)]
    constants, numeric, texts, unused = _sort_columns(table, others, rows)
    if not numeric:
        raise InputError(
            table.first_fault(others)
            or f"{table.source} repeats {id_name!r}, but no column of numbers varies along "
            f"{argument!r}. Check id= and argument=, or keep one row for each id."
        )
    key, groups = stacked_curves(table, numeric, texts, lines)
    least_points = min(len(pd.unique(lines.places)), len(table) // len(ids))
    grids.refuse_grid(len(ids), least_points, argument, len(groups) * len(numeric))
    curves = [curve for group in groups for curve in _curves(table, group, lines, argument)]
    if lines.unit == alignment.STRETCHED:
        durations = stretching.durations_of(rows, lines.points, id_name, ids)
        for curve in curves:
            curve.durations = durations
    if unused := unused + [name for name in texts if name != key]:
        names = ", ".join(_with_examples(table, name, rows) for name in unused[:8])
        warn(
            f"{table.source}: left out {names}{' and more' * (len(unused) > 8)}: mostly "
            f"empty, or text or labels that change within one {id_name!r}."
        )
    # Among a few rows to predict, a curve may happen not to vary, and so pass for a scalar.
    for scalar in constants if len(table) <= _FEW_LINES and not key else ():
        if not scalar.is_label and scalar.values.dtype.kind in "fiu":
            seen = pd.notna(lines.places) & pd.notna(table.measurements(scalar.variable))
            places = pd.Series(lines.places[seen], ids[rows[seen]])
            scalar.visits = Visits(id_name, argument, lines.unit, places)
    return [Measurements(id_name, ids, is_label=True), *constants, *curves]


def _sort_columns(
    table: Table, names: list[str], rows: np.ndarray
) -> tuple[list[Measurements], list[str], list[str], list[str]]:
    """Sort the columns by whether they vary within a sample.

    Returns the scalars and labels, which do not; the names of the columns of numbers that do; those
    of the columns of text that do; and those of the columns that are of no use.
    """
    constants, numeric, texts, unused = [], list[str](), list[str](), []
    for name in names:
        is_label = roles.is_label_column(table, name) or table.options.kind_of(name) == "label"
        if is_label:
            values = roles.label_values(table, name)
        elif table.options.kind_of(name) == "factor" and table.cell_type(name) != "O":
            values = kinds.written(table, name)
        else:
            given = table.measurements(name)
            if (values := unify_within(given, rows, name, table.source)) is not given:
                table.replace(name, values)
        where = _one_line_per_sample(values, rows)
        if is_label and where is None:
            unused += [] if hints.is_counter_name(name) else [name]
        elif not is_label and pd.isna(values).all():
            unused.append(name)
        elif where is None or (not is_label and (name in table.nameless or table.is_export)):
            (texts if values.dtype == object else numeric).append(name)
        elif not is_label and values.dtype == object and pd.isna(values[where]).mean() > 0.5:
            unused.append(name)  # These are remarks on a few samples.
        else:
            constants.append(kinds.scalar_of(table, name, where))
    return constants, numeric, texts, unused


def _curves(table: Table, group: Group, lines: Lines, argument: str) -> Iterator[Measurements]:
    check_repeats(table, group, lines)
    places, samples = lines.places[group.lines], lines.rows[group.lines]
    axis = Axis(group.prefix + argument, places, lines.unit, merge_near=bool(table.folder))
    for name, column in group.columns.items():
        curve = Measurements(name, table.numbers(column)[group.lines], (axis,), samples)
        curve.is_nameless, curve.quantity = column in table.nameless, table.quantity
        curve.fault = table.first_fault([column])
        yield curve
