"""`dataset`: curves and scalars from arrays, lists and pandas or xarray objects."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from curvesift.data.files import cells, roles, wide
from curvesift.data.files.assembly import assemble, is_unique_id, refuse_grid
from curvesift.data.files.layout import understand
from curvesift.data.files.options import Options
from curvesift.data.files.table import ROW_LABEL, from_frame, series_values
from curvesift.errors import InputError, listing, unknown_name

__all__ = ["dataset"]


@dataclass
class _Variable:
    """Values with what their container said about rows and grid; a plain array says nothing."""

    values: np.ndarray
    index: pd.Index | None = None
    grid: np.ndarray | None = None
    dim: str | None = None
    may_transpose: bool = False
    is_label: bool | None = None


def _as_grid(name: str, points: Any) -> np.ndarray:
    if np.ndim(points) != 1:
        raise InputError(f"The grid of {name!r} must be one row of numbers or dates.")
    if isinstance(points, pd.PeriodIndex):
        points = points.to_timestamp()
    grid = series_values(pd.Series(points if hasattr(points, "dtype") else list(points)))
    if grid.dtype == object and len(grid):
        texts = [str(point) for point in grid]
        try:
            if all(map(cells.is_date, texts)):
                grid = cells.to_dates(texts, None)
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


def _irregular(name: str, rows: list[Any]) -> _Variable:
    grids, values = [], []
    for number, row in enumerate(rows):
        if not (isinstance(row, pd.Series) or _is_pair(row)):
            raise InputError(f"Row {number} of {name!r} must be a (grid, values) pair or a Series.")
        points, seen = (row.index, row) if isinstance(row, pd.Series) else row
        grids.append(_as_grid(f"{name}[{number}]", points))
        values.append(_as_numbers(name, seen))
        if values[-1].shape != grids[-1].shape:
            raise InputError(
                f"Row {number} of {name!r} has {len(grids[-1])} grid points but "
                f"{values[-1].size} values."
            )
    filled = [grid for grid in grids if len(grid)]
    if len({grid.dtype.kind if grid.dtype.kind in "Mm" else "f" for grid in filled}) != 1:
        raise InputError(f"The rows of {name!r} need grids, either all numbers or all dates.")
    union, at = np.unique(np.concatenate(filled), return_inverse=True)
    refuse_grid(len(rows), len(union), name)
    matrix = np.full((len(rows), len(union)), np.nan)
    matrix[np.repeat(np.arange(len(rows)), list(map(len, grids))), at] = np.concatenate(values)
    return _Variable(matrix, grid=union)


def _from_frame(name: str, frame: pd.DataFrame, has_grid: bool) -> _Variable:
    if frame.shape[1] == 1 and not has_grid:
        return _Variable(_as_scalar(name, frame.iloc[:, 0]), frame.index)
    grid = None
    if not has_grid:
        headers = frame.columns
        numbered = wide.header_grid(headers) if headers.inferred_type == "string" else None
        grid = _as_grid(name, headers if numbered is None else numbered)
    return _Variable(_as_numbers(name, frame), frame.index, grid)


def _from_data_array(name: str, array: xr.DataArray, has_grid: bool) -> _Variable:
    named_rows = [dim for dim in array.dims if dim == "obs" or roles.is_id_name(str(dim))]
    array = array.transpose(*named_rows[:1], ...)
    index = array.indexes.get(array.dims[0])
    if array.ndim == 1:
        return _Variable(_as_scalar(name, array.to_numpy()), index)
    dim = array.dims[1]
    grid = _as_grid(name, array[dim].to_numpy()) if dim in array.coords and not has_grid else None
    given_dim = None if str(dim).startswith("dim_") else str(dim)
    return _Variable(_as_numbers(name, array), index, grid, given_dim)


def _convert(name: str, given: Any, has_grid: bool) -> _Variable:
    if isinstance(given, pd.DataFrame):
        return _from_frame(name, given, has_grid)
    if isinstance(given, xr.DataArray) and given.ndim in (1, 2):
        return _from_data_array(name, given, has_grid)
    if isinstance(given, str | bytes | Mapping | set) or not hasattr(given, "__len__"):
        raise InputError(f"{name!r} must hold a value or a curve for each row, as an array does.")
    index = given.index if isinstance(given, pd.Series) else None
    if getattr(given, "ndim", 1) == 1 and str(getattr(given, "dtype", "object")) == "object":
        rows = list(given)
        if any(isinstance(row, pd.Series) or _is_pair(row) for row in rows):
            variable = _irregular(name, rows)
            variable.index = index
            return variable
        if not any(map(is_list_like, rows)):
            return _Variable(_as_scalar(name, pd.Series(rows, dtype=object)), index)
        if len({len(row) if is_list_like(row) else None for row in rows}) > 1:
            raise InputError(
                f"The rows of {name!r} differ in length. Give each as a (grid, values) pair."
            )
        try:
            given = np.array(rows)
        except ValueError:
            raise InputError(f"Each row of {name!r} must be a flat list of numbers.") from None
    if isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _Variable(_as_scalar(name, given), index)
    array = _unmasked(given)
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1 and not has_grid):
        return _Variable(_as_scalar(name, array.ravel()), index)
    if array.ndim != 2:
        raise InputError(
            f"{name!r} has shape {array.shape}. A scalar has one axis and a curve two: "
            "pass each curve under its own name."
        )
    return _Variable(_as_numbers(name, array), index, may_transpose=index is None)


def _from_table(table: pd.DataFrame | xr.Dataset) -> tuple[dict[str, _Variable], str | None]:
    """The variables of a frame, read as a file would be, or of a Dataset; and the id's name."""
    id_name, index = None, None
    if isinstance(table, pd.DataFrame):
        parsed = from_frame(table, "The data frame", "curve", Options())
        named = table.index.name if table.index.name in parsed.columns else None
        is_id = named and table.index.dtype.kind != "f" and not roles.argument_rank(str(named))
        piece = understand(parsed, named if is_id else None)
        data, id_name = piece.data, piece.id_name
        index = table.index if data.sizes["obs"] == len(table) else data.indexes.get("obs")
    elif "obs" in table.dims:
        data, index = table, table.indexes.get("obs")
    else:
        raise InputError("The Dataset has no dimension 'obs'. Rename the dimension of its rows.")
    variables = {}
    for name in map(str, data.variables):
        if name != "obs" and "obs" in data[name].dims:
            variables[name] = _convert(name, data[name], has_grid=False)
            variables[name].index, variables[name].is_label = index, name in data.coords
    return variables, id_name


def _apply_grid(name: str, variable: _Variable, grid: np.ndarray) -> None:
    if variable.values.shape == grid.shape and variable.values.dtype != object:
        # A single curve, as for one prediction.
        variable.values, variable.index = variable.values[None].astype(float), None
    shape = variable.values.shape
    if variable.may_transpose and shape[0] == len(grid) != shape[-1]:
        variable.values = variable.values.T
    elif len(shape) != 2 or shape[1] != len(grid):
        raise InputError(f"{name!r} has shape {shape}, but its grid has {len(grid)} points.")
    variable.grid = grid
    variable.may_transpose &= shape[0] == shape[-1]


def _count_rows(variables: dict[str, _Variable], n_ids: int | None) -> int:
    """The number of rows, after turning the arrays that can only be transposed."""
    counts = Counter(len(item.values) for item in variables.values() if not item.may_transpose)
    if n_ids is not None:
        rows = n_ids
    elif counts:
        rows = counts.most_common(1)[0][0]
    else:
        shapes = [item.values.shape for item in variables.values()]
        rows = next((n for n in shapes[0] if all(n in shape for shape in shapes)), shapes[0][0])
    for item in variables.values():
        if item.may_transpose and len(item.values) != rows == item.values.shape[1]:
            item.values = item.values.T
    fitting = next((repr(k) for k, item in variables.items() if len(item.values) == rows), "ids")
    for name, item in variables.items():
        if len(item.values) != rows:
            raise InputError(
                f"{name!r} has shape {item.values.shape}, but {fitting} has {rows} rows. "
                "Every variable needs one row a sample."
            )
    if rows == 0:
        raise InputError("The variables have no rows.")
    return rows


def _align(variables: dict[str, _Variable], ids: pd.Index | None) -> pd.Index | None:
    """Put the variables that have an index in one order, and return that index."""
    indexed = {name: item.index for name, item in variables.items() if item.index is not None}
    if not indexed:
        return None
    first, order = next(iter(indexed.items()))
    # Ids that are 0..n-1 in some order say nothing about a frame's default index.
    is_default = order.equals(pd.RangeIndex(len(order)))
    if ids is not None and not is_default and ids.is_unique and ids.isin(order).all():
        first, order = "ids", ids
    for name, index in indexed.items():
        if index.equals(order):
            continue
        if not (index.is_unique and order.is_unique and index.isin(order).all()):
            raise InputError(
                f"The indexes of {name!r} ({listing(index, 3)}) and {first!r} "
                f"({listing(order, 3)}) hold different rows. Index them alike, or pass arrays."
            )
        if plain := [other for other in variables if other not in indexed]:
            raise InputError(
                f"{name!r} and {first!r} order their rows differently, so it is unclear which "
                f"order {plain[0]!r} has. Sort them alike, or give it an index too."
            )
        variables[name].values = variables[name].values[index.get_indexer(order)]
    return order


def _curve(name: str, variable: _Variable, dims: dict[str, np.ndarray]) -> xr.DataArray:
    """The curve on its own dimension, or on a named one that it shares; `dims` collects those."""
    if variable.values.shape[1] == 0:
        raise InputError(f"The curve {name!r} has no points.")
    refuse_grid(len(variable.values), variable.values.shape[1], name)
    grid = np.arange(variable.values.shape[1]) if variable.grid is None else variable.grid
    dim = variable.dim
    if dim is None or not np.array_equal(dims.setdefault(dim, grid), grid):
        dim = f"{name}_grid"
    return xr.DataArray(variable.values, dims=("obs", dim), coords={dim: grid})


def dataset(
    variables: Mapping[str, Any] | pd.DataFrame | None = None,
    /,
    *,
    grids: Mapping[str, Any] | None = None,
    ids: Any = None,
    **named: Any,
) -> xr.Dataset:
    """Gather curves and scalars into a Dataset with one row a sample along ``obs``.

    Parameters
    ----------
    variables, **named
        The variables by name, or a DataFrame, which is understood as a file is. A value is a
        scalar (a 1-D array, list or Series of numbers, booleans or text), a curve (a 2-D array,
        a DataFrame whose columns are the grid, or a DataArray) or an irregular curve (a list
        with a ``(grid, values)`` pair or a Series for each row). NaN is missing. Pandas indexes
        are aligned if they hold the same rows, and refused if not.
    grids
        The grid of each curve that has none of its own. The default is 0, 1, 2, ….
    ids
        A name for each row. Ids and other labels become coordinates, never covariates.
    """
    found: dict[str, _Variable] = {}
    id_name = None
    if isinstance(variables, pd.DataFrame | xr.Dataset):
        (found, id_name), variables = _from_table(variables), None
    if not isinstance(variables, Mapping | None) or not isinstance(grids, Mapping | None):
        raise InputError("Variables and grids go by name, as in dataset(x=X, grids={'x': t}).")
    grids = {str(name): grid for name, grid in (grids or {}).items()}
    for key, given in [*(variables or {}).items(), *named.items()]:
        if str(key) in found:
            raise InputError(f"{str(key)!r} is given twice. Rename or remove one.")
        found[str(key)] = _convert(str(key), given, str(key) in grids)
    if not found:
        raise InputError("There are no variables. Pass them by name, as in dataset(x=X, y=y).")
    for name, grid in grids.items():
        if name not in found:
            raise unknown_name(name, found, "curve")
        _apply_grid(name, found[name], _as_grid(name, grid))

    if ids is not None and np.ndim(ids) != 1:
        raise InputError("ids must hold one name for each row.")
    if ids is not None:
        id_name = str(getattr(ids, "name", None) or "id")
        if id_name in found and not found[id_name].is_label and not hasattr(ids, "name"):
            raise InputError(f"{id_name!r} is given twice. Rename or remove one.")
    rows = _count_rows(found, None if ids is None else len(ids))
    if id_name and isinstance(ids, pd.Series):
        found[id_name], ids = _Variable(series_values(ids), ids.index, is_label=True), None
    index = _align(found, None if ids is None else pd.Index(ids))
    if id_name and ids is not None:
        found[id_name] = _Variable(series_values(pd.Series(ids)), is_label=True)
    elif id_name is None and index is not None and not index.equals(pd.RangeIndex(rows)):
        id_name = str(index.name or ROW_LABEL)
        found.setdefault(id_name, _Variable(series_values(pd.Series(index)), is_label=True))

    data: dict[str, Any] = {}
    labels, dims = {}, dict[str, np.ndarray]()
    for name, item in found.items():
        if item.values.ndim == 2:
            data[name] = _curve(name, item, dims)
        elif roles.is_label(name, item.values) if item.is_label is None else item.is_label:
            labels[name] = item.values
        else:
            data[name] = item.values
    unique = (k for k, values in labels.items() if roles.is_id_name(k) and is_unique_id(values))
    return assemble(data, labels, id_name or next(unique, None))
