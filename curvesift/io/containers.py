"""One variable from an array, a list, or a pandas or xarray object."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from curvesift.data import alignment
from curvesift.data.columns import FAULT, NAMELESS, unit_of
from curvesift.data.frames import as_pandas
from curvesift.data.missing import NO_CODES, Codes
from curvesift.data.quantities import QUANTITY
from curvesift.errors import InputError, listing
from curvesift.io.decoding.frame import series_values
from curvesift.io.layouts import wide
from curvesift.io.tables import dates, roles


@dataclass
class Variable:
    """Values with what their container said about rows and grid; a plain array says nothing."""

    values: np.ndarray
    index: pd.Index | None = None
    grid: np.ndarray | None = None
    dim: str | None = None
    unit: str = ""
    may_transpose: bool = False
    is_label: bool | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    encoding: dict[str, Any] = field(default_factory=dict)
    sides: list["Side"] = field(default_factory=list)
    """The two axes of a surface, if it came with any."""


class Side(NamedTuple):
    """One axis of a surface, as far as it was given."""

    dim: str | None = None
    grid: np.ndarray | None = None
    unit: str = ""


def as_grid(name: str, points: Any) -> np.ndarray:
    points = as_pandas(points)
    if np.ndim(points) != 1:
        raise InputError(f"The grid of {name!r} must be one row of numbers or dates.")
    if isinstance(points, pd.PeriodIndex):
        points = points.to_timestamp()
    series = pd.Series(points if hasattr(points, "dtype") else list(points))
    # A grid cannot hold twice the hour that repeats when the clocks go back.
    grid = series_values(series, in_one_zone=True)
    if grid.dtype == object and len(grid):
        texts = [str(point) for point in grid]
        try:
            if all(map(dates.is_date, texts)):
                grid = dates.to_dates(texts, None, in_one_zone=True)
            else:
                grid = np.array(texts, dtype=float)
        except ValueError:
            raise InputError(
                f"The grid of {name!r} is {listing(texts, 3)}, not numbers or clear dates. "
                f"Pass grids={{{name!r}: ...}}."
            ) from None
    if pd.isna(grid).any() or (grid.dtype.kind == "f" and np.isinf(grid).any()):
        raise InputError(f"The grid of {name!r} has a missing or infinite point. Remove it.")
    if not pd.Index(grid).is_unique:
        raise InputError(f"The grid of {name!r} repeats a point. Keep one value a point.")
    return grid


def _as_numbers(name: str, values: Any) -> np.ndarray:
    array = _unmasked(values)
    if array.dtype.kind in "biuf":
        return array.astype(float, copy=False)
    if array.dtype.kind not in "OUST":
        raise InputError(f"The curve {name!r} must hold real numbers, not {array.dtype}.")
    try:
        return np.where(pd.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The curve {name!r} must hold numbers, or NaN: {error}.") from None


def _unmasked(values: Any) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(float if values.dtype.kind in "biuf" else object), np.nan)
    return np.asarray(values)


def _as_scalar(name: str, values: Any) -> np.ndarray:
    series = pd.Series(_unmasked(values) if isinstance(values, np.ndarray) else values)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind == "complex":
        raise InputError(f"{name!r} holds complex numbers. Pass real ones.")
    if kind in ("mixed", "mixed-integer"):
        stray = next((item for item in series if isinstance(item, str)), series.iloc[0])
        raise InputError(
            f"{name!r} mixes types, as in {str(stray)[:40]!r}. Make it all numbers, with NaN for "
            "missing, or all text."
        )
    return series_values(series)


def _is_pair(row: Any) -> bool:
    return isinstance(row, tuple | list) and len(row) == 2 and is_list_like(row[0])


def _irregular(name: str, rows: list[Any], align: str, codes: Codes) -> Variable:
    own, values = [], []
    for number, row in enumerate(rows):
        if not (isinstance(row, pd.Series) or _is_pair(row)):
            raise InputError(f"Row {number} of {name!r} must be a (grid, values) pair or a Series.")
        points, seen = (row.index, row) if isinstance(row, pd.Series) else row
        own.append(as_grid(f"{name}[{number}]", points))
        values.append(codes.blank(_as_numbers(name, seen)))
        if values[-1].shape != own[-1].shape:
            raise InputError(
                f"Row {number} of {name!r} has {len(own[-1])} grid points but "
                f"{values[-1].size} values."
            )
    filled = [grid for grid in own if len(grid)]
    if len({grid.dtype.kind if grid.dtype.kind in "Mm" else "f" for grid in filled}) != 1:
        raise InputError(f"The rows of {name!r} need grids, either all numbers or all dates.")
    owners = np.repeat(np.arange(len(rows)), list(map(len, own)))
    places, unit = alignment.align_lines(owners, np.concatenate(filled), name, align)
    kept = pd.notna(places)
    grid, fill = alignment.on_one_grid(owners[kept], places[kept], len(rows), name, unit)
    return Variable(fill(np.concatenate(values)[kept]), grid=grid, unit=unit)


def _from_frame(name: str, frame: pd.DataFrame, has_grid: bool) -> Variable:
    if frame.shape[1] == 1 and not has_grid:
        return Variable(_as_scalar(name, frame.iloc[:, 0]), frame.index)
    grid = None
    if not has_grid:
        headers = frame.columns
        numbered = wide.header_grid(headers) if headers.inferred_type == "string" else None
        grid = as_grid(name, headers if numbered is None else numbered)
    return Variable(_as_numbers(name, frame), frame.index, grid)


def _from_data_array(name: str, array: xr.DataArray, has_grid: bool) -> Variable:
    named_rows = [dim for dim in array.dims if dim == "obs" or roles.is_id_name(str(dim))]
    array = array.transpose(*named_rows[:1], ...)
    index = array.indexes.get(array.dims[0])
    if array.ndim == 1:
        return Variable(_as_scalar(name, array.to_numpy()), index)
    sides = []
    for dim in array.dims[1:]:
        is_given = dim in array.coords and not has_grid
        grid = as_grid(name, array[dim].to_numpy()) if is_given else None
        own = None if str(dim).startswith("dim_") else str(dim)
        sides.append(Side(own, grid, unit_of(array[dim]) if is_given else ""))
    if len(sides) == 2:
        return Variable(_as_numbers(name, array), index, sides=sides)
    return Variable(_as_numbers(name, array), index, sides[0].grid, sides[0].dim, sides[0].unit)


def _from_matrices(name: str, frames: list[pd.DataFrame]) -> Variable:
    """A surface from a frame for each row, whose index and columns are its axes."""
    for number, frame in enumerate(frames):
        if not all(a.equals(b) for a, b in zip(frame.axes, frames[0].axes, strict=True)):
            raise InputError(
                f"Row {number} of {name!r} has another index or other columns than the first. "
                "Give all the same, as with frame.reindex_like(first)."
            )
    sides = [Side(axis.name and str(axis.name), as_grid(name, axis)) for axis in frames[0].axes]
    return Variable(np.array([_as_numbers(name, frame) for frame in frames]), sides=sides)


def _without_words(given: Any, codes: Codes) -> Any:
    """A word among numbers must go before the values get a type; coded numbers can wait."""
    if not codes.words:
        return given
    if isinstance(given, pd.Series | pd.DataFrame):
        return given.astype(object).mask(given.map(lambda x: codes.has(str(x)))).infer_objects()
    if isinstance(given, list | tuple):
        return [
            None if isinstance(x, str) and codes.has(x) else _without_words(x, codes) for x in given
        ]
    return codes.blank(given) if isinstance(given, np.ndarray) else given


def convert(
    name: str, given: Any, has_grid: bool, align: str = "auto", codes: Codes = NO_CODES
) -> Variable:
    given = _without_words(as_pandas(given), codes)
    if isinstance(given, pd.DataFrame):
        return _from_frame(name, given, has_grid)
    if isinstance(given, xr.DataArray) and given.ndim in (1, 2, 3):
        variable = _from_data_array(name, given, has_grid)
        variable.attrs = {key: given.attrs[key] for key in given.attrs.keys() & {FAULT, QUANTITY}}
        variable.encoding = dict.fromkeys(given.encoding.keys() & {NAMELESS}, True)
        return variable
    if isinstance(given, str | bytes | Mapping | set) or not hasattr(given, "__len__"):
        raise InputError(f"{name!r} must hold a value or a curve for each row, as an array does.")
    index = given.index if isinstance(given, pd.Series) else None
    if getattr(given, "ndim", 1) == 1 and str(getattr(given, "dtype", "object")) == "object":
        rows = list(given)
        if rows and all(isinstance(row, pd.DataFrame) for row in rows):
            return replace(_from_matrices(name, rows), index=index)
        if any(isinstance(row, pd.Series) or _is_pair(row) for row in rows):
            variable = _irregular(name, rows, align, codes)
            variable.index = index
            return variable
        if not any(map(is_list_like, rows)):
            return Variable(_as_scalar(name, pd.Series(rows, dtype=object)), index)
        if len({len(row) if is_list_like(row) else None for row in rows}) > 1:
            raise InputError(
                f"The rows of {name!r} differ in length. Give each as a (grid, values) pair."
            )
        try:
            given = np.array(rows)
        except ValueError:
            raise InputError(f"Each row of {name!r} must be a flat list of numbers.") from None
    if isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return Variable(_as_scalar(name, given), index)
    array = _unmasked(given)
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1 and not has_grid):
        return Variable(_as_scalar(name, array.ravel()), index)
    if array.ndim not in (2, 3):
        raise InputError(
            f"{name!r} has shape {array.shape}. A scalar has one axis, a curve two and a surface "
            "three: pass each under its own name."
        )
    return Variable(
        _as_numbers(name, array), index, may_transpose=index is None and array.ndim == 2
    )
