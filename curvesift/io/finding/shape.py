"""Where a table lies in a sheet, told by the shape of its rows rather than by their words.

A cell is a value (a number, date or time), a word, or empty. The rows with the most values show
which columns hold values. A row of data has values there and no words; a header has words there;
and notes have neither the width nor the pattern.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from curvesift.data import dates
from curvesift.io.decoding.sheet import Sheet
from curvesift.io.options import Options
from curvesift.io.tables import cells, hints
from curvesift.io.tables.hints import fold

# More lines than an instrument's notes take, above its table or below.
ROWS_SEARCHED = 1000
# So many columns at the left, and as many spread over the rest, show the pattern of a row.
_COLUMNS_PROBED = 20
# A grid stands at the left, after an id or two.
_LEADING_COLUMNS = 3
# Fewer numbers than this may be in order by chance.
FEWEST_POINTS = 5
# Names, units and types. More rows of words than these, one below the other, are notes.
_MOST_HEADER_ROWS = 3
_DIGITS = "0123456789"
_SIGNS = ".,+-−eE:/TZAPM%()<>$€£'’ \u00a0\u202f"
_NOTE = re.compile(r"#[ #].*|.*[:=]")
_UNITS_LEAD = re.compile(r"|-|units?:?|\[.*\]|\(.*\)", re.I)
_TYPE = re.compile(
    r"str(?:ing)?|text|float\d*|double|int(?:eger)?\d*|num(?:ber|eric)?|.*yy.*", re.I
)
_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|std|stdev):?", re.I)


def are_values(texts: np.ndarray) -> np.ndarray:
    """Return which cells consist of digits and their signs. The test is rough, but fast."""
    is_plain = np.strings.strip(texts, _DIGITS + _SIGNS) == ""
    begins_with_letter = np.strings.lstrip(texts, "eETZAPM") != texts
    return is_plain & ~begins_with_letter & (np.strings.strip(texts, _SIGNS) != "")


def _steps(column: np.ndarray) -> np.ndarray:
    """Return the differences between successive cells, or none unless they are enough numbers."""
    texts = column.tolist()
    mark = cells.proven_mark(texts) or "."
    points = np.array([cells.to_number(cell, mark) for cell in texts], dtype=float)
    if len(points) < FEWEST_POINTS or np.isnan(points).mean() > 0.1:
        return np.zeros(0)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.diff(points[~np.isnan(points)])


def is_in_order(column: np.ndarray, share: float = 1.0) -> bool:
    """Return whether the cells are numbers that rise, or fall, in this share of their steps."""
    steps = _steps(column[:: max(1, len(column) // 50)])
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= share)


def _begins_a_grid(column: np.ndarray) -> bool:
    """Return whether the first cell is one step from the second, unlike the corner of a header."""
    steps = _steps(column[:FEWEST_POINTS])
    return len(steps) > 0 and bool(0.5 * abs(steps[1]) < abs(steps[0]) < 2 * abs(steps[1]))


class Place(NamedTuple):
    """Rows of a sheet: the header if there is one, those of units below it, and those of data.

    What follows `rows` is notes or totals. A table of values along a grid `is_export`.
    """

    header: int | None
    units: np.ndarray
    rows: np.ndarray
    is_export: bool


def _weights(n_values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return each row's weight in the vote on what a row of data looks like.

    The count of values is squared, so that a short table outweighs many notes with one number each.
    A row unlike both its neighbours counts a hundredth, so that one long note does not.
    """
    is_like_next = (np.diff(lengths) == 0) & (n_values[1:] > 0) & (n_values[:-1] > 0)
    is_in_run = np.append(is_like_next, False) | np.append(False, is_like_next)
    return n_values**2 * np.where(is_in_run, 1.0, 0.01)


class _Pattern:
    """The kinds of cell in the first and last rows of a sheet.

    `has_values` marks the columns that usually hold values. For each row, `n_values` and `n_words`
    count the cells in those columns, and `fullness` counts how many of the table's `width` columns
    it fills. A row `is_wordy` if it has words and no values.
    """

    def __init__(self, sheet: Sheet, declared: Collection[str]) -> None:
        count = len(sheet.cells)
        ends = np.r_[: min(count, ROWS_SEARCHED), max(0, count - ROWS_SEARCHED) : count]
        self.rows = np.unique(ends)
        grid = sheet.cells if len(self.rows) == count else sheet.cells[self.rows]
        filled = grid != ""
        used = np.flatnonzero(filled.any(axis=0))
        spread = used[np.linspace(0, len(used) - 1, _COLUMNS_PROBED).astype(int)]
        self.columns = np.union1d(used[:_COLUMNS_PROBED], spread)
        self.texts = grid[:, self.columns]
        values = are_values(self.texts)
        words = (self.texts != "") & ~values
        missing = cells.MISSING.union(declared)
        words[words] = [text.casefold() not in missing for text in self.texts[words].tolist()]

        leads = grid[np.arange(len(grid)), np.argmax(filled, axis=1)]
        self.is_note = np.array([bool(_NOTE.fullmatch(lead)) for lead in leads.tolist()])
        # In a cell of its own, # heads a column of row numbers.
        is_comment = np.strings.startswith(leads, "#") & ((leads != "#") | (sheet.separator == " "))
        self.is_note |= is_comment & ~values.any(axis=1)
        if not values[~self.is_note].any():
            self.is_note &= ~values.any(axis=1)

        weights = _weights(values.sum(axis=1) * ~self.is_note, sheet.lengths[self.rows])
        self.has_values = weights @ values > weights @ words
        self.n_values = values[:, self.has_values].sum(axis=1)
        self.n_words = words[:, self.has_values].sum(axis=1)
        self.is_wordy = ~values.any(axis=1) & words.any(axis=1)
        spans = filled.shape[1] - np.argmax(filled[:, ::-1], axis=1)
        length = np.argmax(np.bincount(sheet.lengths[self.rows], weights))
        self.is_too_wide = (spans > length) & (sheet.separator is not None)

        usual = np.argmax(np.bincount(self.n_values, weights))
        # A row of data may have holes, and a long one a few faulty cells.
        self.is_data = (2 * self.n_values >= max(usual, 1)) & (10 * self.n_words <= self.n_values)
        self.is_data &= ~self.is_too_wide & ~self.is_note
        body = filled[self.is_data].any(axis=0) if self.is_data.any() else filled.any(axis=0)
        self.first, self.width = int(np.argmax(body)), int(body.sum())
        self.is_all_values = bool(self.has_values[body[self.columns]].all())
        self.n_filled = filled[:, body].sum(axis=1)
        # The corner of a header may be empty.
        self.fullness = self.n_filled + ~filled[:, self.first]

    def names_its_columns(self, row: int, start: int) -> bool:
        """Return whether the row names an id or an argument, and the cells below agree."""
        for column in np.flatnonzero(self.texts[row] != "")[:_COLUMNS_PROBED]:
            name, below = self.texts[row, column], self.texts[start:, column]
            is_dated = dates.is_date(below[len(below) // 2])
            if hints.is_id_name(name) and not is_dated and np.sum(below == name) <= 1:
                return True
            # A letter or two, such as t or TS, may as well be a unit.
            is_time = len(name) > 2 and hints.argument_rank(name) == 2 and self.is_wordy[row]
            is_axis = column < _LEADING_COLUMNS and (is_time or hints.is_spectral_name(name))
            if is_axis and (self.has_values[column] or is_dated):
                return True
        return False


def _may_be_header(pattern: _Pattern) -> np.ndarray:
    """Return which rows fill enough columns to be the header. A comment must fill them all."""
    share = pattern.n_filled / pattern.width
    is_full = np.where(pattern.is_wordy, share >= 0.5, (share > 0.75) & ~pattern.is_too_wide)
    is_whole = pattern.is_wordy & (pattern.fullness >= pattern.width)
    return is_full & (pattern.fullness > 1) & (is_whole | ~pattern.is_note)


def _nearest_run(rows: np.ndarray) -> np.ndarray:
    """Return the last run of consecutive numbers in `rows`."""
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)[-1]


def _header_row(pattern: _Pattern, start: int) -> int:
    """Return the row that best names the columns, given the first row that looks like data."""
    possible = np.flatnonzero(_may_be_header(pattern)[:ROWS_SEARCHED])
    above = possible[possible < start]
    run = _nearest_run(above)
    # Notes may look like data, so the header may come later, though before most of the data.
    middle = np.median(np.flatnonzero(pattern.is_data))
    later = possible[(possible > start) & (possible < middle) & pattern.is_wordy[possible]]
    is_named = {row: pattern.names_its_columns(row, start) for row in (*above, start, *later)}
    # Below a header, a row with values is data with a faulty cell.
    rows = [row for row in above if pattern.is_wordy[row] or is_named[row] or row == run[0]]
    if is_named[start] or (not rows and pattern.n_values[start] > 2):
        rows.append(start)
    if not any(is_named[row] and not pattern.is_note[row] for row in rows):
        rows += [row for row in later if is_named[row] or not rows]

    def merit(row: int) -> tuple[float, ...]:
        # Units follow the names, so the first row wins; but a header follows a list of notes.
        follows_notes = len(run) > _MOST_HEADER_ROWS and pattern.is_wordy[row] and is_named[row]
        return (
            pattern.fullness[row],
            not pattern.is_note[row],
            is_named[row],
            not pattern.is_too_wide[row],
            row in run,
            row if follows_notes and row < start else -row,
        )

    return int(max(rows, key=merit, default=start))


def _is_above_data(pattern: _Pattern, sheet: Sheet, header: int, start: int) -> bool:
    """Return whether only units, named rows and marks such as "Data:" stand between the two."""
    between = slice(header + 1, start)
    is_mark = (pattern.n_filled[between] <= 1) & ~pattern.is_too_wide[between]
    is_split = sheet.separator == " " and pattern.is_too_wide[header]
    fits = pattern.fullness[header] >= pattern.width - 1 and not is_split
    return bool(fits and (is_mark | _may_be_header(pattern)[between]).all())


def _describes_columns(pattern: _Pattern, row: int, header: int, argument: str | None) -> bool:
    """Return whether a row below the header holds units or types: words, where values are due."""
    texts = pattern.texts[:, np.searchsorted(pattern.columns, pattern.first) :]
    name, lead, following = texts[header, 0], texts[row, 0], texts[row + 1 :, 0]
    if not lead and not pattern.is_wordy[row] and not are_values(texts[row]).any():
        return True  # Dashes, for want of units.
    if not pattern.is_wordy[row] or np.strings.startswith(texts[row], "<").any():
        return fold(lead) in ("unit", "units") and not pattern.is_data[row]
    if not lead and (pattern.texts[row, pattern.has_values] == "").all():
        return False  # It is a sample with nothing but its name.
    if _UNITS_LEAD.fullmatch(lead) or _TYPE.fullmatch(lead) or hints.is_spectral_name(lead):
        return bool(pattern.has_values.any())
    if pattern.width > 2 and (hints.is_spectral_name(name) or fold(name) == fold(argument or "")):
        return False  # Where samples are columns, a named row holds a category.
    ours, theirs = (re.sub(r"\d+", "0", text) for text in (lead, following[len(following) // 2]))
    if "0" in ours and ours == theirs:
        return False  # It is named like the samples.
    return bool(pattern.n_words[row] > ("0" not in theirs))


def _end_of_data(pattern: _Pattern, sheet: Sheet, header: int) -> int:
    """Return the row at which notes or totals begin below the table, or the number of rows."""
    lead_holds_values = pattern.has_values[np.searchsorted(pattern.columns, pattern.first)]
    gaps = np.diff(sheet.row_numbers[pattern.rows], prepend=0)
    last_data = np.flatnonzero(pattern.is_data).max(initial=header)
    # A sheet may have an empty line after every row.
    breaks = np.flatnonzero(gaps[last_data + 1 :] > np.median(gaps)) + last_data + 1
    end = len(sheet.cells)
    for i in range(len(pattern.rows) - 1, header + 1, -1) if pattern.width > 1 else ():
        row = sheet.cells[pattern.rows[i], pattern.first :]
        is_text = not (cells.is_number(row[0]) or are_values(row[:1])[0])
        is_thin = 2 * pattern.n_filled[i] <= pattern.width
        is_apart = len(breaks) > 0 and i >= breaks[0]
        is_note = is_text and (
            not (row[1:] != "").any()
            or pattern.is_note[i] > pattern.n_values[i]
            or (is_apart and ((is_thin and pattern.n_values[i] <= 1) or pattern.n_words[i] > 0))
            or (is_thin and pattern.n_words[i] > 0)
            or (lead_holds_values and pattern.width == 2 and pattern.is_wordy[i])
        )
        if not (is_note or _SUMMARY_ROW.fullmatch(row[0])):
            break
        end = pattern.rows[i]
    return end


def _without_comments(sheet: Sheet, header: int, rows: np.ndarray, first: int) -> np.ndarray:
    grid, leads = sheet.cells, sheet.cells[rows, first]
    skip = np.zeros(len(rows), dtype=bool)
    for i in np.flatnonzero(leads == grid[header, first]):
        # Files pasted together repeat the header.
        skip[i] = bool((grid[rows[i]] == grid[header]).all())
    for i in np.flatnonzero(np.strings.startswith(leads, "#") & ((grid[header] != "").sum() > 1)):
        skip[i] |= leads[i][1:2] in " #" and not are_values(grid[rows[i], first + 1 :]).any()
    return rows[~skip]


def locate(sheet: Sheet, options: Options) -> Place:
    """Find the table in a sheet that has some cell."""
    pattern = _Pattern(sheet, [*options.missing.words, *map(str, dict(options.missing.meanings))])
    data = np.flatnonzero(pattern.is_data[:ROWS_SEARCHED])
    if pattern.width == 1 or len(data) == 0:
        start = header = int(np.argmax(pattern.fullness[:ROWS_SEARCHED]))
    else:
        start = int(data[0])
        header = _header_row(pattern, start)
    end = _end_of_data(pattern, sheet, header)
    # Where a spectrometer changes detectors, its grid steps back.
    is_export = pattern.is_all_values and is_in_order(sheet.cells[data, pattern.first], share=0.9)
    if is_export and pattern.width > 1 and header <= start:
        has_header = header < start and _is_above_data(pattern, sheet, header, start)
        if not has_header and _begins_a_grid(sheet.cells[start:, pattern.first]):
            return Place(None, np.arange(0), np.arange(start, end), True)
    body = header + 1
    last = min(end, ROWS_SEARCHED, header + 2 + _MOST_HEADER_ROWS) - 1
    while body < last and _describes_columns(pattern, body, header, options.argument):
        body += 1
    first = int(np.argmax((sheet.cells[header : header + ROWS_SEARCHED] != "").any(axis=0)))
    units, rows = (
        _without_comments(sheet, header, np.arange(*ends), first)
        for ends in ((header + 1, body), (body, len(sheet.cells)))
    )
    return Place(header, units, rows[rows < end], is_export)
