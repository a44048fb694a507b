"""Putting curves, scalars and labels together as a Dataset."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import limits
from curvesift.errors import InputError


def refuse_grid(rows: int, points: int, name: str, curves: int = 1) -> None:
    """Apply the limits on curves before their arrays are allocated."""
    remedy = "Round or bin the grid so that rows share their points."
    limits.refuse_above(points, limits.MAX_GRID_POINTS, f"grid points in {name!r}", remedy)
    what = f"cells once all rows are on the grid of {name!r}"
    limits.refuse_above(rows * points * curves, limits.MAX_CELLS_IN_MEMORY, what, remedy)


def is_unique_id(ids: np.ndarray) -> bool:
    """Whether every row has an id, and one of its own."""
    index = pd.Index(ids)
    return index.is_unique and not index.hasnans


def with_index(data: xr.Dataset, id_name: str | None) -> xr.Dataset:
    """Make the id the `obs` index if it tells all rows apart."""
    if id_name is None or not is_unique_id(data[id_name].to_numpy()):
        return data
    return data.assign_coords(obs=("obs", data[id_name].to_numpy()))


def assemble(
    variables: Mapping[str, np.ndarray | xr.DataArray],
    labels: Mapping[str, np.ndarray],
    id_name: str | None,
) -> xr.Dataset:
    """Curves come as DataArrays on `obs` and their grid, scalars and labels as arrays."""
    curves = [item for item in variables.values() if isinstance(item, xr.DataArray)]
    grids = {str(curve.dims[1]): curve[curve.dims[1]].variable for curve in curves}
    if taken := ({*variables, *labels} & grids.keys()) | (variables.keys() & {"obs"}):
        raise InputError(f"The name {min(taken)!r} is needed for a dimension. Rename the variable.")
    data = xr.Dataset(
        {
            name: item.variable if isinstance(item, xr.DataArray) else ("obs", item)
            for name, item in variables.items()
        },
        coords={**grids, **{name: ("obs", values) for name, values in labels.items()}},
    )
    return with_index(data, id_name)
