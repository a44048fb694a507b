"""Which columns look as if they name or date the rows.

The layouts look among these for an id, and `kinds.py` makes them labels, which are no covariates.
"""

import re

import numpy as np
import pandas as pd

from curvesift.data import dates
from curvesift.errors import UnclearCellError
from curvesift.io.tables import hints
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import ROW_LABEL, Table

_COUNTING = frozenset({"no", "num", "number"})
_NUMBERING = _COUNTING | {"nr", "code", "barcode", "accession", "ref"}
_CHANCE = 0.01
_NUMBERED_THINGS = re.compile(
    r"lab|ref|case|run|scan|lot|batch|tube|vial|bottle|bag|box|pot|plot|plate|tag|entry|test|reg"
)
_OTHER_LABEL = re.compile(r"visit|replicate|comments?|notes?|remarks?")
# Below this many rows, categories can all differ by chance.
_ROWS_TO_TELL = 8


def is_measured(values: np.ndarray) -> bool:
    """Return whether the values have fractions, which ids and row numbers do not."""
    return values.dtype.kind == "f" and bool((np.nan_to_num(values) % 1 != 0).any())


def _is_serial(name: str, values: np.ndarray) -> bool:
    """Return whether whole numbers that all differ are a lab_no rather than a seed_number."""
    words = hints.words_of(name.replace("#", " no"))
    if not _NUMBERING.intersection(words[-1:]) or values.dtype.kind not in "iuf":
        return False
    if len(values) < _ROWS_TO_TELL or is_measured(values) or not pd.Index(values).is_unique:
        return False
    may_count = (
        len(words) > 1 and words[-1] in _COUNTING and not _NUMBERED_THINGS.fullmatch(words[0])
    )
    # Counts that lay so close together would hardly all differ, as in the birthday problem.
    log_chance = np.log1p(-np.arange(len(values)) / (np.ptp(values) + 1)).sum()
    return bool(not may_count or log_chance < np.log(_CHANCE))


def _are_dates(name: str, numbers: np.ndarray) -> bool:
    """Return whether the numbers are dates. Under another name, only many such as 20240131 are."""
    is_named = hints.is_time_name(name)
    found = dates.from_digits(numbers[np.isfinite(numbers)].astype(float))
    if found and not is_named:
        return found[1] == "YYYYMMDD" and len(np.unique(numbers)) >= _ROWS_TO_TELL
    # Six or seven digits may as well be a time that something took.
    return found is not None and len(found[1]) > len("YYYYDDD")


def is_label(name: str, values: np.ndarray) -> bool:
    """Return whether a value per row names or dates the row instead of describing it."""
    # A date that lost its format in a spreadsheet is a count of days.
    if values.dtype.kind == "M" or fold(name) == "id" or hints.words_of(name)[-1:] == ["date"]:
        return True
    if values.dtype.kind in "iuf" and _are_dates(name, values):
        return True
    if hints.is_id_name(name) or hints.is_counter_name(name) or _OTHER_LABEL.fullmatch(fold(name)):
        return not is_measured(values) and values.dtype.kind != "b"
    if values.dtype != object:
        return _is_serial(name, values)
    present = values[pd.notna(values)]
    distinct = pd.unique(present)
    if len(distinct) and 2 * sum(map(dates.is_date, distinct[:50])) > len(distinct[:50]):
        return True
    return len(present) >= _ROWS_TO_TELL and len(distinct) > 0.9 * len(present)


def counts_rows(values: np.ndarray) -> bool:
    """Return whether the values go up by one from each row to the next.

    For joining files, where the order is the evidence. A column's role must not depend on it.
    """
    is_whole = values.dtype.kind in "iuf" and not is_measured(values)
    return is_whole and bool((np.diff(values) == 1).all())


def are_codes(values: np.ndarray) -> bool:
    """Return whether whole numbers have gaps, as codes do and a count of visits does not."""
    levels = np.unique(values[pd.notna(values)]) if values.dtype.kind in "iuf" else np.zeros(0)
    return len(levels) > 1 and not is_measured(levels) and not counts_rows(levels)


def _names_the_rows(values: np.ndarray) -> bool:
    """Return whether the values number the rows in any order, or give each its own text."""
    if values.dtype == object:
        return len(values) >= 3 and pd.Index(values).is_unique
    return len(values) >= 5 and values.dtype.kind in "iuf" and counts_rows(np.sort(values))


def is_discrete(table: Table, name: str) -> bool:
    """Return whether the column holds text or whole numbers, as an id does."""
    return table.cell_type(name) == "?" or not is_measured(table.values(name))


def is_label_column(table: Table, name: str) -> bool:
    """Return whether the column is a label, by its name, its values or its standing first."""
    is_covariate = table.options.kind_of(name) not in (None, "label", "date")
    if is_covariate or table.options.keeps_as_scalar(name):
        return False
    if name in table.label_names:
        return True
    if table.cell_type(name) == "?":
        is_known = fold(name) in map(fold, table.options.labels)
        return is_known or hints.is_id_name(name) or hints.is_counter_name(name)
    values = table.values(name)
    is_first = name == table.first and not table.is_turned
    return name == ROW_LABEL or is_label(name, values) or (is_first and _names_the_rows(values))


def label_values(table: Table, name: str) -> np.ndarray:
    """Return a label as written, or as datetimes when it is clear which dates it holds."""
    labels = table.labels(name)
    if labels.dtype == object:
        codes, distinct = pd.factorize(labels)
        if len(distinct) and all(map(dates.is_date, distinct)):
            try:
                moments = dates.to_dates(list(distinct), table.options.dayfirst)
            except UnclearCellError:
                return labels
            return np.append(moments, np.datetime64("NaT", "us"))[codes]
    return labels


def id_candidates(table: Table) -> list[str]:
    """Return the columns named like an id, or else a label that stands first."""
    named = [
        name for name in table.columns if hints.is_id_name(name) and is_label_column(table, name)
    ]
    if named:
        return sorted(named, key=lambda name: fold(name) != "id")
    is_other = _OTHER_LABEL.fullmatch(fold(table.first))
    return [table.first] if not is_other and is_label_column(table, table.first) else []
