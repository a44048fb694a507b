"""Restore the dimensions that a Dataset of only a few new rows can lose.

These are steps of `recipe.py`, which prepares new rows for prediction. A long table has one line
for each measurement, and the file reader takes a column for a curve only if it varies within
samples. With a single sample, or with one visit for each sample, it therefore reads a curve as a
scalar. The fit knows which covariates are curves, so they are rebuilt here as (row, point) arrays.

A `FittedCovariate` describes a covariate in the fit. For a curve, `dimension` is the name of its
grid and `labels` are the grid's points.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, grids
from curvesift.data.columns import N_GRIDS, OBS, VISITS, as_numbers, one_per_row, unit_attrs
from curvesift.data.new_rows.covariate import FittedCovariate
from curvesift.data.notices import warn

# Fewer lines than a fit needs rows are more likely several samples than the record of one.
_FEWEST_LINES = 5


def with_row_dimension(fitted: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Selecting a single row, as `isel(obs=3)` does, drops the dimension "obs". Put it back."""
    if not isinstance(data, xr.Dataset) or OBS in data.dims:
        return data
    present = (covariate for covariate in fitted if covariate.name in data.variables)
    if any(data[covariate.name].ndim != N_GRIDS[covariate.kind] for covariate in present):
        return data
    labels = [name for name, array in data.coords.items() if array.ndim == 0 and name != OBS]
    return data.reset_coords(labels).expand_dims(OBS).set_coords(labels)


def curves_from_lines(fitted: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Make curves of a long table that was read as scalars, with the grid as one more scalar.

    Its lines are either the record of one sample, or one visit each of several samples.
    """
    flat = [
        curve
        for curve in fitted
        if curve.name in data.variables
        and curve.dimension in data.variables
        and data[curve.name].dims == data[curve.dimension].dims == (OBS,)
    ]
    for dim in {curve.dimension for curve in flat}:
        curves = [curve for curve in flat if curve.dimension == dim]
        join = _lines_as_one_record if _is_one_record(curves[0], data, dim) else _lines_as_samples
        data = join(curves, data, dim)
    return data


def _is_one_record(curve: FittedCovariate, data: xr.Dataset, dim: str) -> bool:
    """Whether the lines are one sample's record, rather than one visit each of several samples.

    They are not if they have labels, repeated or missing times, or are few for the fitted grid.
    """
    points = data[dim].to_numpy()
    labels = {str(name) for name, array in data.coords.items() if array.dims == (OBS,)} - {OBS, dim}
    is_aligned = alignment.alignment_of(curve.unit) is not None
    are_few = not is_aligned and len(points) < max(_FEWEST_LINES, curve.labels.size / 2)
    return not (are_few or labels or pd.isna(points).any()) and pd.Index(points).is_unique


def _lines_as_one_record(
    curves: Sequence[FittedCovariate], data: xr.Dataset, dim: str
) -> xr.Dataset:
    """Returns the lines as one sample, or one per year or day if the fit was aligned so."""
    points = data[dim].to_numpy()
    cycles = alignment.cycle_numbers(points, alignment.axis_of(curves[0].labels, curves[0].unit))
    _, first_lines, sample_of_line = np.unique(cycles, return_index=True, return_inverse=True)
    n_samples, n_lines = len(first_lines), len(points)
    grids.refuse_grid(n_samples, n_lines, dim, len(curves))
    joined = {}
    for curve in curves:
        values = _values_of(curve.name, data)
        matrix = grids.to_matrix(sample_of_line, np.arange(n_lines), values, (n_samples, n_lines))
        joined[curve.name] = (OBS, dim), matrix
    others = data.drop_vars([*joined, dim, OBS], errors="ignore")
    others = others.isel({OBS: first_lines}, missing_dims="ignore")
    warn(f"The {n_lines:,} lines have no id, and were read as {n_samples} sample(s).")
    coords = {dim: points, f"first_{dim}": (OBS, points[first_lines])}
    return others.assign(joined).assign_coords(coords)


def _lines_as_samples(curves: Sequence[FittedCovariate], data: xr.Dataset, dim: str) -> xr.Dataset:
    """Returns each line as a sample, whose curves are missing at all grid points but its own."""
    point_of_line, grid = pd.factorize(data[dim].to_numpy(), sort=True)
    is_seen = point_of_line[:, None] == np.arange(grid.size)
    spread = {
        curve.name: ((OBS, dim), np.where(is_seen, _values_of(curve.name, data)[:, None], np.nan))
        for curve in curves
    }
    return data.drop_vars([*spread, dim]).assign(spread).assign_coords({dim: grid})


def _values_of(name: str, data: xr.Dataset) -> np.ndarray:
    return as_numbers(one_per_row(data, name, "curve"), name, "curve")


def curve_from_single_visits(name: str, data: xr.Dataset) -> xr.Dataset:
    """Make a curve of a long table's column in which no sample had two different values.

    The reader took it for a scalar, but left in its encoding when each sample was seen.
    """
    visits = data.variables[name].encoding.get(VISITS) if name in data.variables else None
    if visits is None or data.variables[name].dims != (OBS,):
        return data
    id_name = next((n for n in (visits.id_name, OBS) if n in data.variables), None)
    values = data.variables[name].to_numpy()
    point_of_visit, grid = pd.factorize(visits.places.to_numpy(), sort=True)
    seen_by_id = pd.crosstab(visits.places.index, point_of_visit) > 0
    ids = data[id_name].to_numpy() if id_name else np.full(len(values), None)
    is_seen = seen_by_id.reindex(ids, fill_value=False).to_numpy(dtype=bool)
    if (pd.notna(values) & ~is_seen.any(axis=1)).any():
        return data  # The ids have changed since the table was read.
    dim = f"{name}_{visits.dimension}"
    data = data.assign({name: ((OBS, dim), np.where(is_seen, values[:, None], np.nan))})
    return data.assign_coords({dim: (dim, grid, unit_attrs(visits.unit))})
