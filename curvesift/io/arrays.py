"""`dataset`: variables from any containers, aligned by row into one Dataset."""

from collections import Counter
from collections.abc import Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from curvesift.data import alignment, realign
from curvesift.data.columns import grid_name, unit_attrs
from curvesift.data.frames import as_pandas
from curvesift.data.grids import refuse_grid
from curvesift.data.missing import codes_of, without_codes
from curvesift.data.remembered import READING, recall, remember
from curvesift.data.surfaces import axis_names
from curvesift.errors import InputError, listing, unknown_name
from curvesift.io.containers import Side, Variable, as_grid, convert
from curvesift.io.decoding.frame import from_frame, series_values
from curvesift.io.layouts.layout import understand
from curvesift.io.layouts.variables import spread
from curvesift.io.options import Options
from curvesift.io.tables import roles
from curvesift.io.tables.assembly import assemble, is_unique_id, report_faults
from curvesift.io.tables.spelling import warn_of_twins
from curvesift.io.tables.table import ROW_LABEL


def _from_table(
    table: pd.DataFrame | xr.Dataset, options: Options
) -> tuple[dict[str, Variable], str | None]:
    """The variables of a frame, read as a file would be, or of a Dataset; and the id's name."""
    id_name, index = None, None
    if isinstance(table, pd.DataFrame):
        parsed = spread(from_frame(table, "The data frame", "curve", options))
        named = table.index.name if table.index.name in parsed.columns else None
        is_id = named and table.index.dtype.kind != "f" and not roles.argument_rank(str(named))
        piece = understand(parsed, parsed.ids or ((str(named),) if is_id else ()))
        data, id_name = report_faults(piece.data), piece.id_name
        index = table.index if data.sizes["obs"] == len(table) else data.indexes.get("obs")
    elif "obs" in table.dims:
        data, index = table, table.indexes.get("obs")
    else:
        raise InputError("The Dataset has no dimension 'obs'. Rename the dimension of its rows.")
    variables = {}
    for name in map(str, data.variables):
        if name != "obs" and "obs" in data[name].dims:
            variables[name] = convert(name, data[name], has_grid=False)
            variables[name].index, variables[name].is_label = index, name in data.coords
    return variables, id_name


def _apply_grid(name: str, variable: Variable, grid: np.ndarray) -> None:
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


def _apply_sides(name: str, variable: Variable, given: Any) -> None:
    """A surface's two grids, which a mapping also names."""
    if not _is_two_grids(given):
        raise InputError(
            f"{name!r} is a surface and needs two grids, as in grids={{{name!r}: (rows, columns)}}."
        )
    if variable.values.ndim == 2:
        # A single surface, as for one prediction.
        variable.values, variable.index = variable.values[None], None
    known = [side.dim for side in variable.sides] or [None, None]
    pairs = given.items() if isinstance(given, Mapping) else zip(known, given, strict=True)
    variable.sides = [Side(dim, as_grid(name, grid)) for dim, grid in pairs]
    sizes = tuple(np.size(side.grid) for side in variable.sides)  # type: ignore[arg-type]
    if variable.values.shape[1:] != sizes:
        raise InputError(
            f"{name!r} has shape {variable.values.shape}, but its grids have {sizes[0]} and "
            f"{sizes[1]} points. Put the samples first, and the grids in the order of the axes."
        )


def _is_two_grids(given: Any) -> bool:
    parts = given.values() if isinstance(given, Mapping) else given
    return (
        isinstance(parts, ValuesView | tuple | list) and [*map(is_list_like, parts)] == [True] * 2
    )


def _count_rows(variables: dict[str, Variable], n_ids: int | None) -> int:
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


def _align(variables: dict[str, Variable], ids: pd.Index | None) -> pd.Index | None:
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


def _on_grids(name: str, variable: Variable, dims: dict[str, np.ndarray]) -> xr.DataArray:
    """A curve or surface on its own dimensions, or on named ones that it shares with `dims`."""
    shape = variable.values.shape[1:]
    if 0 in shape:
        raise InputError(f"The curve {name!r} has no points.")
    refuse_grid(len(variable.values), int(np.prod(shape)), name)
    sides, own = [Side(variable.dim, variable.grid, variable.unit)], [grid_name(name)]
    if len(shape) == 2:
        sides, own = variable.sides or [Side(), Side()], list(axis_names(name))
    axes = {}
    for (dim, grid, unit), made_up, size in zip(sides, own, shape, strict=True):
        grid = np.arange(size) if grid is None else grid
        if dim is None or dim in axes or not np.array_equal(dims.setdefault(dim, grid), grid):
            dim = made_up
        axes[dim] = (dim, grid, unit_attrs(unit))
    return xr.DataArray(variable.values, dims=("obs", *axes), coords=axes)


def dataset(
    variables: Mapping[str, Any] | pd.DataFrame | Any = None,
    /,
    *,
    grids: Mapping[str, Any] | None = None,
    ids: Any = None,
    align: str = "auto",
    missing: Any = None,
    **named: Any,
) -> xr.Dataset:
    """Gather curves and scalars into a Dataset with one row a sample along `obs`.

    Args:
        variables, named: the variables by name, or a data frame, which is understood as a file is.
            A value is a scalar (a 1-D array, list or Series of numbers, booleans or text), a curve
            (a 2-D array, a DataFrame whose columns are the grid, or a DataArray) or an irregular
            curve (a list with a `(grid, values)` pair or a Series for each row). NaN is missing.
            A surface is a 3-D array or DataArray, or a list with a DataFrame for each row.
            Pandas indexes are aligned if they hold the same rows, and refused if not.
            A variable with the name of an argument below must come in `variables`.
        grids: the grid of each curve that has none of its own; by default 0, 1, 2, ... A surface
            takes a pair of grids, or a mapping that also names its two axes.
        ids: a name for each row. Ids and other labels become coordinates, never covariates.
        align: how to compare rows whose curves are dated, as in `read`.
        missing: numbers or words that stand for a missing value, as in `read`.
    """
    codes = codes_of(missing)
    reading = variables.attrs.get(READING) if isinstance(variables, xr.Dataset) else None
    alignment.check_choice(align)
    variables, ids = as_pandas(variables), as_pandas(ids)
    keeps_its_grids = align == "auto" and not isinstance(variables, pd.DataFrame)
    found: dict[str, Variable] = {}
    id_name = None
    if isinstance(variables, pd.DataFrame | xr.Dataset):
        (found, id_name), variables = (
            _from_table(variables, Options(align=align, missing=codes)),
            None,
        )
    if not isinstance(variables, Mapping | None) or not isinstance(grids, Mapping | None):
        raise InputError("Variables and grids go by name, as in dataset(x=X, grids={'x': t}).")
    grids = {str(name): grid for name, grid in (grids or {}).items()}
    for key, given in [*(variables or {}).items(), *named.items()]:
        if str(key) in found:
            raise InputError(f"{str(key)!r} is given twice. Rename or remove one.")
        found[str(key)] = convert(str(key), given, str(key) in grids, align, codes)
        if found[str(key)].values.ndim == 1:
            warn_of_twins(found[str(key)].values, str(key), "The data")
    if not found:
        raise InputError("There are no variables. Pass them by name, as in dataset(x=X, y=y).")
    for name, grid in grids.items():
        if name not in found:
            raise unknown_name(name, found, "curve")
        if found[name].values.ndim == 3 or _is_two_grids(grid):
            _apply_sides(name, found[name], grid)
        else:
            _apply_grid(name, found[name], as_grid(name, grid))

    if ids is not None and np.ndim(ids) != 1:
        raise InputError("ids must hold one name for each row.")
    if ids is not None:
        id_name = str(getattr(ids, "name", None) or "id")
        if id_name in found and not found[id_name].is_label and not hasattr(ids, "name"):
            raise InputError(f"{id_name!r} is given twice. Rename or remove one.")
    rows = _count_rows(found, None if ids is None else len(ids))
    if id_name and isinstance(ids, pd.Series):
        found[id_name], ids = Variable(series_values(ids), ids.index, is_label=True), None
    index = _align(found, None if ids is None else pd.Index(ids))
    if id_name and ids is not None:
        found[id_name] = Variable(series_values(pd.Series(ids)), is_label=True)
    elif id_name is None and index is not None and not index.equals(pd.RangeIndex(rows)):
        id_name = str(index.name or ROW_LABEL)
        found.setdefault(id_name, Variable(series_values(pd.Series(index)), is_label=True))

    data: dict[str, Any] = {}
    labels, dims = {}, dict[str, np.ndarray]()
    for name, item in found.items():
        if item.values.ndim > 1:
            data[name] = _on_grids(name, item, dims)
        elif roles.is_label(name, item.values) if item.is_label is None else item.is_label:
            labels[name] = item.values
        else:
            data[name] = item.values
    unique = (k for k, values in labels.items() if roles.is_id_name(k) and is_unique_id(values))
    whole = assemble(data, labels, id_name or next(unique, None))
    for name in data:
        whole.variables[name].attrs.update(found[name].attrs)
        whole.variables[name].encoding.update(found[name].encoding)
    whole = without_codes(whole, codes)
    whole = whole if keeps_its_grids else realign.align_dataset(whole, align)
    choices = recall(reading)
    choices["missing"] = codes_of([*choices.get("missing", ()), *codes.listed]).listed
    return remember(whole, **choices | ({"align": align} if align == "cycle" else {}))
