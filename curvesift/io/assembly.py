"""The assembler, which makes a Dataset of the measurements that any layout has found.

Whatever a file looks like, it holds facts of one form: a sample has a value of some variable at
some position, such as a wavelength. A layout only lists these facts, as `Measurements`. This module
gives all samples one grid, fills in the arrays and builds the Dataset.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, grids
from curvesift.data.columns import (
    FACTOR,
    FAULT,
    NAMELESS,
    OBS,
    SPELLINGS,
    VISITS,
    Visits,
    fault_of,
    unit_attrs,
)
from curvesift.data.notices import warn
from curvesift.data.quantities import QUANTITY
from curvesift.data.stretching import DURATIONS, Durations
from curvesift.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Axis:
    """The positions at which a variable was measured, such as wavelengths or dates.

    Variables that are given the same Axis object share one grid. With `merge_near`, positions that
    differ between samples by a small part of a step count as one.
    """

    name: str
    positions: np.ndarray
    unit: str = ""
    merge_near: bool = False


@dataclass(eq=False)
class Measurements:
    """All values of one variable. A scalar has no axes, a curve has one and a surface has two.

    The values come in either of two forms.

    - As a block, if `samples` is None: `values[i, j]` belongs to sample i at `positions[j]`.
    - As a list: `values[k]` belongs to sample number `samples[k]` at `positions[k]`. Samples may
      then have different positions, and two values for one position are averaged.

    Attributes:
        is_label: The variable names or dates the samples, and is never a covariate.
        is_factor: The variable is a factor, though some of its levels look like numbers.
        is_nameless: The file gave the curve no name, so `variable` was made up.
        quantity: What a spectrum measures, such as absorbance, if its file says so.
        fault: The message for its first faulty cell. A fit that uses the variable raises it.
        visits: For a scalar from a long table, the positions at which each sample was seen.
        spellings: For a scalar, the other reading of its values, in case a fit had that one.
        durations: For a curve that was stretched, how long each record was.
    """

    variable: str
    values: np.ndarray
    axes: tuple[Axis, ...] = ()
    samples: np.ndarray | None = None
    is_label: bool = False
    is_factor: bool = False
    is_nameless: bool = False
    quantity: str = ""
    fault: str = ""
    visits: Visits | None = None
    spellings: dict[str | None, str | None] | None = None
    durations: Durations | None = None


class Contents(NamedTuple):
    """What a layout found in a table.

    `id_name` is the label that names the samples, if there is one. An id such as farm_year is made
    of several labels, which `id_columns` lists.
    """

    n_samples: int
    measurements: Sequence[Measurements]
    id_name: str | None = None
    id_columns: tuple[str, ...] = ()


def assemble(contents: Contents, sort_grids: bool = True) -> xr.Dataset:
    """Build the Dataset, with the samples along `obs` and the labels as coordinates."""
    _check_names(contents.measurements)
    sharing: dict[tuple[Axis, ...], list[Measurements]] = defaultdict(list)
    for item in contents.measurements:
        sharing[item.axes].append(item)
    variables, coords = {}, {}
    for axes, items in sharing.items():
        if items[0].samples is None:
            points, blocks = _from_blocks(items, contents.n_samples, sort_grids)
        else:
            points, blocks = _from_lists(items, items[0].samples, contents.n_samples)
        for axis, grid in zip(axes, points, strict=True):
            coords[axis.name] = xr.Variable(axis.name, grid, unit_attrs(axis.unit))
        for item, block in zip(items, blocks, strict=True):
            variables[item.variable] = _as_variable(item, block)
    labels = {m.variable: variables[m.variable] for m in contents.measurements if m.is_label}
    others = {m.variable: variables[m.variable] for m in contents.measurements if not m.is_label}
    return with_index(xr.Dataset(others, coords | labels), contents.id_name)


def _check_names(measurements: Sequence[Measurements]) -> None:
    """Refuse a name that two variables have, or a variable and a dimension."""
    names = Counter(item.variable for item in measurements)
    dimensions = {axis.name for item in measurements for axis in item.axes}
    for item in measurements:
        name = item.variable
        if name in dimensions or (name == OBS and not item.is_label):
            raise InputError(f"The name {name!r} is needed for a dimension. Rename the variable.")
        if names[name] > 1:
            raise InputError(f"{name!r} names both a curve and another column. Rename one of them.")


def _from_blocks(
    items: list[Measurements], n_samples: int, sort_grids: bool
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the grids and the arrays of variables that came as blocks on the same axes."""
    points, blocks = [axis.positions for axis in items[0].axes], [item.values for item in items]
    grids.refuse_grid(n_samples, math.prod(map(len, points)), items[0].variable)
    if sort_grids:
        for i, order in enumerate([np.argsort(grid) for grid in points]):
            points[i] = points[i][order]
            blocks = [block.take(order, axis=i + 1) for block in blocks]
    return points, blocks


def _from_lists(
    items: list[Measurements], samples: np.ndarray, n_samples: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the grids and the arrays of variables that came as lists on the same axes."""
    axes = items[0].axes
    if axes[0].unit == alignment.STRETCHED:
        # Records that were stretched to 0-100% are interpolated, since they share no positions.
        grid, fill = alignment.on_one_grid(
            samples, axes[0].positions, n_samples, axes[0].name, axes[0].unit
        )
        grids.refuse_grid(n_samples, len(grid), axes[0].name, len(items))
        return [grid], [fill(item.values) for item in items]
    # `cell` numbers the point of the grid, or the pair of points, on which each value lies.
    points, cell = [], np.zeros(len(samples), dtype=int)
    for axis in axes:
        merge_near = axis.merge_near or bool(alignment.alignment_of(axis.unit))
        grid, index = grids.shared_grid(samples, axis.positions, axis.name, merge_near)
        points.append(grid)
        cell = cell * len(grid) + index
    shape = [len(grid) for grid in points]
    grids.refuse_grid(n_samples, math.prod(shape), axes[0].name, len(items))
    flat = [grids.to_matrix(samples, cell, m.values, (n_samples, math.prod(shape))) for m in items]
    return points, [matrix.reshape(n_samples, *shape) for matrix in flat]


def _as_variable(item: Measurements, block: np.ndarray) -> xr.Variable:
    attrs = {QUANTITY: item.quantity, FAULT: item.fault, FACTOR: "yes" * item.is_factor}
    facts: dict[str, object] = {NAMELESS: item.is_nameless, VISITS: item.visits}
    facts |= {SPELLINGS: item.spellings, DURATIONS: item.durations}
    return xr.Variable(
        (OBS, *(axis.name for axis in item.axes)),
        block,
        {key: text for key, text in attrs.items() if text},
        {key: fact for key, fact in facts.items() if fact},
    )


def is_unique_id(ids: np.ndarray) -> bool:
    """Return whether every row has an id, and no two rows have the same."""
    index = pd.Index(ids)
    return index.is_unique and not index.hasnans


def with_index(data: xr.Dataset, id_name: str | None) -> xr.Dataset:
    """Make the id the `obs` index, if it tells all rows apart."""
    if id_name is None or not is_unique_id(data[id_name].to_numpy()):
        return data
    return data.assign_coords(obs=(OBS, data[id_name].to_numpy()))


def report_faults(data: xr.Dataset) -> xr.Dataset:
    """Warn of faulty cells, which stop only a fit that uses them. Refuse any in a lone curve."""
    faults = {name: fault for name in data.data_vars if (fault := fault_of(data.variables[name]))}
    curves = [name for name in data.data_vars if data.variables[name].ndim > 1]
    if len(curves) == 1 and curves[0] in faults:
        raise InputError(faults[curves[0]])
    if faults:
        warn(f"{next(iter(faults.values()))} Until then, a fit cannot use {listing(faults)}.")
    return data
