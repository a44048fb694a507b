"""Give the curves and surfaces of new rows the names that the fit knows them by.

These are steps of `recipe.py`, which prepares new rows for prediction. A curve that has no name of
its own (it is nameless) is named after its file, and the new file has another name. Such a curve is
recognised by its grid. The likeness of two grids is the share of their joint range that both cover.

A `FittedCovariate` describes a covariate in the fit, and a curve's `labels` are its fitted grid.
"""

from collections.abc import Sequence
from typing import TypeAlias

import xarray as xr

from curvesift.data import alignment, grids
from curvesift.data.columns import OBS, is_nameless, read_column, unit_of
from curvesift.data.new_rows.covariate import FittedCovariate, grid_dimension
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

# Two grids' likeness runs from 0 to 1. A new curve may cover only part of the fitted range, but
# with less likeness than this it may as well be another curve.
_LEAST_LIKENESS = 0.5

# Each pair is a new variable's name, and a fitted covariate that it may be.
_Pairs: TypeAlias = list[tuple[str, FittedCovariate]]


def rename_surfaces(fitted: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Returns the data with surfaces renamed by their grids; unchanged if those are ambiguous."""
    unknown = _unknown_variables(fitted, data, ndim=3)
    pairs = [
        (name, covariate)
        for covariate in fitted
        if covariate.surface and covariate.name not in data.variables
        for name in unknown
        if (covariate.is_nameless or is_nameless(data[name]))
        and (new_grids := read_column(data, name).surface)
        and covariate.surface.likeness(new_grids) >= _LEAST_LIKENESS
    ]
    return data if _is_ambiguous(pairs) else _renamed(data, pairs)


def rename_curves(curves: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Returns the data with unknown curves renamed after the fitted ones that it lacks.

    Curves are paired if their grids are alike. Where that is ambiguous, a similar name decides, and
    then an equal grid. If it is still ambiguous, `InputError` is raised.
    """
    absent = [curve for curve in curves if curve.name not in data.variables]
    if not absent:
        return data
    unknown = _unknown_variables(curves, data, ndim=2)
    pairs = [
        (name, curve)
        for name in unknown
        for curve in absent
        if (curve.is_nameless or is_nameless(data[name]))
        and _likeness(data, name, curve) >= _LEAST_LIKENESS
    ]
    # "temp_new" is the fitted "temp", even if "rain" has the same grid.
    by_name = [(name, curve) for name, curve in pairs if curve.name.casefold() in name.casefold()]
    settled = {key for name, curve in by_name for key in (name, curve.name)}
    pairs = by_name + [(name, curve) for name, curve in pairs if not {name, curve.name} & settled]
    if _is_ambiguous(pairs):
        pairs = [pair for pair in pairs if _likeness(data, *pair) > 1 - grids.NEAR] or pairs
    if _is_ambiguous(pairs):
        raise InputError(
            f"The grids do not tell which of {listing(dict.fromkeys(n for n, _ in pairs))} is "
            f"which of the fitted curves {listing(dict.fromkeys(c.name for _, c in pairs))}. "
            "Name each file or variable after its curve."
        )
    for name, curve in pairs:
        rivals = [other for other in curves if _likeness(data, name, other) >= _LEAST_LIKENESS]
        if name not in settled and (len(rivals) > 1 or not is_nameless(data[name])):
            warn(f"{name!r} was taken for the fitted curve {curve.name!r}, whose grid it has.")
    if not pairs and len(absent) == len(unknown) == 1 and is_nameless(data[unknown[0]]):
        grid, fitted = data[str(grid_dimension(data, unknown[0]))].to_numpy(), absent[0].labels
        warn(
            f"{unknown[0]!r} was not taken for {absent[0].name!r}: its grid runs from {grid.min()} "
            f"to {grid.max()}, and the fitted one from {fitted[0]} to {fitted[-1]}."
        )
    return _renamed(data, pairs)


def _unknown_variables(fitted: Sequence[FittedCovariate], data: xr.Dataset, ndim: int) -> list[str]:
    """Returns the names of the variables with `ndim` dimensions that the fit does not know."""
    known = {covariate.name for covariate in fitted}
    return [str(k) for k, array in data.data_vars.items() if array.ndim == ndim and k not in known]


def _likeness(data: xr.Dataset, name: str, curve: FittedCovariate) -> float:
    """Returns the likeness, from 0 to 1, of the new variable's grid to the fitted curve's."""
    dim = grid_dimension(data, name)
    if dim is None:  # Without grid values, only the number of points can be compared.
        return float(data[name].size == data.sizes[OBS] * curve.labels.size)
    grid = data[dim].to_numpy()
    is_in_time = grid.dtype.kind == "M" or alignment.alignment_of(unit_of(data[dim]))
    if is_in_time and alignment.alignment_of(curve.unit):
        return _LEAST_LIKENESS  # It is not aligned as in the fit yet, so it may be any such curve.
    return grids.likeness(grid, curve.labels)


def _is_ambiguous(pairs: _Pairs) -> bool:
    """Whether a new variable or a fitted covariate is in two pairs."""
    return len({name for name, _ in pairs}) + len({c.name for _, c in pairs}) < 2 * len(pairs)


def _renamed(data: xr.Dataset, pairs: _Pairs) -> xr.Dataset:
    return data.rename({name: covariate.name for name, covariate in pairs})
