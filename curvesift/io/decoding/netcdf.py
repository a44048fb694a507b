"""netCDF files, which already have curves and only need their rows named `obs`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import limits, missing
from curvesift.data.columns import OBS
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.decoding.frame import series_values
from curvesift.io.options import Options
from curvesift.io.tables import hints, roles
from curvesift.io.tables.hints import fold

# What netCDF stores where nothing was written, by type. Bytes have no such value.
_DEFAULT_FILL = {
    **{"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535},
    **{"i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2},
}


def _row_dimension(data: xr.Dataset, source: str, options: Options) -> str:
    for name, variable in data.variables.items():
        if fold(str(name)) in map(fold, options.ids) and variable.ndim == 1:
            return str(variable.dims[0])
    dims = [str(dim) for dim in data.dims]
    for candidates in (
        [dim for dim in dims if dim == "obs"],
        [dim for dim in dims if fold(dim) == fold(options.id or "")],
        [dim for dim in dims if hints.is_id_name(dim)],
        [dim for dim in dims if all(dim in item.dims for item in data.data_vars.values())],
    ):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{source} has no dimension 'obs'. Pass id= to say which of {listing(dims)} holds the rows."
    )


def conform(data: xr.Dataset, source: str, options: Options) -> xr.Dataset:
    """Put `obs` first, leave out what cannot be a covariate, make labels coordinates."""
    rows = _row_dimension(data, source, options)
    if rows != "obs":
        data = data.rename({rows: "obs"})
        if "obs" in data.coords:
            data = data.assign_coords({rows: ("obs", data["obs"].to_numpy())})
    data = _split_channels(data, source)
    unusable = [k for k, v in data.data_vars.items() if not _is_usable(v)]
    if unusable:
        warn(f"{source}: left out {listing(unusable)}, neither curves nor scalars along {rows!r}.")
    data = data.drop_vars(unusable).transpose("obs", ...)
    data = missing.without_codes(data, options.missing)
    for name in [str(key) for key, item in data.data_vars.items() if item.ndim == 1]:
        values = series_values(pd.Series(data[name].to_numpy()))
        if values.dtype == object:
            # netCDF has no missing text, and xarray writes it as empty.
            values[values == ""] = None
        data[name] = ("obs", values, data[name].attrs)
        is_id = fold(name) in map(fold, options.ids)
        if is_id or (not options.keeps_as_scalar(name) and roles.is_label(name, values)):
            data = data.set_coords(name)
    return data


def _mark_missing(variable: xr.Variable) -> None:
    """Mark the missing values that xarray would keep: unwritten ones, and those out of range."""
    attrs, values = variable.attrs, variable.to_numpy()
    if (default := _DEFAULT_FILL.get(values.dtype.str[1:])) is None or "_Unsigned" in attrs:
        return
    fill = values.dtype.type(attrs.get("_FillValue", default))
    low, high = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    low, high = attrs["valid_range"] if np.size(attrs.get("valid_range", ())) == 2 else (low, high)
    # For packed whole numbers, limits that are floats refer to the unpacked values.
    limits_given = [attrs[key] for key in attrs if key.startswith("valid_")]
    compared = values
    if values.dtype.kind != "f" and any(np.asarray(x).dtype.kind == "f" for x in limits_given):
        compared = values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    if (is_missing := (values == fill) | (compared < float(low)) | (compared > float(high))).any():
        attrs["_FillValue"] = np.ravel(attrs.get("_FillValue", attrs.get("missing_value", fill)))[0]
        variable.values = np.where(is_missing, attrs["_FillValue"], values)


def _with_text(data: xr.Dataset) -> xr.Dataset:
    """Decode the arrays of characters, which xarray leaves as bytes unless it wrote them itself."""
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind == "S":
            text = np.strings.decode(variable.to_numpy(), "utf-8", "replace")
            # Fortran pads text with spaces.
            data = data.assign({name: (variable.dims, np.strings.rstrip(text), variable.attrs)})
    return data


def read_netcdf(path: Path, engine: Any, options: Options) -> xr.Dataset:
    """Return the Dataset in a file, in memory and with the file closed."""
    with xr.open_dataset(path, engine=engine, decode_cf=False, create_default_indexes=False) as raw:
        n_values = sum(variable.size for variable in raw.variables.values())
        limits.refuse_inflation(n_values, path.stat().st_size, path.name)
        raw.load()
    for name in raw.data_vars:
        _mark_missing(raw.variables[name])
    # Older versions of xarray turn every number whose unit is "days" into a duration.
    durations = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    try:
        calendar = xr.coders.CFDatetimeCoder(use_cftime=False)
        data = xr.decode_cf(raw, decode_times=calendar, decode_timedelta=durations).load()
    except ValueError:
        # Climate models count in months, or in years of 360 or 365 days.
        data = xr.decode_cf(raw, decode_times=False, decode_timedelta=durations).load()
        note(f"{path.name}: its times are not on the usual calendar, and were read as numbers.")
    return conform(_with_text(data.drop_encoding()), path.name, options)


def _is_grid(axis: xr.DataArray) -> bool:
    values = pd.Series(axis.to_numpy())
    places = values if values.dtype.kind in "Mm" else pd.to_numeric(values, errors="coerce")
    return bool(places.notna().all() and places.is_unique)


def _is_usable(array: xr.DataArray) -> bool:
    """Return whether the variable is a scalar, a curve, or a surface of numbers."""
    if OBS not in array.dims or array.ndim != 3:
        return OBS in array.dims and array.ndim < 3
    is_small = array.size <= limits.MAX_GRID_POINTS * array.sizes[OBS]
    has_grids = all(_is_grid(array[dim]) for dim in array.dims if dim != OBS)
    return is_small and has_grids and array.dtype.kind in "biuf"


def _split_channels(data: xr.Dataset, source: str) -> xr.Dataset:
    """Split a variable with a grid and an axis of names, such as sensors, into curves."""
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
