"""`read`: from paths to one Dataset."""

import os
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from curvesift.checks import names_of
from curvesift.data.files import roles
from curvesift.data.files.assembly import is_unique_id
from curvesift.data.files.formats import open_file
from curvesift.data.files.join import join
from curvesift.data.files.layout import Piece, understand
from curvesift.data.files.options import Options
from curvesift.data.files.table import ROW_LABEL, Table, fold
from curvesift.errors import InputError, unknown_name


def _shared_id(tables: list[Table]) -> str | None:
    """The one column of every table that can join them."""
    if len(tables) < 2:
        return None
    shared = set.intersection(*({fold(name) for name in table.columns} for table in tables))
    first = tables[0]
    names = [name for name in first.columns if fold(name) in shared]
    if named := [name for name in names if roles.is_id_name(name)]:
        return named[0] if len(named) == 1 else None
    if any(roles.is_id_name(name) for table in tables for name in table.columns):
        return None
    usable = [
        name
        for name in names[:20]
        if not (roles.argument_rank(name) or roles.is_counter_name(name) or name[-1].isdigit())
        and first.kind(name) != "?"
        and not roles.is_measured(first.values(name))
        and any(is_unique_id(table.labels(table.find(name) or name)) for table in tables)
    ]
    return usable[0] if len(usable) == 1 else None


def _table_piece(table: Table, shared_id: str | None) -> Piece:
    wanted = table.options.id
    piece = understand(table, table.find(wanted or shared_id))
    stands_in = piece.id_name is None or piece.id_name == ROW_LABEL or table.is_sheet
    if wanted and not stands_in and fold(piece.id_name or "") != fold(wanted):
        raise unknown_name(wanted, table.columns, f"id column in {table.source}")
    return piece


def _stored_piece(data: xr.Dataset, source: str, options: Options) -> Piece:
    labels = [str(name) for name, item in data.coords.items() if item.dims == ("obs",)]
    wanted = [name for name in labels if fold(name) == fold(options.id or "")]
    named = [name for name in labels if roles.is_id_name(name)]
    index = [name for name in labels if name == "obs"]
    return Piece(data, source, next(iter(wanted or named or index), None))


def _check_names(opened: list[list[Table] | xr.Dataset], options: Options) -> None:
    known: dict[str, None] = {}
    for content in opened:
        if isinstance(content, xr.Dataset):
            known |= dict.fromkeys(map(str, [*content.variables, *content.dims]))
        else:
            known |= {name: None for table in content for name in table.columns}
    folded = {fold(name) for name in known}
    for role, name in (("id column", options.id), ("argument column", options.argument)):
        if name is not None and fold(name) not in folded:
            raise unknown_name(name, known, role)
    for name in options.scalars:
        if not any(column.startswith(fold(name)) for column in folded):
            raise unknown_name(name, known, "column")


def read(
    *files: str | os.PathLike[str],
    id: str | None = None,
    argument: str | None = None,
    scalars: str | Iterable[str] | None = None,
    sheet: str | Iterable[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> xr.Dataset:
    """Read CSV, TSV, Excel, Parquet or netCDF files as one Dataset of curves and scalars.

    A table may be wide (`temp_1 … temp_12`), long (a row for each id and argument) or one
    matrix with the grid as its header. Several files or sheets are joined by id. Ids and other
    labels become coordinates along `obs`, so they are never covariates. The options are needed
    only where a file is ambiguous, and the error then names the one to pass.

    Args:
        files: the paths.
        id: the column that names the samples, in any letter case.
        argument: the column of a long table that holds the grid: numbers or dates.
        scalars: columns to keep as scalars though they look like labels or like points of a curve.
            "x" stands for all of `x_1`, `x_2`, ...
        sheet: the sheets of a workbook to read; by default all that are visible.
        encoding: of text files, such as "cp1252".
        decimal: "." or ",", for files in which 1,234 could be either.
        dayfirst: whether 01/02/2024 is the first of February.
    """
    if not files or not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError(
            "read takes paths, as in read(a, b) or read(*paths). For arrays and frames, "
            "use cs.dataset."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    kept = tuple(map(str, names_of("scalars", scalars)))
    sheets = tuple(map(str, names_of("sheet", sheet)))
    options = Options(id, argument, kept, sheets, encoding, decimal, dayfirst)
    paths = [Path(file).expanduser() for file in files]
    opened = [open_file(path, options) for path in paths]
    _check_names(opened, options)
    shared_id = _shared_id([t for tables in opened if isinstance(tables, list) for t in tables])
    pieces = []
    for path, content in zip(paths, opened, strict=True):
        if isinstance(content, xr.Dataset):
            pieces.append(_stored_piece(content, path.name, options))
        else:
            pieces += [_table_piece(table, shared_id) for table in content]
    data = join(pieces)
    if not data.data_vars:
        raise InputError(f"{paths[0].name} holds only labels or text, and no curves or scalars.")
    return data
