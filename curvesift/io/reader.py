"""`read`: from paths to one Dataset, in four steps.

1. `decoding` turns a file's bytes into sheets of cells, or into typed tables.
2. `finding` tells the table in a sheet from the notes around it.
3. `layouts` lists each table's measurements, and `assembly.py` makes a Dataset of them.
4. `joining` stacks and joins those Datasets, or cuts windows from long series.

Each guess is recorded with `note` or `warn`, and `describe` prints the notes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import xarray as xr

from curvesift.checks import names_of
from curvesift.data import alignment, circles, realign, remembered, stretching
from curvesift.data.columns import OBS
from curvesift.data.missing import Declared, codes_of, warn_of_suspected_codes, with_meanings
from curvesift.data.notices import NOTES, note, reporting, warn
from curvesift.errors import InputError, listing, unknown_name
from curvesift.io import scales
from curvesift.io.advice import advise
from curvesift.io.assembly import report_faults
from curvesift.io.decoding.formats import decode
from curvesift.io.decoding.frame import from_frame
from curvesift.io.decoding.sheet import NoTableError, Sheet
from curvesift.io.decoding.unread import UnreadFormatError
from curvesift.io.description import is_factor
from curvesift.io.finding.header import find_tables
from curvesift.io.joining import links
from curvesift.io.joining.join import join_pieces
from curvesift.io.joining.piece import Piece, piece_of
from curvesift.io.joining.windows import LAG, read_windows, window_of
from curvesift.io.layouts import exports, sample_columns, variables
from curvesift.io.options import Options, types_of
from curvesift.io.paths import File, Paths, expand
from curvesift.io.tables import headers, hints, times
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import ROW_LABEL, Table

# Where every pair of tables is compared: more than these are batches of one kind.
_PAIRED_TABLES = 4


def _contents(file: File, options: Options) -> list[Table | Piece]:
    """Return the tables in a file, or the Dataset that it stores."""
    path, found = file.path, list[Table | Piece]()
    for item in decode(path, options):
        if not isinstance(item, Sheet):
            found.append(item if isinstance(item, Table) else Piece(item, path.name, None))
            continue
        try:
            found += find_tables(item, options)
        except NoTableError:
            if not item.is_optional:
                raise
            warn(f"Left out {item.source}, which holds no table.")
    if not found:
        raise InputError(f"{path.name} has no sheet with a table.")
    for table in [item for item in found if isinstance(item, Table)]:
        table.may_be_notes = table.is_sheet or not file.is_named
        table.home = path.with_suffix("") if table.is_sheet else path.parent.resolve()
    return found


def _open_all(files: list[File], options: Options) -> list[Table | Piece]:
    """Return the contents of all files. A file in a folder that holds no table is left out."""
    opened: list[Table | Piece] = []
    skipped: dict[Path, InputError] = {}
    for file in files:
        try:
            opened += _contents(file, options)
        except (UnreadFormatError, NoTableError) as error:
            if file.is_named:
                raise
            skipped[file.path] = error
    read_folders = {file.path.parent for file in files if file.path not in skipped}
    for path, refusal in skipped.items():
        if path.parent not in read_folders:
            raise refusal
    if skipped:
        names = listing(path.name for path in skipped)
        warn(f"Left out {names}, in which no table was found: {next(iter(skipped.values()))}")
    return opened


def _table_piece(table: Table, key: tuple[str, ...]) -> Piece:
    """Read a table with the columns `key` as its id. A year or day may come from its dates."""
    asked = table.options.ids
    if table.samples:
        return piece_of(table, ())
    absent = [name for name in key if not table.find(name) and times.can_derive(table, name)]
    others = table.find_all(key)
    is_long = not others or table.count(*others) < len(table)
    if len(absent) == 1 and is_long and (asked or links.holds_curves_of(table, key)):
        times.derive(table, absent[0])
    known = tuple(table.find_all(key))
    if table.folder and table.folder.has_replicates:
        # Each file of a sample is a row of its own, and all are joined by the sample's id.
        data = piece_of(table, (table.folder.file_column,)).data.drop_vars("obs", errors="ignore")
        return Piece(data, table.source, table.folder.id_column)
    piece = piece_of(table, known or table.ids)
    stands_in = piece.id_name in (None, ROW_LABEL) or table.is_sheet or table.folder
    if asked and not (known or stands_in) and fold(piece.id_name or "") != fold("_".join(asked)):
        raise unknown_name(asked[0], table.columns, f"id column in {table.source}")
    return piece


def _with_id(stored: Piece, options: Options) -> Piece:
    """Return a stored Dataset with the coordinate that is to serve as its id."""
    labels = [str(name) for name, item in stored.data.coords.items() if item.dims == ("obs",)]
    wanted = [name for asked in options.ids for name in labels if fold(name) == fold(asked)]
    if len(wanted) > 1:
        return stored.with_id(wanted)
    named = [name for name in labels if hints.is_id_name(name)]
    index = [name for name in labels if name == "obs"]
    return replace(stored, id_name=next(iter(wanted or named or index), None))


def _checked_options(tables: list[Table], stored: list[Piece], options: Options) -> Options:
    """Refuse options that name no column, and split an id such as "site,year" in two."""
    names = [name for table in tables for name in (*table.columns, *table.arrays)]
    names += [str(name) for piece in stored for name in (*piece.data.variables, *piece.data.dims)]
    known = dict.fromkeys(names)
    folded = {fold(name) for name in known}
    if options.id and "," in options.id and fold(options.id) not in folded:
        options = replace(options, ids=tuple(name.strip() for name in options.id.split(",")))
    for name in options.ids:
        if fold(name) not in folded and not any(times.can_derive(t, name) for t in tables):
            raise unknown_name(name, known, "id column")
    if options.argument is not None and fold(options.argument) not in folded:
        raise unknown_name(options.argument, known, "argument column")
    for name in (*options.scalars, *options.types):
        # A curve may also be named by its file, or by the cells of a column such as `variable`.
        is_curve = options.types.get(name) == "angle"
        if not is_curve and not any(column.startswith(fold(name)) for column in folded):
            raise unknown_name(name, known, "column")
    return options


def _refuse_joining_files_by_order(tables: list[Table], pieces: list[Piece]) -> None:
    files = next((table for table in tables if table.folder), None)
    nameless = [piece for piece in pieces if piece.id_name is None and not piece.may_be_notes]
    if files and files.folder and nameless:
        names = listing(dict.fromkeys(files.columns[files.folder.file_column].tolist()), 3)
        raise InputError(
            f"No column of {nameless[0].source} holds the names of the files in {files.source} "
            f"({names}). Add one, or rename the files."
        )


def _with_one_row_a_sample(tables: dict[int, Table]) -> dict[int, Table]:
    plain = [t for t in list(tables.values())[:_PAIRED_TABLES] if not headers.find_curves(t)]
    elsewhere = {fold(name) for table in plain for name in table.columns}
    return {i: variables.one_row_a_sample(table, elsewhere) for i, table in tables.items()}


def _join_all(tables: dict[int, Table], stored: dict[int, Piece], options: Options) -> xr.Dataset:
    """Choose the id that the tables share, read each table by it, and join the results."""
    sample_columns.mark(list(tables.values()))
    every = [table for table in tables.values() if not table.samples]
    links.share_place_names(every[:_PAIRED_TABLES])
    key = links.joining_key(every, options.ids)
    pieces = stored | {i: _table_piece(table, key) for i, table in tables.items()}
    _refuse_joining_files_by_order(every, list(pieces.values()))
    # Files that share an id are its replicates, as gathering them has said.
    replicated = tuple(t.folder.id_column for t in every if t.folder and t.folder.has_replicates)
    try:
        data = join_pieces(
            [pieces[i] for i in sorted(pieces)], options.labels + replicated, bool(options.ids)
        )
    except InputError as error:
        advice = links.joining_advice(every[:_PAIRED_TABLES]) + _window_advice(every, pieces)
        raise InputError(f"{error}{advice}") from None
    if advice := _window_advice(every, pieces):
        warn(f"The tables hold no curve.{advice}")
        advise("window", "60D", "To use the 60 days before each response as curves")
    # A stored Dataset is as its author wanted it.
    is_stored = options.align == "auto" and not tables
    return data if is_stored else realign.align_dataset(data, options.align)


def _window_advice(tables: list[Table], pieces: dict[int, Piece]) -> str:
    """Suggest `window=` if dated tables hold no curve, and otherwise return ""."""
    has_curves = any(len(piece.data.dims) > 1 for piece in pieces.values())
    lengths = [len(table) for table in tables[:_PAIRED_TABLES] if times.date_columns(table)]
    # Dated tables of one length are rather samples, unless there are just two.
    if has_curves or len(lengths) < 2 or (len(tables) > 2 and max(lengths) < 2 * min(lengths)):
        return ""
    return " To make curves of the days before each dated response, pass window='60D'."


def _series_as_table(piece: Piece, options: Options) -> Table:
    """Turn a stored series into a table with a line for each site and time."""
    if len(piece.data.dims) > 2:
        raise InputError(f"{piece.source} has several grids. For window=, keep only its dates.")
    frame = piece.data.to_dataframe().reset_index()
    frame = frame if piece.id_name == "obs" else frame.drop(columns="obs")
    return from_frame(frame, piece.source, piece.source, options)


def _read(files: list[File], options: Options) -> xr.Dataset:
    # Steps 1 and 2: decode each file, and find its tables.
    opened = _open_all(files, options)
    tables = {i: item for i, item in enumerate(opened) if isinstance(item, Table)}
    stored = {i: item for i, item in enumerate(opened) if isinstance(item, Piece)}

    # Step 3: which tables are samples of their own, and which have a row for each variable.
    tables = exports.gather(tables)
    options = _checked_options(list(tables.values()), list(stored.values()), options)
    for table in tables.values():
        table.options = options
    tables = _with_one_row_a_sample(tables)
    stored = {i: _with_id(piece, options) for i, piece in stored.items()}

    # Step 4: one Dataset. One that was stored may hold windows that are already cut.
    if options.window is None or any(LAG in piece.data.dims for piece in stored.values()):
        data = _join_all(tables, stored, options)
    else:
        tables |= {i: _series_as_table(piece, options) for i, piece in stored.items()}
        data = read_windows([tables[i] for i in sorted(tables)], window_of(options.window))
    return _recorded(data, options)


def _kind_in(data: xr.Dataset, name: str, options: Options) -> str:
    """Return the kind that a variable turned out to have."""
    array = data.variables[name]
    if name in options.cuts:
        cut = options.cuts[name]
        return "angle" if cut and cut.period != circles.HOURS else "clock"
    if name in data.coords:
        return "date" if array.dtype.kind == "M" else "label"
    return "factor" if is_factor(array) else "number"


def _recorded(data: xr.Dataset, options: Options) -> xr.Dataset:
    """Check the Dataset's scales and kinds, and add the record by which new rows will be read."""
    # Of several tables, only a later one may have shown that a variable is an angle.
    data = remembered.with_cuts(data, options.cuts)
    scales.check(data)
    names = [str(k) for k, array in data.variables.items() if OBS in array.dims and k != OBS]
    kinds = {name: _kind_in(data, name, options) for name in sorted(names)}
    found = {fold(name): name for name in names}
    for name, kind in options.types.items():
        if kind == "angle" and name not in found:
            raise unknown_name(name, names, "angle")
        if name in found and data.variables[found[name]].ndim > 1 and kind != kinds[found[name]]:
            raise InputError(f"{found[name]!r} is a curve, so its type is 'number' or 'angle'.")
    return remembered.remember(
        data,
        missing=options.missing.listed,
        values={str(code): meant for code, meant in options.missing.meanings},
        types=kinds,
        cuts=options.cuts,
        window=options.window,
        align=options.align == "cycle" and "cycle",
        durations=stretching.usual_durations(data),
        grids_of_columns=sorted(options.grids_of_columns),
        quantities=remembered.quantities_in(data),
    )


def read_files(given: Iterable[object], options: Options) -> xr.Dataset:
    """Do the work of `read`, but leave faulty cells marked in the Dataset and unreported."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    alignment.check_choice(options.align)
    if options.window is not None and options.align != "auto":
        raise InputError("window= aligns each curve at its response's date. Leave out align=.")
    files = expand(given)
    with reporting() as report:
        data = _read(files, options)
        if options.missing.listed:
            note(f"{listing(options.missing.listed)} in a curve or scalar is a missing value.")
        if codes := [code for code, _ in options.missing.meanings]:
            note(f"{listing(codes)}, in any letter case, was translated as values= says.")
    if not data.data_vars:
        name = files[0].path.name
        raise InputError(f"{name} holds only labels or text, and no curves or scalars.")
    warn_of_suspected_codes(data)
    data.encoding[NOTES] = list(report.notes.values())
    return data


def options_of(
    id: str | Iterable[str] | None,
    scalars: str | Iterable[str] | None,
    sheet: str | Iterable[str] | None,
    missing: Declared = None,
    window: object = None,
    types: object = None,
    values: object = None,
    **others: Any,
) -> Options:
    """Return the options of `read`. The first three may each be one name or several."""
    ids, kept, sheets = (
        tuple(map(str, names_of(option, names)))
        for option, names in (("id", id), ("scalars", scalars), ("sheet", sheet))
    )
    span = None if window is None else str(window_of(window))
    others |= {"missing": with_meanings(codes_of(missing), values), "types": types_of(types)}
    return Options(ids, scalars=kept, sheets=sheets, window=span, **others)


def read(
    *files: Paths,
    id: str | Iterable[str] | None = None,
    argument: str | None = None,
    scalars: str | Iterable[str] | None = None,
    sheet: str | Iterable[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    align: str = "auto",
    missing: Declared = None,
    window: str | int | timedelta | None = None,
    types: Mapping[str, str] | None = None,
    values: Mapping[Any, float | str] | None = None,
) -> xr.Dataset:
    """Read tables, netCDF, MATLAB or instruments' spectra as a Dataset of curves and scalars.

    A table may be wide (`temp_1 … temp_12`), long (a row for each id and argument), one matrix
    with the grid as its header, or one of many files that each hold a sample. Several tables are
    joined by id, or stacked. Ids and other labels become coordinates along `obs`, so they are
    never covariates. The options are needed only where a file is ambiguous, and the error then
    names the one to pass.

    Args:
        files: the paths of files or folders, or lists of them.
        id: the column or columns that name the samples, in any letter case.
        argument: the column of a long table that holds the grid: numbers or dates.
        scalars: columns to keep as scalars though they look like labels or like points of a curve.
            "x" stands for all of `x_1`, `x_2`, ...
        sheet: the sheets of a workbook to read; by default all that are visible.
        encoding: of text files, such as "cp1252".
        decimal: "." or ",", for files in which 1,234 could be either.
        dayfirst: whether 01/02/2024 is the first of February.
        align: how to compare samples in time: by day of the "year", time of "day", time since
            each one's "start", or by the "calendar". "auto" keeps the calendar unless the samples
            hardly overlap on it, and then says what it did. "cycle" stretches each to 0-100%.
        missing: numbers or words that stand for a missing value, such as [-999, "n.d."]. A fit
            remembers them for `predict`.
        window: such as "60D", for a long series and a table of dated responses. Each response
            gets the curves of the 60 days up to its date, on the grid -59 … 0.
        types: the kinds of columns, such as {"variety": "factor"}. A kind is "number", "factor",
            "label", "date", "clock" or "angle". A fit remembers every column's kind for `predict`.
        values: codes and what they stand for, such as {"T": 0}. A fit remembers them too.
    """
    text = {"encoding": encoding, "decimal": decimal, "dayfirst": dayfirst}
    options = options_of(
        id, scalars, sheet, missing, window, types, values, argument=argument, align=align, **text
    )
    return report_faults(read_files(files, options))
