"""What locating found for one curve, as plain data."""

from typing import NamedTuple

import numpy as np


class Spans(NamedTuple):
    """Draws of the windows that hold a curve's effect, given that it has one.

    Attributes:
        first, last, before_gap: per cell, its grid points, and whether a gap follows it.
        draw, start, width: per window drawn, its draw, its first cell and its number of cells.
        outline: (row, cell), some fitted rows in the order of `responses`, for the picture.
    """

    first: np.ndarray
    last: np.ndarray
    before_gap: np.ndarray
    is_periodic: bool
    draw: np.ndarray
    start: np.ndarray
    width: np.ndarray
    outline: np.ndarray
    responses: np.ndarray

    def inside(self) -> np.ndarray:
        """(window, cell): whether the window spans the cell."""
        cells = np.arange(self.first.size)
        return (cells - self.start[:, None]) % cells.size < self.width[:, None]

    def by_draw(self, per_window: np.ndarray) -> np.ndarray:
        """Whether it holds for any window of each draw."""
        return np.logical_or.reduceat(per_window, np.flatnonzero(np.diff(self.draw, prepend=-1)))
