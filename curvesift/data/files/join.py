"""Joining what several files or sheets hold, by id."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.files.assembly import refuse_grid, with_index
from curvesift.data.files.layout import Piece
from curvesift.data.files.options import warn
from curvesift.data.files.table import ROW_LABEL, fold
from curvesift.errors import InputError, listing


def _ids(piece: Piece) -> pd.Index:
    return pd.Index(piece.data[piece.id_name].to_numpy())


def _loose(text: str) -> str:
    """An id without what spreadsheets and typists change: case, leading zeros, a final .0."""
    number = re.fullmatch(r"0*(\d+)(?:\.0+)?", text)
    return number[1] if number else text.casefold()


def _keys(pieces: list[Piece]) -> list[pd.Index]:
    """The ids as text, matched loosely unless that would confuse two ids of one table."""
    for piece in pieces:
        if _ids(piece).hasnans:
            raise InputError(
                f"{piece.source} has rows with no {piece.id_name!r}, which cannot be joined. "
                "Fill in the id or remove those rows."
            )
    exact = [_ids(piece).astype(str) for piece in pieces]
    loose = [keys.map(_loose) for keys in exact]
    safe = all(a.nunique() == b.nunique() for a, b in zip(exact, loose, strict=True))
    return loose if safe else exact


def _stack(batches: list[Piece]) -> Piece:
    """Tables with the same variables and different samples, one below the other."""
    first = batches[0]
    parts = [piece.data.drop_vars("obs", errors="ignore") for piece in batches]
    parts = [
        part.assign_coords({first.id_name: ("obs", _ids(piece).to_numpy())})
        for part, piece in zip(parts, batches, strict=True)
    ]
    shared = set.intersection(*(set(part.coords) for part in parts))
    parts = [part.drop_vars(set(part.coords) - shared) for part in parts]
    for dim in set(first.data.dims) - {"obs"}:
        points = len(np.unique(np.concatenate([part[dim] for part in parts])))
        rows = sum(part.sizes["obs"] for part in parts)
        refuse_grid(rows, points, str(dim), len(first.data.data_vars))
    data = xr.concat(parts, "obs", data_vars="all", coords="minimal", compat="equals", join="outer")
    return Piece(data, " + ".join(piece.source for piece in batches), first.id_name)


def _stack_batches(pieces: list[Piece]) -> list[Piece]:
    alike = defaultdict(list)
    for piece, keys in zip(pieces, _keys(pieces), strict=True):
        form = frozenset((k, v.dims, v.dtype == object) for k, v in piece.data.data_vars.items())
        alike[form].append((piece, keys.unique()))
    stacked = []
    for group in alike.values():
        batches = [piece for piece, _ in group]
        disjoint = pd.Index(np.concatenate([keys for _, keys in group])).is_unique
        stacked += [_stack(batches)] if len(batches) > 1 and disjoint else batches
    return stacked


def _align(pieces: list[Piece]) -> list[Piece]:
    """Keep the ids that every table has, in the order of the first or of the one that repeats."""
    keys = _keys(pieces)
    repeating = [i for i, index in enumerate(keys) if not index.is_unique]
    lead = keys[repeating[0] if repeating else 0]
    for i in repeating[1:]:
        if not keys[i].equals(lead):
            raise InputError(
                f"Ids repeat in both {pieces[repeating[0]].source} and {pieces[i].source} "
                f"({listing(_ids(pieces[i])[keys[i].duplicated()].unique(), 3)}), so their rows "
                "cannot be paired. Make the ids unique, or pass argument= for a long table."
            )
    keep = np.logical_and.reduce([lead.isin(index) for index in keys])
    if not keep.any():
        examples = "; ".join(f"{p.source} has {listing(_ids(p), 2)}" for p in pieces[:4])
        raise InputError(f"No id is in every table: {examples}. Check id= and sheet=.")
    aligned = []
    for piece, index in zip(pieces, keys, strict=True):
        unmatched = _ids(piece)[~index.isin(lead[keep])].unique()
        if len(unmatched):
            warn(
                f"Left out {len(unmatched)} of the ids in {piece.source}, unmatched in another "
                f"table: {listing(unmatched)}."
            )
        rows = index.get_indexer(lead[keep]) if index.is_unique else np.flatnonzero(keep)
        aligned.append(Piece(piece.data.isel(obs=rows), piece.source, piece.id_name))
    return aligned


def _merge(pieces: list[Piece]) -> xr.Dataset:
    """Put tables whose rows are already in one order side by side."""
    merged = pieces[0].data.drop_vars("obs", errors="ignore")
    for piece in pieces[1:]:
        data = piece.data.drop_vars("obs", errors="ignore")
        if piece.id_name and fold(piece.id_name) in [fold(str(name)) for name in merged.coords]:
            data = data.drop_vars(piece.id_name)
        for dim in [dim for dim in data.dims if dim != "obs" and dim in merged.variables]:
            if not data[dim].variable.equals(merged[dim].variable):
                curve = next(name for name, item in data.data_vars.items() if dim in item.dims)
                data = data.rename({dim: f"{curve}_{dim}"})
        for name in [name for name in data.variables if name in merged.variables]:
            is_label = name in data.coords and name in merged.coords and name not in merged.dims
            if not is_label and not data[name].variable.equals(merged[name].variable):
                raise InputError(
                    f"{piece.source} and an earlier table both have {str(name)!r}, with different "
                    "values. Rename or remove one, or choose with sheet=."
                )
            if name not in data.dims:
                data = data.drop_vars([name])
        merged = xr.merge([merged, data], compat="override", join="exact")
    return merged


def _without_side_sheets(pieces: list[Piece]) -> list[Piece]:
    """Leave out sheets of notes, which share neither ids nor a length with the curves."""
    main = max(pieces, key=lambda piece: (len(piece.data.dims) > 1, piece.data.nbytes))
    kept = []
    for piece in pieces:
        has_numbers = any(item.dtype != object for item in piece.data.data_vars.values())
        if piece.id_name and main.id_name:
            ours, theirs = (_ids(p).dropna().astype(str).map(_loose) for p in (piece, main))
            related = ours.isin(theirs).any() or len(piece.data.dims) > 1
        else:
            related = has_numbers and piece.data.sizes["obs"] == main.data.sizes["obs"]
        if piece is main or related or not piece.is_sheet:
            kept.append(piece)
        else:
            warn(f"Left out {piece.source}, which shares no ids with {main.source}.")
    return kept


def _check_order_can_pair(pieces: list[Piece]) -> None:
    nameless = next(piece for piece in pieces if piece.id_name is None)
    if len({piece.data.sizes["obs"] for piece in pieces}) > 1:
        sizes = ", ".join(f"{piece.source} has {piece.data.sizes['obs']}" for piece in pieces)
        raise InputError(
            f"{nameless.source} has no id, and the numbers of rows differ: {sizes}. "
            "Give every table an id column and pass id=."
        )
    keys = _keys([piece for piece in pieces if piece.id_name])
    if not all(index.equals(keys[0]) for index in keys):
        raise InputError(
            f"{nameless.source} has no id, and the other tables differ in the order of theirs. "
            "Give every table an id column."
        )
    warn(f"{nameless.source} has no id column, so the tables were joined by the order of rows.")


def _with_id_beside_index(piece: Piece) -> Piece:
    """Joining rebuilds the `obs` index, so an id of that very name needs a second one."""
    if piece.id_name != "obs":
        return piece
    data = piece.data.assign_coords({ROW_LABEL: ("obs", piece.data["obs"].to_numpy())})
    return Piece(data, piece.source, ROW_LABEL, piece.is_sheet)


def join(pieces: list[Piece]) -> xr.Dataset:
    """One Dataset from all pieces, with unmatched and repeated ids reported."""
    if len(pieces) > 1:
        pieces = _without_side_sheets([_with_id_beside_index(piece) for piece in pieces])
    id_name = next((piece.id_name for piece in pieces if piece.id_name), None)
    if len(pieces) == 1:
        data = pieces[0].data
    elif all(piece.id_name for piece in pieces):
        data = _merge(_align(_stack_batches(pieces)))
    else:
        _check_order_can_pair(pieces)
        data = _merge(pieces)
    if id_name is not None:
        ids = pd.Index(data[id_name].to_numpy())
        repeated = ids[ids.duplicated()].dropna().unique()
        if len(repeated):
            warn(
                f"{id_name!r} repeats for {len(repeated)} of its values ({listing(repeated, 3)}). "
                f"All {len(ids)} rows were kept as separate samples; for repeated measures, "
                "fit with it as the group."
            )
    return with_index(data, id_name)
