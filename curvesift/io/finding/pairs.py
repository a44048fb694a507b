"""An instrument's export: two columns of numbers, with no header or with notes around them."""

import numpy as np

from curvesift.io.finding.shape import FEWEST_POINTS, ROWS_SEARCHED, is_in_order
from curvesift.io.tables import cells, roles
from curvesift.io.tables.table import BARE_NAMES

# A header with a blank and a standard below it is as many lines, and no instrument's notes.
_FEWEST_NOTES = 4


def _block(grid: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """The rows from the first pair that begins with a number to the last."""
    candidates = np.flatnonzero(is_pair)
    first, last = (
        next((row for row in part[:ROWS_SEARCHED] if cells.is_number(grid[row, 0])), None)
        for part in (candidates, candidates[::-1])
    )
    return np.arange(0) if first is None or last is None else np.arange(first, last + 1)


def find_pairs(grid: np.ndarray) -> tuple[np.ndarray, list[str]] | None:
    """The rows and the two names; None for any other table, or one that is plain to read."""
    if len(grid) < FEWEST_POINTS or grid.shape[1] < 2:
        return None
    is_pair = (grid[:, 1] != "") & (grid[:, 2:] == "").all(axis=1)
    rows = _block(grid, is_pair)
    if len(rows) < FEWEST_POINTS or is_pair[rows].mean() < 0.9 or not is_in_order(grid[rows, 0]):
        return None
    above = [row[:2] for row in grid[: rows[0]].tolist() if row[1] and not any(row[2:])]
    wordy = [row for row in above[-2:] if not any(map(cells.is_number, row)) and row[0] != row[1]]
    # A row of units may stand between the names and the numbers.
    spectral = [row for row in wordy if roles.is_spectral_name(row[0])]
    if len(grid) == len(rows) + 1 and wordy:
        return None
    if spectral or (len(wordy) == 2 and roles.is_quantity_name(wordy[1][1])):
        return rows, (spectral or wordy[1:])[0]
    if any(roles.is_id_name(row[0]) for row in above[-1:] if not cells.is_number(row[1])):
        return None
    if wordy and is_pair[rows[0] - 1] and is_pair.sum() - len(rows) < _FEWEST_NOTES:
        return None
    has_names = wordy and wordy[-1] is above[-1] and roles.argument_rank(wordy[-1][0])
    return rows, wordy[-1] if has_names else list(BARE_NAMES)
