"""Turn a table that the command line writes into the bytes of a CSV file or an Excel workbook.

The files are made to open correctly in a spreadsheet. In particular, text from the user's data,
such as a sample's name that begins with "=", is never run as a formula.
"""

import io
import re
from collections.abc import Callable
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd

from curvesift.errors import InputError

# Where a formula could begin. In many countries Excel splits a line at semicolons, whatever the
# file's separator. It then heeds quotes only where its own cells start, so quoting is no remedy.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\n]))(?=[\s"]*[=+\-@＝＋－＠])')
# Of a worksheet, with its header.
_MOST_ROWS = 1_048_576
# Excel keeps 15 digits of a number.
_LONGEST_INTEGER = 10**15 - 1
# Programs that open these would not find what the name promises.
_OTHER_FORMATS = (
    ".xls .xlsm .xlsb .ods .numbers .parquet .feather .arrow .nc .h5 .mat .rds .rda .json .xml "
    ".html .pdf .docx .png .zip .gz"
)


def writer_for(path: Path) -> Callable[[pd.DataFrame], bytes]:
    """Returns the function that turns a table into the format that `path`'s suffix names.

    A suffix that names no format, such as .txt, gets CSV.
    """
    suffix = path.suffix.casefold()
    if suffix in _OTHER_FORMATS.split():
        raise InputError(f"Cannot write a {suffix} file. End --out with .csv or .xlsx.")
    if suffix == ".xlsx":
        return _workbook
    return partial(csv_file, separator="\t" if suffix == ".tsv" else ",")


def as_csv(table: pd.DataFrame, separator: str = ",") -> str:
    """Returns the table as CSV. Text that looks like a formula gets an apostrophe before it."""
    texts = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind in "OT"}
    safe = table.assign(**texts).rename(columns=_as_text)
    text = safe.to_csv(index=False, sep=separator, lineterminator="\n")
    # Excel takes a file that begins with a bare ID for one in its format SYLK.
    return re.sub(rf"\AID[^{separator}\n]*", r'"\g<0>"', text)


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A bare carriage return would end the row early, and so start a new cell.
    text = value.replace("\r", " ")
    return _FORMULA.sub("'", text)


def csv_file(table: pd.DataFrame, separator: str = ",") -> bytes:
    text = as_csv(table, separator)
    # Excel needs the byte-order mark to read anything but ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _without_long_integers(column: pd.Series) -> pd.Series:
    """Returns the column as text if Excel would round any integer in it, such as an id."""
    is_long = (
        isinstance(value, Integral) and abs(int(value)) > _LONGEST_INTEGER for value in column
    )
    return column.map(str, na_action="ignore") if any(is_long) else column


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
        if isinstance(value, int | float) and np.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type = "s"
        return text

    cells = table.astype(object).apply(_without_long_integers)
    for row in (table.columns, *cells.to_numpy()):
        sheet.append([cell(value) for value in row])
    book.save(file)
    return file.getvalue()
