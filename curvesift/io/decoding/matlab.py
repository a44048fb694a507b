"""MATLAB files: matrices are curves, and vectors are grids, scalars or labels."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from curvesift.data import grids, limits
from curvesift.data.columns import grid_name
from curvesift.data.notices import note, warn
from curvesift.data.surfaces import axis_names
from curvesift.errors import InputError, listing
from curvesift.io.assembly import Axis, Contents, Measurements, assemble
from curvesift.io.decoding.netcdf import conform
from curvesift.io.options import Options
from curvesift.io.tables import cells, hints
from curvesift.io.tables.hints import fold

# A matrix as narrow as this holds a few laboratory values, as x1 … x4 do in a table.
_MOST_SCALARS = 4
_GRID_NAMES = ("wave", "wl", "wn", "axis", "freq", "shift")


def _from_dataset_object(name: str, fields: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays in a PLS Toolbox DataSet, whose cells have a row for each axis."""
    values = np.squeeze(fields["data"])
    scales, labels = (np.atleast_2d(fields.get(key, [])) for key in ("axisscale", "label"))
    if labels.size and len(ids := _texts(labels[0, 0])) == len(values):
        yield f"{name}_id", np.array(ids, dtype=object)
    included = np.ravel(fields.get("include", []))
    if len(included) and len(left := np.setdiff1d(np.arange(len(values)) + 1, included[0])):
        warn(f"{name!r} excludes rows {listing(left)}, yet all were read. Delete unwanted ones.")
    names = _texts(labels[1, 0]) if labels.shape[0] > 1 and labels.ndim == 2 else []
    if values.ndim == 2 and len(names) == values.shape[1] and not np.size(scales[-1, 0]):
        yield from zip(names, values.T, strict=True)
        return
    yield name, values
    if scales.shape[0] > 1 and np.size(scales[1].flat[0]):
        yield grid_name(name), np.ravel(scales[1].flat[0])


def _texts(array: np.ndarray) -> list[str]:
    return ["".join(map(str, np.ravel(item))).strip() for item in np.ravel(array)]


def _flattened(name: str, array: Any) -> Iterator[tuple[str, np.ndarray]]:
    if hasattr(array, "toarray"):
        limits.refuse_inflation(math.prod(array.shape), array.data.nbytes, f"the sparse {name!r}")
    array = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
    if array.dtype.names and array.size == 1:
        fields = {key: array[key].flat[0] for key in array.dtype.names}
        if {"data", "axisscale"} <= fields.keys():
            yield from _from_dataset_object(name, fields)
        else:
            for key, value in fields.items():
                yield from ((f"{name}.{k}", v) for k, v in _flattened(key, value))
    elif array.dtype.kind == "U" or (
        array.dtype == object and all(np.asarray(item).dtype.kind == "U" for item in array.flat)
    ):
        yield name, np.array([text or None for text in _texts(array)], dtype=object)
    else:
        yield name, np.squeeze(array)


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque, MatReadError

    try:
        # SciPy cannot list a file that holds a string or a table, though it loads the rest.
        with suppress(TypeError):
            n_values = sum(math.prod(shape) for _, shape, _ in whosmat(path))
            limits.refuse_inflation(n_values, path.stat().st_size, path.name)
        with warnings.catch_warnings():
            # It gives all such objects one name, and warns of that.
            warnings.filterwarnings("ignore", "Duplicate variable name")
            stored = loadmat(path, spmatrix=False)
    except MatReadError as error:
        raise ValueError(error) from None
    for key in [key for key, item in stored.items() if isinstance(item, MatlabOpaque)]:
        # Only older SciPy puts the name first; all versions end with the class and the contents.
        name, *_, kind, _ = (
            part.decode(errors="replace") if isinstance(part, bytes) else part
            for part in stored.pop(key).flat[0].item()
        )
        warn(
            f"{path.name}: left out the {kind} {name if key == 'None' else key!r}. MATLAB's "
            "tables, strings and other objects are not read: save matrices and cellstr, or use "
            "writetable."
        )
    return {key: item for key, item in stored.items() if key[:2] != "__"}


def _variables(path: Path) -> dict[str, np.ndarray]:
    found = dict(pair for key, item in _load(path).items() for pair in _flattened(key, item))
    # A field needs the name of its structure only where another has the same name.
    short = Counter(name.rpartition(".")[2] for name in found)
    return {
        name.rpartition(".")[2] if short[name.rpartition(".")[2]] == 1 else name: array
        for name, array in found.items()
    }


def _may_be_grid(array: np.ndarray) -> bool:
    is_vector = array.ndim == 1 and array.dtype.kind in "iuf" and len(array) > _MOST_SCALARS
    return is_vector and cells.is_sorted(array.astype(float))


def _has_smooth_steps(array: np.ndarray) -> bool:
    """A grid's steps change little from one to the next, unlike those of a sorted response."""
    steps = np.abs(np.diff(array.astype(float)))
    return bool(np.median(np.abs(np.diff(steps))) <= grids.NEAR * np.median(steps))


def _is_grid_name(name: str, options: Options) -> bool:
    named = hints.argument_rank(name) or fold(name).startswith(_GRID_NAMES)
    return bool(named) or fold(name) == fold(options.argument or "")


def _count_rows(arrays: dict[str, np.ndarray], options: Options) -> int:
    """Return the number of samples: the side of the largest matrix that other variables share."""
    largest = max(arrays.values(), key=np.size)
    votes: Counter[int] = Counter(dict.fromkeys(largest.shape, 0))
    for name, array in arrays.items():
        for length in {*array.shape} & {*largest.shape} if array is not largest else ():
            is_grid = _may_be_grid(array) and not hints.is_id_name(name)
            is_grid = is_grid and (_is_grid_name(name, options) or _has_smooth_steps(array))
            weight = 2 if _is_grid_name(name, options) == is_grid else 1
            votes[length] += -weight if is_grid else 1 if array.ndim > 1 else 2
    return max(largest.shape, key=votes.__getitem__)


def _grid_of(
    name: str, shape: tuple[int, ...], arrays: dict[str, np.ndarray], options: Options
) -> str | None:
    fitting = [k for k, array in arrays.items() if _may_be_grid(array) and len(array) == shape[1]]
    for choice in (
        [key for key in fitting if key == grid_name(name)],
        [key for key in fitting if fold(key) == fold(options.argument or "")],
        [key for key in fitting if _is_grid_name(key, options)],
        fitting if shape[0] != shape[1] else [],
    ):
        if len(choice) == 1:
            return choice[0]
    if len(fitting) > 1:
        raise InputError(f"The grid of {name!r} may be any of {listing(fitting)}. Pass argument=.")
    return None


def _axes_of(
    name: str, shape: tuple[int, ...], arrays: dict[str, np.ndarray], options: Options
) -> Iterator[Axis]:
    """Yield the axes of a curve or surface: the stored vectors that fit it, or else 0, 1, ..."""
    made_up = [grid_name(name)] if len(shape) == 2 else axis_names(name)
    for size, fallback in zip(shape[1:], made_up, strict=True):
        # No vector can be assigned to one side of a square surface rather than the other.
        is_square = shape[1:] == (size, size)
        grid = None if is_square else _grid_of(name, (shape[0], size), arrays, options)
        yield Axis(grid, arrays[grid].astype(float)) if grid else Axis(fallback, np.arange(size))


def read_matlab(path: Path, options: Options) -> xr.Dataset:
    """Read the variables that have a value, a curve or a surface for each sample."""
    stored = _variables(path)
    arrays = {
        name: array
        for name, array in stored.items()
        if array.ndim in (1, 2, 3)
        and array.size > 1
        and (array.dtype.kind in "biuf" or all(isinstance(x, str | None) for x in array.flat))
    }
    if not arrays:
        raise InputError(
            f"{path.name} holds no matrix or vector, only {listing(stored) or 'nothing'}. MATLAB's "
            "tables and arrays of four axes are not read: save matrices, or use writetable."
        )
    rows = _count_rows(arrays, options)
    note(f"{path.name}: the samples lie along the axis of length {rows:,}.")
    found = []
    for name, array in arrays.items():
        if rows not in array.shape:
            continue
        values = np.moveaxis(array, array.shape.index(rows), 0)
        is_narrow = values.shape[-1] <= _MOST_SCALARS or options.keeps_as_scalar(name)
        if values.ndim == 1:
            found.append(Measurements(name, values))
        elif values.ndim == 2 and is_narrow:
            found += [Measurements(f"{name}_{i}", column) for i, column in enumerate(values.T, 1)]
        else:
            axes = tuple(_axes_of(name, values.shape, arrays, options))
            found.append(Measurements(name, values.astype(float), axes))
            if values.shape == (rows, rows):
                warn(f"{path.name}: {name!r} is square, and its rows were taken as the samples.")
    used = {axis.name for item in found for axis in item.axes}
    found = [item for item in found if item.variable not in used]
    kept = used | {name for name, array in arrays.items() if rows in array.shape}
    if left := [name for name, array in stored.items() if name not in kept and array.size > 1]:
        warn(f"{path.name}: left out {listing(left)}, with no value or curve for each of {rows}.")
    return conform(assemble(Contents(rows, found)), path.name, options)
