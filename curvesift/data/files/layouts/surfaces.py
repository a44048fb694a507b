"""A matrix for each sample, such as fluorescence by excitation and emission.

It is read as a curve along its longer axis for each point of the shorter one.
"""

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.files.tables import cells, roles
from curvesift.data.files.tables.table import BARE_NAMES, Table
from curvesift.data.notices import note

PREFIX = "surface_"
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
    curves = {f"{PREFIX}{place:g}": curve for place, curve in zip(places, values, strict=True)}
    note(
        f"{table.source} is one sample's surface, read as a curve of {len(grid):,} points for "
        f"each of its {len(places):,} {'columns' if along_rows else 'rows'}.",
        "surface",
    )
    columns, lines = {BARE_NAMES[0]: grid, **curves}, np.arange(1, len(grid) + 1)
    whole = Table(table.source, table.name, columns, lines, table.options)
    whole.is_export = True
    whole.is_sheet = table.is_sheet
    fault = next(iter(table.faults.values()), "")
    whole.faults = {name: fault for name, curve in curves.items() if np.isinf(curve).any()}
    return whole


def split_surfaces(data: xr.Dataset, source: str) -> xr.Dataset:
    """A Dataset with curves in the place of each variable on `obs` and two grids."""
    for name, array in list(data.data_vars.items()):
        if array.ndim == 3 and OBS in array.dims and array.dtype.kind in "biuf":
            across = min((dim for dim in array.dims if dim != OBS), key=array.sizes.__getitem__)
            places = array[across].to_numpy()
            labels = [f"{place:g}" if places.dtype.kind == "f" else str(place) for place in places]
            curves = {
                f"{name}_{x}": array.isel({across: i}, drop=True) for i, x in enumerate(labels)
            }
            data = data.drop_vars([name]).assign(curves)
            note(f"{source}: {name!r} is a surface, read as a curve for each {across!r}.")
            if not any(across in item.dims for item in data.data_vars.values()):
                data = data.drop_dims([across], errors="ignore")
    return data
