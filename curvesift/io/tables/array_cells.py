"""Columns that hold a whole array in each cell, as Parquet and pandas allow."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from curvesift.data.columns import grid_name
from curvesift.data.notices import warn
from curvesift.errors import InputError
from curvesift.io.assembly import Axis, Measurements
from curvesift.io.tables import cells, hints
from curvesift.io.tables.hints import fold

_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|null|none|\.\.\.)"
_WRITTEN = re.compile(rf"[\[{{]\s*{_NUMBER}(?:[\s,;]+{_NUMBER}){{2,}}\s*[\]}}]", re.I)


def _row(cell: object) -> np.ndarray:
    if not is_list_like(cell):
        if pd.isna(cell) or cell == "":
            return np.zeros(0)
        if not _WRITTEN.fullmatch(str(cell)):
            raise ValueError(f"{str(cell)[:30]!r} is no array")
        words = re.findall(_NUMBER, str(cell), re.I)
        if "..." in words:
            raise ValueError("it was shortened with '...' when it was saved")
        return np.array([np.nan if word[0] in "nN" else float(word) for word in words])
    if isinstance(cell, Mapping):
        raise ValueError("it is a record")
    array = np.asarray(cell)
    if array.ndim != 1:
        raise ValueError(f"it has shape {array.shape}")
    if array.dtype.kind in "Mm":
        return array
    if pd.api.types.infer_dtype(array, skipna=True) in ("date", "datetime"):
        return pd.to_datetime(array, utc=True).tz_localize(None).to_numpy()
    return np.where(pd.isna(array), np.nan, array).astype(float)


def holds_arrays(column: np.ndarray) -> bool:
    """Return whether the first cell that is not empty is an array, or the text of one."""
    if column.dtype.kind not in "OT":
        return False
    for cell in column:
        if is_list_like(cell) or (isinstance(cell, str) and cell):
            return is_list_like(cell) or (cell[0] in "[{" and bool(_WRITTEN.fullmatch(cell)))
    return False


def read_arrays(column: np.ndarray, name: str, source: str) -> list[np.ndarray] | None:
    """Return an array for each row, or warn and return None if some cell holds none."""
    rows: list[np.ndarray] = []
    try:
        rows.extend(_row(cell) for cell in column)
    except (TypeError, ValueError) as error:
        warn(
            f"{source}: left out {name!r}, since row {len(rows) + 1} holds no flat array of "
            f"numbers ({str(error)[:80]})."
        )
        return None
    return rows


def _grid_columns(arrays: Mapping[str, list[np.ndarray]], argument: str | None) -> list[str]:
    """Return the columns whose arrays are positions: dates, or sorted numbers named like a grid."""
    named = [name for name in arrays if len(arrays) > 1 and hints.argument_rank(name)]
    asked = [name for name in arrays if fold(name) == fold(argument or "")]
    return asked or [
        name
        for name, rows in arrays.items()
        if any(row.dtype.kind in "Mm" for row in rows)
        or (name in named and all(cells.is_sorted(row, strictly=False) for row in rows))
    ]


def curves_of(
    arrays: Mapping[str, list[np.ndarray]], argument: str | None, source: str
) -> list[Measurements]:
    """Return the curves. Each lies on the grid column with arrays as long, or else on 0, 1, ..."""
    axes, curves = _grid_columns(arrays, argument), []
    lengths = {name: np.array([len(row) for row in rows]) for name, rows in arrays.items()}
    for name in [name for name in arrays if name not in axes and lengths[name].any()]:
        filled = np.flatnonzero(lengths[name])
        fitting = [axis for axis in axes if (lengths[axis] == lengths[name])[filled].all()]
        own = [axis for axis in fitting if axis.startswith(name)] or fitting
        if len(own) > 1 or (len(axes) == 1 == len(arrays) - 1 and not own):
            raise InputError(
                f"{source}: {name!r} needs one column of grid points with as many in each row, "
                f"but {len(own)} of {axes} fit. Correct the lengths, or pass argument=."
            )
        samples = np.repeat(np.arange(len(lengths[name])), lengths[name])
        points = np.concatenate(
            [arrays[own[0]][row] if own else np.arange(lengths[name][row]) for row in filled]
        )
        if pd.isna(points).any() or pd.DataFrame({0: samples, 1: points}).duplicated().any():
            raise InputError(f"{source}: a row of {own[0]!r} lacks or repeats a point. Correct it.")
        values = np.concatenate([arrays[name][row] for row in filled]).astype(float)
        axis = Axis(grid_name(name), points, merge_near=True)
        curves.append(Measurements(name, values, (axis,), samples))
    return curves
