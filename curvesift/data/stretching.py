"""Stretch records of different lengths, such as strides or production runs, each to 0-100%.

This is `align="cycle"`, and `alignment.py` calls it. The functions take the lines of a long table,
one for each measurement: `rows` numbers each line's sample, and `points` gives its time. The times
become percentages of the sample's own duration, and its values are then interpolated onto one grid.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri, stdtrit

from curvesift.data import grids
from curvesift.data.columns import OBS
from curvesift.data.notices import note, warn

# A pause of more steps than this is a hole for the fit to fill, and no place to interpolate.
_LONGEST_BRIDGE = 3
# The key in a stretched curve's `encoding` for its `Durations`.
DURATIONS = "durations"
# The share of whole records that may be taken for unfinished ones.
_FALSE_ALARMS = 0.01


class Durations(NamedTuple):
    """How long each record was before it was stretched, indexed by the variable `id_name`."""

    id_name: str
    lengths: pd.Series


def durations_of(rows: np.ndarray, points: np.ndarray, id_name: str, ids: np.ndarray) -> Durations:
    """Returns the time from each sample's first line to its last. Dates count in days."""
    by_row = pd.Series(grids.as_floats(points)).groupby(rows)
    lengths = (by_row.max() - by_row.min()).reindex(range(len(ids)))
    return Durations(id_name, lengths.set_axis(ids))


def durations_in(data: xr.Dataset, name: str) -> np.ndarray:
    """Returns each row's duration for a stretched curve, or NaN where that is unknown."""
    id_name, lengths = data.variables[name].encoding.get(DURATIONS, ("", None))
    if id_name in data.variables and lengths.index.is_unique:
        return lengths.reindex(data[id_name].to_numpy()).to_numpy()
    # Rows with no names can be matched only if all are still there.
    is_whole = lengths is not None and len(lengths) == data.sizes[OBS]
    return lengths.to_numpy() if is_whole else np.full(data.sizes[OBS], np.nan)


def usual_durations(data: xr.Dataset) -> dict[str, list[float]]:
    """Returns each stretched curve's least plausible and median duration, for a fit to save."""
    names = [str(name) for name in data.data_vars if DURATIONS in data.variables[name].encoding]
    known = {name: own[own > 0] for name in names if ((own := durations_in(data, name)) > 0).any()}
    return {name: [_least_plausible(own), float(np.median(own))] for name, own in known.items()}


def whole_duration(least: float, usual: float, quantile: float) -> float:
    """Returns a quantile of the durations of whole records, from what `usual_durations` saved."""
    return float(usual * (least / usual) ** (ndtri(quantile) / ndtri(_FALSE_ALARMS)))


def _least_plausible(durations: np.ndarray) -> float:
    """Returns the duration below which a new record is hardly ever a whole one."""
    own = np.sort(durations)
    # A batch that was broken off says nothing of whole ones. This is Grubbs's test.
    while own.size > 3 and own[0] < _lower_limit(own[1:], _FALSE_ALARMS / own.size):
        own = own[1:]
    return float(min(own[0], _lower_limit(own, _FALSE_ALARMS)))


def _lower_limit(durations: np.ndarray, chance: float) -> float:
    """Returns what one more duration falls below with this `chance`, if they are log-normal."""
    logs, count = np.log(durations), durations.size
    spread = logs.std(ddof=1) * np.sqrt(1 + 1 / count) if count > 1 else 0.0
    # Equal durations may differ in their rounding.
    return float(np.exp(logs.mean() + stdtrit(max(count - 1, 1), chance) * spread - 1e-9))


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
