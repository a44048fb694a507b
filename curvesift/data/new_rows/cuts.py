"""Cut new curves to the ranges that the options `keep=` or `landmark=` left of the fitted ones.

These are steps of `recipe.py`, which prepares new rows for prediction. New curves may come whole or
already cut. So they are first recognised and aligned against the grids that the fitted curves had
before cutting (`before_cutting`), and only then cut (`cut_as_fitted`).

A `FittedCovariate` describes a curve in the fit: `labels` is its grid, and `measured` marks the
points that the fit used.
"""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
import xarray as xr

from curvesift.data import grids
from curvesift.data.cutting import dimension_of, grid_of, keep_points
from curvesift.data.new_rows.covariate import FittedCovariate


def before_cutting(
    curves: Sequence[FittedCovariate], uncut: Mapping[str, np.ndarray], data: xr.Dataset
) -> list[FittedCovariate]:
    """Returns the fitted curves, each on the grid in `uncut` that it had before it was cut.


    A curve that `data` lacks by name will be recognised by its grid. It stays on its cut grid if
    some new grid is more like that one, since new curves may also come already cut.
    """
    given = [grid_of(data, name) for name in map(str, data.data_vars) if dimension_of(data, name)]

    def likeness(fitted: np.ndarray) -> float:
        return max((grids.likeness(grid, fitted) for grid in given), default=0.0)

    def as_given(curve: FittedCovariate) -> FittedCovariate:
        grid = uncut.get(curve.name)
        if grid is None or (curve.name not in data and likeness(curve.labels) > likeness(grid)):
            return curve
        whole = copy(curve)
        whole.labels, whole.measured = grid, np.isin(grid, curve.labels[curve.measured])
        return whole

    return [as_given(curve) for curve in curves]


def cut_as_fitted(curves: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Returns the data with only those points of the `curves` that are near points the fit used."""
    kept = {}
    for curve in curves:
        if dimension_of(data, curve.name):
            grid = grid_of(data, curve.name)
            # A grid that misses the fitted one is left whole, so that the error can quote it.
            if grids.comparable(grid, curve.labels) and (is_near := _is_near(grid, curve)).any():
                kept[curve.name] = is_near
    return keep_points(data, kept)


def _is_near(grid: np.ndarray, curve: FittedCovariate) -> np.ndarray:
    """Returns a mask of the points of `grid` within half a step of a point that the fit used."""
    points, fitted = grids.as_floats(grid), grids.as_floats(curve.labels)
    low, high = grids.reach(fitted)
    nearest = np.searchsorted((fitted[1:] + fitted[:-1]) / 2, points)
    return (points >= low) & (points <= high) & curve.measured[nearest]
