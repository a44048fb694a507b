"""Sheets that instruments export: one spectrum among notes, or several with a grid each."""

import re
from dataclasses import replace

import numpy as np

from curvesift.data.notices import note
from curvesift.data.quantities import quantity_named
from curvesift.errors import InputError
from curvesift.io.decoding.sheet import Sheet
from curvesift.io.finding.shape import FEWEST_POINTS, ROWS_SEARCHED, are_values, is_in_order
from curvesift.io.tables import cells, hints
from curvesift.io.tables.table import BARE_NAMES

# A header with a blank and a standard below it has fewer lines than an instrument's notes.
_FEWEST_NOTES = 4
_NAMING = re.compile(r"title|name|sample|\bid\b", re.I)
_ORDINATE = re.compile(r"\W*(?:y\W?(?:units?|axis)|ordinate|data ?mode|measurement)\W*", re.I)


def _key_and_value(row: np.ndarray) -> tuple[str, str]:
    """Split a note such as "Title = A" or "Title: A". The key is "" if there is none."""
    filled = row[row != ""].tolist()
    parts = re.split(r"\s*[:=]\s*", " ".join(filled), maxsplit=1)
    if len(parts) == 2:
        return parts[0], parts[1]
    return (filled[0], " ".join(filled[1:])) if len(filled) > 1 else ("", parts[0])


def quantity_in_notes(notes: np.ndarray) -> str:
    """Return what the notes above a spectrum say its values are, as in "YUNITS,ABSORBANCE"."""
    for key, value in map(_key_and_value, notes):
        if _ORDINATE.fullmatch(key):
            # Under other keys than the unit, an unknown word may be anything, such as a date.
            return (
                hints.declared_quantity(value)
                if "unit" in key.casefold()
                else quantity_named(value)
            )
    return ""


def _several(source: str, count: int) -> InputError:
    return InputError(
        f"{source} holds {count:,} spectra, and no line that gives each a name of its own. "
        "Name them, or export a file for each sample."
    )


def _runs(grid: np.ndarray) -> list[slice]:
    """Return the runs of rows whose first two cells are values."""
    is_pair = are_values(grid[:, 0]) & are_values(grid[:, 1])
    edges = np.flatnonzero(np.diff(is_pair, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start >= FEWEST_POINTS]


def _start_again(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two grids overlap, as the halves of one divided by a bad line do not."""
    ends = [[cells.readings(grid[end]).values() for end in (0, -1)] for grid in (first, second)]
    ranges = [[min(end, default=np.nan) for end in grid] for grid in ends]
    return max(map(min, ranges)) < min(map(max, ranges))


def one_below_another(sheet: Sheet) -> list[Sheet]:
    """Split stacked spectra into sheets, named by the note in which they differ, if any."""
    grid = sheet.cells
    runs = _runs(grid) if grid.shape[1] > 1 else []
    if len(runs) < 2 or not all(is_in_order(grid[run, 0]) for run in runs):
        return []
    tops = [0, *(run.stop for run in runs[:-1])]
    depth = min(run.start - top for top, run in zip(tops, runs, strict=True))
    # Batches of samples that are numbered from 1 also start again.
    lead = grid[runs[-1].start - 1, 0]
    is_counted = hints.is_id_name(lead) or hints.is_counter_name(lead) or not lead
    if is_counted or not _start_again(grid[runs[0], 0], grid[runs[1], 0]):
        return []
    lines = [[_key_and_value(grid[run.start - up]) for run in runs] for up in range(depth, 0, -1)]
    naming = [line for line in lines if len({value for _, value in line}) == len(runs)]
    if not naming:
        if (grid[runs[0].start, 2:] != "").any():
            return []
        raise _several(sheet.source, len(runs))
    titles = next((line for line in naming if _NAMING.search(line[0][0])), naming[0])
    note(f"{sheet.source} holds {len(runs):,} spectra, such as {titles[0][1]!r}.", "spectra")
    return [
        replace(sheet.take(slice(top, run.stop)), name=title)
        for top, run, (_, title) in zip(tops, runs, titles, strict=True)
    ]


def side_by_side(
    sheet: Sheet, header: int, rows: np.ndarray
) -> list[tuple[Sheet, np.ndarray, list[str]]]:
    """If the grid's column recurs, return the columns, rows and header of each spectrum."""
    names = sheet.cells[header]
    starts = np.flatnonzero(names == names[0])
    if len(starts) < 2 or not is_in_order(sheet.cells[rows, 0][sheet.cells[rows, 0] != ""]):
        return []
    blocks = [slice(*ends) for ends in zip(starts, [*starts[1:], len(names)], strict=True)]
    is_alike = len({tuple(filter(None, names[block].tolist())) for block in blocks}) == 1
    if not (hints.is_spectral_name(names[0]) or (is_alike and hints.argument_rank(names[0]))):
        return []
    # The samples are named above their columns, or else by the column of values.
    naming = (
        sheet.cells[header - 1] if is_alike and header else np.where(names == names[0], "", names)
    )
    titles = [next(filter(None, naming[block].tolist()), "") for block in blocks]
    if len(set(titles) - {""}) < len(blocks):
        raise _several(sheet.source, len(blocks))
    note(f"{sheet.source} holds {len(blocks):,} spectra, such as {titles[0]!r}.", "spectra")
    found = []
    for block, title in zip(blocks, titles, strict=True):
        own = replace(sheet, cells=sheet.cells[:, block], name=title)
        if len(filled := rows[own.cells[rows, 0] != ""]):
            found.append((own, filled, names[block].tolist()))
    return found


def _rows_of_pairs(grid: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Return the rows from the first pair of cells that begins with a number to the last."""
    candidates = np.flatnonzero(is_pair)
    first, last = (
        next((row for row in part[:ROWS_SEARCHED] if cells.is_number(grid[row, 0])), None)
        for part in (candidates, candidates[::-1])
    )
    return np.arange(0) if first is None or last is None else np.arange(first, last + 1)


def find_pairs(grid: np.ndarray) -> tuple[np.ndarray, list[str]] | None:
    """Find two columns of numbers that have no header, or stand among notes.

    Returns their rows and names, or None if the sheet holds some other kind of table.
    """
    if len(grid) < FEWEST_POINTS or grid.shape[1] < 2:
        return None
    is_pair = (grid[:, 1] != "") & (grid[:, 2:] == "").all(axis=1)
    rows = _rows_of_pairs(grid, is_pair)
    if len(rows) < FEWEST_POINTS or is_pair[rows].mean() < 0.9 or not is_in_order(grid[rows, 0]):
        return None
    above = [row[:2] for row in grid[: rows[0]].tolist() if row[1] and not any(row[2:])]
    wordy = [row for row in above[-2:] if not any(map(cells.is_number, row)) and row[0] != row[1]]
    # A row of units may stand between the names and the numbers.
    spectral = [row for row in wordy if hints.is_spectral_name(row[0])]
    if len(grid) == len(rows) + 1 and wordy:
        return None
    if spectral or (len(wordy) == 2 and hints.is_quantity_name(wordy[1][1])):
        return rows, (spectral or wordy[1:])[0]
    if any(hints.is_id_name(row[0]) for row in above[-1:] if not cells.is_number(row[1])):
        return None
    if wordy and is_pair[rows[0] - 1] and is_pair.sum() - len(rows) < _FEWEST_NOTES:
        return None
    has_names = wordy and wordy[-1] is above[-1] and hints.argument_rank(wordy[-1][0])
    return rows, wordy[-1] if has_names else list(BARE_NAMES)
