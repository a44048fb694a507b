"""Workbooks (.xlsx, .xls, .xlsb and .ods), one table a sheet."""

import datetime
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.notices import warn
from curvesift.errors import InputError, UnclearCellError, listing
from curvesift.io.decoding.extents import refuse_stray_cells
from curvesift.io.decoding.sheet import Sheet, refuse_size, sheet_from_rows
from curvesift.io.decoding.unread import UnreadFormatError
from curvesift.io.options import Options
from curvesift.io.tables import cells
from curvesift.io.tables.hints import fold

# Sheets of real numbers pack about tenfold, and one constant repeated about fiftyfold.
MAX_EXPANSION = 200
_HARMLESS_BYTES = 20_000_000
# Excel counts days from the start of 1900 or 1904, and believes in a 29 February 1900.
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}
_BEFORE_FALSE_LEAP_DAY = datetime.date(1900, 2, 28)
# Twice what Excel allows. A damaged file may number a row in the billions.
_MOST_ROWS = 2**21
# Excel writes a carriage return as _x000D_. Four decimal digits are far more often part of a name,
# as in gain_x1000_raw. Excel marks such a name, but openpyxl drops the mark and pandas writes none.
_ESCAPED = re.compile(r"_x(?!\d{4})([0-9A-Fa-f]{4})_")
_DEFAULT_TITLE = re.compile(r"(sheet|tabelle|feuil|hoja|planilha|foglio|blad) ?\d*", re.I)


def refuse_expansion(packed: int, unpacked: int, source: str) -> None:
    """Refuse a compressed file that unpacks to far more than a real one does."""
    limit = min(limits.MAX_FILE_BYTES, max(_HARMLESS_BYTES, MAX_EXPANSION * packed))
    remedy = "Save the data as plain CSV or Parquet."
    limits.refuse_above(unpacked, limit, f"bytes in {source} once unpacked", remedy)


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return unicodedata.normalize("NFC", str(value))


def _as_duration(date: datetime.date, where: str) -> datetime.timedelta:
    """Return the time that a cell formatted h:mm holds. From 24 hours on, it comes as a date."""
    moment = pd.Timestamp(date)
    if moment.date() == _BEFORE_FALSE_LEAP_DAY:
        raise InputError(f"{where} may be 59 or 60 days. Format the column as [h]:mm.")
    is_after_false_leap_day = date.year == 1900 and date.month > 2
    return moment - _DAY_ZERO[date.year] + pd.Timedelta(days=int(is_after_false_leap_day))


def _read_sheet(
    values: Iterable[Sequence[object]], source: str, title: str, options: Options
) -> Sheet:
    """Return the cells as text. Some can only be written once their whole column has been seen."""
    typed_as_text: dict[tuple[int, int], str] = {}
    early_dates: dict[tuple[int, int], datetime.date] = {}
    dated_columns: set[int] = set()

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, row in enumerate(values, 1):
            refuse_size(number, len(row), source)
            limits.refuse_above(number, _MOST_ROWS, f"or more rows in {source}", "Save it as CSV.")
            if row.count(None) + row.count("") == len(row):
                continue
            for position, value in enumerate(row):
                if isinstance(value, str) and cells.is_number(value):
                    typed_as_text[number, position] = value
                elif isinstance(value, datetime.date) and value.year in _DAY_ZERO:
                    early_dates[number, position] = value
                elif isinstance(value, datetime.date):
                    dated_columns.add(position)
            texts = list(map(_text, row))
            while texts and not texts[-1]:
                texts.pop()
            yield number, texts

    sheet = sheet_from_rows(rows(), source, _text(title).strip())
    for (number, position), date in early_dates.items():
        if position not in dated_columns:
            duration = _as_duration(date, f"{source}, row {number}, column {position + 1}")
            sheet.cells[np.searchsorted(sheet.row_numbers, number), position] = _text(duration)
    mark = options.decimal or cells.proven_mark(typed_as_text.values())
    # True numbers come with a decimal point, so those typed as text are brought in line.
    for (number, position), text in typed_as_text.items():
        if "," in text or ("." in text and mark == ","):
            try:
                value = cells.to_number(text, mark)
            except UnclearCellError as error:
                where = f"{source}, row {number}, column {position + 1}"
                raise InputError(f"{where}: {text!r} {error}") from None
            row = np.searchsorted(sheet.row_numbers, number)
            sheet.cells[row, position] = _text(value) + "%" * ("%" in text)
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


def _open_xlsx(stream: BinaryIO, with_formulas: bool) -> Any:
    from openpyxl.reader.excel import ExcelReader

    class Reader(ExcelReader):
        def read_chartsheet(self, *_: object) -> None:
            """A chart holds no data, and openpyxl fails on an empty one."""

    reader = Reader(stream, read_only=True, data_only=not with_formulas)
    reader.read()
    for sheet in reader.wb.worksheets:
        sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    return reader.wb


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), text)


def _xlsx_rows(values: Any, formulas: Any, source: str) -> Iterator[list[object]]:
    """Yield a sheet's rows. If `formulas` is given, those with no stored result are missing."""
    uncalculated = []
    for stored, written in itertools.zip_longest(values.values, formulas or (), fillvalue=()):
        row = [_unescaped(value) if isinstance(value, str) else value for value in stored]
        for i, cell in enumerate(written):
            if cell.data_type == "f" and row[i] in (0, None):
                row[i] = "#N/A"
                uncalculated.append(cell.coordinate)
        yield row
    if uncalculated:
        warn(
            f"{source}: the formulas in {listing(uncalculated, 3)} were never calculated, and "
            "were read as missing. Open the file and save it in a spreadsheet."
        )


def _read_xlsx(path: Path, options: Options) -> list[Sheet]:
    """Read with openpyxl, which streams rows. Calamine allocates all cells up to a stray one."""
    with zipfile.ZipFile(path) as archive:
        settings = (
            archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        )
        # A program that writes formulas without calculating them asks Excel to do so on loading.
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings) and any(
            re.search(rb"<f[ >]", archive.read(name)) for name in archive.namelist()
        )
    if b"purl.oclc.org/ooxml" in settings:
        raise UnreadFormatError(
            f"{path.name} is a Strict Open XML workbook, which is not read. Save it as an "
            "ordinary Excel workbook."
        )
    # Given an open file, openpyxl does not insist on the extension.
    with path.open("rb") as stream, warnings.catch_warnings():
        # It warns of styles and extensions that it drops, none of which hold data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book, formulas = _open_xlsx(stream, False), is_stale and _open_xlsx(stream, True)
        is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        sheets = []
        for title in _chosen(is_visible, path, options):
            source = f"{path.name} sheet {title!r}"
            rows = _xlsx_rows(book[title], formulas and formulas[title], source)
            sheets.append(_read_sheet(rows, source, title, options))
        return sheets


def _read_other(path: Path, options: Options) -> list[Sheet]:
    import python_calamine as calamine

    try:
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        visible = calamine.SheetVisibleEnum.Visible
        is_visible = {sheet.name: sheet.visible == visible for sheet in book.sheets_metadata}
        sheets = []
        for title in _chosen(is_visible, path, options):
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
            source = f"{path.name} sheet {title!r}"
            refuse_size(sheet.total_height, sheet.total_width, source)
            rows = sheet.to_python(skip_empty_area=False)
            sheets.append(_read_sheet(rows, source, title, options))
    except calamine.CalamineError:
        raise InputError(
            f"{path.name} has a password, or is damaged or no workbook. Save it as .xlsx or CSV, "
            "without a password."
        ) from None
    return sheets


def read_workbook(path: Path, name: str, options: Options, is_xlsx: bool) -> list[Sheet]:
    """Read the chosen sheets, or else all visible ones that are not empty."""
    if is_xlsx or zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            refuse_expansion(path.stat().st_size, unpacked, path.name)
            if not is_xlsx:
                refuse_stray_cells(archive, path.name)
    sheets = (_read_xlsx if is_xlsx else _read_other)(path, options)
    sheets = [sheet for sheet in sheets if len(sheet.cells)]
    if not sheets:
        raise InputError(f"{path.name} has no sheet with a table.")
    for sheet in sheets:
        sheet.is_optional = len(sheets) > 1 and not options.sheets
    if len(sheets) == 1 and _DEFAULT_TITLE.fullmatch(sheets[0].name):
        sheets[0].name = name
    return sheets
