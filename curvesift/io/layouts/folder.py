"""Making one table of many files that each hold a sample.

The result is a long table, with the id that each file's name gives, which `long.py` reads. Spectra
are first brought to one quantity, such as absorbance, and to one grid.
"""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from curvesift.data import grids, quantities
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.decoding.sheet import refuse_size
from curvesift.io.tables import cells, hints, times
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import BARE_NAMES, Folder, Table

_FILE = "file"
_UNIT = re.compile(r".*?[(\[](.+)[)\]]")


def is_spectrum(table: Table) -> bool:
    """Return whether the table is one grid and one column of values, whatever those are called."""
    return len(table.columns) == 2 and (table.is_export or hints.is_spectral_name(table.first))


def _unit(table: Table) -> str:
    match = _UNIT.fullmatch(table.first) if is_spectrum(table) else None
    return table.unit or (match[1] if match else "")


def _refuse_mixture(group: list[Table], source: str) -> None:
    repeated = pd.Index([table.name for table in group]).duplicated()
    if repeated.any():
        twin = group[int(np.argmax(repeated))]
        blocks = [table.name for table in group if table.source == twin.source]
        if len(blocks) > 1:
            raise InputError(
                f"{twin.source} holds the spectra {listing(blocks, 4)}, and {twin.name!r} occurs "
                f"twice in {source}. Give each a title of its own, or export one for each file."
            )
        raise InputError(
            f"{source} holds {twin.name!r} twice, the second time in {twin.source}. Keep one, or "
            "name the files of one kind with a pattern such as *.csv."
        )
    units = {_unit(table).casefold(): table.source for table in group if _unit(table)}
    if len(units) > 1:
        examples = " and ".join(f"{unit!r} in {name}" for unit, name in units.items())
        raise InputError(f"The grids in {source} are in {examples}. Export all in one unit.")


def _parsed(table: Table, name: str, is_axis: bool) -> np.ndarray:
    """Parse one file's column on its own, since each file may have its own decimal mark."""
    if is_spectrum(table):
        return times.points_of(table, name) if is_axis else table.numbers(name)
    if name in times.date_columns(table):
        # Whether the day comes first may show in only some of the files.
        return table.columns[name]
    is_id = hints.is_id_name(name) and not _is_reading(table, name)
    return table.labels(name) if is_id else table.measurements(name)


def _is_reading(table: Table, name: str) -> bool:
    """Return whether a column of one sample's file is numbers that vary, whatever it is called."""
    return table.cell_type(name) in "fi?" and table.count(name) > 2


def with_values_of(table: Table, name: str) -> Table:
    """Return the lines of the table in which the column is not empty."""
    column = table.columns[name]
    is_filled = column != "" if column.dtype.kind == "T" else pd.notna(column)
    return table if is_filled.all() else table.take(is_filled)


def _with_times(table: Table, axis: str) -> Table:
    """Leave out lines with no time, such as the settings that a monitor lists among readings."""
    name = table.find(axis)
    if name is None or is_spectrum(table) or (timed := with_values_of(table, name)) is table:
        return table
    empty = listing(np.setdiff1d(table.row_numbers, timed.row_numbers), 4)
    warn(f"{table.source}: left out rows {empty}, which have no {name!r}.", "rows with no time")
    return timed


def _quantity(table: Table) -> str:
    header = list(table.columns)[1]
    return table.quantity or quantities.quantity_named(header) * (header != table.name)


def _in_one_quantity(values: list[np.ndarray], group: list[Table]) -> str:
    """Convert the spectra in `values`, in place, to one quantity and scale, and return it."""
    named = list(map(_quantity, group))
    counts = Counter(filter(None, named))
    if not counts:
        return ""
    wanted = (
        quantities.ABSORBANCE
        if quantities.ABSORBANCE in counts
        else max(counts, key=counts.__getitem__)
    )
    others = [i for i, quantity in enumerate(named) if quantity not in ("", wanted)]
    for i in others:
        where = f"The spectrum {group[i].name!r} in {group[i].source}"
        values[i] = quantities.converted(values[i], named[i], [wanted], where)
    if others:
        warn(
            f"{len(others):,} spectra ({listing((group[i].name for i in others), 3)}) hold "
            "transmittance and the others absorbance, so all were read as absorbance."
        )
    if wanted != quantities.ABSORBANCE and (
        in_percent := quantities.percent_among_fractions(values)
    ):
        for i in in_percent:
            values[i] = values[i] / 100
        warn(
            f"{len(in_percent):,} spectra ({listing((group[i].name for i in in_percent), 3)}) hold "
            f"{wanted} in percent and the others as a fraction, so they were divided by 100."
        )
    return wanted


def _concatenated(arrays: list[np.ndarray]) -> np.ndarray:
    kinds = {array.dtype.kind for array in arrays}
    if len(kinds) == 1 or kinds <= set("biuf"):
        return np.concatenate(arrays)
    texts = [np.where(pd.isna(array), "", array.astype(object)).astype(str) for array in arrays]
    return np.concatenate(texts).astype(cells.TEXT)


def _lies_on(points: np.ndarray, grid: np.ndarray) -> bool:
    moved = grids.snapped(points, grid)
    return bool(np.isin(moved[(moved >= grid[0]) & (moved <= grid[-1])], grid).all())


def _resampled(x: np.ndarray, y: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate a curve onto `grid`, which is continued in equal steps where it is too short."""
    x, y = np.sort(x), y[np.argsort(x)]
    (first, last), (low, high) = grids.reach(x), grids.reach(grid)
    edge = np.where(x < low, grid[0], grid[-1])
    step = np.where(x < low, grid[1] - grid[0], grid[-1] - grid[-2])
    beyond = (edge + np.round((x - edge) / step) * step)[(x < low) | (x > high)]
    wanted = np.union1d(grid[(grid >= first) & (grid <= last)], beyond)
    return wanted, np.interp(wanted, x, y)


def _share_one_grid(points: list[np.ndarray], values: list[np.ndarray], group: list[Table]) -> None:
    """Put spectra whose grids are shifted by much of a step on the first one's grid."""
    if any(x.dtype.kind != "f" or np.isnan(x).any() for x in points) or len(points[0]) < 2:
        return
    grid = np.unique(points[0])
    if apart := [i for i, x in enumerate(points) if grids.likeness(x, grid) == 0]:
        raise InputError(
            f"The grid of {group[apart[0]].source} has nothing in common with that of "
            f"{group[0].source}. Give each curve a folder of its own, with grids in one unit."
        )
    shifted = [i for i, x in enumerate(points) if not _lies_on(x, grid)]
    for i in shifted:
        points[i], values[i] = _resampled(points[i], values[i], grid)
        group[i].row_numbers = np.arange(1, len(points[i]) + 1)
    if shifted:
        warn(
            f"{len(shifted):,} files, such as {group[shifted[0]].source}, have another grid than "
            f"{group[0].source}, and were interpolated onto it."
        )


def _columns_of(
    group: list[Table], axis: str
) -> tuple[dict[str, list[np.ndarray]], dict[str, str]]:
    """Return each column's values in every file, and the first faulty cell of each column."""
    is_plain = is_spectrum(group[0])
    names = {fold(name): name for table in group[::-1] for name in table.columns}
    order = dict.fromkeys(
        fold(n) for table in (group[:1] if is_plain else group) for n in table.columns
    )
    parts: dict[str, list[np.ndarray]] = {names[key]: [] for key in order}
    faults: dict[str, str] = {}
    for table in group:
        own = list(table.columns) if is_plain else map(table.find, parts)
        for name, column in zip(parts, own, strict=True):
            if column is None:
                parts[name].append(np.full(len(table), np.nan))
                note(f"{table.source} lacks {name!r}, which is missing for its sample.", "lacking")
                continue
            parts[name].append(_parsed(table, column, name == axis))
            if column in table.faults:
                faults.setdefault(name, table.faults[column])
    return parts, faults


def list_files(group: list[Table], match: tuple[str, list[str]] | None) -> Table:
    """Return a table with a row for each file, which holds its id.

    `match` is the id's name and each file's id. Without it, the files' names are the ids. If
    several files have one id, a first column `file` tells them apart.
    """
    first, home = group[0], group[0].home
    id_name, ids = match or (first.options.id or "sample", [table.name for table in group])
    has_replicates = len(set(ids)) < len(ids)
    is_one_file = all(table.source == first.source for table in group)
    kind = "workbook" if first.is_sheet else "folder"
    source = first.source if is_one_file else f"the {kind} {home.name}"
    _refuse_mixture(group, source)
    if cut := [(t.name, i) for t, i in zip(group, ids, strict=True) if i not in (t.name, t.source)]:
        warn(
            f"The ids were cut from the names of the files, as {cut[0][1]!r} from {cut[0][0]!r}."
            + " Files of one id are its replicates." * has_replicates
        )
    folder = Folder(_FILE if has_replicates else id_name, id_name)
    labels = {folder.file_column: [table.name for table in group], id_name: ids}
    columns = {key: np.array(texts, dtype=cells.TEXT) for key, texts in labels.items()}
    name = unicodedata.normalize("NFC", home.name) or "curve"
    files = Table(source, name, columns, np.arange(1, len(ids) + 1), first.options, folder=folder)
    files.name += "_curve" * (name in labels)
    files.sources = np.array([table.source for table in group], dtype=object)
    files.label_names, files.ids = set(labels), (id_name,)
    return files


def as_long_table(files: Table, group: list[Table], axis: str) -> Table:
    """Put the lines of all files one below the other, each with its file's row of `files`."""
    group = [_with_times(table, axis) for table in group]
    first = group[0]
    refuse_size(sum(map(len, group)), len(first.columns), files.source)
    parts, faults = _columns_of(group, axis)
    for name in [n for n in first.columns if hints.is_id_name(n) and _is_reading(first, n)]:
        parts = {f"{key}_reading" if key == name else key: part for key, part in parts.items()}
    values, quantity = [name for name in parts if name != axis], ""
    if is_spectrum(first):
        quantity = _in_one_quantity(parts[values[0]], group)
        _share_one_grid(parts[axis], parts[values[0]], group)

    whole = files.take(np.repeat(np.arange(len(group)), list(map(len, group))))
    labels = set(map(fold, files.columns))
    whole.columns |= {k: _concatenated(v) for k, v in parts.items() if fold(k) not in labels}
    whole.row_numbers = np.concatenate([table.row_numbers for table in group])
    whole.faults, whole.is_export = faults, first.is_export
    whole.unit, whole.quantity = _unit(first), quantity
    if axis not in times.calendar_parts(first).values() or len(values) == 1:
        whole.argument = axis
    # A header names the curve only in a record along time, as "glucose" does.
    is_in_time = hints.argument_rank(axis) == 2 and not is_spectrum(first)
    if first.part:
        whole.renamed[values[0]] = first.part
    elif len(values) == 1 and (not is_in_time or hints.is_quantity_name(values[0])):
        whole.nameless.add(values[0])
        if values[0] in BARE_NAMES or not all(table.find(values[0]) for table in group):
            whole.renamed[values[0]] = whole.name
    return whole
