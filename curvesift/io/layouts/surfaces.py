"""A matrix for each sample, such as fluorescence by excitation and emission.

Files are gathered by sample as curves, one for each point of the shorter axis. `as_surface` then
puts those curves side by side again.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import limits
from curvesift.data.columns import FAULT, NAMELESS, OBS
from curvesift.data.notices import note
from curvesift.data.surfaces import axis_names
from curvesift.io.tables import cells, roles
from curvesift.io.tables.table import BARE_NAMES, Table

_ROW, _COLUMN = "row of a surface at ", "column of a surface at "
# As for a curve in a wide table.
_FEWEST_POINTS = 3


def axes_of(table: Table) -> tuple[np.ndarray, np.ndarray] | None:
    """The grids down the first column and along the header, if the table is such a matrix."""
    first, *others = table.columns
    if min(len(table), len(others)) < _FEWEST_POINTS or table.arrays or roles.is_id_name(first):
        return None
    if not all(map(cells.is_number, others)) or table.kind(first) not in "fiu":
        return None
    mark = cells.proven_mark(others) or table.decimal or "."
    axes = table.values(first), np.array([cells.to_number(name, mark) for name in others])
    is_ordered = all((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all() for axis in axes)
    return axes if is_ordered else None


def as_curves(table: Table, axes: tuple[np.ndarray, np.ndarray], along_rows: bool) -> Table:
    """The matrix as a grid and a column for each curve, which runs down the rows if told so."""
    values = np.column_stack([table.numbers(name) for name in list(table.columns)[1:]])
    (grid, places), values = (axes, values.T) if along_rows else (axes[::-1], values)
    prefix = _COLUMN if along_rows else _ROW
    curves = {f"{prefix}{x!r}": curve for x, curve in zip(places.tolist(), values, strict=True)}
    note(
        f"{table.source} is one sample's surface, with a grid down its first column and another "
        "along its header.",
        "surface",
    )
    columns, lines = {BARE_NAMES[0]: grid, **curves}, np.arange(1, len(grid) + 1)
    whole = Table(table.source, table.name, columns, lines, table.options)
    whole.is_export = True
    whole.is_sheet = table.is_sheet
    fault = next(iter(table.faults.values()), "")
    whole.faults = {name: fault for name, curve in curves.items() if np.isinf(curve).any()}
    return whole


def as_surface(data: xr.Dataset, name: str) -> xr.Dataset:
    """With one surface, named after its folder, in the place of the curves from `as_curves`."""
    lines: Sequence[str] = [
        key for key in map(str, data.data_vars) if key.startswith((_ROW, _COLUMN))
    ]
    if not lines:
        return data
    places, lines = zip(*sorted((float(line.split()[-1]), line) for line in lines), strict=True)
    along, own = data[lines[0]].dims[1], axis_names(name)
    dims = own if lines[0].startswith(_ROW) else own[::-1]
    faults = [data[line].attrs[FAULT] for line in lines if FAULT in data[line].attrs]
    surface = xr.Variable(
        (OBS, *dims),
        np.stack([data[line].to_numpy() for line in lines], axis=1),
        {FAULT: faults[0]} if faults else None,
        {NAMELESS: True},
    )
    grids = np.array(places), data[along].to_numpy()
    data = data.drop_dims([along]).assign({name: surface.transpose(OBS, *own)})
    return data.assign_coords(dict(zip(dims, grids, strict=True)))


def _is_grid(axis: xr.DataArray) -> bool:
    values = pd.Series(axis.to_numpy())
    places = values if values.dtype.kind in "Mm" else pd.to_numeric(values, errors="coerce")
    return bool(places.notna().all() and places.is_unique)


def is_usable(array: xr.DataArray) -> bool:
    """Whether a stored variable is a scalar, a curve, or a surface of numbers on two grids."""
    if OBS not in array.dims or array.ndim != 3:
        return OBS in array.dims and array.ndim < 3
    is_small = array.size <= limits.MAX_GRID_POINTS * array.sizes[OBS]
    has_grids = all(_is_grid(array[dim]) for dim in array.dims if dim != OBS)
    return is_small and has_grids and array.dtype.kind in "biuf"


def split_channels(data: xr.Dataset, source: str) -> xr.Dataset:
    """A variable on `obs`, a grid and an axis of names, such as sensors, is a curve for each."""
    for name, array in list(data.data_vars.items()):
        if array.ndim == 3 and OBS in array.dims and array.dtype.kind in "biuf":
            named = [dim for dim in array.dims if dim != OBS and not _is_grid(array[dim])]
            if len(named) != 1 or not pd.Index(labels := array[named[0]].to_numpy()).is_unique:
                continue
            across = named[0]
            curves = {
                f"{name}_{x}": array.isel({across: i}, drop=True) for i, x in enumerate(labels)
            }
            data = data.drop_vars([name]).assign(curves)
            note(f"{source}: {name!r} was read as a curve for each {across!r}.")
            if not any(across in item.dims for item in data.data_vars.values()):
                data = data.drop_dims([across], errors="ignore")
    return data
