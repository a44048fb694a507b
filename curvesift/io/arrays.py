"""`dataset`: variables from any containers, aligned by row into one Dataset."""

from collections import Counter
from collections.abc import Mapping, ValuesView
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from curvesift.data import alignment, realign, stretching
from curvesift.data.columns import grid_name
from curvesift.data.frames import as_pandas
from curvesift.data.missing import codes_of, without_codes
from curvesift.data.remembered import READING, recall, remember
from curvesift.data.surfaces import axis_names
from curvesift.errors import InputError, listing, unknown_name
from curvesift.io.assembly import Axis, Contents, assemble, is_unique_id, report_faults
from curvesift.io.containers import Variable, as_grid, convert
from curvesift.io.decoding.frame import from_frame, series_values
from curvesift.io.layouts import contents_of
from curvesift.io.layouts.variables import one_row_a_sample
from curvesift.io.options import Options
from curvesift.io.tables import hints, roles
from curvesift.io.tables.spelling import warn_of_twins
from curvesift.io.tables.table import ROW_LABEL


def _from_table(
    table: pd.DataFrame | xr.Dataset, options: Options
) -> tuple[dict[str, Variable], str | None]:
    """Return the variables of a Dataset, or of a frame read like a file, and the id's name."""
    id_name, index = None, None
    if isinstance(table, pd.DataFrame):
        parsed = one_row_a_sample(from_frame(table, "The data frame", "curve", options))
        named = table.index.name if table.index.name in parsed.columns else None
        is_id = named and table.index.dtype.kind != "f" and not hints.argument_rank(str(named))
        contents = contents_of(parsed, parsed.ids or ((str(named),) if is_id else ()))
        data, id_name = report_faults(assemble(contents)), contents.id_name
        index = table.index if data.sizes["obs"] == len(table) else data.indexes.get("obs")
    elif "obs" in table.dims:
        data, index = table, table.indexes.get("obs")
    else:
        raise InputError("The Dataset has no dimension 'obs'. Rename the dimension of its rows.")
    variables = {}
    for name in map(str, data.variables):
        if name != "obs" and "obs" in data[name].dims:
            item = convert(name, data[name], has_grid=False)
            is_label = name in data.coords and not item.axes
            variables[name] = replace(item, index=index, is_label=is_label, has_role=True)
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
    variable.axes = (
        replace(variable.axes[0], positions=grid) if variable.axes else Axis("", grid),
    )
    variable.may_transpose &= shape[0] == shape[-1]


def _apply_sides(name: str, variable: Variable, given: Any) -> None:
    """Give a surface its two grids. A mapping of grids also names the axes."""
    if not _is_two_grids(given):
        raise InputError(
            f"{name!r} is a surface and needs two grids, as in grids={{{name!r}: (rows, columns)}}."
        )
    if variable.values.ndim == 2:
        # A single surface, as for one prediction.
        variable.values, variable.index = variable.values[None], None
    known = [axis.name for axis in variable.axes] or ["", ""]
    pairs = given.items() if isinstance(given, Mapping) else zip(known, given, strict=True)
    variable.axes = tuple(Axis(dim, as_grid(name, grid)) for dim, grid in pairs)
    sizes = tuple(len(axis.positions) for axis in variable.axes)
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
    """Return the number of samples, and transpose the matrices that only fit that way."""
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


def _name_axes(item: Variable, known: dict[str, np.ndarray]) -> None:
    """Give a curve or surface named axes. It shares a `known` name only if the grids are equal."""
    shape = item.values.shape[1:]
    if 0 in shape:
        raise InputError(f"The curve {item.variable!r} has no points.")
    given = item.axes or [Axis("", np.arange(size)) for size in shape]
    made_up = [grid_name(item.variable)] if len(shape) == 1 else axis_names(item.variable)
    axes: list[Axis] = []
    for axis, fallback in zip(given, made_up, strict=True):
        is_free = axis.name and axis.name not in [other.name for other in axes]
        if is_free and np.array_equal(known.setdefault(axis.name, axis.positions), axis.positions):
            axes.append(axis)
        else:
            axes.append(replace(axis, name=fallback))
    item.axes = tuple(axes)


def _as_label(name: str, values: Any, index: pd.Index | None = None) -> Variable:
    labels = series_values(pd.Series(values))
    return Variable(name, labels, is_label=True, index=index, has_role=True)


def _line_up(found: dict[str, Variable], ids: Any, id_name: str | None) -> Contents:
    """Put the rows of all variables in one order, and settle their id, labels and axes."""
    if ids is not None:
        if np.ndim(ids) != 1:
            raise InputError("ids must hold one name for each row.")
        id_name = str(getattr(ids, "name", None) or "id")
        if id_name in found and not found[id_name].is_label and not hasattr(ids, "name"):
            raise InputError(f"{id_name!r} is given twice. Rename or remove one.")
    rows = _count_rows(found, None if ids is None else len(ids))
    if id_name and isinstance(ids, pd.Series):
        found[id_name], ids = _as_label(id_name, ids, ids.index), None
    index = _align(found, None if ids is None else pd.Index(ids))
    if id_name and ids is not None:
        found[id_name] = _as_label(id_name, ids)
    elif id_name is None and index is not None and not index.equals(pd.RangeIndex(rows)):
        id_name = str(index.name or ROW_LABEL)
        found.setdefault(id_name, _as_label(id_name, index))
    known_grids: dict[str, np.ndarray] = {}
    for name, item in found.items():
        if item.values.ndim > 1:
            _name_axes(item, known_grids)
        elif not item.has_role:
            item.is_label = roles.is_label(name, item.values)
        if (
            id_name is None
            and item.is_label
            and hints.is_id_name(name)
            and is_unique_id(item.values)
        ):
            id_name = name
    return Contents(rows, list(found.values()), id_name)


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
    id_name, options = None, Options(align=align, missing=codes)
    if isinstance(variables, pd.DataFrame | xr.Dataset):
        found, id_name = _from_table(variables, options)
        variables = None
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
    whole = without_codes(assemble(_line_up(found, ids, id_name), sort_grids=False), codes)
    whole = whole if keeps_its_grids else realign.align_dataset(whole, align)
    choices = recall(reading)
    choices["missing"] = codes_of([*choices.get("missing", ()), *codes.listed]).listed
    if align == "cycle":
        choices |= {"align": align, "durations": stretching.usual_durations(whole)}
    return remember(whole, **choices | ({"cuts": options.cuts} if options.cuts else {}))
