"""Choosing the columns by which tables are joined.

`joining_key` looks for a key such as (farm, year) that names each row of one table and a series of
lines in another, and otherwise for one id column that all tables have. Names only suggest a column,
and its values must bear that out.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from curvesift.data.notices import note, warn
from curvesift.io.assembly import is_unique_id
from curvesift.io.tables import headers, hints, keys, roles, times
from curvesift.io.tables.hints import fold
from curvesift.io.tables.ids import loose
from curvesift.io.tables.table import Table

# Ids stand at the left of a table.
_COLUMNS_SEARCHED = 20
# Of many tables, only so many of the longest are searched for series, rather than every pair.
_MOST_SERIES = 10


def _labels(tables: list[Table], name: str) -> list[np.ndarray]:
    return [table.labels(table.find(name) or name) for table in tables]


def _may_join(tables: list[Table], name: str) -> bool:
    """Return whether a column that all tables have tells apart the rows of at least one."""
    first = tables[0]
    if hints.argument_rank(name) or hints.is_counter_name(name) or name[-1].isdigit():
        return False
    is_discrete = first.cell_type(name) != "?" and not roles.is_measured(first.values(name))
    return is_discrete and any(map(is_unique_id, _labels(tables, name)))


def _holds_the_same_names(tables: list[Table], name: str) -> bool:
    """Return whether the column names one table's rows, and most names recur in the rest."""
    columns = _labels(tables, name)
    if not any(map(is_unique_id, columns)) or all(map(roles.counts_rows, columns)):
        return False
    sets = [set(map(loose, map(str, pd.unique(column)))) for column in columns]
    return 2 * len(set.intersection(*sets)) > min(map(len, sets)) > 2


def _better_id(tables: list[Table], named: list[str], shared: list[str]) -> str | None:
    """Return a column of names, if those named like an id only count rows or always repeat."""
    columns = [_labels(tables, name) for name in named]
    if not all(
        all(map(roles.counts_rows, own)) or not any(map(is_unique_id, own)) for own in columns
    ):
        return None
    for name in shared[:_COLUMNS_SEARCHED]:
        is_eligible = name not in named and not hints.argument_rank(name)
        is_name = tables[0].cell_type(name) == "O" or roles.is_label_column(tables[0], name)
        is_name = is_name or hints.is_occasion(name)
        if is_eligible and is_name and _holds_the_same_names(tables, name):
            first, *others = _labels(tables, name)
            is_counted = all(map(roles.counts_rows, columns[0]))
            if is_counted and all(np.array_equal(first, other) for other in others):
                return None  # Both columns pair the same rows.
            why = "only counts the rows" if is_counted else "repeats in each"
            warn(f"The tables were joined by {name!r}, since {named[0]!r} {why}. If not, pass id=.")
            return name
    return None


def _shared_id(tables: list[Table]) -> str | None:
    """Return the one column that every table has and that can join them, if there is one."""
    folded = set.intersection(*({fold(name) for name in table.columns} for table in tables))
    shared = [name for name in tables[0].columns if fold(name) in folded]
    if named := [name for name in shared if hints.is_id_name(name)]:
        if len(named) > 1:
            named = [name for name in named if _holds_the_same_names(tables, name)] or named
        return _better_id(tables, named, shared) or (named[0] if len(named) == 1 else None)
    if any(hints.is_id_name(name) for table in tables for name in table.columns):
        return None
    is_counted = shared and all(map(roles.counts_rows, _labels(tables, shared[0])))
    if (
        is_counted
        and hints.is_counter_name(shared[0])
        and (better := _better_id(tables, shared[:1], shared))
    ):
        return better
    usable = [name for name in shared[:_COLUMNS_SEARCHED] if _may_join(tables, name)]
    if len(usable) > 1:
        usable = [name for name in usable if _holds_the_same_names(tables, name)]
    return usable[0] if len(usable) == 1 else None


def joining_key(tables: list[Table], asked: tuple[str, ...]) -> tuple[str, ...]:
    """Return the columns that name a sample in all tables, or () if each must find its own."""
    if len(tables) < 2:
        return asked
    if asked:
        # A column that names the variables of one table, and is in no other, names no sample.
        is_shared = {name: all(table.find(name) for table in tables) for name in asked}
        return tuple(n for n in asked if is_shared[n] or not hints.is_variable_name(n)) or asked
    key, single = _shared_key(tables), _shared_id(tables)
    if single and (not key or (single not in key and len(key) == 1)):
        return (single,)
    return key or next((table.ids for table in tables if table.ids), ())


def holds_curves_of(table: Table, key: Sequence[str]) -> bool:
    """Return whether the table holds curves for the samples that `key` names in another table."""
    ours = table.find_all(key)
    if headers.find_curves(table):
        return len(ours) == len(key) > 1
    if len(ours) < len(key):
        # Only a year or a day can be read off the dates.
        absent = [name for name in key if not table.find(name)]
        if len(absent) > 1:
            return not ours and _is_one_record_for(table, absent)
        if not times.can_derive(table, absent[0]):
            return False
    elif keys.FEWEST_LINES * table.count(*ours) > len(table):
        return False
    own_ids = [n for n in table.columns if hints.is_id_name(n) and n not in ours]
    if not any(map(hints.is_period, key)) and any(table.count(name) > 1 for name in own_ids):
        return False
    axes = [*filter(hints.argument_rank, table.columns), *times.calendar_parts(table).values()]
    return any(name not in ours for name in axes)


def _is_one_record_for(table: Table, key: Sequence[str]) -> bool:
    """Return whether the table is one series of dates, such as the weather that all farms share."""
    years = [name for name in key if hints.is_calendar_year(name) and times.can_derive(table, name)]
    is_unnamed = not any(map(hints.is_id_name, table.columns))
    return len(years) == 1 and is_unnamed and table.tells_lines_apart(*times.date_columns(table))


def share_place_names(tables: list[Table]) -> None:
    """Name the years and places in a daily table as a yearly table names them."""

    def places(table: Table, other: Table) -> dict[frozenset[str], str]:
        names = [name for name in list(table.columns)[: keys.MOST_PARTS] if not other.find(name)]
        texts = [name for name in names if table.cell_type(name) == "O"]
        texts = [name for name in texts if name not in times.date_columns(table)]
        return {frozenset(pd.unique(table.labels(name))): name for name in texts}

    for daily, yearly in itertools.permutations(tables, 2):
        ours, theirs = (list(filter(hints.is_year_name, t.columns)) for t in (daily, yearly))
        if len(ours) == len(theirs) == 1 and len(daily) > len(yearly) and not daily.find(theirs[0]):
            daily.columns = {theirs[0] if k == ours[0] else k: v for k, v in daily.columns.items()}
            note(f"{ours[0]!r} in {daily.source} is {theirs[0]!r} in {yearly.source}.")
        if any(map(hints.is_calendar_year, yearly.columns)) and times.can_derive(daily, "year"):
            pairs = itertools.product(places(daily, yearly).items(), places(yearly, daily).items())
            for (have, own), (wanted, name) in pairs:
                if len(wanted) > 1 and wanted <= have and len(daily) > len(yearly):
                    daily.replace(name, daily.labels(own))
                    daily.label_names.update((own, name))
                    warn(f"{own!r} in {daily.source} was taken for {name!r} in {yearly.source}.")


def joining_advice(tables: list[Table]) -> str:
    """Return a sentence on a usual cause for which these tables fail to join, or else ""."""
    for table, other in itertools.permutations(tables, 2):
        first = table.first
        if other.find(first) and (empty := pd.isna(table.labels(first))).any():
            return f" {table.place(first, int(np.argmax(empty)))} is empty: fill in every row."
        is_dated = len(times.date_columns(other)) == 1 and len(other) > len(table)
        if is_dated and not any(map(hints.is_calendar_year, table.columns)):
            for name in [*filter(hints.is_period, table.columns), *times.date_columns(table)]:
                return (
                    f" If {name!r} in {table.source} stands for a calendar year, add a column "
                    f"'year' there; for other seasons, give both tables a column 'season'."
                )
    return ""


def _key_of(table: Table, others: list[Table]) -> tuple[str, ...]:
    """Return the fewest columns that name each row of this table and a series in another."""
    first = list(table.columns)[: keys.MOST_CANDIDATES]
    if any(hints.is_id_name(name) and table.count(name) == len(table) > 1 for name in first):
        return ()
    dated = times.date_columns(table)
    names = [name for name in first if keys.may_name_samples(table, name) or name in dated]
    for key in keys.subsets(names, 1):
        if (
            table.count(*key) == len(table)
            and keys.needs_all(table, key, key)
            and any(holds_curves_of(other, key) for other in others)
        ):
            return key
    return ()


def _shared_key(tables: list[Table]) -> tuple[str, ...]:
    """Return the finest key that names each row of one table and a series in another."""
    by_length = sorted(tables, key=len)
    longest = by_length[-_MOST_SERIES:]
    found = [_key_of(table, [t for t in longest if t is not table]) for table in by_length]
    return max(found, key=len)
