"""The columns by which tables are joined, chosen by their names and checked by their values."""

import numpy as np
import pandas as pd

from curvesift.data.notices import warn
from curvesift.io.layouts import keys
from curvesift.io.tables import roles
from curvesift.io.tables.assembly import is_unique_id
from curvesift.io.tables.ids import loose
from curvesift.io.tables.table import Table, fold

# Ids stand at the left of a table.
_COLUMNS_SEARCHED = 20


def _labels(tables: list[Table], name: str) -> list[np.ndarray]:
    return [table.labels(table.find(name) or name) for table in tables]


def _may_join(tables: list[Table], name: str) -> bool:
    """Whether a column that all tables have tells apart the rows of at least one."""
    first = tables[0]
    if roles.argument_rank(name) or roles.is_counter_name(name) or name[-1].isdigit():
        return False
    is_discrete = first.kind(name) != "?" and not roles.is_measured(first.values(name))
    return is_discrete and any(map(is_unique_id, _labels(tables, name)))


def _holds_the_same_names(tables: list[Table], name: str) -> bool:
    """Whether the column names rows of some table, and most of those names recur in the rest."""
    columns = _labels(tables, name)
    if not any(map(is_unique_id, columns)) or all(map(roles.counts_rows, columns)):
        return False
    sets = [set(map(loose, map(str, pd.unique(column)))) for column in columns]
    return 2 * len(set.intersection(*sets)) > min(map(len, sets)) > 2


def _better_id(tables: list[Table], named: list[str], shared: list[str]) -> str | None:
    """Another column, if those named like an id only count each file's rows, or name no row."""
    columns = [_labels(tables, name) for name in named]
    if not all(
        all(map(roles.counts_rows, own)) or not any(map(is_unique_id, own)) for own in columns
    ):
        return None
    for name in shared[:_COLUMNS_SEARCHED]:
        is_eligible = name not in named and not roles.argument_rank(name)
        is_name = tables[0].kind(name) == "O" or roles.is_label_column(tables[0], name)
        is_name = is_name or keys.is_occasion(name)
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
    """The one column of every table that can join them."""
    folded = set.intersection(*({fold(name) for name in table.columns} for table in tables))
    shared = [name for name in tables[0].columns if fold(name) in folded]
    if named := [name for name in shared if roles.is_id_name(name)]:
        if len(named) > 1:
            named = [name for name in named if _holds_the_same_names(tables, name)] or named
        return _better_id(tables, named, shared) or (named[0] if len(named) == 1 else None)
    if any(roles.is_id_name(name) for table in tables for name in table.columns):
        return None
    is_counted = shared and all(map(roles.counts_rows, _labels(tables, shared[0])))
    if (
        is_counted
        and roles.is_counter_name(shared[0])
        and (better := _better_id(tables, shared[:1], shared))
    ):
        return better
    usable = [name for name in shared[:_COLUMNS_SEARCHED] if _may_join(tables, name)]
    if len(usable) > 1:
        usable = [name for name in usable if _holds_the_same_names(tables, name)]
    return usable[0] if len(usable) == 1 else None


def joining_key(tables: list[Table], asked: tuple[str, ...]) -> tuple[str, ...]:
    """The columns that name a sample in all tables; none if each is to find its own."""
    if len(tables) < 2:
        return asked
    if asked:
        # A column that names the variables of one table, and is in no other, names no sample.
        is_shared = {name: all(table.find(name) for table in tables) for name in asked}
        return tuple(n for n in asked if is_shared[n] or not roles.is_variable_name(n)) or asked
    key, single = keys.shared_key(tables), _shared_id(tables)
    if single and (not key or (single not in key and len(key) == 1)):
        return (single,)
    known = (table.folder[1:] or table.ids for table in tables)
    return key or next(filter(None, known), ())
