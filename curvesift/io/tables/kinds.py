"""The kind of a column that has one value for each sample, and its values as that kind.

A column is a number, a factor, a label, a date, a clock time or an angle. `kind_of` decides which:
by `types=`, else by what the column was in the fit whose new rows these are, and else by its name
and its cells. `scalar_of` then converts it. Labels and dates are never covariates.
"""

import re

import numpy as np
import pandas as pd

from curvesift.data import circles, dates
from curvesift.data.columns import as_labels
from curvesift.data.notices import note, warn
from curvesift.errors import listing
from curvesift.io.assembly import Measurements
from curvesift.io.tables import cells, hints, roles, times
from curvesift.io.tables.hints import fold
from curvesift.io.tables.spelling import in_one_letter_case, warn_of_twins
from curvesift.io.tables.table import Table

# The arms of an experiment are few, and each has several samples.
_MOST_LEVELS, _FEWEST_REPEATS, _FEWEST_ROWS = 8, 3, 12
# No factor has more levels, so beyond this the spelling of numbers is not kept.
_MOST_SPELLINGS = 200
_BOUND = re.compile(r"([<>]=?|[≤≥]) *(.+)")
# The time at which a sample was measured only labels it.
_STAMP = re.compile(r"(?:(?:scan|run|sampl\w+|acq\w*|measure\w*|injection) ?)?time(?: ?stamp)?")
Rows = slice | np.ndarray
_ALL = slice(None)


def written(table: Table, name: str, rows: Rows = _ALL) -> np.ndarray:
    """Return the cells as text, with None for missing ones."""
    texts = as_labels(pd.Series(table.translated(name)[rows].astype(object)))
    if table.columns[name].dtype.kind == "T":
        gaps = [text for text in pd.unique(texts) if text.casefold() in cells.MISSING]
        texts[pd.Index(texts).isin(gaps)] = None
    return table.options.missing.blank(texts)


def _recur(counts: pd.Series) -> bool:
    """Return whether values with these counts are the few levels of a design."""
    is_few = 1 < len(counts) <= _MOST_LEVELS and counts.sum() >= _FEWEST_ROWS
    return bool(is_few and counts.min() >= _FEWEST_REPEATS)


def _are_levels(counts: pd.Series) -> bool:
    """Return whether a few numbers beside words, as in control, 10, 20, are all categories."""
    words = [text for text in counts.index if not cells.is_number(text)]
    if not words or not _recur(counts):
        return False
    # Beside 5 and 10, "none" is a dose. Beside 0 it can only be a missing value.
    has_zero = any(0 in cells.readings(text).values() for text in counts.index)
    has_none = "none" in map(str.casefold, words)
    return not (has_none and has_zero) and not any(map(_BOUND.fullmatch, words))


def _numbers_and_bounds(texts: np.ndarray) -> dict[str, str]:
    """Return the number in each cell, if all are numbers or bounds such as <1.5, and both occur."""
    bounds = {text: _BOUND.fullmatch(text) for text in pd.unique(texts[pd.notna(texts)])}
    numbers = {text: bound[2] if bound else text for text, bound in bounds.items()}
    has_both = any(bounds.values()) and not all(bounds.values())
    return numbers if has_both and all(map(cells.is_number, numbers.values())) else {}


def _numbers_batches(name: str, values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf" or not hints.is_batch_name(name):
        return False
    present = values[np.isfinite(values)]
    return not roles.is_measured(present) and len(np.unique(present)) < len(present)


def kind_of(table: Table, name: str, rows: Rows = _ALL) -> str:
    """Return the column's kind. In a long table, `rows` are one line of each sample."""
    options, is_response = table.options, table.options.is_response(name)
    if known := options.kind_of(name):
        return known
    if name in table.label_names:
        return "label"
    values, may_label = table.measurements(name)[rows], not options.keeps_as_scalar(name)
    if table.columns[name].dtype.kind == "T" and not hints.is_id_name(name):
        if _numbers_and_bounds(texts := written(table, name, rows)):
            return "number"
        counts = pd.Series(texts, dtype=object).value_counts()
        is_timed = len(counts) and all(dates.to_hours(text) is not None for text in counts.index)
        # A few times are conditions to compare, or ratios such as 1:10.
        if is_timed and not _recur(counts) and not _STAMP.fullmatch(fold(name)):
            return "clock"
        is_mixed = values.dtype.kind == "f" and not np.isfinite(values).all()
        if is_mixed and not is_response and _are_levels(counts):
            warn(
                f"{table.source}: {name!r} was read as the categories {listing(counts.index)}. "
                f"If it is a number, pass types={{{name!r}: 'number'}}."
            )
            return "factor"
    if roles.is_label_column(table, name) or (may_label and roles.is_label(name, values)):
        return "label"
    if may_label and not is_response and _numbers_batches(name, values):
        note(
            f"{name!r} numbers batches of rows, so it is a label. For a covariate, pass "
            f"types={{{name!r}: 'factor'}}."
        )
        return "label"
    return "factor" if values.dtype == object else "number"


def _hours(table: Table, name: str, rows: Rows) -> np.ndarray:
    """Return clock times as hours that run on past midnight, and durations as they are."""
    hours = table.options.missing.blank(times.points_of(table, name))[rows]
    if hours.dtype.kind == "M":
        hours = hours - hours.astype("datetime64[D]")
    hours = hours / np.timedelta64(1, "h") if hours.dtype.kind == "m" else hours
    cuts = table.options.cuts
    if name not in cuts:
        is_duration = (hours > circles.HOURS).any()
        cuts[name] = None if is_duration else circles.best_cut(hours, circles.HOURS, 0)
    hours = cut.apply(hours) if (cut := cuts[name]) else hours
    past_midnight = ", where 25 is 01:00" * bool(cut and (hours > circles.HOURS).any())
    note(f"{name!r} was read as hours{past_midnight}. To change that, pass types=.")
    return hours


def _dates(table: Table, name: str) -> np.ndarray:
    points = times.points_of(table, name)
    is_other = pd.notna(points) & (points.dtype.kind != "M")
    table.refuse_cells(name, is_other, "is no date. Write it as 2024-01-31, or change types=.")
    return points


def _with_bounds(table: Table, name: str, rows: Rows, texts: np.ndarray) -> Measurements:
    """Return numbers among which some are bounds as text, which a fit can take as censored."""
    numbers = _numbers_and_bounds(texts)
    mark = table.decimal_mark(numbers.values())
    # Only a decimal comma, or a mark for thousands, is spelt anew.
    spelt = {
        text: text.replace(number, f"{cells.to_number(number, mark):.15g}")
        for text, number in numbers.items()
        if mark == "," or "," in number
    }
    first = next(i for i, text in enumerate(texts) if text and numbers[text] != text)
    place = table.place(name, np.arange(len(table))[rows][first])
    note(f"{name!r} has bounds such as {texts[first]!r}, so it can only be a response.")
    fault = (
        f"{place}: {texts[first]!r} is not a number, and only a response may be a bound. Give "
        "it a value with values=, or declare it with missing=."
    )
    values = np.array([spelt.get(text, text) for text in texts], dtype=object)
    return Measurements(name, values, fault=fault)


def _spellings(values: np.ndarray, texts: np.ndarray) -> dict[str | None, str | None]:
    """Return how numbers were written, such as "10 mg" for 10, where each has one spelling."""
    if len(pd.unique(texts)) > _MOST_SPELLINGS:
        return {}
    pairs = pd.Series(texts, as_labels(pd.Series(values)), dtype=object)
    pairs = pairs[~pd.MultiIndex.from_arrays([pairs.index, pairs]).duplicated()]
    pairs = pairs[~pairs.index.duplicated(keep=False)].dropna()
    return {None if pd.isna(key) else key: text for key, text in pairs.items() if key != text}


def _warn_of_coded_categories(table: Table, name: str, values: np.ndarray) -> None:
    levels = pd.unique(values[np.isfinite(values)])
    if 2 < len(levels) <= len(values) / 2 and not roles.is_measured(levels):
        warn(
            f"{table.source}: {name!r} has {len(levels)} whole values, and was read as a number "
            f"with one slope. If they are codes, pass types={{{name!r}: 'factor'}}."
        )


def _factor(table: Table, name: str, rows: Rows, values: np.ndarray) -> Measurements:
    """Return the column as categories. `values` are its cells, which may have become numbers."""
    levels, numbers = values, {}
    if values.dtype != object:
        levels, is_clear = written(table, name, rows), values != np.inf
        numbers = dict(zip(levels[is_clear], as_labels(pd.Series(values[is_clear])), strict=True))
    if table.options.is_response(name):
        levels = in_one_letter_case(levels, name)
    warn_of_twins(levels, name, table.source)
    is_factor = any(map(cells.is_number, set(levels) - {None}))
    return Measurements(name, levels, is_factor=is_factor, spellings=numbers)


def label_of(table: Table, name: str, rows: Rows = _ALL) -> Measurements:
    return Measurements(name, roles.label_values(table, name)[rows], is_label=True)


def scalar_of(table: Table, name: str, rows: Rows = _ALL) -> Measurements:
    """Return the column as a scalar or a label. `rows` are as in `kind_of`."""
    kind, is_text = kind_of(table, name, rows), table.columns[name].dtype.kind == "T"
    if kind == "label":
        return label_of(table, name, rows)
    if kind == "date":
        return Measurements(name, _dates(table, name)[rows], is_label=True)
    values = _hours(table, name, rows) if kind == "clock" else table.measurements(name)[rows]
    if kind == "factor":
        return _factor(table, name, rows, values)
    texts = written(table, name, rows) if is_text else None
    if texts is not None and _numbers_and_bounds(texts):
        return _with_bounds(table, name, rows, texts)
    if values.dtype.kind in "OM":
        values = table.numbers(name)[rows]
    is_settled = table.options.kind_of(name) or table.options.is_response(name)
    if values.dtype.kind in "iuf" and hints.is_category_name(name) and not is_settled:
        _warn_of_coded_categories(table, name, values)
    spellings = {} if texts is None else _spellings(values, texts)
    return Measurements(name, values, fault=table.first_fault([name]), spellings=spellings)
