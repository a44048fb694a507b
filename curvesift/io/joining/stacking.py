"""Putting batches of samples one below the other.

Two tables are batches if they hold the same variables for different samples. They are given the
same names, variables and grids, and are then concatenated.
"""

import difflib
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment, circles, grids, quantities, realign, remembered, stretching
from curvesift.data.columns import FAULT, SPELLINGS, as_labels, is_nameless, unit_of
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.joining.piece import Piece, keys_of
from curvesift.io.tables import hints
from curvesift.io.tables.spelling import warn_of_twins

# Batches of one curve may be cut differently, but two curves seldom share half their range.
_LEAST_LIKENESS = 0.5


def _curves(piece: Piece) -> dict[str, xr.DataArray]:
    """Return the curves and the surfaces."""
    return {str(name): item for name, item in piece.data.data_vars.items() if item.ndim > 1}


def _grid(curve: xr.DataArray) -> np.ndarray:
    return curve[curve.dims[-1]].to_numpy()


def _curve_names(piece: Piece, first: Piece) -> dict[str, str] | None:
    """Map each curve to its name in `first`. Return None unless both have the same curves."""
    ours, theirs = _curves(piece), _curves(first)
    names = {name: name for name in ours if name in theirs}
    spare, absent = [n for n in ours if n not in names], [n for n in theirs if n not in names]
    if len(spare) == len(absent) == 1:
        pair = ours[spare[0]], theirs[absent[0]]
        in_time = all(_grid(curve).dtype.kind == "M" for curve in pair)
        alike = in_time or grids.likeness(*map(_grid, pair)) >= _LEAST_LIKENESS
        if alike and pair[0].ndim == pair[1].ndim and any(map(is_nameless, pair)):
            names[spare[0]] = absent[0]
    return names if len(names) == len(ours) == len(theirs) else None


def _named(piece: Piece) -> set[str]:
    return {str(name) for name, item in piece.data.data_vars.items() if not is_nameless(item)}


@dataclass
class _Group:
    """Batches of the same variables. `ids` counts the batches that have each id."""

    batches: list[Piece] = field(default_factory=list)
    ids: Counter[str] = field(default_factory=Counter)


def _is_batch_of(piece: Piece, ids: set[str] | None, group: _Group) -> bool:
    """Return whether the piece holds further samples of the variables that the group has."""
    first, again = group.batches[0], sum(group.ids[name] for name in ids or ())
    names = _curve_names(piece, first)
    if names is None and ids is not None and _curves(piece).keys() & _curves(first).keys():
        # Stations record different things, so one that shares a curve and no id is another.
        return again == 0
    if names is None or not (names or _named(piece) == _named(first)):
        return False
    shared = _named(piece) & _named(first)
    if ids is None or all(hints.is_counter_name(p.id_name or "") for p in (piece, first)):
        # Without true ids, only a variable that both have, with other values, shows a new batch.
        if any(not piece.data[name].variable.equals(first.data[name].variable) for name in shared):
            return _named(piece) == _named(first)
        if ids is None:
            return False
    # A few samples may be measured again in a later batch.
    return again == 0 or (bool(names and shared) and 2 * again < min(len(ids), group.ids.total()))


def _nearest_in_name(piece: Piece, groups: list[_Group]) -> _Group:
    firsts = [group.batches[0].source for group in groups]
    scores = [difflib.SequenceMatcher(None, piece.source, name).ratio() for name in firsts]
    if scores.count(max(scores)) > 1:
        raise InputError(
            f"{piece.source} may continue any of {listing(firsts)}, which have its grid. "
            "Begin the name of each file with that of its curve."
        )
    return groups[int(np.argmax(scores))]


def stack_batches(pieces: list[Piece]) -> list[Piece]:
    """Merge the tables that have the same curves, or the same scalars, for different samples."""
    with_ids = all(piece.id_name for piece in pieces)
    all_ids = map(set, keys_of(pieces)) if with_ids else [None] * len(pieces)
    groups: list[_Group] = []
    for piece, ids in zip(pieces, all_ids, strict=True):
        may_stack = with_ids or piece.id_name is None
        fitting = [group for group in groups if may_stack and _is_batch_of(piece, ids, group)]
        if not fitting:
            groups.append(_Group())
        group = _nearest_in_name(piece, fitting) if fitting else groups[-1]
        group.batches.append(piece)
        group.ids.update(ids)
    return [_stack(g.batches) if len(g.batches) > 1 else g.batches[0] for g in groups]


def _like_first(piece: Piece, first: Piece) -> xr.Dataset:
    """Rename the batch's id, curves and grids to those of the first batch."""
    data = piece.data.drop_vars("obs", errors="ignore")
    if first.id_name:
        data = data.assign_coords({first.id_name: ("obs", piece.ids.to_numpy())})
    shared = _curves(piece).keys() & _curves(first).keys()
    names = _curve_names(piece, first) or {name: name for name in shared}
    dims = {
        ours: theirs
        for old, new in names.items()
        if set(data[old].dims) != set(first.data[new].dims)
        for ours, theirs in zip(data[old].dims, first.data[new].dims, strict=False)
    }
    return data.rename({old: new for old, new in [*names.items(), *dims.items()] if old != new})


def _on_one_grid(parts: list[xr.Dataset], dim: str) -> list[xr.Dataset]:
    axes = [alignment.axis_of(part[dim].to_numpy(), unit_of(part[dim])) for part in parts]
    if like := next((axis for axis in axes if axis), None):
        parts = [realign.conform(part, dim, like) for part in parts]
    if circles.MONTH_OF_YEAR in [unit_of(part[dim]) for part in parts]:
        season = circles.Cut(parts[0][dim].to_numpy().min(), 12, 1)
        months = [(dim, season.apply(part[dim].to_numpy()), parts[0][dim].attrs) for part in parts]
        parts = [part.assign_coords({dim: own}) for part, own in zip(parts, months, strict=True)]
    if len(units := {unit_of(part[dim]).casefold() for part in parts} - {""}) > 1:
        warn(f"The batches give {dim!r} in {listing(sorted(units))}, and were stacked as they are.")
    reference = parts[0][dim].to_numpy()
    if not all(grids.comparable(part[dim].to_numpy(), reference) for part in parts):
        raise InputError(f"{dim!r} holds dates in one batch and numbers in another. Use one kind.")
    points = [grids.snapped(part[dim].to_numpy(), reference) for part in parts]
    rows, curves = sum(part.sizes["obs"] for part in parts), len(parts[0].data_vars)
    grids.refuse_grid(rows, len(np.unique(np.concatenate(points))), dim, curves)
    pairs = zip(parts, points, strict=True)
    return [part.assign_coords({dim: (dim, grid, part[dim].attrs)}) for part, grid in pairs]


def _with_all_variables(parts: list[xr.Dataset], batches: list[Piece]) -> list[xr.Dataset]:
    """Give every batch the variables that any has, with missing values where it lacks one."""
    examples = {name: item for part in parts[::-1] for name, item in part.data_vars.items()}
    whole = []
    for part, piece in zip(parts, batches, strict=True):
        # A small batch may have taken for a label what the others show to be a scalar.
        part = part.reset_coords([name for name in examples if name in part.coords])
        if lacking := [name for name in examples if name not in part]:
            message = f"{piece.source} lacks {listing(lacking)}, which is missing for its samples."
            warn(message, "missing variables")
        for name in lacking:
            dims, gap = examples[name].dims, None if examples[name].dtype == object else np.nan
            absent = {dim: examples[name][dim].variable for dim in dims[1:] if dim not in part.dims}
            part = part.assign_coords(absent)
            part[name] = dims, np.full([part.sizes[dim] for dim in dims], gap)
        whole.append(part)
    return whole


def _in_one_quantity(parts: list[xr.Dataset], batches: list[Piece]) -> list[xr.Dataset]:
    named = [remembered.quantities_in(part) for part in parts]
    wanted = {name: quantity for own in named[::-1] for name, quantity in own.items()}
    wanted |= {k: v for own in named for k, v in own.items() if v == quantities.ABSORBANCE}
    pairs = zip(parts, batches, strict=True)
    return [remembered.in_quantities(part, wanted, piece.source) for part, piece in pairs]


def _of_one_kind(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Give a column one kind in all batches. In a small one, categories may look like numbers."""
    labels = {name for part in parts for name in part.coords if hints.is_batch_name(str(name))}
    parts = [part.set_coords([name for name in labels if name in part]) for part in parts]
    texts = {k: v.attrs for part in parts for k, v in part.data_vars.items() if v.dtype == object}
    for part in parts:
        for name in [name for name in texts if name in part.data_vars]:
            array = part.variables[name]
            if array.ndim == 1 and array.dtype.kind in "iuf" and FAULT not in array.attrs:
                spelt = array.encoding.get(SPELLINGS, {})
                written = [spelt.get(label, label) for label in as_labels(pd.Series(array.values))]
                part[name] = xr.Variable(array.dims, np.array(written, dtype=object), texts[name])
    return parts


def _stack(batches: list[Piece]) -> Piece:
    first, source = batches[0], " + ".join(piece.source for piece in batches)
    parts = [_like_first(piece, first) for piece in batches]
    parts = _with_all_variables(_of_one_kind(_in_one_quantity(parts, batches)), batches)
    note(f"{listing((piece.source for piece in batches), 3)} were stacked, as batches of samples.")
    shared = set.intersection(*(set(part.coords) for part in parts))
    parts = [part.drop_vars(set(part.coords) - shared) for part in parts]
    for dim in set(parts[0].dims) - {"obs"}:
        parts = _on_one_grid(parts, str(dim))
    data = xr.concat(parts, "obs", data_vars="all", coords="minimal", compat="equals", join="outer")
    for name in map(str, data.data_vars):
        data.variables[name].encoding = dict(parts[0][name].encoding)
        if stretching.DURATIONS in parts[0][name].encoding:
            lengths = np.concatenate([stretching.durations_in(part, name) for part in parts])
            ids = data[first.id_name or "obs"].to_numpy()
            durations = stretching.Durations(first.id_name or "", pd.Series(lengths, ids))
            data.variables[name].encoding[stretching.DURATIONS] = durations
        if faults := [part[name].attrs[FAULT] for part in parts if FAULT in part[name].attrs]:
            data.variables[name].attrs[FAULT] = faults[0]
        if data[name].ndim == 1:
            warn_of_twins(data[name].to_numpy(), name, source)
    return replace(first, data=data, source=source)
