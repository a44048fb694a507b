"""Posterior draws of where along one curve its effect lies, as plain data.

To locate an effect, the curve's grid is divided into cells, which are short runs of neighbouring
grid points. A window is a run of cells, and each draw is a set of one or more windows that hold the
effect. `finder.py` makes these draws after the fit, and `stretches.py` summarises them.
"""

from typing import NamedTuple

import numpy as np


class Spans(NamedTuple):
    """Draws of the windows that hold a curve's effect, given that it has one.

    Attributes:
        first, last: (cell,), the grid index of each cell's first and last point.
        before_gap: (cell,), whether a gap in the grid follows the cell.
        is_periodic: whether the curve wraps round, so that a window may cross its end.
        draw: (window,), the draw that each window belongs to, in ascending order.
        start, width: (window,), each window's first cell and its number of cells.
        outline: (row, cell), the mean in each cell of some fitted curves, for the plot.
        responses: (row,), the responses of those rows, in ascending order.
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
        """Returns whether each window covers each cell, as (window, cell)."""
        cells = np.arange(self.first.size)
        return (cells - self.start[:, None]) % cells.size < self.width[:, None]

    def by_draw(self, per_window: np.ndarray) -> np.ndarray:
        """Reduce flags of (window, ...) to (draw, ...): true if any of its windows is."""
        return np.logical_or.reduceat(per_window, np.flatnonzero(np.diff(self.draw, prepend=-1)))
