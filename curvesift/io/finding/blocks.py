"""Sheets that hold several tables, one below another, as plate readers and chromatographs export.

A block is a run of rows between empty lines or titles. It is a table if it begins with a header of
its own. Tables that list the same samples or times are all read, and are named by their titles. Of
unrelated tables only a much longer one is read, and otherwise the sheet is refused.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.decoding.sheet import Sheet
from curvesift.io.finding.shape import FEWEST_POINTS, are_values, is_in_order
from curvesift.io.tables import hints

_FEWEST_ROWS = 4
# So many rows at each end of a block, and so many columns, show what it is.
_PROBED = 12
# Narrower tables with one header are spectra, which `spectra.py` reads.
_WIDEST_SPECTRUM = 5
# A trace is at least this many times as long as a table of its peaks or settings.
_MUCH_LONGER = 5
# A sheet with more breaks is one table that is spaced out.
_MOST_BLOCKS = 500


class _Block(NamedTuple):
    """The row of a table's header, the row after its last, and its number of columns."""

    header: int
    stop: int
    width: int


def _is_grid_row(row: np.ndarray) -> bool:
    """Return whether the row is a name and then a grid, as in "Time, 0, 30, 60"."""
    return not are_values(row[:1])[0] and is_in_order(row[1:][row[1:] != ""])


def _table_in(grid: np.ndarray, widths: np.ndarray, start: int, stop: int) -> _Block | None:
    """Return the table that ends the block, if it has a header and values below that."""
    width = int(widths[start:stop].max())
    for row in range(start, min(stop - _FEWEST_ROWS + 1, start + _PROBED)):
        if widths[row] < width or (grid[row, 1:width] == "").any():
            continue
        is_named = not are_values(grid[row, :width]).any()
        names_grid = hints.argument_rank(grid[row, 0]) or hints.is_id_name(grid[row, 0])
        names_grid = names_grid or hints.fold(grid[row, 0]).startswith(("cycle", "well"))
        is_value = are_values(grid[row + 1 : min(stop, row + _PROBED), : min(width, _PROBED)])
        is_header = is_named or (names_grid and _is_grid_row(grid[row]))
        if is_header and is_value[:, 1:].all(axis=0).any():
            return _Block(row, stop, width)
        if width > 2:
            break  # Only a table of two columns can have settings directly above it.
    return None


def _tables(sheet: Sheet) -> list[_Block]:
    filled = sheet.cells != ""
    widths = filled.shape[1] - np.argmax(filled[:, ::-1], axis=1)
    is_title = widths == 1
    is_break = (np.diff(sheet.row_numbers) > 1) | (is_title[1:] != is_title[:-1])
    edges = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(widths)]
    if not 2 < len(edges) <= _MOST_BLOCKS:
        return []
    found: list[_Block] = []
    for start, stop in itertools.pairwise(edges):
        if not is_title[start] and (table := _table_in(sheet.cells, widths, start, stop)):
            found.append(table)
        elif found and widths[start] == found[-1].width and found[-1].stop == start:
            found[-1] = found[-1]._replace(stop=stop)  # The table goes on after an empty line.
    return found


def _titles(grid: np.ndarray, tables: list[_Block]) -> list[str]:
    """Return the lone cell that is nearest above each table, or [] unless they all differ."""
    titles = []
    for top, table in zip([0, *(table.stop for table in tables)], tables, strict=False):
        lone = [row[0] for row in grid[top : table.header].tolist() if not any(row[1:])]
        titles.append(lone[-1].strip("[]:# ") if lone else "")
    return titles if len(set(titles) - {""}) == len(tables) else []


def several_tables(sheet: Sheet) -> list[Sheet]:
    """Return a sheet for each table that is to be read, or [] if the sheet holds just one."""
    grid, tables = sheet.cells, _tables(sheet)
    if len(tables) < 2:
        return []
    headers = {tuple(map(hints.fold, grid[table.header].tolist())) for table in tables}
    keys = [set(grid[table.header + 1 : table.stop, 0].tolist()) for table in tables]
    is_related = all(2 * len(own & keys[0]) > min(len(own), len(keys[0])) for own in keys)
    titles, header = _titles(grid, tables), grid[tables[0].header].tolist()
    is_read = hints.argument_rank(header[0]) or hints.fold(header[0]).startswith("cycle")
    if not titles and is_read and not any(map(hints.is_id_name, header)):
        # Readings of one plate that have no titles are numbered.
        is_alike = len({table.width for table in tables}) == 1
        titles = [f"{sheet.name}_{i}" for i in range(1, len(tables) + 1) if is_alike]
    if len(headers) == 1 and not (is_related and titles and tables[0].width > _WIDEST_SPECTRUM):
        return []  # These are batches that were pasted together, or spectra.
    if {table.width for table in tables} == {2} and is_related:
        return []
    firsts = ", ".join(str(sheet.row_numbers[table.header]) for table in tables[:8])
    found = f"{sheet.source} holds {len(tables)} tables, from rows {firsts}"
    parts = [sheet.take(slice(table.header, table.stop)) for table in tables]
    if is_related:
        note(f"{found}. Each was read{f', as {listing(titles)}' * bool(titles)}.", "tables")
        named = zip(parts, titles, strict=False)
        return [replace(part, name=title, is_titled=True) for part, title in named] or parts
    *others, longest = sorted(parts, key=lambda part: len(part.cells))
    if len(longest.cells) < _MUCH_LONGER * len(others[-1].cells):
        raise InputError(f"{found}. Put each in a file or a sheet of its own.")
    warn(
        f"{found}. Only the longest was read, from row {longest.row_numbers[0]}.", "several tables"
    )
    return [longest]


def with_time_down(sheet: Sheet) -> Sheet | None:
    """Turn a sheet whose first row counts the readings and whose second has their times."""
    grid = sheet.cells
    if grid.shape[1] <= FEWEST_POINTS:
        return None
    top = int(np.argmax(grid[:, FEWEST_POINTS] != ""))
    counts = grid[top, 1 : FEWEST_POINTS + 1].tolist()
    if counts != list("12345") or top + 2 >= len(grid):
        return None
    if not (hints.is_time_name(grid[top + 1, 0]) and _is_grid_row(grid[top + 1])):
        return None
    turned = grid[top + 1 :][grid[top + 1 :, 2] != ""].T
    turned = turned[turned[:, 0] != ""]
    numbers, lengths = np.arange(1, len(turned) + 1), np.full(len(turned), turned.shape[1])
    return replace(sheet, cells=turned, row_numbers=numbers, lengths=lengths)
