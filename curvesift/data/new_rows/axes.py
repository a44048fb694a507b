"""Align new curves as the fitted ones were, and compare the ranges of grid that they cover.

These are steps of `recipe.py`, which prepares new rows for prediction. If a fitted curve was
aligned, say by day of year, the dates of the new one are converted in the same way. A few values
beyond the fitted range (strays) are then dropped. Rows that cover only part of that range get a
warning, since the rest will be filled in from the fitted rows.

A `FittedCovariate` describes a curve in the fit, and its `labels` are the fitted grid.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, circles, grids, realign
from curvesift.data.columns import OBS, unit_of
from curvesift.data.new_rows.covariate import FittedCovariate, grid_dimension
from curvesift.data.notices import warn
from curvesift.errors import listing

# A stray visit or a 366th day may lie past the fitted range; more values suggest another unit.
_STRAY_SHARE = 0.02
# A row that lacks less than this share of the range, at either end, is hardly extrapolated.
_LONG_END = 0.1


def on_fitted_axis(curve: FittedCovariate, data: xr.Dataset) -> xr.Dataset:
    """Returns the data with `curve` aligned as in the fit, and without strays beyond its range."""
    dim = grid_dimension(data, curve.name)
    if dim is None:
        return data
    if circles.MONTH_OF_YEAR in (curve.unit, unit_of(data[dim])):
        data, dim = _in_fitted_months(curve, data, dim), f"{curve.name}_{dim}"
    fitted_axis = alignment.axis_of(curve.labels, curve.unit)
    is_either_aligned = fitted_axis is not None or alignment.alignment_of(unit_of(data[dim]))
    if not is_either_aligned and _is_in_range(data[dim].to_numpy(), curve.labels).all():
        return data
    if sum(dim in variable.dims for variable in data.data_vars.values()) > 1:
        # Curves that share a grid here need not have shared one in the fit.
        own_dim = f"{curve.name}_{dim}"
        data, dim = data.assign({curve.name: data[curve.name].rename({dim: own_dim})}), own_dim
    if fitted_axis is not None or curve.labels.dtype.kind == "M":
        data = realign.conform(data, dim, fitted_axis)
    return _without_strays(curve, data, dim)


def _in_fitted_months(curve: FittedCovariate, data: xr.Dataset, dim: str) -> xr.Dataset:
    """Number the months as the fit did, in which January may be 1 or 13, on a grid of their own."""
    months, own = data[dim].to_numpy(), f"{curve.name}_{dim}"
    if months.dtype.kind in "iuf" and curve.labels.dtype.kind in "iuf":
        months = circles.Cut(curve.labels[0], 12, 1).apply(months)
    array = data[curve.name].rename({dim: own})
    return data.assign({curve.name: array.assign_coords({own: months})})


def _is_in_range(grid: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Returns a mask of the points in the fitted range; all true for incomparable grids."""
    if not grids.comparable(grid, fitted):
        return np.ones(len(grid), dtype=bool)
    low, high = grids.reach(grids.as_floats(fitted))
    return ~((grids.as_floats(grid) < low) | (grids.as_floats(grid) > high))


def _without_strays(curve: FittedCovariate, data: xr.Dataset, dim: str) -> xr.Dataset:
    """Drop a few values outside the fitted range. Many are left in, to be refused later."""
    in_range = _is_in_range(data[dim].to_numpy(), curve.labels)
    if in_range.all() or not in_range.any():
        return data
    counts = pd.notna(data[curve.name].transpose(OBS, dim).to_numpy()).sum(axis=0)
    strays = int(counts[~in_range].sum())
    # An aligned axis has a known unit, so there a longer record is just longer.
    if not alignment.alignment_of(curve.unit) and strays > _STRAY_SHARE * counts.sum():
        return data
    if strays:
        fitted_range = f"{curve.labels[0]} to {curve.labels[-1]} {curve.unit}".rstrip()
        warn(
            f"Left out {strays:,} values of {curve.name!r} outside the fitted range, "
            f"{fitted_range}."
        )
    return data.isel({dim: in_range})


def warn_of_short_rows(curves: Sequence[FittedCovariate], data: xr.Dataset) -> None:
    """Warn of rows that start late or stop early, as the weather of an unfinished year does."""
    short = {curve.name: count for curve in curves if (count := _count_short_rows(curve, data))}
    if short:
        warn(
            f"{max(short.values()):,} of the {data.sizes[OBS]:,} new rows cover only part of the "
            f"fitted range of {listing(short)}. The rest was estimated from the fitted rows. "
            "Give whole curves if you can."
        )


def _count_short_rows(curve: FittedCovariate, data: xr.Dataset) -> int:
    """Returns how many rows lack a long end: over twice the longest gap between their own values.


    Rows that are backed by Dask are not looked at.
    """
    dim, fitted = grid_dimension(data, curve.name), curve.labels[curve.measured]
    array = data.variables[curve.name] if dim else None
    if array is None or array.chunks or not grids.comparable(data[dim].to_numpy(), fitted):
        return 0
    points = grids.as_floats(data[dim].to_numpy())
    low, high = grids.as_floats(fitted[[0, -1]])
    order = np.argsort(points)
    points, seen = points[order], pd.notna(array.transpose(OBS, dim).to_numpy())[:, order]
    first = points[seen.argmax(axis=1)]
    last = points[::-1][seen[:, ::-1].argmax(axis=1)]
    lacking = np.maximum(first - low, high - last)
    doubtful = np.flatnonzero(seen.any(axis=1) & (lacking > _LONG_END * (high - low)))
    return sum(lacking[i] > 2 * np.diff(points[seen[i]]).max(initial=0) for i in doubtful)
