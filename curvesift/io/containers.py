"""Converting an array, a list, or a pandas or xarray object to one variable of `dataset`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from curvesift.data import alignment, dates, stretching
from curvesift.data.columns import FACTOR, FAULT, SPELLINGS, is_nameless, unit_of
from curvesift.data.frames import as_pandas
from curvesift.data.missing import NO_CODES, Codes
from curvesift.data.quantities import QUANTITY
from curvesift.errors import InputError, listing
from curvesift.io.assembly import Axis, Measurements
from curvesift.io.decoding.frame import series_values
from curvesift.io.tables import headers, hints


@dataclass(eq=False)
class Variable(Measurements):
    """Measurements whose rows are not yet lined up with those of the other variables.

    `index` names the rows, if their container did. A plain matrix `may_transpose`. An axis whose
    name is "" has no name yet. `has_role` says that `is_label` is known, and is not to be guessed.
    """

    index: pd.Index | None = None
    may_transpose: bool = False
    has_role: bool = False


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
    curve = Variable(name, fill(np.concatenate(values)[kept]), (Axis("", grid, unit),))
    if unit == alignment.STRETCHED:
        ids = np.arange(len(rows))
        curve.durations = stretching.durations_of(owners, np.concatenate(filled), "", ids)
    return curve


def _from_frame(name: str, frame: pd.DataFrame, has_grid: bool) -> Variable:
    """Return a curve whose grid is the frame's header, or a scalar if it has one column."""
    if has_grid:
        return Variable(name, _as_numbers(name, frame))
    if frame.shape[1] == 1:
        return Variable(name, _as_scalar(name, frame.iloc[:, 0]))
    is_text = frame.columns.inferred_type == "string"
    grid = as_grid(name, (is_text and headers.numbers_in(frame.columns)) or frame.columns)
    return Variable(name, _as_numbers(name, frame), (Axis("", grid),))


def _from_data_array(name: str, array: xr.DataArray, has_grid: bool) -> Variable:
    """Return the variable, with its samples along `obs`, a dimension named like an id, or first."""
    named_rows = [dim for dim in array.dims if dim == "obs" or hints.is_id_name(str(dim))]
    array = array.transpose(*named_rows[:1], ...)
    axes = []
    for dim in array.dims[1:]:
        # xarray numbers a dimension without coordinates 0, 1, ..., and calls a nameless one dim_1.
        grid = np.arange(array.sizes[dim]) if has_grid else as_grid(name, array[dim].to_numpy())
        unit = "" if has_grid else unit_of(array[dim])
        axes.append(Axis("" if str(dim).startswith("dim_") else str(dim), grid, unit))
    values = _as_numbers(name, array) if axes else _as_scalar(name, array.to_numpy())
    variable = Variable(name, values, tuple(axes), index=array.indexes.get(array.dims[0]))
    variable.fault, variable.quantity = array.attrs.get(FAULT, ""), array.attrs.get(QUANTITY, "")
    variable.is_nameless, variable.is_factor = is_nameless(array), FACTOR in array.attrs
    variable.spellings = array.encoding.get(SPELLINGS)
    variable.durations = array.encoding.get(stretching.DURATIONS)
    return variable


def _from_matrices(name: str, frames: list[pd.DataFrame]) -> Variable:
    """Return a surface, given a frame for each sample whose index and columns are the axes."""
    for number, frame in enumerate(frames):
        if not all(a.equals(b) for a, b in zip(frame.axes, frames[0].axes, strict=True)):
            raise InputError(
                f"Row {number} of {name!r} has another index or other columns than the first. "
                "Give all the same, as with frame.reindex_like(first)."
            )
    axes = tuple(Axis(str(axis.name or ""), as_grid(name, axis)) for axis in frames[0].axes)
    return Variable(name, np.array([_as_numbers(name, frame) for frame in frames]), axes)


def _without_words(given: Any, codes: Codes) -> Any:
    """Blank the words that stand for a missing value, so that the rest can become numbers."""
    if not codes.words:
        return given
    if isinstance(given, pd.Series | pd.DataFrame):
        return given.astype(object).mask(given.map(lambda x: codes.has(str(x)))).infer_objects()
    if isinstance(given, list | tuple):
        return [
            None if isinstance(x, str) and codes.has(x) else _without_words(x, codes) for x in given
        ]
    return codes.blank(given) if isinstance(given, np.ndarray) else given


def _from_rows(name: str, rows: list[Any], has_grid: bool, align: str, codes: Codes) -> Variable:
    """Return the variable from a list that has a frame, a record, a list or a value per sample."""
    if rows and all(isinstance(row, pd.DataFrame) for row in rows):
        return _from_matrices(name, rows)
    if any(isinstance(row, pd.Series) or _is_pair(row) for row in rows):
        return _irregular(name, rows, align, codes)
    if not any(map(is_list_like, rows)):
        return Variable(name, _as_scalar(name, pd.Series(rows, dtype=object)))
    if len({len(row) if is_list_like(row) else None for row in rows}) > 1:
        raise InputError(
            f"The rows of {name!r} differ in length. Give each as a (grid, values) pair."
        )
    try:
        array = np.array(rows)
    except ValueError:
        raise InputError(f"Each row of {name!r} must be a flat list of numbers.") from None
    return _from_array(name, array, has_grid)


def _from_array(name: str, array: np.ndarray, has_grid: bool) -> Variable:
    if array.ndim == 1 or (array.shape[1:] == (1,) and not has_grid):
        return Variable(name, _as_scalar(name, array.ravel()))
    if array.ndim not in (2, 3):
        raise InputError(
            f"{name!r} has shape {array.shape}. A scalar has one axis, a curve two and a surface "
            "three: pass each under its own name."
        )
    return Variable(name, _as_numbers(name, array), may_transpose=array.ndim == 2)


def convert(
    name: str, given: Any, has_grid: bool, align: str = "auto", codes: Codes = NO_CODES
) -> Variable:
    """Return the variable in any container. `has_grid` says that `grids=` gives its grid."""
    given = _without_words(as_pandas(given), codes)
    if isinstance(given, xr.DataArray) and given.ndim in (1, 2, 3):
        return _from_data_array(name, given, has_grid)
    if isinstance(given, str | bytes | Mapping | set) or not hasattr(given, "__len__"):
        raise InputError(f"{name!r} must hold a value or a curve for each row, as an array does.")
    if isinstance(given, pd.DataFrame):
        variable = _from_frame(name, given, has_grid)
    elif getattr(given, "ndim", 1) == 1 and str(getattr(given, "dtype", "object")) == "object":
        variable = _from_rows(name, list(given), has_grid, align, codes)
    elif isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        variable = Variable(name, _as_scalar(name, given))
    else:
        variable = _from_array(name, _unmasked(given), has_grid)
    if isinstance(given, pd.Series | pd.DataFrame):
        variable.index, variable.may_transpose = given.index, False
    return variable
