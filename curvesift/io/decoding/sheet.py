"""The cells of a text file or of a workbook's sheet, before anything is known of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from curvesift.data import limits
from curvesift.errors import InputError
from curvesift.io.tables import cells

# Cells wait as Python strings, which are large, until so many can be packed into an array.
_CELLS_PER_BLOCK = 200_000
# One stray cell far out would otherwise make a small sheet fill the memory.
_HARMLESS_CELLS = 5_000_000
_MAX_CELLS_PER_FILLED = 1000


class NoTableError(InputError):
    """A file or sheet with nothing that looks like a header above rows."""


@dataclass
class Sheet:
    """The rows that are not empty, padded to one width.

    `row_numbers` and `lengths` say where each row stood and how many cells it had. `separator` is
    that of a text file. One of several sheets `is_optional`, because it may only hold notes. One
    of several tables in a sheet `is_titled` if `name` is the title that stood above it.
    """

    source: str
    name: str
    cells: np.ndarray
    row_numbers: np.ndarray
    lengths: np.ndarray
    separator: str | None = None
    is_optional: bool = False
    is_titled: bool = False

    def take(self, rows: slice) -> "Sheet":
        numbers, lengths = self.row_numbers[rows], self.lengths[rows]
        return replace(self, cells=self.cells[rows], row_numbers=numbers, lengths=lengths)


def refuse_size(rows: int, columns: int, source: str) -> None:
    """Apply the limits on the shape of a table."""
    limits.refuse_above(columns, limits.MAX_FILE_COLUMNS, f"columns in {source}", limits.KEEP_LESS)
    limits.refuse_above(rows, limits.MAX_ROWS, f"rows in {source}", limits.KEEP_LESS)
    limits.refuse_above(
        rows * columns, limits.MAX_CELLS_IN_MEMORY, f"cells in {source}", limits.KEEP_LESS
    )


def refuse_emptiness(n_cells: int, n_filled: int, source: str) -> None:
    """Refuse a sheet that a stray cell has stretched far beyond its table."""
    limits.refuse_above(
        n_cells,
        max(_HARMLESS_CELLS, _MAX_CELLS_PER_FILLED * n_filled),
        f"cells, nearly all empty, in {source}",
        "Delete stray cells far below or to the right, or use a long table.",
    )


def sheet_from_rows(rows: Iterable[tuple[int, Sequence[str]]], source: str, name: str) -> Sheet:
    """Pack numbered rows into an array, block by block because Python strings are large."""
    blocks: list[np.ndarray] = []
    # One flat list, since a list for each row would keep the garbage collector busy.
    pending: list[str] = []
    numbers: list[int] = []
    lengths, width, filled = [], 0, 0

    def pack() -> None:
        refuse_size(len(numbers), width, source)
        refuse_emptiness(len(numbers) * width, filled, source)
        blocks.append(np.strings.strip(np.array(pending, dtype=cells.TEXT)).reshape(-1, width))
        pending.clear()

    for number, row in rows:
        if any(map(str.strip, row)):
            if pending and (len(row) > width or len(pending) > _CELLS_PER_BLOCK):
                pack()
            width = max(width, len(row))
            pending += [*row, *[""] * (width - len(row))]
            numbers.append(number)
            lengths.append(len(row))
            filled += len(row) - row.count("")
    if pending:
        pack()
    packed, start = np.zeros((len(numbers), width), dtype=cells.TEXT), 0
    while blocks:
        block = blocks.pop(0)
        packed[start : start + len(block), : block.shape[1]] = block
        start += len(block)
    return Sheet(source, name, packed, np.array(numbers, dtype=int), np.array(lengths, dtype=int))
