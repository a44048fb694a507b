"""A table of named columns, from any source, and the parsing of its cells.

A column stays text until it is asked for: `labels` gives it as written, `values` as whatever type
its cells have, `measurements` without the codes for missing, and `numbers` as floats.
"""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.data.notices import warn
from curvesift.errors import InputError, UnclearCellError
from curvesift.io.options import Options
from curvesift.io.tables import array_cells, cells, hints
from curvesift.io.tables.hints import fold

_PLAIN_INTEGER = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]0+)?")
_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+", re.I)
ROW_LABEL = "row_label"
# The columns of a spectrum whose file does not name them.
BARE_NAMES = ["x", "value"]
# Two parts of a column whose typical sizes are within this factor are on one scale.
_SAME_SCALE = 4
_REMEDY = "Correct it, or declare it with missing= or values=."


def is_unnamed(name: str) -> bool:
    """Return whether a header is empty, or what pandas or R put in the place of an empty one."""
    return bool(_UNNAMED.fullmatch(name))


class FaultyCellError(InputError):
    """Text or infinity among numbers, which matters only if the column is used."""


class Folder(NamedTuple):
    """The columns that name each file and its sample. They differ if a sample has several files."""

    file_column: str
    id_column: str

    @property
    def has_replicates(self) -> bool:
        return self.file_column != self.id_column


@dataclass(eq=False)
class Table:
    """Columns that are still text (`cells.TEXT`), or that their source had already typed.

    Attributes:
        is_sheet: it is one of several sheets.
        may_be_notes: the user did not name it, as it is such a sheet or lay in a folder.
        home: the folder of its file, or the workbook of its sheet.
        is_export: it holds one sample, and `unit` is that of its grid.
        quantity: what its spectrum's values are, such as absorbance, if the file says so.
        part: the name of its curve, if its file holds other curves of the same sample.
        ids: the columns that name its samples, where its layout has shown them.
        is_titled: it is one of several in a sheet, and its title names its curve.
        samples: if it has a column for each sample, the name of each such column's sample.
        is_turned: its columns were rows of the file.
        folder: for the files of a folder, the columns that name each file and its sample.
        matrices: for a folder of surfaces, the table in each file.
        sources: the file of each line, if it was gathered from several.
        argument: the column of the grid, where that is known.
        has_no_year: its dates were made of months and days.
        nameless, renamed: columns whose names are not their curves' own, and names for those.
        arrays: the columns that hold an array in each cell.
        faults: for each column that was read in spite of a faulty cell, where that is.
    """

    source: str
    name: str
    columns: dict[str, np.ndarray]
    row_numbers: np.ndarray
    options: Options
    decimal: str | None = "."
    usual_decimal: str | None = None
    is_sheet: bool = False
    may_be_notes: bool = False
    home: Path = Path()
    is_export: bool = False
    is_titled: bool = False
    is_turned: bool = False
    has_no_year: bool = False
    unit: str = ""
    quantity: str = ""
    part: str = ""
    ids: tuple[str, ...] = ()
    argument: str | None = None
    folder: Folder | None = None
    matrices: Sequence["Table"] = ()
    sources: np.ndarray | None = None
    nameless: set[str] = field(default_factory=set)
    renamed: dict[str, str] = field(default_factory=dict)
    samples: dict[str, str] = field(default_factory=dict)
    label_names: set[str] = field(default_factory=set)
    arrays: dict[str, list[np.ndarray]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict, init=False)
    points: dict[str, np.ndarray] = field(default_factory=dict, init=False)
    _typed: dict[str, np.ndarray] = field(default_factory=dict, init=False)
    _codes: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for name in [name for name, cell in self.columns.items() if array_cells.holds_arrays(cell)]:
            rows = array_cells.read_arrays(self.columns.pop(name), name, self.source)
            self.arrays |= {name: rows} if rows else {}
            if not self.columns:
                self.columns[ROW_LABEL] = np.arange(len(self))

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def first(self) -> str:
        """The name of the first column."""
        return next(iter(self.columns))

    @property
    def known_argument(self) -> str | None:
        """The column of the grid, if an earlier step has found it or `argument=` names it."""
        return self.argument or self.find(self.options.argument)

    def find(self, name: str | None) -> str | None:
        """Return the column that `name` refers to, in any letter case."""
        if name is None or name in self.columns:
            return name
        return next((column for column in self.columns if fold(column) == fold(name)), None)

    def find_all(self, names: Iterable[str]) -> list[str]:
        """Return the columns that the names refer to, without those that the table lacks."""
        return [column for column in map(self.find, names) if column]

    def place(self, name: str, position: int) -> str:
        """Return the file, row and column of a cell, for a message."""
        source = self.source if self.sources is None else self.sources[position]
        if self.is_turned:
            return f"{source}, row {name!r}, column {self.row_numbers[position]}"
        return f"{source}, row {self.row_numbers[position]}, column {name!r}"

    def refuse_cells(self, name: str, is_wrong: np.ndarray, reason: str) -> None:
        """Raise at the first of the column's cells that `is_wrong`, if there is one."""
        if is_wrong.any():
            raise InputError(f"{self.place(name, int(np.argmax(is_wrong)))} {reason}")

    def first_fault(self, names: Iterable[str]) -> str:
        """Return the message for the first faulty cell met in these columns, or else ""."""
        return next((self.faults[name] for name in names if name in self.faults), "")

    def take(self, rows: slice | np.ndarray) -> "Table":
        """Return some of the rows. The table must have no arrays in its cells."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        sources = None if self.sources is None else self.sources[rows]
        numbers = self.row_numbers[rows]
        return dataclasses.replace(self, columns=columns, row_numbers=numbers, sources=sources)

    def replace(self, name: str, column: np.ndarray) -> None:
        """Add a column, or give it other values."""
        self.columns[name] = column
        self._typed.pop(name, None)
        self.points.pop(name, None)
        self._codes = {names: codes for names, codes in self._codes.items() if name not in names}

    def codes(self, *names: str) -> np.ndarray:
        """Number the distinct values of a column, or combinations of several, from 0."""
        if names in self._codes:
            return self._codes[names]
        if len(names) > 1:
            return pd.factorize(self.codes(*names[:-1]) * len(self) + self.codes(names[-1]))[0]
        column = self.columns[names[0]]
        column = column.astype(object) if column.dtype.kind == "T" else column
        return self._codes.setdefault(names, pd.factorize(column, use_na_sentinel=False)[0])

    def count(self, *names: str) -> int:
        """Return the number of distinct values of a column, or combinations of several."""
        return int(self.codes(*names).max()) + 1

    def tells_lines_apart(self, *names: str) -> bool:
        """Return whether the columns differ on every line, but for a few entered twice."""
        return self.count(*names) >= 0.98 * len(self)

    def varies(self, name: str, within: Sequence[str]) -> bool:
        """Return whether the column has two values where those `within` agree. A gap is none."""
        values = self.labels(name) if self.cell_type(name) == "?" else self.measurements(name)
        return bool(pd.Series(values).groupby(self.codes(*within)).nunique().max() > 1)

    def error_at(self, name: str, error: UnclearCellError) -> InputError:
        """Return the error for an unclear cell, with the place where the cell first stands."""
        column = self.columns[name].astype(cells.TEXT)
        found = (column == error.cell) | np.strings.startswith(column, error.cell + " ")
        position = int(np.argmax(found))
        kind = FaultyCellError if isinstance(error, cells.StrayCellError) else InputError
        return kind(f"{self.place(name, position)}: {error.cell[:60]!r} {error}")

    def values(self, name: str) -> np.ndarray:
        """Return the column as numbers, booleans, datetimes, or text with None for missing."""
        if name not in self._typed:
            column = self.columns[name]
            try:
                typed = self._parse(name) if column.dtype.kind == "T" else column
            except UnclearCellError as error:
                raise self.error_at(name, error) from None
            if typed.dtype.kind == "f" and np.isinf(typed).any():
                position = int(np.argmax(np.isinf(typed)))
                raise FaultyCellError(
                    f"{self.place(name, position)}: {str(column[position])!r} is infinite. "
                    "Correct it or leave the cell empty."
                )
            self._typed[name] = typed
        return self._typed[name]

    def cell_type(self, name: str) -> str:
        """Return "f" or "i" (numbers), "b" (truth), "M" (dates), "O" (text) or "?" (faulty)."""
        try:
            return self.values(name).dtype.kind
        except InputError:
            return "?"

    def measurements(self, name: str) -> np.ndarray:
        """Like `values`, but declared codes are missing, and a faulty cell is infinite."""
        try:
            values = self.values(name)
        except FaultyCellError as error:
            values = self._numbers_despite_fault(str(error), name)
        return self.options.missing.blank(values)

    def numbers(self, name: str) -> np.ndarray:
        """Like `measurements`, but always floats, as the points of a curve must be."""
        values = self.measurements(name)
        if values.dtype.kind in "OM" and pd.notna(values).any():
            texts = [str(value) for value in values[pd.notna(values)]]
            first = next((i for i, text in enumerate(texts) if not cells.is_number(text)), 0)
            return self._numbers_despite_fault(
                f"{self.place(name, np.flatnonzero(pd.notna(values))[first])}: "
                f"{texts[first][:60]!r} is not a number. {_REMEDY}",
                name,
            )
        return np.full(len(values), np.nan) if values.dtype.kind in "OM" else values.astype(float)

    def matrix(self, names: Iterable[str]) -> np.ndarray:
        """Return the `numbers` of several columns side by side."""
        return np.column_stack([self.numbers(name) for name in names])

    def decimal_mark(self, texts: Iterable[str]) -> str:
        """Return the table's decimal mark, else the one that `texts` prove, else the usual one."""
        return self.decimal or cells.proven_mark(texts) or self.usual_decimal or "."

    def _numbers_despite_fault(self, fault: str, name: str) -> np.ndarray:
        self.faults.setdefault(name, fault)
        column = self.translated(name)
        if column.dtype.kind == "f":
            return column
        codes, distinct = pd.factorize(np.where(pd.isna(column), "", column.astype(object)))
        texts = [str(cell) for cell in distinct]
        mark = self.decimal_mark(texts)
        numbers = [
            np.nan if text.casefold() in cells.MISSING_NUMBER else cells.to_number(text, mark)
            for text in texts
        ]
        # If every cell is a number, the fault is that those in percent are on no known scale.
        faulty = (
            [x is None for x in numbers] if None in numbers else ["%" in text for text in texts]
        )
        return np.where(faulty, np.inf, np.array(numbers, dtype=float))[codes]

    def labels(self, name: str) -> np.ndarray:
        """Return the column as written, so that 007 stays 007. Plain integers become integers."""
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

    def translated(self, name: str) -> np.ndarray:
        """Return the cells with the words of `missing=` emptied, and of `values=` replaced."""
        column, declared = self.columns[name], self.options.missing
        if not (declared.words or declared.meanings) or column.dtype.kind != "T":
            return column
        codes, distinct = pd.factorize(column.astype(object))
        return np.array(declared.translated(list(distinct), cells.is_number), cells.TEXT)[codes]

    def _parse(self, name: str) -> np.ndarray:
        """Convert a column of text to numbers or truth values, if that is what its cells hold."""
        column = self.translated(name)
        if self.decimal is not None and (plain := _plain_numbers(column, self.decimal)) is not None:
            return plain
        codes, distinct = pd.factorize(column.astype(object))
        present = np.array([cell.casefold() not in cells.MISSING_NUMBER for cell in distinct])
        seen = list(distinct[present])
        if unit := cells.shared_unit(seen):
            distinct = np.array([cell.removesuffix(unit) for cell in distinct], dtype=object)
            seen = list(distinct[present])
        cells.refuse_two_units(seen)
        numeric = np.array([cells.is_number(cell) for cell in distinct])
        # Readings such as <0.5 mark a column of numbers, however many they are.
        bounds = np.array([cell.startswith(("<", ">", "≤", "≥")) for cell in distinct])
        n_numeric = (numeric | (bounds & numeric.any()))[codes].sum()
        # A declared code among words does not make them numbers.
        coded = numeric & np.array([self.options.missing.has(cell) for cell in distinct])
        n_coded = coded[codes].sum()
        if 2 * (n_numeric - n_coded) >= present[codes].sum() - n_coded and (
            seen or not _has_none(distinct)
        ):
            if strays := list(distinct[present & ~numeric]):
                reason = f"is not a number, unlike most of the column. {_REMEDY}"
                raise cells.StrayCellError(strays[0], reason)
            mark = self.decimal or cells.proven_mark(seen) or self._assumed_mark(seen)
            numbers = np.array([cells.to_number(cell, mark) for cell in distinct], dtype=float)
            in_percent = np.array([cell.rstrip().endswith("%") for cell in distinct])
            return self._with_percent_as_fraction(name, numbers[codes], in_percent[codes])
        if seen and all(cell.casefold() in cells.TRUTH for cell in seen):
            truth = [cells.TRUTH.get(cell.casefold()) for cell in distinct]
            return np.array(truth, dtype=bool if present.all() else float)[codes]
        missing = cells.missing_among(seen)
        text = [None if cell.casefold() in missing else cell for cell in distinct]
        return np.array(text, dtype=object)[codes]

    def _with_percent_as_fraction(
        self, name: str, numbers: np.ndarray, in_percent: np.ndarray
    ) -> np.ndarray:
        """Read a typed 7% as 0.07 among fractions, since a spreadsheet stores the others so."""
        sizes = np.abs(numbers)
        typed, bare = sizes[in_percent & (sizes > 0)], sizes[~in_percent & (sizes > 0)]
        if len(typed) == 0 or len(bare) == 0:
            return numbers
        ratio, first = np.median(typed) / np.median(bare), int(np.argmax(in_percent))
        # Numbers above 1 are fractions only if they are close to a hundredth of the typed ones.
        if ratio <= _SAME_SCALE or (np.median(bare) > 1 and not 50 < ratio < 200):
            return numbers
        cell = str(self.columns[name][first])
        if ratio < 100 / _SAME_SCALE:
            reason = (
                "is in percent, and the column's other numbers may or may not be. Write all alike."
            )
            raise cells.StrayCellError(cell, reason)
        warn(
            f"{self.place(name, first)}: {cell!r} was read as {numbers[first] / 100:g}, since the "
            "column's other numbers are fractions.",
            "percentages among fractions",
        )
        return np.where(in_percent, numbers / 100, numbers)

    def _assumed_mark(self, seen: list[str]) -> str | None:
        # 1.234 beside 987 may well be a thousand; beside 5.678 alone it follows the separator.
        marks = {frozenset(set(cell) & {".", ","}) for cell in seen}
        if self.usual_decimal and marks == {frozenset(self.usual_decimal)}:
            return self.usual_decimal
        return "." if marks == {frozenset(".")} else None


def spectrum_table(
    source: str, name: str, x: np.ndarray, y: np.ndarray, unit: str, quantity: str, options: Options
) -> Table:
    """Make a table of one sample's curve, from a format that has no columns."""
    if len(x) == 0 or not np.isfinite(x).all():
        raise InputError(f"{source} has a spectrum with no usable grid. Export it again.")
    columns = dict(zip(BARE_NAMES, (x.astype(float), y.astype(float)), strict=True))
    rows, quantity = np.arange(1, len(x) + 1), hints.declared_quantity(quantity)
    return Table(source, name, columns, rows, options, is_export=True, unit=unit, quantity=quantity)


def _has_none(distinct: np.ndarray) -> bool:
    return any(cell.casefold() == "none" for cell in distinct)


def _all_whole(numbers: np.ndarray) -> bool:
    return bool(np.all((np.abs(numbers) < 2**53) & (numbers == np.round(numbers))))


def _plain_numbers(column: np.ndarray, decimal: str) -> np.ndarray | None:
    """Convert a column of ordinary numbers and gaps quickly, or return None if it has more."""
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


def refuse_repeated_names(names: list[str], source: str) -> None:
    """Refuse two columns of one name, which could not be told apart."""
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        name = names[int(np.argmax(repeated))]
        raise InputError(f"{source} has two columns named {name!r}. Rename or remove one.")


def no_header(source: str, first_row: str) -> InputError:
    return InputError(
        f"{source} seems to have no header: its first row is {first_row}. Add a row of column "
        "names, or of grid points in order; from a logger, export with headers and timestamps."
    )
