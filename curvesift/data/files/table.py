"""Named columns from any source, typed only when their role is known."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from curvesift.data.files import cells
from curvesift.data.files.options import Options
from curvesift.errors import InputError

_PLAIN_INTEGER = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]0+)?")
_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+", re.I)
ROW_LABEL = "row_label"


def fold(name: str) -> str:
    """A name without the letter case and word separators that vary between files."""
    return re.sub(r"[\s_-]+", " ", name.strip()).casefold()


def is_unnamed(name: str) -> bool:
    """Whether a header is empty, or what pandas or R put in the place of an empty one."""
    return bool(_UNNAMED.fullmatch(name))


@dataclass
class Table:
    """Columns that are still text (`cells.TEXT`), or that their source had already typed."""

    source: str
    name: str
    columns: dict[str, np.ndarray]
    row_numbers: np.ndarray
    options: Options
    decimal: str | None = "."
    usual_decimal: str | None = None
    is_sheet: bool = False
    _typed: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def find(self, name: str | None) -> str | None:
        """The column that `name` refers to, in any letter case."""
        if name is None or name in self.columns:
            return name
        return next((column for column in self.columns if fold(column) == fold(name)), None)

    def place(self, name: str, position: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, row {self.row_numbers[position]}, column {name!r}"

    def located(self, name: str, error: cells.UnclearCellError) -> InputError:
        """The error for an unclear cell, with the place where it first stands."""
        column = self.columns[name].astype(cells.TEXT)
        found = (column == error.cell) | np.strings.startswith(column, error.cell + " ")
        position = int(np.argmax(found))
        return InputError(f"{self.place(name, position)}: {error.cell[:60]!r} {error}")

    def values(self, name: str) -> np.ndarray:
        """The column as numbers, booleans, datetimes or text with None for missing."""
        if name not in self._typed:
            column = self.columns[name]
            try:
                typed = self._parse(column) if column.dtype.kind == "T" else column
            except cells.UnclearCellError as error:
                raise self.located(name, error) from None
            if typed.dtype.kind == "f" and np.isinf(typed).any():
                position = int(np.argmax(np.isinf(typed)))
                raise InputError(
                    f"{self.place(name, position)}: {str(column[position])!r} is infinite. "
                    "Correct it or leave the cell empty."
                )
            self._typed[name] = typed
        return self._typed[name]

    def kind(self, name: str) -> str:
        """NumPy's letter for the type of `values`, or "?" for a column with a faulty cell."""
        try:
            return self.values(name).dtype.kind
        except InputError:
            return "?"

    def numbers(self, name: str) -> np.ndarray:
        """The column as floats, for a point of a curve."""
        values = self.values(name)
        if values.dtype.kind in "OM" and pd.notna(values).any():
            position = int(np.argmax(pd.notna(values)))
            raise InputError(
                f"{self.place(name, position)}: {str(values[position])[:60]!r} is not a number. "
                "Correct it or leave the cell empty."
            )
        return values.astype(float)

    def labels(self, name: str) -> np.ndarray:
        """The column as written, so that 007 stays 007; plain integers become integers."""
        column = self.columns[name]
        if column.dtype.kind == "f" and _all_whole(column):
            return column.astype(np.int64)
        if column.dtype.kind != "T":
            return column
        codes, distinct = pd.factorize(column.astype(object))
        integers = [_PLAIN_INTEGER.fullmatch(cell) for cell in distinct]
        whole = [int(match[1]) for match in integers if match]
        if len(set(whole)) == len(distinct):
            return np.array(whole, dtype=np.int64)[codes]
        return np.array([cell or None for cell in distinct], dtype=object)[codes]

    def _parse(self, column: np.ndarray) -> np.ndarray:
        if self.decimal is not None and (plain := _plain_numbers(column, self.decimal)) is not None:
            return plain
        codes, distinct = pd.factorize(column.astype(object))
        present = np.array([cell.casefold() not in cells.MISSING_NUMBER for cell in distinct])
        seen = list(distinct[present])
        if unit := cells.shared_unit(seen):
            distinct = np.array([cell.removesuffix(unit) for cell in distinct], dtype=object)
            seen = list(distinct[present])
        numeric = np.array([cells.is_number(cell) for cell in distinct])
        # Readings such as <0.5 mark a column of numbers, however many they are.
        bounds = np.array([cell.startswith(("<", ">", "≤", "≥")) for cell in distinct])
        n_numeric = (numeric | (bounds & numeric.any()))[codes].sum()
        if 2 * n_numeric >= present[codes].sum() and (seen or not _has_none(distinct)):
            if strays := list(distinct[present & ~numeric]):
                raise cells.UnclearCellError(
                    strays[0],
                    "is not a number, unlike most of the column. Correct it or leave it empty.",
                )
            mark = self.decimal or cells.proven_mark(seen) or self._assumed_mark(seen)
            return np.array([cells.to_number(cell, mark) for cell in distinct], dtype=float)[codes]
        if seen and all(cell.casefold() in cells.TRUTH for cell in seen):
            truth = [cells.TRUTH.get(cell.casefold()) for cell in distinct]
            return np.array(truth, dtype=bool if present.all() else float)[codes]
        missing = cells.MISSING - {"-"} if "+" in seen else cells.MISSING
        text = [None if cell.casefold() in missing else cell for cell in distinct]
        return np.array(text, dtype=object)[codes]

    def _assumed_mark(self, seen: list[str]) -> str | None:
        # 1.234 beside 987 may well be a thousand; beside 5.678 alone it follows the separator.
        marks = {frozenset(set(cell) & {".", ","}) for cell in seen}
        if self.usual_decimal and marks == {frozenset(self.usual_decimal)}:
            return self.usual_decimal
        return "." if marks == {frozenset(".")} else None


def _has_none(distinct: np.ndarray) -> bool:
    return any(cell.casefold() == "none" for cell in distinct)


def _all_whole(numbers: np.ndarray) -> bool:
    return bool(np.all((np.abs(numbers) < 2**53) & (numbers == np.round(numbers))))


def _plain_numbers(column: np.ndarray, decimal: str) -> np.ndarray | None:
    """The fast path, for a column with nothing but ordinary numbers and gaps."""
    # Python would read 2020_01 as a number.
    foreign = "_" if decimal == "." else "_."
    if any((np.strings.find(column, sign) >= 0).any() for sign in foreign):
        return None
    text = column.copy() if decimal == "." else np.strings.replace(column, ",", ".")
    text[(text == "") | (text == "NA")] = "nan"
    try:
        with np.errstate(over="ignore"):
            return text.astype(float)
    except ValueError:
        return None


def series_values(series: pd.Series) -> np.ndarray:
    """A NumPy array for any pandas column: numbers, booleans, times, or text with None."""
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None).to_numpy()
    if not isinstance(series.dtype, pd.CategoricalDtype):
        if series.dtype == object:
            series = series.infer_objects()
        inferred = pd.api.types.infer_dtype(series, skipna=True)
        if inferred in ("date", "datetime"):
            return pd.to_datetime(series, utc=True).dt.tz_convert(None).to_numpy()
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufMm":
            return series.to_numpy()
        if inferred in ("boolean", "integer") and not series.hasnans:
            return series.to_numpy(dtype=bool if inferred == "boolean" else np.int64)
        if inferred in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
            return series.to_numpy(dtype=float, na_value=np.nan)
    text = [
        None if gap else item.decode(errors="replace") if isinstance(item, bytes) else str(item)
        for item, gap in zip(series, series.isna(), strict=True)
    ]
    return np.array(text, dtype=object)


def refuse_repeated_names(names: list[str], source: str) -> None:
    """Two columns of one name cannot be told apart."""
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        name = names[int(np.argmax(repeated))]
        raise InputError(f"{source} has two columns named {name!r}. Rename or remove one.")


def from_frame(frame: pd.DataFrame, source: str, name: str, options: Options) -> Table:
    """A data frame as a table; an index that is more than a row count becomes a label."""
    if frame.empty:
        raise InputError(f"{source} has no rows or no columns.")
    headers = [
        "_".join(str(part) for part in header if part != "")
        if isinstance(header, tuple)
        else str(header).strip()
        for header in frame.columns
    ]
    series = [column for _, column in frame.items()]
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        for level, header in reversed(list(enumerate(frame.index.names))):
            if str(header) not in headers:
                headers.insert(0, "" if header is None else str(header))
                series.insert(0, frame.index.get_level_values(level).to_series())
    unnamed = [position for position, header in enumerate(headers) if is_unnamed(header)]
    for count, position in enumerate(unnamed):
        headers[position] = f"{ROW_LABEL}_{count + 1}" if count else ROW_LABEL
    refuse_repeated_names(headers, source)
    columns = {}
    for header, column in zip(headers, series, strict=True):
        values = series_values(column)
        if values.dtype == object and not isinstance(column.dtype, pd.CategoricalDtype):
            values = np.array([(item or "").strip() for item in values], dtype=cells.TEXT)
        columns[header] = values
    rows = np.arange(1, len(frame) + 1)
    return Table(source, name, columns, rows, options, decimal=options.decimal)
