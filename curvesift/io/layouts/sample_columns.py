"""Finding the tables that have a column for each sample, as a plate reader's have for each well.

A time in the first column does not show this, since the rows may as well be samples. The headers
do: they are the ids of another table, or the wells of a plate. `transposed.py` reads such tables.
"""

import re

import numpy as np
import pandas as pd

from curvesift.io.tables import hints, keys, roles
from curvesift.io.tables.ids import loose
from curvesift.io.tables.table import Table

_WELL = re.compile(r"([A-P])(0?[1-9]|1\d|2[0-4])", re.I)
_CONDITION = re.compile(r"(?:temp|temperature|cycle|kinetic|read)\b.*|t ?°.*", re.I)
_FEWEST_SAMPLES, _FEWEST_WELLS = 3, 8
# The time, a count of the readings and the temperature stand before the samples.
_LEADING = 3
# Every pair of so many tables is compared.
_MOST_TABLES = 20


def _grid_column(table: Table) -> str | None:
    """Return an outer column that is named like a grid, or else the first, if its values differ."""
    asked, names = table.known_argument, list(table.columns)
    named = [name for name in names[:_LEADING] + names[-1:] if hints.argument_rank(name) == 2]
    found = asked or next(iter(named), names[0] if table.cell_type(names[0]) in "fi" else None)
    return found if found and len(table) >= 3 and table.tells_lines_apart(found) else None


def _are_wells(names: list[str]) -> bool:
    wells = [well for well in map(_WELL.fullmatch, names) if well]
    return len(wells) == len(names) >= _FEWEST_WELLS and len({well[1] for well in wells}) > 1


def _column_that_lists(names: list[str], other: Table) -> str | None:
    """Return the column of the other table that holds most of the names, or that they hold."""
    wanted = set(map(loose, names))
    for column in list(other.columns)[: keys.MOST_CANDIDATES]:
        # Plain numbers in a header are rather a grid, whichever ids they happen to equal.
        if other.cell_type(column) == "O" and len(other) < 100 * len(names):
            listed = set(map(loose, pd.Series(other.values(column)).dropna().unique()))
            shared = len(wanted & listed)
            if shared >= _FEWEST_SAMPLES and 2 * shared > min(len(wanted), len(listed)):
                return column
    return None


def _is_remark(table: Table, name: str) -> bool:
    """Return whether a column of text says something of each row or of all, but groups none."""
    return table.count(name) in (1, len(table)) or np.mean(pd.isna(table.values(name))) > 0.5


def mark(tables: list[Table]) -> None:
    """Set `samples` and `argument` in each table whose columns are samples."""
    for table in tables:
        if table.folder or table.arrays or table.samples or not (grid := _grid_column(table)):
            continue
        has_id = any(map(hints.is_id_name, table.columns)) or table.find_all(table.options.ids)
        if has_id or hints.is_spectral_name(grid):
            continue
        leading = [name for name in list(table.columns)[:_LEADING] if _CONDITION.fullmatch(name)]
        others = [name for name in table.columns if name not in (grid, *leading)]
        texts = [name for name in others if table.cell_type(name) in "OM"]
        names = [name for name in others if name not in texts]
        if len(names) < max(1, 3 * len(texts)) or not all(_is_remark(table, n) for n in texts):
            continue
        is_listed = False
        for other in tables[:_MOST_TABLES]:
            # A table that has the same times is joined by them, and its rows are the samples.
            if not other.find(grid) and (column := _column_that_lists(names, other)):
                is_listed = True
                if column not in roles.id_candidates(other)[:1]:
                    other.ids = (column,)
        is_asked = bool(texts) and grid == table.find(table.options.argument)
        is_known = table.is_turned or grid in table.options.grids_of_columns
        if is_listed or is_asked or is_known or (hints.argument_rank(grid) and _are_wells(names)):
            table.argument, table.samples = grid, {name: name for name in names}
