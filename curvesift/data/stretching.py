"""Stretch records of different lengths, such as strides or production runs, each to 0-100%.

This is `align="cycle"`, and `alignment.py` calls it. The functions take the lines of a long table,
one for each measurement: `rows` numbers each line's sample, and `points` gives its time. The times
become percentages of the sample's own duration, and its values are then interpolated onto one grid.
"""

import numpy as np
import pandas as pd

from curvesift.data import grids
from curvesift.data.notices import note, warn

# A pause of more steps than this is a hole for the fit to fill, and no place to interpolate.
_LONGEST_BRIDGE = 3


def percent_of_span(rows: np.ndarray, points: np.ndarray, name: str) -> np.ndarray:
    """Returns each line's place from its sample's first time (0) to its last (100).

    A sample with only one time gets NaN. `name` is the time's name, for messages.
    """
    x = pd.Series(grids.as_floats(points - points.min()))
    first, last = (x.groupby(rows).transform(end) for end in ("min", "max"))
    percent = (100 * ((x - first) / (last - first))).to_numpy()
    if single := len(np.unique(rows[np.isnan(percent)])):
        warn(f"{single:,} samples have one value of {name!r} only, which cannot be stretched.")
    note(f"Each sample's {name!r} was stretched to 0-100%, so its duration is no longer in it.")
    return percent


def percent_grid(rows: np.ndarray) -> np.ndarray:
    """Returns a grid from 0 to 100 in steps of 1, or finer if a typical sample has more points."""
    steps = np.median(np.unique(rows, return_counts=True)[1]) - 1 if len(rows) else 0
    per_percent = max(1, int(np.ceil(steps / 100)))
    return np.arange(100 * per_percent + 1) / per_percent


def resampled(
    rows: np.ndarray, places: np.ndarray, values: np.ndarray, grid: np.ndarray, n_rows: int
) -> np.ndarray:
    """Returns (row, grid point) values by linear interpolation, with NaN in long pauses."""
    matrix = np.full((n_rows, len(grid)), np.nan)
    lines = pd.Series(values).groupby([rows, places]).mean().dropna()
    for row, own in lines.groupby(level=0):
        x, y = own.index.get_level_values(1).to_numpy(), own.to_numpy()
        if np.isinf(y).any():
            matrix[row] = np.inf  # The mark of a faulty cell, which interpolating would lose.
        elif len(x) > 1:
            gaps = np.diff(x)
            within = gaps[np.clip(np.searchsorted(x, grid) - 1, 0, len(gaps) - 1)]
            is_known = (within <= (_LONGEST_BRIDGE + 0.5) * np.median(gaps)) | np.isin(grid, x)
            matrix[row, is_known] = np.interp(grid[is_known], x, y, left=np.nan, right=np.nan)
    return matrix
