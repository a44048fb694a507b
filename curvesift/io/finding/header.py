"""From a sheet of cells to tables with named columns."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.decoding.sheet import NoTableError, Sheet
from curvesift.io.finding import blocks, shape, spectra
from curvesift.io.options import Options
from curvesift.io.tables import cells, hints
from curvesift.io.tables.table import (
    BARE_NAMES,
    ROW_LABEL,
    Table,
    is_unnamed,
    no_header,
    refuse_repeated_names,
)

# The first rows show well enough whether any has a decimal point.
_ROWS_SEARCHED = 500
# What a spreadsheet shows where a formula failed, in English, German and French.
_FORMULA_ERROR = re.compile(
    r"#(?:DIV/0|VALUE|WERT|VALEUR|REF|BEZUG|NUM|ZAHL|NOMBRE|NULL|SPILL|CALC)!|#(?:NAME|NOM)\?"
)


def _check_lengths(sheet: Sheet, header: int, rows: np.ndarray) -> None:
    expected, source = sheet.lengths[header], sheet.source
    spilled = (sheet.cells[:, expected:][rows] != "").any(axis=1)
    if spilled.any():
        row = rows[np.argmax(spilled)]
        raise InputError(
            f"{source}, row {sheet.row_numbers[row]} has {sheet.lengths[row]} cells but the header "
            f"has {expected}. Name every column, and quote cells that hold the separator."
        )
    named = np.flatnonzero(sheet.cells[header] != "")[-1] + 1
    short = rows[sheet.lengths[rows] < named]
    if len(short):
        warn(
            f"{source}: rows {listing(sheet.row_numbers[short])} are shorter than the header; "
            "their last columns were read as missing.",
            "short rows",
        )


def _has_row_names(sheet: Sheet, header: int, rows: np.ndarray) -> bool:
    """Return whether rows begin with a name that has no header, as R's write.table writes."""
    one_more = (sheet.lengths[rows] == sheet.lengths[header] + 1).all()
    if sheet.separator is None or not one_more or not (sheet.cells[rows, -1] != "").any():
        return False
    if sheet.separator != ",":
        return True
    # Decimal commas lengthen every row too, and so does a last column that has no name.
    first = sheet.cells[rows, 0].tolist()
    is_count = all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
    has_points = bool((np.strings.find(sheet.cells[rows[:_ROWS_SEARCHED], 1:], ".") >= 0).any())
    if hints.is_id_name(sheet.cells[header, 0]):
        ids = sheet.cells[rows, 1].tolist()
        return has_points and is_count and not any("." in cell for cell in ids)
    return has_points and len(set(first)) == len(first)


def _set_decimal_mark(table: Table, body: np.ndarray, separator: str | None) -> Table:
    if separator is not None:
        sample = body[:: max(1, len(body) // 200), :: max(1, body.shape[1] // 100)]
        table.decimal = table.options.decimal or cells.proven_mark(set(sample.ravel().tolist()))
        table.usual_decimal = "," if separator == ";" else None
        if table.decimal is None and separator == ",":
            table.decimal = None if (np.strings.find(body, ",") >= 0).any() else "."
    return table


def _without_formula_errors(sheet: Sheet, rows: np.ndarray) -> np.ndarray:
    """Return the cells of the rows, with failed formulas such as #DIV/0! made empty."""
    body = sheet.cells[rows]
    marked = np.argwhere(np.strings.startswith(body, "#"))
    failed = [
        (row, column) for row, column in marked if _FORMULA_ERROR.fullmatch(body[row, column])
    ]
    if failed:
        row, column = failed[0]
        warn(
            f"{sheet.source}, row {sheet.row_numbers[rows[row]]}, column {column + 1} holds "
            f"{body[row, column]!r}. {len(failed):,} failed formula(s) were read as missing.",
            "failed formulas",
        )
        body[tuple(np.transpose(failed))] = ""
    return body


def _replicates(names: list[str]) -> dict[str, str]:
    """If a grid is followed by samples that mostly have several columns, name those apart."""
    counts = Counter(names[1:])
    is_grid = hints.argument_rank(names[0]) == 2 or hints.is_spectral_name(names[0])
    n_repeated = sum(count > 1 for count in counts.values())
    if not is_grid or names[0] in counts or n_repeated < 2 or 2 * n_repeated <= len(counts):
        return {}
    return {f"{name} (column {i})": name for i, name in enumerate(names[1:], 2)}


def _table_of(sheet: Sheet, rows: np.ndarray, names: list[str], options: Options) -> Table:
    """Make a table of the rows. A first column with no name becomes the rows' label."""
    body, source = _without_formula_errors(sheet, rows), sheet.source
    used = (body != "").any(axis=0)
    kept: list[int] = []
    for position, column in enumerate(names):
        if not is_unnamed(column):
            kept.append(position)
        elif used[position] and not kept:
            names[position] = ROW_LABEL
            kept.append(position)
        elif used[position]:
            message = f"{source}: left out column {position + 1}, which has no name in the header."
            warn(message, "a column with no name")
    if not kept:
        raise NoTableError(f"{source} has no rows of data below a header.")
    found = [names[position] for position in kept]
    if len(set(found)) < len(found) and all(map(cells.is_number, found)):
        raise no_header(source, listing(found, 4))
    samples = _replicates(found)
    if not samples and found.count(found[0]) > 1 and not used[kept[0] : kept[-1]].all():
        raise InputError(f"{source} holds tables side by side. Put each in a sheet of its own.")
    found = [found[0], *samples] if samples else found
    refuse_repeated_names(found, source)
    columns = {name: body[:, position] for name, position in zip(found, kept, strict=True)}
    table = Table(source, sheet.name, columns, sheet.row_numbers[rows], options, samples=samples)
    table.argument, table.is_titled = found[0] if samples else None, sheet.is_titled
    return _set_decimal_mark(table, body, sheet.separator)


def _report_left_out(sheet: Sheet, place: shape.Place, header: int) -> None:
    numbers, source = sheet.row_numbers, sheet.source
    if header > 0:
        note(f"{source}: the header is row {numbers[header]}, below notes.", "header")
    for row in place.units:
        message = f"{source}: left out row {numbers[row]}, which seems to hold units or types."
        warn(message, "a row of units")
    below = [row for row in sheet.cells[place.rows[-1] + 1 :][:20].tolist() if row[0][:2] != "# "]
    if below:
        leads = listing((next(filter(None, row))[:40] for row in below), 3)
        first = numbers[place.rows[-1] + 1]
        # Below a grid of numbers, words cannot be a sample.
        say = note if place.is_export else warn
        say(f"{source}: left out the notes or totals from row {first} on ({leads}).", "notes below")


def _export(sheet: Sheet, rows: np.ndarray, names: list[str], options: Options) -> Table:
    table = _table_of(sheet, rows, names, options)
    table.is_export = True
    table.quantity = spectra.quantity_in_notes(sheet.cells[: rows[0]])
    return table


def _headerless(sheet: Sheet, rows: np.ndarray, options: Options) -> Table:
    used = np.flatnonzero((sheet.cells[rows] != "").any(axis=0))
    names = [""] * sheet.cells.shape[1]
    for count, position in enumerate(used, 1):
        names[position] = f"column_{count}" if count > 1 else BARE_NAMES[0]
    if len(used) == 2:
        names[used[1]] = BARE_NAMES[1]
    note(
        f"{sheet.source} has no header: from row {sheet.row_numbers[rows[0]]} on, its first "
        "column is the grid and each other a curve.",
        "no header",
    )
    return _export(sheet, rows, names, options)


def _tables_in(sheet: Sheet, options: Options) -> list[Table]:
    if turned := blocks.with_time_down(sheet):
        rows, names = np.arange(1, len(turned.cells)), turned.cells[0].tolist()
        return [replace(_table_of(turned, rows, names, options), is_turned=True)]
    if pairs := spectra.find_pairs(sheet.cells):
        return [_export(replace(sheet, cells=sheet.cells[:, :2]), *pairs, options)]
    place, source = shape.locate(sheet, options), sheet.source
    header, rows = place.header, place.rows
    if len(rows) == 0:
        raise NoTableError(f"{source} has no rows of data below a header.")
    if header is None:
        return [_headerless(sheet, rows, options)]
    _report_left_out(sheet, place, header)
    if beside := spectra.side_by_side(sheet, header, rows):
        return [_export(*spectrum, options) for spectrum in beside]
    names = [" ".join(cell.split()) for cell in sheet.cells[header]]
    names[0] = re.sub(r"^#(?: |(?=[^\W\d]))", "", names[0])
    if _has_row_names(sheet, header, rows):
        names = ["", *names[: sheet.lengths[header]]]
    elif sheet.separator is not None:
        _check_lengths(sheet, header, rows)
    return [_table_of(sheet, rows, names, options)]


def find_tables(sheet: Sheet, options: Options) -> list[Table]:
    """Return the table in a sheet, or several if the sheet holds several tables or spectra."""
    if len(sheet.cells) == 0:
        raise NoTableError(f"{sheet.source} is empty.")
    parts = blocks.several_tables(sheet) or spectra.one_below_another(sheet) or [sheet]
    tables = [table for part in parts for table in _tables_in(part, options)]
    for table in tables:
        table.is_sheet = sheet.is_optional
    return tables
