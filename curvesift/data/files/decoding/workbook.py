"""Workbooks (.xlsx, .xls, .xlsb and .ods), one table a sheet."""

import datetime
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from curvesift.data import limits
from curvesift.data.files.finding import header
from curvesift.data.files.options import Options
from curvesift.data.files.tables import cells
from curvesift.data.files.tables.table import Table, fold
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

# Sheets of real numbers pack about tenfold, and one constant repeated about fiftyfold.
MAX_EXPANSION = 200
_HARMLESS_BYTES = 20_000_000
_DEFAULT_TITLE = re.compile(r"(sheet|tabelle|feuil|hoja|planilha|foglio|blad) ?\d*", re.I)


def refuse_expansion(packed: int, unpacked: int, source: str) -> None:
    """Refuse a compressed file that unpacks to far more than a real one does."""
    limit = min(limits.MAX_FILE_BYTES, max(_HARMLESS_BYTES, MAX_EXPANSION * packed))
    remedy = "Save the data as plain CSV or Parquet."
    limits.refuse_above(unpacked, limit, f"bytes in {source} once unpacked", remedy)


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return unicodedata.normalize("NFC", str(value))


def _rows(
    values: Iterable[Sequence[object]], source: str, typed_as_text: dict[tuple[int, int], str]
) -> Iterator[tuple[int, list[str]]]:
    """Rows as text; numbers that were typed in as text are also noted in `typed_as_text`."""
    for number, row in enumerate(values, 1):
        header.refuse_size(number, len(row), source)
        if row.count(None) + row.count("") == len(row):
            continue
        for position, value in enumerate(row):
            if isinstance(value, str) and cells.is_number(value):
                typed_as_text[number, position] = value
        texts = [_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        yield number, texts


def _read_sheet(values: Iterable[Sequence[object]], source: str, options: Options) -> header.Sheet:
    typed_as_text: dict[tuple[int, int], str] = {}
    sheet = header.gather(_rows(values, source, typed_as_text), source)
    mark = options.decimal or cells.proven_mark(typed_as_text.values())
    # True numbers come with a decimal point, so those typed as text are brought in line.
    for (number, position), text in typed_as_text.items():
        if "," in text or ("." in text and mark == ","):
            try:
                value = cells.to_number(text, mark)
            except cells.UnclearCellError as error:
                where = f"{source}, row {number}, column {position + 1}"
                raise InputError(f"{where}: {text!r} {error}") from None
            sheet.cells[np.searchsorted(sheet.row_numbers, number), position] = _text(value)
    return sheet


def _chosen(is_visible: dict[str, bool], path: Path, options: Options) -> list[str]:
    if not options.sheets:
        return [title for title in is_visible if is_visible[title]]
    wanted = {fold(title) for title in options.sheets}
    chosen = [title for title in is_visible if fold(title) in wanted]
    if len(chosen) < len(wanted):
        raise InputError(
            f"{path.name} does not have the sheets {listing(options.sheets)}. "
            f"Choose from {listing(is_visible)}."
        )
    return chosen


def _read_xlsx(path: Path, options: Options) -> dict[str, header.Sheet]:
    """openpyxl streams the rows, where calamine would allocate every cell up to a stray one."""
    import openpyxl

    # Given an open file, openpyxl does not insist on the extension.
    with path.open("rb") as stream, warnings.catch_warnings():
        # It warns of styles and extensions that it drops, none of which hold data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        sheets = {}
        for title in _chosen(is_visible, path, options):
            # The size that a sheet declares is often wrong, in either direction.
            book[title].reset_dimensions()
            rows = book[title].iter_rows(values_only=True)
            sheets[title] = _read_sheet(rows, f"{path.name} sheet {title!r}", options)
        return sheets


def _read_other(path: Path, options: Options) -> dict[str, header.Sheet]:
    import python_calamine as calamine

    try:
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        visible = calamine.SheetVisibleEnum.Visible
        is_visible = {sheet.name: sheet.visible == visible for sheet in book.sheets_metadata}
        sheets = {}
        for title in _chosen(is_visible, path, options):
            sheet, source = book.get_sheet_by_name(title), f"{path.name} sheet {title!r}"
            header.refuse_size(sheet.total_height, sheet.total_width, source)
            sheets[title] = _read_sheet(sheet.to_python(skip_empty_area=False), source, options)
    except calamine.CalamineError:
        raise InputError(
            f"{path.name} has a password, or is damaged or no workbook. Save it as .xlsx or CSV, "
            "without a password."
        ) from None
    return sheets


def read_workbook(path: Path, options: Options, is_xlsx: bool) -> list[Table]:
    """The tables on the chosen sheets, or else on all visible sheets that hold one."""
    if is_xlsx or zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        refuse_expansion(path.stat().st_size, unpacked, path.name)
    read = _read_xlsx if is_xlsx else _read_other
    sheets = {title: sheet for title, sheet in read(path, options).items() if len(sheet.cells)}
    tables = []
    for title, sheet in sheets.items():
        source = f"{path.name} sheet {title!r}"
        name = path.stem if len(sheets) == 1 and _DEFAULT_TITLE.fullmatch(title) else title.strip()
        optional = len(sheets) > 1 and not options.sheets
        try:
            table = header.to_table(sheet, source, name, options)
        except header.NoTableError:
            if not optional:
                raise
            warn(f"Left out {source}, which holds no table.")
        else:
            table.is_sheet = optional
            tables.append(table)
    if not tables:
        raise InputError(f"{path.name} has no sheet with a table.")
    return tables
