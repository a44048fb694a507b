"""Cut curves to ranges of their grids, for the options `keep=` and `landmark=`.

`keep=` names the ranges to fit, such as the useful wavelengths of a spectrum. `landmark=` is for
survival times, and keeps each curve up to that time. Both act on the Dataset, before it is checked
and made a table. `new_rows/cuts.py` cuts new rows in the same way.

Points beyond the outermost ranges are dropped. Points between two ranges stay on the grid but
become missing in every row, so that no plotted line or reported stretch crosses the gap.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import grids
from curvesift.data.columns import OBS, plain_values
from curvesift.data.notices import warn
from curvesift.errors import InputError, unknown_name

Ranges: TypeAlias = Sequence[tuple[Any, Any]]
Keep: TypeAlias = Mapping[str, Ranges] | Ranges | None


def cut_curves(
    data: xr.Dataset,
    keep: Keep,
    used: Collection[str],
    periodic: Collection[str],
    landmark: float | None = None,
) -> tuple[xr.Dataset, dict[str, np.ndarray]]:
    """Returns the cut data, and by name the grid that each cut curve had before.


    Ranges that name no curve cut all the `used` ones. A `landmark` cuts all of those too, except
    periodic curves and any that `keep` names: so a curve that is not a follow-up can be spared.
    """
    if keep is None and landmark is None:
        return data, {}
    curves = [str(name) for name in data.data_vars if dimension_of(data, str(name))]
    spared = {*periodic, *(keep if isinstance(keep, Mapping) else ())}
    _object_to_surfaces(data, keep, used, landmark)
    if keep is not None and not curves:
        raise InputError("There is no curve to cut. Leave out keep=.")
    if not isinstance(keep, Mapping):
        keep = {name: keep for name in curves if name in used and keep is not None}
    uncut, kept = {}, {}  # By curve: its whole grid, and a mask of the points to keep.
    for name, ranges in keep.items():
        if name not in curves:
            raise unknown_name(name, curves, "curve to cut")
        uncut[name] = grid_of(data, name)
        index = data[dimension_of(data, name)].to_index()
        pairs = [tuple(_on_clock_of(index, end) for end in pair) for pair in _pairs(ranges)]
        kept[name] = np.any([_inside(uncut[name], pair, name) for pair in pairs], axis=0)
    for name in curves:
        if landmark is not None and name in used and name not in spared:
            uncut[name] = grid_of(data, name)
            kept[name] = _up_to(landmark, uncut[name], kept.get(name, True), name)
    # A periodic curve needs its whole grid, which gives the period.
    return keep_points(data, kept, periodic), {name: np.sort(grid) for name, grid in uncut.items()}


def _object_to_surfaces(
    data: xr.Dataset, keep: Keep, used: Collection[str], landmark: float | None
) -> None:
    """Refuse or warn, since a surface is never cut: a range does not say which axis it is for."""
    has_curves = any(array.ndim == 2 for array in data.data_vars.values())
    for name in (str(k) for k, array in data.data_vars.items() if array.ndim == 3):
        dim = next(dim for dim in data[name].dims if dim != OBS)
        remedy = f"Cut it beforehand, as with data.sel({{{dim!r}: slice(start, end)}})"
        if isinstance(keep, Mapping):
            is_meant = name in keep
        else:
            is_meant = keep is not None and not has_curves
        if is_meant:
            raise InputError(f"keep= cuts curves, but {name!r} is a surface. {remedy}.")
        if name in used and landmark is not None:
            warn(f"landmark= does not cut the surface {name!r}. {remedy}, if it runs on later.")
        elif name in used and keep is not None and not isinstance(keep, Mapping):
            warn(f"keep= does not cut the surface {name!r}. {remedy}, if it should be.")


def dimension_of(data: xr.Dataset, name: str) -> str:
    """Returns the name of a curve's grid dimension, or "" for anything but a curve."""
    dims = data.variables[name].dims if name in data.variables else ()
    if len(dims) != 2 or OBS not in dims:
        return ""
    return str(dims[1] if dims[0] == OBS else dims[0])


def grid_of(data: xr.Dataset, name: str) -> np.ndarray:
    """Returns a curve's grid as numbers, durations or dates without a time zone."""
    index = data[dimension_of(data, name)].to_index()
    if isinstance(index, pd.DatetimeIndex):
        return plain_values(data.variables[dimension_of(data, name)], is_grid=True)
    # Text that is no number becomes NaN, and is refused where the curve is read.
    return np.asarray(index if index.dtype.kind == "m" else pd.to_numeric(index, errors="coerce"))


def _pairs(ranges: Any) -> Ranges:
    """Returns the ranges as a list of (start, end). A single pair need not be given in a list."""

    def is_list(item: object) -> bool:
        return isinstance(item, list | tuple | np.ndarray)

    if is_list(ranges) and len(ranges) == 2 and not any(map(is_list, ranges)):
        return [ranges]
    if is_list(ranges) and len(ranges) and all(is_list(pair) and len(pair) == 2 for pair in ranges):
        return ranges
    raise InputError(
        f"keep needs ranges, each with a start and an end, not {ranges!r}. "
        'Write them as in keep={"nir": [(1100, 1800)]}.'
    )


def _on_clock_of(grid: pd.Index, end: Any) -> Any:
    """Returns an end that has a time zone on the clock of `grid_of`, and any other as it is."""
    if not isinstance(grid, pd.DatetimeIndex) or not isinstance(end, str | datetime):
        return end
    moment = pd.to_datetime(end, errors="coerce", format="mixed")
    if pd.isna(moment) or moment.tzinfo is None:
        return end
    return moment.tz_convert(None) + grid[0].utcoffset() if grid.tz else moment.tz_localize(None)


def _inside(grid: np.ndarray, pair: tuple[Any, ...], name: str) -> np.ndarray:
    """Returns a mask of the points in a range. Its ends are included, and None is an open end."""
    span = f"The grid of {name!r} runs from {grid.min()} to {grid.max()}"
    try:
        start, end = (
            open_end if value is None else _place(value, grid)
            for value, open_end in zip(pair, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{span}, so it cannot be cut from {pair[0]} to {pair[1]}. Give keep= ends of its kind."
        ) from None
    points = grids.as_floats(grid)
    # An end that names a point must keep it, though the grid has rounding errors.
    slack = grids.NEAR * np.diff(np.sort(points)).min() if points.size > 1 else 0.0
    inside = (points >= min(start, end) - slack) & (points <= max(start, end) + slack)
    if not inside.any():
        raise InputError(
            f"{span}, and has no point from {pair[0]} to {pair[1]}. Give keep= ranges in the "
            "grid's units, and name the curves that they are for."
        )
    return inside


def _up_to(landmark: float, grid: np.ndarray, kept: np.ndarray | bool, name: str) -> np.ndarray:
    """Returns a mask of the `kept` points that are no later than the landmark."""
    spare = "If it does not run over the follow-up, name it and its range in keep=."
    if grid.dtype.kind == "M":
        raise InputError(
            f"The grid of {name!r} holds dates, so it cannot be cut at the landmark {landmark:g}. "
            f"Count it from each row's start, as the response is. {spare}"
        )
    # Only rounding is forgiven: a visit just after the landmark shows who lived to have it.
    inside = kept & (grids.as_floats(grid) <= landmark * (1 + 1e-6))
    if not inside.any():
        raise InputError(
            f"{name!r} has no point up to the landmark {landmark:g}. Give landmark= a later time, "
            f"or exclude the curve. {spare}"
        )
    return inside


def _place(value: Any, grid: np.ndarray) -> float:
    """Returns one end of a range as a number, with dates and durations in days."""
    is_number = isinstance(value, Real) and not isinstance(value, np.timedelta64)
    if grid.dtype.kind == "M":
        if is_number:
            raise ValueError("A number is no date.")
        value = grids.as_floats(np.array(pd.Timestamp(value).to_datetime64()))
    elif grid.dtype.kind == "m" and not is_number:
        value = pd.Timedelta(value) / pd.Timedelta(days=1)
    if np.isnan(place := float(value)):
        raise ValueError("NaN is no place.")
    return place


def keep_points(
    data: xr.Dataset, kept: Mapping[str, np.ndarray], whole: Collection[str] = ()
) -> xr.Dataset:
    """Returns the data with each named curve reduced to the points in its mask `kept`.

    Curves named in `whole` keep their whole grid, with missing values at the other points.
    """
    spans: dict[str, np.ndarray] = {}
    # First blank the unwanted points within each curve's span, then drop those beyond it.
    for name, inside in kept.items():
        grid, dim, old = grid_of(data, name), dimension_of(data, name), data.variables[name]
        span = ~((grid < grid[inside].min()) | (grid > grid[inside].max())) | (name in whole)
        if (span & ~inside).any():
            data = data.assign({name: old.copy(data=old.where(xr.Variable(dim, inside)).data)})
        spans[name] = span
    for name, span in spans.items():
        dim = dimension_of(data, name)
        if span.all() or data.sizes[dim] < span.size:
            continue  # Nothing to drop, or dropped along with another curve.
        sharing = [str(other) for other in data.data_vars if dimension_of(data, str(other)) == dim]
        if not all(np.array_equal(spans.get(other, ()), span) for other in sharing):
            # Other curves on this dimension are cut differently, so this one gets its own.
            own = data[name].reset_coords(drop=True).rename({dim: f"{name}_{dim}"})
            data, dim = data.assign({name: own}), f"{name}_{dim}"
        data = data.isel({dim: span})
    return data
