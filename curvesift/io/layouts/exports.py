"""Deciding which files hold one sample each, as an instrument's exports do.

`gather` finds the column along which each file runs, groups the files that are alike, and matches
their names with the ids in the other tables. `folder.py` then makes one table of each group.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from curvesift.data import grids
from curvesift.io.layouts import surfaces
from curvesift.io.layouts.folder import as_long_table, is_spectrum, list_files, with_values_of
from curvesift.io.tables import cells, headers, hints, roles, times
from curvesift.io.tables.hints import fold
from curvesift.io.tables.ids import ids_in_names, loose
from curvesift.io.tables.table import BARE_NAMES, Table, no_header

# A logger has a few channels; a table with more columns holds many samples.
_MOST_COLUMNS = 50
# Two files with one layout are as likely to be two curves.
_FEWEST_FILES = 3
# Ids stand at the left of a table.
_ID_COLUMNS = 8


def _axis_column(table: Table) -> str | None:
    """Return the column along which the table runs, or None if it cannot be one sample."""
    first = table.first
    if table.is_export:
        return first
    if table.arrays or not 2 <= len(table.columns) <= _MOST_COLUMNS:
        return None
    if table.is_sheet and not _is_one_spectrum(table):
        return None
    if len(table) < 2 or any(_names_several_samples(table, name) for name in table.columns):
        return None
    parts = list(times.calendar_parts(table).values())
    named = [name for name in table.columns if hints.argument_rank(name) == 2]
    # Beside a wavenumber, a column %T is no time.
    named = [first] if is_spectrum(table) else named
    asked = table.find(table.options.argument)
    for name in [asked] if asked else named + [first] * _runs_in_order(table, first):
        # A monitor's settings stand in lines with no time, but most lines have one.
        placed = with_values_of(table, name)
        along = parts if name in parts else [name]
        if 2 * len(placed) > len(table) and placed.tells_lines_apart(*along):
            return name
    return None


def _names_several_samples(table: Table, name: str) -> bool:
    """Return whether the column holds several ids. In a spectrum, `Sample` may be a signal."""
    if not hints.is_id_name(name) or len(pd.Index(table.labels(name)).dropna().unique()) < 2:
        return False
    first = table.first
    is_along_a_grid = hints.is_spectral_name(first) or not roles.is_discrete(table, first)
    is_reading = (
        table.cell_type(name) == "f" and is_along_a_grid and 2 * table.count(name) > len(table)
    )
    return roles.is_discrete(table, name) and not is_reading


def _runs_in_order(table: Table, name: str) -> bool:
    if table.cell_type(name) not in "fiu":
        return name in times.date_columns(table)
    return cells.is_sorted(table.values(name), strictly=False) and not hints.is_counter_name(name)


def _id_columns(tables: list[Table]) -> dict[str, list[str]]:
    """Return the values of the columns to which file names may refer, the likeliest first."""
    columns: dict[str, list[str]] = defaultdict(list)
    for table in tables:
        names = [
            name for name in list(table.columns)[:_ID_COLUMNS] if roles.is_discrete(table, name)
        ]
        asked = table.find_all(table.options.ids)
        for name in asked or sorted(names, key=lambda name: not hints.is_id_name(name)):
            columns[name] += [str(value) for value in pd.unique(table.labels(name))]
    return columns


def _may_be_samples(group: list[Table], axis: str, ids: dict[str, list[str]]) -> bool:
    """Return False for batches of wide tables or of laboratory values, and samples in columns."""
    first = group[0]
    if first.is_export or is_spectrum(first):
        return True
    own = {str(label) for label in first.labels(axis)}
    if any(fold(name) == fold(axis) and own.intersection(ids[name]) for name in ids):
        return False
    known = {loose(value) for values in ids.values() for value in values}
    if (
        headers.find_curves(first, [axis])
        or sum(loose(name) in known for name in first.columns) > 1
    ):
        return False
    if times.date_columns(first):
        return True
    if hints.is_year_name(axis) or not (hints.argument_rank(axis) or first.options.argument):
        ends = [table.numbers(table.find(axis) or axis) for table in group[:2]]
        return grids.likeness(*(points[np.isfinite(points)] for points in ends)) > 0
    return True


def _names_a_quantity(table: Table) -> bool:
    return any(map(hints.is_quantity_name, table.columns))


def _is_one_spectrum(table: Table) -> bool:
    return table.is_export or (is_spectrum(table) and _names_a_quantity(table))


def _ids_of_files(group: list[Table], ids: dict[str, list[str]]) -> tuple[str, list[str]] | None:
    """Return the column that lists the files, with or without endings, and each file's id."""
    sources = [table.source for table in group]
    listed = ids_in_names(sources, ids)
    is_listed = listed is not None and listed[1] == sources
    return listed if is_listed else ids_in_names([table.name for table in group], ids)


def _as_one_table(group: list[Table], axis: str, others: list[Table]) -> Table | None:
    """Return the files as one long table, or None if they turn out not to be samples."""
    first, ids = group[0], _id_columns(others)
    if len(group) == 1 and not _is_one_spectrum(first):
        return None
    match = _ids_of_files(group, ids)
    is_exact = match and match[1] in ([t.name for t in group], [t.source for t in group])
    if not (is_exact or _may_be_samples(group, axis, ids)):
        return None
    if match is None and len(group) == 1 and others:
        if first.is_export and axis == BARE_NAMES[0]:
            raise no_header(first.source, "numbers")
        return None
    # Unless the files outnumber them, the columns beside a wavelength are samples.
    may_be_matrix = hints.is_spectral_name(axis) or first.find(first.options.argument)
    is_plain = (
        first.is_export
        or is_spectrum(first)
        or _names_a_quantity(first)
        or len(group) >= len(first.columns)
    )
    if match is None and may_be_matrix and not is_plain:
        return None
    return as_long_table(list_files(group, match), group, axis)


def _are_surfaces(group: list[Table], others: list[Table]) -> bool:
    """Return whether matrices are samples, rather than batches whose rows are numbered samples."""
    first, names = group[0], [table.name for table in group]
    if first.options.fitted is not None:
        return first.options.has_surfaces
    lead, *rest = (table.labels(table.first) for table in group)
    if any(grids.likeness(other, lead) < 0.5 for other in rest):
        return False
    if not others:
        return len(group) >= _FEWEST_FILES and not roles.counts_rows(lead)
    ids = _id_columns(others)
    match = ids_in_names(names, ids)
    rows_match = any(set(map(str, lead)) & set(values) for values in ids.values())
    return match is not None and (match[1] == names or not rows_match)


def _gather_surfaces(tables: dict[int, Table]) -> dict[int, Table]:
    """Return a table for each folder of surfaces, and remove their files from `tables`."""
    groups, others, found = defaultdict(list), [], {}
    for i, table in tables.items():
        if surfaces.is_matrix(table):
            groups[table.home].append(i)
        elif not table.is_export:
            others.append(table)
    for places in groups.values():
        if _are_surfaces([tables[i] for i in places], others):
            group = [tables.pop(i) for i in places]
            files = list_files(group, _ids_of_files(group, _id_columns(others)))
            found[places[0]] = replace(files, matrices=group)
    return found


def _groups(tables: dict[int, Table], axes: dict[int, str | None]) -> list[list[int]]:
    """Return the numbers of the tables, in groups that may each be samples of one kind."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for i, table in tables.items():
        header = () if is_spectrum(table) else frozenset(map(fold, table.columns))
        alike[(table.home, table.part, header) if axes[i] else i].append(i)
    # Stations record different things. Files along one time that all share a curve are of a kind.
    in_time = defaultdict(list)
    for key, (i, *_) in alike.items():
        if axes[i] and times.date_columns(tables[i]):
            in_time[tables[i].home, fold(str(axes[i]))].append(key)
    for kin in in_time.values():
        members = sorted(i for key in kin for i in alike[key])
        curves = [_varying_columns(tables[alike[key][0]]) for key in kin]
        if len(kin) > 1 and len(members) >= _FEWEST_FILES and set.intersection(*curves):
            for key in kin[1:]:
                del alike[key]
            alike[kin[0]] = members
    return list(alike.values())


def _varying_columns(table: Table) -> set[str]:
    numeric = [name for name in table.columns if table.cell_type(name) in "f?"]
    measured = [n for n in numeric if not (hints.argument_rank(n) or hints.is_counter_name(n))]
    return {fold(name) for name in measured if table.count(name) > 1}


def gather(opened: dict[int, Table]) -> dict[int, Table]:
    """Replace each group of files that hold one sample each by one table, and keep the rest."""
    tables = dict(opened)
    found = _gather_surfaces(tables)
    axes = {i: _axis_column(table) for i, table in tables.items()}
    groups = _groups(tables, axes)
    alone = [tables[places[0]] for places in groups if len(places) == 1]
    # These may list the samples' ids.
    plain = [table for table in alone if not (table.is_export or is_spectrum(table))]
    for places in groups:
        group, axis = [tables[i] for i in places], axes[places[0]]
        others = [table for table in plain if table is not group[0]] if axis else []
        whole = _as_one_table(group, axis, others) if axis else None
        found |= dict(zip(places, group, strict=True)) if whole is None else {places[0]: whole}
    # Folders whose columns are all called absorbance may be different curves.
    counts = Counter(name for table in found.values() for name in table.nameless)
    for table in found.values():
        table.renamed |= {name: table.name for name in table.nameless if counts[name] > 1}
    return dict(sorted(found.items()))
