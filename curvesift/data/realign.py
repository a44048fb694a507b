"""Align the curves of a Dataset, so that samples followed at different times share one axis.

`alignment.py` defines the ways to align (by day of year, time of day, time since the start, or
share of the record's length), and works on the lines of a long table. This file takes a Dataset's
(row, point) curves apart into such lines, and puts them together on the aligned grid.

`align_dataset` applies the option `align=` when data is read. `conform` puts other data, such as
new rows, on an `Axis` that was aligned before.
"""

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import stretching
from curvesift.data.alignment import (
    STRETCHED,
    WORDS,
    Axis,
    align_lines,
    alignment_of,
    converted,
    on_one_grid,
    suggest_aligning,
)
from curvesift.data.columns import OBS, unit_attrs, unit_of
from curvesift.data.notices import note, warn
from curvesift.errors import InputError


def _lines_of(data: xr.Dataset, dim: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Returns the curves on `dim`, and the rows and points at which any of them has a value."""
    names = [str(k) for k, item in data.data_vars.items() if set(item.dims) == {OBS, dim}]
    seen = np.zeros((data.sizes[OBS], data.sizes[dim]), dtype=bool)
    for name in names:
        seen |= pd.notna(data[name].transpose(OBS, dim).to_numpy())
    rows, columns = np.nonzero(seen)
    return names, rows, columns


def align_grid(data: xr.Dataset, dim: str, how: str, like: Axis | None = None) -> xr.Dataset:
    """Returns the data with the curves on `dim` aligned as `how` says, and to `like` if given."""
    names, rows, columns = _lines_of(data, dim)
    if len(rows) == 0:
        return data
    places, unit = align_lines(rows, data[dim].to_numpy()[columns], dim, how, like)
    if not unit:
        return data
    facts = {}
    if unit == STRETCHED:
        points, ids = data[dim].to_numpy()[columns], data[OBS].to_numpy()
        facts[stretching.DURATIONS] = stretching.durations_of(rows, points, OBS, ids)
    kept = ~np.isnan(places)
    rows, columns = rows[kept], columns[kept]
    grid, fill = on_one_grid(rows, places[kept], data.sizes[OBS], dim, unit)
    curves = {}
    for name in names:
        old = data[name].variable.transpose(OBS, dim)
        matrix = fill(old.values[rows, columns].astype(float))
        curves[name] = xr.Variable((OBS, dim), matrix, old.attrs, old.encoding | facts)
    for name in [str(k) for k, v in data.data_vars.items() if dim in v.dims and v.ndim == 3]:
        # A surface keeps the dates that it shared with these curves.
        data = data.assign({name: data[name].rename({dim: f"{name}_{dim}"})})
    order = [name for name in data.data_vars if name in names or dim not in data[name].dims]
    aligned = data.drop_dims(dim).assign(curves)[order]
    return aligned.assign_coords({dim: (dim, grid, unit_attrs(unit))})


def _has_ragged_ends(data: xr.Dataset, dim: str) -> bool:
    """Whether some rows stop early, as records do that were padded to one length."""
    if data[dim].dtype.kind not in "iufm" or alignment_of(unit_of(data[dim])):
        return False
    _, rows, columns = _lines_of(data, dim)
    return pd.Series(columns).groupby(rows).max().nunique() > 1


def unaligned_lines(data: xr.Dataset, dim: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns the rows and points with a value, if `dim` is a plain grid whose curves have gaps."""
    if data[dim].dtype.kind not in "iufMm" or unit_of(data[dim]):
        return None
    _, rows, columns = _lines_of(data, dim)
    return (rows, columns) if 0 < len(rows) < data.sizes[OBS] * data.sizes[dim] else None


def may_be_cycles(rows: np.ndarray, columns: np.ndarray) -> bool:
    """Whether the records are unbroken, begin together and mostly end early, as strides do."""
    ends = pd.Series(columns).groupby(rows).agg(["max", "size"])
    return bool((ends["max"] + 1 == ends["size"]).all() and ends["max"].median() < columns.max())


def align_dataset(data: xr.Dataset, how: str) -> xr.Dataset:
    """Returns the data with its grids aligned as `align=how` asks, and suggests other ways."""
    for dim in [str(dim) for dim in data.dims if dim != OBS and dim in data.coords]:
        if data[dim].dtype.kind == "M" or (how == "cycle" and _has_ragged_ends(data, dim)):
            data = align_grid(data, dim, how)
        if how == "auto" and (lines := unaligned_lines(data, dim)):
            rows, columns = lines
            suggest_aligning(rows, data[dim].to_numpy()[columns], dim)
            if may_be_cycles(rows, columns):
                note(
                    f"The samples end at different {dim!r}. If each is a whole stride or batch, "
                    'pass align="cycle".'
                )
    units = [unit_of(data[dim]) for dim in data.dims if dim != OBS]
    if how in WORDS and how not in map(alignment_of, units):
        needs = {"start": "a long table or dates", "cycle": "records of different lengths"}
        needed = needs.get(how, "dates")
        warn(f'No curve was aligned, since align="{how}" needs {needed}. The grids are as given.')
    return data


def conform(data: xr.Dataset, dim: str, like: Axis | None) -> xr.Dataset:
    """Returns the data with the curves on `dim` on the axis `like`; for None they must be
    unaligned.
    """
    unit, grid = unit_of(data[dim]), data[dim].to_numpy()
    ours, theirs = alignment_of(unit), alignment_of(like.unit) if like else None
    if ours not in (None, theirs):
        raise InputError(
            f"Here {dim!r} was aligned by {WORDS[ours]}, unlike in the data that it must match. "
            f'Read it with align="{theirs or "calendar"}".'
        )
    if like is None or theirs is None or grid.dtype.kind not in "iufMm":
        return data
    if grid.dtype.kind in "Mm" or (like.unit in ("from start", STRETCHED) and ours is None):
        return align_grid(data, dim, theirs, like)
    return data.assign_coords({dim: (dim, converted(grid, unit, like), unit_attrs(like.unit))})
