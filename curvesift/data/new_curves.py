"""Curves of new rows, brought to the names and axes that a fit knows."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, grids, realign
from curvesift.data.columns import (
    OBS,
    VISITS,
    as_numbers,
    is_nameless,
    one_per_row,
    read_column,
    unit_attrs,
    unit_of,
)
from curvesift.data.notices import warn
from curvesift.data.surfaces import SurfaceGrid
from curvesift.errors import InputError, listing

# A new curve may cover part of the fitted range, but with less it may as well be another curve.
_LEAST_LIKENESS = 0.5
# A stray visit or a 366th day may lie past the fitted range; more suggests another unit.
_STRAY_SHARE = 0.02
# Fewer lines than a fit needs rows are more likely samples than one record.
_FEWEST_LINES = 5
# A row that lacks less of an end than this is hardly extrapolated.
_LONG_END = 0.1


class FittedCurve(Protocol):
    name: str
    labels: np.ndarray
    measured: np.ndarray
    unit: str
    is_nameless: bool


class FittedSurface(Protocol):
    name: str
    surface: SurfaceGrid | None
    is_nameless: bool


def match_surfaces(fitted: Sequence[FittedSurface], data: xr.Dataset) -> xr.Dataset:
    """Rename surfaces that were named after their folders, where the axes leave one choice."""
    known = {each.name for each in fitted}
    spare = [str(k) for k, item in data.data_vars.items() if item.ndim == 3 and k not in known]
    pairs = [
        (name, each.name)
        for each in fitted
        if each.surface and each.name not in data.variables
        for name in spare
        if (each.is_nameless or is_nameless(data[name]))
        and (own := read_column(data, name).surface)
        and each.surface.likeness(own) >= _LEAST_LIKENESS
    ]
    is_clear = len(dict(pairs)) == len({name for _, name in pairs}) == len(pairs)
    return data.rename(dict(pairs)) if is_clear else data


def match_curves(fitted: Sequence[FittedCurve], data: xr.Dataset) -> xr.Dataset:
    """Rename curves that have no name of their own, and align and cut grids as in the fit."""
    data = _with_fitted_names(fitted, data)
    for curve in fitted:
        data = _as_curve_again(data, curve.name)
        dim = _grid_dimension(data, curve.name)
        if dim is None:
            continue
        like, grid = alignment.axis_of(curve.labels, curve.unit), data[dim].to_numpy()
        is_aligned = alignment.alignment_of(unit_of(data[dim]))
        if like is None and not is_aligned and _is_within(grid, curve.labels).all():
            continue
        if sum(dim in item.dims for item in data.data_vars.values()) > 1:
            # Curves that share a grid here need not have shared one in the fit.
            own = f"{curve.name}_{dim}"
            data, dim = data.assign({curve.name: data[curve.name].rename({dim: own})}), own
        if like is not None or curve.labels.dtype.kind == "M":
            data = realign.conform(data, dim, like)
        data = _without_strays(data, dim, curve)
    _warn_of_short_rows(fitted, data)
    return data


def _as_curve_again(data: xr.Dataset, name: str) -> xr.Dataset:
    """A column of a long table was read as a scalar if no sample had two values in it."""
    visits = data.variables[name].encoding.get(VISITS) if name in data.variables else None
    if visits is None or data.variables[name].dims != (OBS,):
        return data
    label = next((n for n in (visits.id_name, OBS) if n in data.variables), None)
    values = data.variables[name].to_numpy()
    at, grid = pd.factorize(visits.places.to_numpy(), sort=True)
    seen = pd.crosstab(visits.places.index, at) > 0
    ids = data[label].to_numpy() if label else np.full(len(values), None)
    is_seen = seen.reindex(ids, fill_value=False).to_numpy(dtype=bool)
    if (pd.notna(values) & ~is_seen.any(axis=1)).any():
        return data
    dim = f"{name}_{visits.dimension}"
    data = data.assign({name: ((OBS, dim), np.where(is_seen, values[:, None], np.nan))})
    return data.assign_coords({dim: (dim, grid, unit_attrs(visits.unit))})


def _short_rows(data: xr.Dataset, curve: FittedCurve) -> int:
    """How many rows lack more of an end than their own gaps explain."""
    dim, fitted = _grid_dimension(data, curve.name), curve.labels[curve.measured]
    array = data.variables[curve.name] if dim else None
    if array is None or array.chunks or not grids.comparable(data[dim].to_numpy(), fitted):
        return 0
    points, (low, high) = grids.as_floats(data[dim].to_numpy()), grids.as_floats(fitted[[0, -1]])
    order = np.argsort(points)
    points, seen = points[order], pd.notna(array.transpose(OBS, dim).to_numpy())[:, order]
    first, last = points[seen.argmax(axis=1)], points[::-1][seen[:, ::-1].argmax(axis=1)]
    lacking = np.maximum(first - low, high - last)
    doubtful = np.flatnonzero(seen.any(axis=1) & (lacking > _LONG_END * (high - low)))
    return sum(lacking[i] > 2 * np.diff(points[seen[i]]).max(initial=0) for i in doubtful)


def _warn_of_short_rows(fitted: Sequence[FittedCurve], data: xr.Dataset) -> None:
    """As with the weather of a year that is not over."""
    short = {curve.name: count for curve in fitted if (count := _short_rows(data, curve))}
    if short:
        warn(
            f"{max(short.values()):,} of the {data.sizes[OBS]:,} new rows cover only part of the "
            f"fitted range of {listing(short)}. The rest was guessed from the fitted rows, so "
            "their intervals are too narrow. Give whole curves if you can."
        )


def gather_record(data: xr.Dataset, fitted: Sequence[FittedCurve], dim: str) -> xr.Dataset | None:
    """One sample's record, which had no id and so was read as a sample for each line.

    For a fit by day of year or time of day, each year or day of it is a sample. None if the lines
    may really be samples: they have labels, or are few for the fitted grid.
    """
    like, points = alignment.axis_of(fitted[0].labels, fitted[0].unit), data[dim].to_numpy()
    labels = {str(name) for name, array in data.coords.items() if array.dims == (OBS,)}
    is_few = like is None and len(points) < max(_FEWEST_LINES, fitted[0].labels.size / 2)
    if is_few or labels - {OBS, dim} or not pd.Index(points).is_unique or pd.isna(points).any():
        return None
    turns = alignment.turns_of(points, like)
    _, starts, rows = np.unique(turns, return_index=True, return_inverse=True)
    grids.refuse_grid(len(starts), len(points), dim, len(fitted))
    curves = {}
    for curve in fitted:
        values = as_numbers(one_per_row(data, curve.name, "curve"), curve.name, "curve")
        matrix = grids.to_matrix(rows, np.arange(len(rows)), values, (len(starts), len(rows)))
        curves[curve.name] = (OBS, dim), matrix
    others = data.drop_vars([*curves, dim, OBS], errors="ignore")
    others = others.isel({OBS: starts}, missing_dims="ignore")
    warn(f"The {len(rows):,} lines have no id, and were read as {len(starts)} sample(s).")
    return others.assign(curves).assign_coords({dim: points, f"first_{dim}": (OBS, points[starts])})


def _grid_dimension(data: xr.Dataset, name: str) -> str | None:
    dims = data.variables[name].dims if name in data.variables else ()
    others = [str(dim) for dim in dims if dim != OBS]
    return others[0] if len(dims) == 2 and len(others) == 1 and others[0] in data.coords else None


def _likeness(data: xr.Dataset, name: str, curve: FittedCurve) -> float:
    dim = _grid_dimension(data, name)
    if dim is None:
        return float(data[name].size == data.sizes[OBS] * curve.labels.size)
    grid = data[dim].to_numpy()
    in_time = grid.dtype.kind == "M" or alignment.alignment_of(unit_of(data[dim]))
    if in_time and alignment.alignment_of(curve.unit):
        return _LEAST_LIKENESS
    return grids.likeness(grid, curve.labels)


def _with_fitted_names(fitted: Sequence[FittedCurve], data: xr.Dataset) -> xr.Dataset:
    absent = [curve for curve in fitted if curve.name not in data.variables]
    if not absent:
        return data
    known = {curve.name for curve in fitted}
    spare = [str(k) for k, item in data.data_vars.items() if item.ndim == 2 and k not in known]
    pairs = [
        (name, curve)
        for name in spare
        for curve in absent
        if (curve.is_nameless or is_nameless(data[name]))
        and _likeness(data, name, curve) >= _LEAST_LIKENESS
    ]
    # Where grids cannot tell, temp_new is still temp.
    akin = [(name, curve) for name, curve in pairs if curve.name.casefold() in name.casefold()]
    taken = {key for name, curve in akin for key in (name, curve.name)}
    pairs = akin + [(name, curve) for name, curve in pairs if not {name, curve.name} & taken]
    if _is_ambiguous(pairs):
        pairs = [p for p in pairs if _likeness(data, p[0], p[1]) > 1 - grids.NEAR] or pairs
    if _is_ambiguous(pairs):
        raise InputError(
            f"The grids do not tell which of {listing(dict.fromkeys(n for n, _ in pairs))} is "
            f"which of the fitted curves {listing(dict.fromkeys(c.name for _, c in pairs))}. "
            "Name each file or variable after its curve."
        )
    for name, curve in pairs:
        rivals = [c for c in fitted if _likeness(data, name, c) >= _LEAST_LIKENESS]
        if name not in taken and (len(rivals) > 1 or not is_nameless(data[name])):
            warn(f"{name!r} was taken for the fitted curve {curve.name!r}, whose grid it has.")
    if not pairs and len(absent) == len(spare) == 1 and is_nameless(data[spare[0]]):
        grid, labels = data[str(_grid_dimension(data, spare[0]))].to_numpy(), absent[0].labels
        warn(
            f"{spare[0]!r} was not taken for {absent[0].name!r}: its grid runs from {grid.min()} "
            f"to {grid.max()}, and the fitted one from {labels[0]} to {labels[-1]}."
        )
    return data.rename({name: curve.name for name, curve in pairs})


def _is_ambiguous(pairs: list[tuple[str, FittedCurve]]) -> bool:
    return len({name for name, _ in pairs}) + len({c.name for _, c in pairs}) < 2 * len(pairs)


def _is_within(grid: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Which points have the fitted range in reach; all, if the grids cannot be compared."""
    if not grids.comparable(grid, fitted):
        return np.ones(len(grid), dtype=bool)
    low, high = grids.reach(grids.as_floats(fitted))
    return ~((grids.as_floats(grid) < low) | (grids.as_floats(grid) > high))


def _without_strays(data: xr.Dataset, dim: str, curve: FittedCurve) -> xr.Dataset:
    within = _is_within(data[dim].to_numpy(), curve.labels)
    if within.all() or not within.any():
        return data
    counts = pd.notna(data[curve.name].transpose(OBS, dim).to_numpy()).sum(axis=0)
    strays = int(counts[~within].sum())
    # An aligned axis has a known unit, so there a longer record is just longer.
    if not alignment.alignment_of(curve.unit) and strays > _STRAY_SHARE * counts.sum():
        return data
    if strays:
        warn(
            f"Left out {strays:,} values of {curve.name!r} outside the fitted range, "
            f"{curve.labels[0]} to {curve.labels[-1]} {curve.unit}".rstrip()
            + "."
        )
    return data.isel({dim: within})
