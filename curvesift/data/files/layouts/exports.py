"""Telling which files hold one sample each, and which samples."""

from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from curvesift.data import grids
from curvesift.data.files.layouts import wide
from curvesift.data.files.layouts.folder import gather_files, is_spectrum
from curvesift.data.files.tables import roles, times
from curvesift.data.files.tables.ids import ids_in_names, loose
from curvesift.data.files.tables.table import BARE_NAMES, Table, fold, no_header

# A logger has a few channels; a table with more columns holds many samples.
_MOST_COLUMNS = 50
# Ids stand at the left of a table.
_ID_COLUMNS = 8


def _axis(table: Table) -> str | None:
    """The column along which the table runs, if it may hold one sample."""
    if table.arrays or not 2 <= len(table.columns) <= _MOST_COLUMNS:
        return None
    if table.is_sheet and not _is_one_spectrum(table):
        return None
    first = next(iter(table.columns))
    if table.is_export:
        return first
    if len(table) < 2 or any(roles.is_id_name(n) and table.count(n) > 1 for n in table.columns):
        return None
    parts = list(times.calendar_parts(table).values())
    named = [name for name in table.columns if roles.argument_rank(name) == 2]
    asked = table.find(table.options.argument)
    for name in [asked] if asked else named + [first] * _runs_in_order(table, first):
        if table.tells_lines_apart(*(parts if name in parts else [name])):
            return name
    return None


def _runs_in_order(table: Table, name: str) -> bool:
    if table.kind(name) not in "fiu":
        return name in times.date_columns(table)
    steps = np.diff(table.values(name))
    return bool((steps >= 0).all() or (steps <= 0).all()) and not roles.is_counter_name(name)


def _id_columns(tables: list[Table]) -> dict[str, list[str]]:
    """The columns that the names of files may refer to, likeliest first."""
    columns: dict[str, list[str]] = defaultdict(list)
    for table in tables:
        names = [
            name for name in list(table.columns)[:_ID_COLUMNS] if roles.is_discrete(table, name)
        ]
        asked = [name for name in map(table.find, table.options.ids) if name]
        for name in asked or sorted(names, key=lambda name: not roles.is_id_name(name)):
            columns[name] += [str(value) for value in pd.unique(table.labels(name))]
    return columns


def _may_be_samples(group: list[Table], axis: str, ids: dict[str, list[str]]) -> bool:
    """Rules out batches of wide tables or laboratory values, and samples in columns."""
    first = group[0]
    if is_spectrum(first):
        return True
    own = {str(label) for label in first.labels(axis)}
    if any(fold(name) == fold(axis) and own.intersection(ids[name]) for name in ids):
        return False
    known = {loose(value) for values in ids.values() for value in values}
    if wide.find_curves(first, [axis]) or sum(loose(name) in known for name in first.columns) > 1:
        return False
    if times.date_columns(first):
        return True
    if times.is_year_name(axis) or not (roles.argument_rank(axis) or first.options.argument):
        ends = [table.numbers(table.find(axis) or axis) for table in group[:2]]
        return grids.likeness(*(points[np.isfinite(points)] for points in ends)) > 0
    return True


def _names_a_quantity(table: Table) -> bool:
    return any(map(roles.is_quantity_name, table.columns))


def _is_one_spectrum(table: Table) -> bool:
    return table.is_export or (is_spectrum(table) and _names_a_quantity(table))


def _as_one_table(group: list[Table], folder: Path, axis: str, others: list[Table]) -> Table | None:
    first, ids = group[0], _id_columns(others)
    names = [table.name for table in group]
    if len(group) == 1 and not _is_one_spectrum(first):
        return None
    # The table may list the files with their endings.
    listed = ids_in_names([table.source for table in group], ids)
    is_listed = listed is not None and listed[1] == [table.source for table in group]
    match = listed if is_listed else ids_in_names(names, ids)
    if not (is_listed or (match and match[1] == names) or _may_be_samples(group, axis, ids)):
        return None
    if match is None and len(group) == 1 and others:
        if list(first.columns) == BARE_NAMES:
            raise no_header(first.source, "two numbers")
        return None
    # Unless the files outnumber them, the columns beside a wavelength are samples.
    may_be_matrix = roles.is_spectral_name(axis) or first.find(first.options.argument)
    is_plain = is_spectrum(first) or _names_a_quantity(first) or len(group) >= len(first.columns)
    if match is None and may_be_matrix and not is_plain:
        return None
    id_name, found = match or (first.options.id or "sample", names)
    return gather_files(group, folder, axis, id_name, found)


def _home(path: Path, table: Table) -> Path:
    """The folder of a file, or the workbook of a sheet."""
    return path.with_suffix("") if table.is_sheet else path.parent.resolve()


def gather(opened: list[tuple[Path, Table]]) -> dict[int, Table]:
    """The tables by their position, with those that hold one sample each gathered by folder."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    axes = [_axis(table) for _, table in opened]
    for i, (path, table) in enumerate(opened):
        header = () if is_spectrum(table) else frozenset(map(fold, table.columns))
        groups[(_home(path, table), header) if axes[i] else i].append(i)
    alone = [opened[group[0]][1] for group in groups.values() if len(group) == 1]
    found: dict[int, Table] = {}
    for group in groups.values():
        tables, (path, _), axis = [opened[i][1] for i in group], opened[group[0]], axes[group[0]]
        others = [table for table in alone if table is not tables[0] and not is_spectrum(table)]
        whole = _as_one_table(tables, _home(path, tables[0]), axis, others) if axis else None
        found |= dict(zip(group, tables, strict=True)) if whole is None else {group[0]: whole}
    # Folders whose columns are all called absorbance may be different curves.
    for table in found.values():
        taken = {name for other in found.values() if other is not table for name in other.nameless}
        table.renamed |= dict.fromkeys(table.nameless & taken, table.name)
    return found
