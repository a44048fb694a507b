"""Finding the table in a sheet of cells: its header, and the rows that are data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from curvesift.data import limits
from curvesift.data.files.finding.pairs import find_pairs
from curvesift.data.files.options import Options
from curvesift.data.files.tables import cells, roles
from curvesift.data.files.tables.table import ROW_LABEL, Table, is_unnamed, refuse_repeated_names
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

# Cells wait as Python strings, which are large, until so many can be packed into an array.
_CELLS_PER_BLOCK = 200_000
# One stray cell far out would otherwise make a small sheet fill the memory.
_HARMLESS_CELLS = 5_000_000
_MAX_CELLS_PER_FILLED = 1000
# More lines than an instrument's notes take.
_ROWS_SEARCHED = 500
_UNITS_LEAD = re.compile(r"|-|units?:?|\[.*\]|\(.*\)", re.I)
_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|std|stdev):?", re.I)


class NoTableError(InputError):
    """A file or sheet with nothing that looks like a header above rows."""


@dataclass
class Sheet:
    """The rows that are not empty, padded to one width, with their numbers and first lengths."""

    cells: np.ndarray
    row_numbers: np.ndarray
    lengths: np.ndarray


def refuse_size(rows: int, columns: int, source: str) -> None:
    """Apply the limits on the shape of a table."""
    limits.refuse_above(columns, limits.MAX_FILE_COLUMNS, f"columns in {source}", limits.KEEP_LESS)
    limits.refuse_above(rows, limits.MAX_ROWS, f"rows in {source}", limits.KEEP_LESS)
    limits.refuse_above(
        rows * columns, limits.MAX_CELLS_IN_MEMORY, f"cells in {source}", limits.KEEP_LESS
    )


def gather(rows: Iterable[tuple[int, Sequence[str]]], source: str) -> Sheet:
    """Pack numbered rows into an array, block by block because Python strings are large."""
    blocks: list[np.ndarray] = []
    pending: list[Sequence[str]] = []
    numbers: list[int] = []
    lengths, width, filled = [], 0, 0

    def pack() -> None:
        refuse_size(len(numbers), width, source)
        limits.refuse_above(
            len(numbers) * width,
            max(_HARMLESS_CELLS, _MAX_CELLS_PER_FILLED * filled),
            f"cells, nearly all empty, in {source}",
            "Delete stray cells far to the right, or use a long table.",
        )
        padded = [[*row, *[""] * (width - len(row))] for row in pending]
        blocks.append(np.strings.strip(np.array(padded, dtype=cells.TEXT)))
        pending.clear()

    for number, row in rows:
        if any(map(str.strip, row)):
            pending.append(row)
            numbers.append(number)
            lengths.append(len(row))
            width = max(width, len(row))
            filled += len(row) - row.count("")
            if len(pending) * width > _CELLS_PER_BLOCK:
                pack()
    if pending:
        pack()
    packed, start = np.zeros((len(numbers), width), dtype=cells.TEXT), 0
    while blocks:
        block = blocks.pop(0)
        packed[start : start + len(block), : block.shape[1]] = block
        start += len(block)
    return Sheet(packed, np.array(numbers, dtype=int), np.array(lengths, dtype=int))


def _header_row(top: np.ndarray) -> int:
    """The first full row: titles fill fewer cells, and only the corner may be empty."""
    filled = top != ""
    filled = filled[:, filled.any(axis=0)]
    if filled.shape[1] == 1:
        return 0
    counts = filled[:, 1:].sum(axis=1)
    fullest = int(np.argmax(counts))
    if not any(cells.is_number(cell) for cell in top[fullest]):
        return fullest
    # It may be a data row that is wider than a header with a gap in it.
    for row in range(fullest):
        wordy = not any(cells.is_number(cell) for cell in top[row])
        is_comment = top[row, 0].startswith("#")
        share = filled[row].mean()
        if not is_comment and counts[row] and (share > 0.75 or (wordy and share >= 0.5)):
            return row
    return fullest


def _holds_units(row: np.ndarray, below: np.ndarray) -> bool:
    """Whether a row names no sample and has no numbers, above one that has."""
    return (
        bool(_UNITS_LEAD.fullmatch(row[0]))
        and not any(map(cells.is_number, row))
        and any(map(cells.is_number, below))
    )


def _data_rows(sheet: Sheet, header: int, source: str) -> np.ndarray:
    """Positions of the rows below the header, without comments, notes and totals."""
    grid = sheet.cells
    first = int(np.argmax((grid[header:] != "").any(axis=0)))
    rows = np.arange(header + 1, len(grid))
    lead = grid[header + 1 :, first]
    n_named = int((grid[header] != "").sum())
    skip = np.zeros(len(rows), dtype=bool)
    for i in np.flatnonzero(lead == grid[header, first]):
        # Files pasted together repeat the header.
        skip[i] = bool((grid[rows[i]] == grid[header]).all())
    for i in np.flatnonzero(np.strings.startswith(lead, "#")):
        rest = grid[rows[i], first + 1 :]
        skip[i] |= n_named > 1 and lead[i][1:2] in " #" and not any(map(cells.is_number, rest))
    rows = rows[~skip]
    if len(rows) > 1 and _holds_units(grid[rows[0], first:], grid[rows[1], first:]):
        warn(f"{source}: left out row {sheet.row_numbers[rows[0]]}, which seems to hold units.")
        rows = rows[1:]
    end = len(rows)
    while end > 1 and n_named > 1:
        row = grid[rows[end - 1]]
        is_note = not any(row[first + 1 :]) and not cells.is_number(row[first])
        if not (is_note or _SUMMARY_ROW.fullmatch(row[first])):
            break
        end -= 1
    if end < len(rows):
        warn(
            f"{source}: left out the notes or totals from row {sheet.row_numbers[rows[end]]} on "
            f"({listing((cell[:40] for cell in grid[rows[end:], first]), 3)})."
        )
    return rows[:end]


def _check_lengths(sheet: Sheet, header: int, rows: np.ndarray, source: str) -> None:
    expected = sheet.lengths[header]
    spilled = (sheet.cells[:, expected:][rows] != "").any(axis=1)
    if spilled.any():
        row = rows[np.argmax(spilled)]
        raise InputError(
            f"{source}, row {sheet.row_numbers[row]} has {sheet.lengths[row]} cells but the header "
            f"has {expected}. Name every column, and quote cells that hold the separator."
        )
    named = np.flatnonzero(sheet.cells[header] != "")[-1] + 1
    short = rows[sheet.lengths[rows] < named]
    if len(short):
        warn(
            f"{source}: rows {listing(sheet.row_numbers[short])} are shorter than the header; "
            "their last columns were read as missing."
        )


def _has_row_names(sheet: Sheet, header: int, rows: np.ndarray, separator: str | None) -> bool:
    """R's write.table gives the row names no header."""
    one_more = (sheet.lengths[rows] == sheet.lengths[header] + 1).all()
    if separator is None or not one_more or not (sheet.cells[rows, -1] != "").any():
        return False
    if separator != ",":
        return True
    # Decimal commas lengthen every row too, and so does a last column that has no name.
    first = sheet.cells[rows, 0].tolist()
    is_count = all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
    has_points = bool((np.strings.find(sheet.cells[rows[:_ROWS_SEARCHED], 1:], ".") >= 0).any())
    if roles.is_id_name(sheet.cells[header, 0]):
        ids = sheet.cells[rows, 1].tolist()
        return has_points and is_count and not any("." in cell for cell in ids)
    return has_points and len(set(first)) == len(first)


def _set_decimal_mark(table: Table, body: np.ndarray, separator: str | None) -> Table:
    if separator is not None:
        sample = body[:: max(1, len(body) // 200), :: max(1, body.shape[1] // 100)]
        table.decimal = table.options.decimal or cells.proven_mark(set(sample.ravel().tolist()))
        table.usual_decimal = "," if separator == ";" else None
        if table.decimal is None and separator == ",":
            table.decimal = None if (np.strings.find(body, ",") >= 0).any() else "."
    return table


def to_table(
    sheet: Sheet, source: str, name: str, options: Options, separator: str | None = None
) -> Table:
    """The table in a sheet. `separator` is that of a text file, and None for a workbook."""
    if len(sheet.cells) == 0:
        raise NoTableError(f"{source} is empty.")
    if pairs := find_pairs(sheet.cells):
        body = sheet.cells[pairs[0], :2]
        columns = dict(zip(pairs[1], body.T, strict=True))
        table = Table(source, name, columns, sheet.row_numbers[pairs[0]], options, is_export=True)
        return _set_decimal_mark(table, body, separator)
    header = _header_row(sheet.cells[:_ROWS_SEARCHED])
    rows = _data_rows(sheet, header, source)
    if len(rows) == 0:
        raise NoTableError(f"{source} has no rows of data below a header.")
    names = [" ".join(cell.split()) for cell in sheet.cells[header]]
    names[0] = names[0].removeprefix("# ")
    if _has_row_names(sheet, header, rows, separator):
        names = ["", *names[: sheet.lengths[header]]]
    elif separator is not None:
        _check_lengths(sheet, header, rows, source)

    body = sheet.cells[rows]
    used = (body != "").any(axis=0)
    kept: list[int] = []
    for position, column in enumerate(names):
        if not is_unnamed(column):
            kept.append(position)
        elif used[position] and not kept:
            names[position] = ROW_LABEL
            kept.append(position)
        elif used[position]:
            warn(f"{source}: left out column {position + 1}, which has no name in the header.")
    refuse_repeated_names([names[position] for position in kept], source)
    columns = {names[position]: body[:, position] for position in kept}
    table = Table(source, name, columns, sheet.row_numbers[rows], options)
    return _set_decimal_mark(table, body, separator)
