"""One table's Dataset, with what is needed to join it to the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from curvesift.errors import InputError
from curvesift.io.assembly import assemble
from curvesift.io.layouts import contents_of
from curvesift.io.tables import keys
from curvesift.io.tables.ids import loose
from curvesift.io.tables.table import Table


@dataclass
class Piece:
    """The Dataset of one table or stored file.

    `id_name` is the coordinate by which it is joined. If that is made of several labels, as
    farm_year is, `id_columns` lists them. A piece that `may_be_notes` was not named by the user,
    and is left out if it matches nothing.
    """

    data: xr.Dataset
    source: str
    id_name: str | None
    may_be_notes: bool = False
    id_columns: tuple[str, ...] = ()

    @property
    def ids(self) -> pd.Index:
        return pd.Index(self.data[self.id_name].to_numpy())

    def with_id(self, labels: Sequence[str]) -> "Piece":
        """Return the piece with an id that is made of one or more of its labels."""
        name, data = keys.id_name(labels), self.data
        if name not in data.coords:
            ids = keys.joined_labels([data[label].to_numpy() for label in labels])
            data = data.assign_coords({name: ("obs", ids)})
        return Piece(data, self.source, name, id_columns=tuple(labels))


def piece_of(table: Table, id_columns: tuple[str, ...]) -> Piece:
    """Read a table by its layout, and assemble what it holds."""
    found = contents_of(table, id_columns)
    return Piece(assemble(found), table.source, found.id_name, table.may_be_notes, found.id_columns)


def keys_of(pieces: list[Piece]) -> list[pd.Index]:
    """Return each piece's ids, without case or leading zeros unless that would merge two ids."""
    for piece in pieces:
        if piece.ids.hasnans:
            raise InputError(
                f"{piece.source} has rows with no {piece.id_name!r}, which cannot be joined. "
                "Fill in the id or remove those rows."
            )
    exact = [piece.ids.astype(str) for piece in pieces]
    loosened = [ids.map(loose) for ids in exact]
    safe = all(a.nunique() == b.nunique() for a, b in zip(exact, loosened, strict=True))
    return loosened if safe else exact
