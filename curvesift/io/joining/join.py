"""Joining what several files or sheets hold, by id."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.advice import advise
from curvesift.io.assembly import with_index
from curvesift.io.joining.piece import Piece, keys_of
from curvesift.io.joining.stacking import stack_batches
from curvesift.io.tables import hints
from curvesift.io.tables.hints import fold
from curvesift.io.tables.ids import loose
from curvesift.io.tables.table import ROW_LABEL

# Fewer names are a category; and a sample is seldom scanned more often than this.
_FEWEST_NAMES, _MOST_SCANS = 3, 10
# So many rows may disagree through slips of the pen, rather than through a wrong id.
_TYPOS = 0.05


def _match_rows(pieces: list[Piece]) -> list[Piece]:
    """Keep the ids that every table has, and put the rows of all tables in one order."""
    indexes = keys_of(pieces)
    repeating = [i for i, index in enumerate(indexes) if not index.is_unique]
    lead = indexes[repeating[0] if repeating else 0]
    for i in repeating[1:]:
        if not indexes[i].equals(lead):
            raise InputError(
                f"Ids repeat in both {pieces[repeating[0]].source} and {pieces[i].source} "
                f"({listing(pieces[i].ids[indexes[i].duplicated()].unique(), 3)}), so their rows "
                "cannot be paired. Keep one row for each id in one of them, or pass id= with the "
                "columns that together tell rows apart, or argument= for a long table."
            )
    keep = np.logical_and.reduce([lead.isin(index) for index in indexes])
    if not keep.any():
        examples = "; ".join(f"{p.source} has {listing(p.ids, 2)}" for p in pieces[:4])
        raise InputError(f"No id is in every table: {examples}. Check id= and sheet=.")
    aligned = []
    for piece, index in zip(pieces, indexes, strict=True):
        unmatched = piece.ids[~index.isin(lead[keep])].unique()
        if len(unmatched):
            warn(
                f"Left out {len(unmatched)} of the ids in {piece.source}, unmatched in another "
                f"table: {listing(unmatched)}."
            )
        rows = index.get_indexer(lead[keep]) if index.is_unique else np.flatnonzero(keep)
        aligned.append(replace(piece, data=piece.data.isel(obs=rows)))
    return aligned


def _names_of_rows(data: xr.Dataset) -> dict[str, pd.Index]:
    """Return the variables of text that differ in most rows, and so may name the samples."""
    found = {}
    for name, array in data.variables.items():
        if array.dims == ("obs",) and array.dtype == object and name != "obs":
            names = pd.Index([loose(str(value)) for value in array.values], dtype=object)
            if names.nunique() >= max(_FEWEST_NAMES, len(names) / _MOST_SCANS):
                found[str(name)] = names
    return found


def _check_pairing(pieces: list[Piece], is_asked: bool) -> None:
    """Refuse or warn if a column of names shows that the wrong rows have been paired."""
    ours = _names_of_rows(pieces[0].data)
    for piece in pieces[1:]:
        theirs = _names_of_rows(piece.data)
        for (first, left), (second, right) in itertools.product(ours.items(), theirs.items()):
            is_label = first in pieces[0].data.coords and second in piece.data.coords
            # Where one column agrees, another is a relative's or a neighbour's name.
            is_settled = any(left.equals(n) for n in theirs.values()) or any(
                right.equals(n) for n in ours.values()
            )
            if is_settled or not is_label or left.isin(right).mean() <= 0.5:
                continue
            row = int(np.argmax(left != right))
            how = f"by {piece.id_name!r}" if piece.id_name else "by their order"
            message = (
                f"Pairing the rows {how} puts {first!r} {pieces[0].data[first].values[row]!r} of "
                f"{pieces[0].source} beside {second!r} {piece.data[second].values[row]!r} of "
                f"{piece.source}, and {np.sum(left != right):,} rows disagree so. Correct them, or "
                "pass id= with the column that names the samples, under one name in both."
            )
            if not is_asked and np.mean(left != right) > _TYPOS:
                raise InputError(message)
            warn(message)


def _merge(pieces: list[Piece]) -> xr.Dataset:
    """Put tables whose rows are already in one order side by side."""
    merged = pieces[0].data.drop_vars("obs", errors="ignore")
    for piece in pieces[1:]:
        data = piece.data.drop_vars("obs", errors="ignore")
        labels = {fold(str(name)) for name in merged.coords}
        ids = {piece.id_name, *piece.id_columns}
        data = data.drop_vars([name for name in ids if name and fold(name) in labels])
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
            ours, theirs = (p.ids.dropna().astype(str).map(loose) for p in (piece, main))
            is_part = set(_id_columns(piece)) < set(_id_columns(main))
            related = ours.isin(theirs).any() or len(piece.data.dims) > 1 or is_part
        else:
            related = has_numbers and piece.data.sizes["obs"] == main.data.sizes["obs"]
        if piece is main or related or not piece.may_be_notes:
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
    indexes = keys_of([piece for piece in pieces if piece.id_name])
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            f"{nameless.source} has no id, and the other tables differ in the order of theirs. "
            "Give every table an id column."
        )
    warn(f"{nameless.source} has no id column, so the tables were joined by the order of rows.")


def _with_id_beside_index(piece: Piece) -> Piece:
    """Copy an id named `obs` to another name, because joining rebuilds that index."""
    if piece.id_name != "obs":
        return piece
    data = piece.data.assign_coords({ROW_LABEL: ("obs", piece.data["obs"].to_numpy())})
    return Piece(data, piece.source, ROW_LABEL, piece.may_be_notes)


def _id_columns(piece: Piece) -> list[str]:
    return [fold(name) for name in piece.id_columns or (piece.id_name or "",)]


def _join_by_id(pieces: list[Piece], is_asked: bool) -> Piece:
    """Join by the finest id. A table with a coarser one, such as sites, is joined to all years."""
    finest = max(pieces, key=lambda piece: len(piece.id_columns))
    labels = {fold(str(name)) for name in finest.data.coords}

    def is_coarser(piece: Piece) -> bool:
        own = _id_columns(piece)
        return len(finest.id_columns) > 1 and own != _id_columns(finest) and labels >= set(own)

    alike = _match_rows([piece for piece in pieces if not is_coarser(piece)])
    _check_pairing(alike, is_asked)
    return reduce(join_to, filter(is_coarser, pieces), replace(alike[0], data=_merge(alike)))


def join_to(lead: Piece, piece: Piece) -> Piece:
    """Give each row of `lead` what `piece` holds for that row's site, or other coarser id."""
    names = {fold(str(name)): str(name) for name in lead.data.variables}
    if not names.keys() >= set(_id_columns(piece)):
        raise InputError(
            f"{piece.source} has no dates, and no id that {lead.source} has too. Give both one."
        )
    labels = [names[part] for part in _id_columns(piece)]
    keyed = replace(lead, data=lead.data.set_coords(labels)).with_id(labels)
    return replace(lead, data=_merge(_match_rows([keyed, piece])))


def join_pieces(
    pieces: list[Piece], may_repeat: tuple[str, ...] = (), is_asked: bool = False
) -> xr.Dataset:
    """Stack and join all pieces, and report unmatched ids and unexpected repeats.

    Ids named in `may_repeat` are expected to repeat. `is_asked` says that the user named the id.
    """
    if len(pieces) > 1:
        pieces = _without_side_sheets([_with_id_beside_index(piece) for piece in pieces])
    if len(pieces) > 1:
        pieces = stack_batches(pieces)
    id_name = next((piece.id_name for piece in pieces if piece.id_name), None)
    if len(pieces) == 1:
        data = pieces[0].data
    elif all(piece.id_name for piece in pieces):
        joined = _join_by_id(pieces, is_asked)
        data, id_name = joined.data, joined.id_name
        note(f"The tables were joined by {id_name!r}.")
    else:
        _check_order_can_pair(pieces)
        _check_pairing(pieces, is_asked=False)
        data = _merge(pieces)
    is_expected = fold(id_name or "") in map(fold, may_repeat)
    if id_name is not None and not is_expected and not hints.is_counter_name(id_name):
        ids = pd.Index(data[id_name].to_numpy())
        repeated = ids[ids.duplicated()].dropna().unique()
        if len(repeated):
            warn(
                f"{id_name!r} repeats for {len(repeated)} of its values ({listing(repeated, 3)}). "
                f"All {len(ids)} rows were kept. Repeated scans need nothing more; if the response "
                f"was measured each time, fit with group={id_name!r}."
            )
            advise("group", id_name, f"If each {id_name!r} had its response measured several times")
    return with_index(data, id_name)
