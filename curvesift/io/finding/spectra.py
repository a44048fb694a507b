"""Sheets that hold several spectra, each with a grid of its own, and what notes say of them."""

import re
from dataclasses import replace

import numpy as np

from curvesift.data.notices import note
from curvesift.data.quantities import quantity_named
from curvesift.errors import InputError
from curvesift.io.decoding.sheet import Sheet
from curvesift.io.finding.shape import FEWEST_POINTS, are_values, is_in_order
from curvesift.io.tables import cells, roles

_NAMING = re.compile(r"title|name|sample|\bid\b", re.I)
_ORDINATE = re.compile(r"\W*(?:y\W?(?:units?|axis)|ordinate|data ?mode|measurement)\W*", re.I)


def _key_and_value(row: np.ndarray) -> tuple[str, str]:
    """A note as "Title = A", "Title: A", in two cells, or with no key."""
    filled = row[row != ""].tolist()
    parts = re.split(r"\s*[:=]\s*", " ".join(filled), maxsplit=1)
    if len(parts) == 2:
        return parts[0], parts[1]
    return (filled[0], " ".join(filled[1:])) if len(filled) > 1 else ("", parts[0])


def quantity_in_notes(notes: np.ndarray) -> str:
    """What the notes above a spectrum say its values are, as in "YUNITS,ABSORBANCE"."""
    said = (value for key, value in map(_key_and_value, notes) if _ORDINATE.fullmatch(key))
    return quantity_named(next(said, ""))


def _several(source: str, count: int) -> InputError:
    return InputError(
        f"{source} holds {count:,} spectra, and no line that gives each a name of its own. "
        "Name them, or export a file for each sample."
    )


def _runs(grid: np.ndarray) -> list[slice]:
    """The stretches of rows that begin with two values."""
    is_pair = are_values(grid[:, 0]) & are_values(grid[:, 1])
    edges = np.flatnonzero(np.diff(is_pair, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start >= FEWEST_POINTS]


def _start_again(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two grids overlap, unlike the halves of one that a faulty line divides."""
    ends = [[cells.readings(grid[end]).values() for end in (0, -1)] for grid in (first, second)]
    ranges = [[min(end, default=np.nan) for end in grid] for grid in ends]
    return max(map(min, ranges)) < min(map(max, ranges))


def one_below_another(sheet: Sheet) -> list[Sheet]:
    """A sheet for each spectrum, named by the note in which they differ; none for other sheets."""
    grid = sheet.cells
    runs = _runs(grid) if grid.shape[1] > 1 else []
    if len(runs) < 2 or not all(is_in_order(grid[run, 0]) for run in runs):
        return []
    tops = [0, *(run.stop for run in runs[:-1])]
    depth = min(run.start - top for top, run in zip(tops, runs, strict=True))
    # Batches of samples that are numbered from 1 also start again.
    lead = grid[runs[-1].start - 1, 0]
    is_counted = roles.is_id_name(lead) or roles.is_counter_name(lead) or not lead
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
    """Where the grid's column recurs: each spectrum's columns, its rows, and its header."""
    names = sheet.cells[header]
    starts = np.flatnonzero(names == names[0])
    if len(starts) < 2 or not is_in_order(sheet.cells[rows, 0][sheet.cells[rows, 0] != ""]):
        return []
    blocks = [slice(*ends) for ends in zip(starts, [*starts[1:], len(names)], strict=True)]
    is_alike = len({tuple(filter(None, names[block].tolist())) for block in blocks}) == 1
    if not (roles.is_spectral_name(names[0]) or (is_alike and roles.argument_rank(names[0]))):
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
