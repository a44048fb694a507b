"""A table as the bytes of a CSV file or a workbook. The user's text is never a formula."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from curvesift.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
# Of a worksheet, with its header.
_MOST_ROWS = 1_048_576
# Programs that open these would not find what the name promises.
_OTHER_FORMATS = (
    ".xls .xlsm .xlsb .ods .numbers .parquet .feather .arrow .nc .h5 .mat .rds .rda .json .xml "
    ".html .pdf .docx .png .zip .gz"
)


def writer_for(path: Path) -> Callable[[pd.DataFrame], bytes]:
    """By the file's suffix. One that names no format, such as .txt, gets CSV."""
    suffix = path.suffix.casefold()
    if suffix in _OTHER_FORMATS.split():
        raise InputError(f"Cannot write a {suffix} file. End --out with .csv or .xlsx.")
    if suffix == ".xlsx":
        return _workbook
    return partial(csv_file, separator="\t" if suffix == ".tsv" else ",")


def as_csv(table: pd.DataFrame, separator: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind in "OT"}
    safe = table.assign(**texts).rename(columns=_as_text)
    return safe.to_csv(index=False, sep=separator, lineterminator="\n")


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A bare carriage return would end the row early, and so start a new cell.
    text = value.replace("\r", " ")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def csv_file(table: pd.DataFrame, separator: str = ",") -> bytes:
    text = as_csv(table, separator)
    # Excel needs the byte-order mark to read anything but ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _workbook(table: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) >= _MOST_ROWS:
        raise InputError(f"A workbook cannot hold {len(table):,} rows. End --out with .csv.")
    book, file = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("predictions")

    def cell(value: object) -> object:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp) and value.tz is None:
            return value.to_pydatetime(warn=False)
        # A cell's number is a double, which would round a long id.
        if isinstance(value, int | float) and np.isfinite(float(value)) and float(value) == value:
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type = "s"
        return text

    for row in (table.columns, *table.astype(object).to_numpy()):
        sheet.append([cell(value) for value in row])
    book.save(file)
    return file.getvalue()
