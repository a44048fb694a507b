"""netCDF files, which already have curves and only need their rows named `obs`."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from curvesift.data import limits, missing
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.decoding.frame import series_values
from curvesift.io.layouts.surfaces import is_usable, split_channels
from curvesift.io.options import Options
from curvesift.io.tables import roles
from curvesift.io.tables.table import fold


def _row_dimension(data: xr.Dataset, source: str, options: Options) -> str:
    for name, variable in data.variables.items():
        if fold(str(name)) in map(fold, options.ids) and variable.ndim == 1:
            return str(variable.dims[0])
    dims = [str(dim) for dim in data.dims]
    for candidates in (
        [dim for dim in dims if dim == "obs"],
        [dim for dim in dims if fold(dim) == fold(options.id or "")],
        [dim for dim in dims if roles.is_id_name(dim)],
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
    data = split_channels(data, source)
    unusable = [k for k, v in data.data_vars.items() if not is_usable(v)]
    if unusable:
        warn(f"{source}: left out {listing(unusable)}, neither curves nor scalars along {rows!r}.")
    data = data.drop_vars(unusable).transpose("obs", ...)
    data = missing.without_codes(data, options.missing)
    kept = {fold(name) for name in options.scalars}
    for name in [str(key) for key, item in data.data_vars.items() if item.ndim == 1]:
        values = series_values(pd.Series(data[name].to_numpy()))
        if values.dtype == object:
            # netCDF has no missing text, and xarray writes it as empty.
            values[values == ""] = None
        data[name] = ("obs", values, data[name].attrs)
        is_id = fold(name) in map(fold, options.ids)
        if is_id or (fold(name) not in kept and roles.is_label(name, values)):
            data = data.set_coords(name)
    return data


def _open(path: Path, engine: Any) -> xr.Dataset:
    # Older versions of xarray turn every number whose unit is "days" into a duration.
    durations = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    options = {"engine": engine, "create_default_indexes": False, "decode_timedelta": durations}
    dates = xr.coders.CFDatetimeCoder(use_cftime=False)
    try:
        return xr.open_dataset(path, decode_times=dates, **options)
    except ValueError:
        stored = xr.open_dataset(path, decode_times=False, **options)
    # Climate models count in months, or in years of 360 or 365 days.
    note(f"{path.name}: its times are not on the usual calendar, and were read as numbers.")
    return stored


def read_netcdf(path: Path, engine: str, options: Options) -> xr.Dataset:
    """The Dataset in a file, in memory and with the file closed."""
    with _open(path, engine) as stored:
        n_values = sum(variable.size for variable in stored.variables.values())
        limits.refuse_inflation(n_values, path.stat().st_size, path.name)
        loaded = stored.load().drop_encoding()
    indexes = {dim: loaded[dim].variable for dim in loaded.dims if dim in loaded.coords}
    return conform(loaded.assign_coords(indexes), path.name, options)
