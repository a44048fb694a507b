"""Putting curves, scalars and labels together as a Dataset."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import FAULT, fault_of
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing
from curvesift.io.tables.table import Table


@dataclass
class Piece:
    """What one table or file holds.

    `id_name` is the coordinate to join it by, made of the coordinates `parts` if it has several.
    A piece that `is_sheet` may turn out to be notes.
    """

    data: xr.Dataset
    source: str
    id_name: str | None
    is_sheet: bool = False
    parts: tuple[str, ...] = ()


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
    grids = {str(dim): curve[dim].variable for curve in curves for dim in curve.dims[1:]}
    if taken := ({*variables, *labels} & grids.keys()) | (variables.keys() & {"obs"}):
        raise InputError(f"The name {min(taken)!r} is needed for a dimension. Rename the variable.")
    if taken := variables.keys() & labels.keys():
        raise InputError(f"{min(taken)!r} names both a curve and a label. Rename one of them.")
    data = xr.Dataset(
        {
            name: item.variable if isinstance(item, xr.DataArray) else ("obs", item)
            for name, item in variables.items()
        },
        coords={**grids, **{name: ("obs", values) for name, values in labels.items()}},
    )
    return with_index(data, id_name)


def mark_faults(data: xr.Dataset, table: Table, columns: Mapping[str, Iterable[str]]) -> xr.Dataset:
    """Note on each variable the first faulty cell in the columns that it was made of."""
    for name, used in columns.items() if table.faults else ():
        if faults := [table.faults[column] for column in used if column in table.faults]:
            data.variables[name].attrs[FAULT] = faults[0]
    return data


def report_faults(data: xr.Dataset) -> xr.Dataset:
    """A faulty cell stops only a fit that uses it, as every fit does with the one curve."""
    faults = {name: fault for name in data.data_vars if (fault := fault_of(data.variables[name]))}
    curves = [name for name in data.data_vars if data.variables[name].ndim > 1]
    if len(curves) == 1 and curves[0] in faults:
        raise InputError(faults[curves[0]])
    if faults:
        warn(f"{next(iter(faults.values()))} Until then, a fit cannot use {listing(faults)}.")
    return data
