"""Which columns are ids, other labels, or the argument of a long table."""

import re

import numpy as np
import pandas as pd

from curvesift.data.files import cells
from curvesift.data.files.options import warn
from curvesift.data.files.table import ROW_LABEL, Table, fold
from curvesift.errors import listing

_UNITS = "subject|subj|sample|patient|station|participant|specimen|individual|person|animal"
_ID = re.compile(
    rf"(?:{_UNITS})(?: ?(?:id|no|nr|num|number|name|code|label))?|id(?: .+)?|.+ id"
    r"|u?subjid|[psu]id|ptid|patid|uuid|mrn|identifier"
)
_COUNTER = re.compile(
    r"row ?(?:names?|label(?: \d+)?|no|num|number|id)?|index|idx"
    r"|obs|observation|no|nr|name|file ?name"
)
_OTHER_LABEL = re.compile(r"visit|replicate|comments?|notes?|remarks?")
SPECTRAL_ARGUMENTS = frozenset({"wavelength", "wavenumber", "nm", "ppm", "emission", "lambda"})
_ARGUMENTS = SPECTRAL_ARGUMENTS | {
    *("t", "time", "timepoint", "timestamp", "datetime", "date", "second", "minute", "hour"),
    *("day", "week", "month", "year", "frequency", "position", "depth", "argument", "arg"),
    *("argval", "grid"),
}
_WEAK_ARGUMENTS = frozenset({"visit", "age", "x", "distance", "step", "cycle", "dose"})
# Below this many rows, categories can all differ by chance.
_ROWS_TO_TELL = 8


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def is_id_name(name: str) -> bool:
    """Whether the name is that of a unit of observation, such as subject or SampleID."""
    return bool(_ID.fullmatch(" ".join(_words(name))))


def is_counter_name(name: str) -> bool:
    """Whether the name is that of a row number or row name."""
    return name == "#" or bool(_COUNTER.fullmatch(" ".join(_words(name))))


def is_spectral_name(name: str) -> bool:
    """Whether the name is that of the axis of a spectrum."""
    return bool(SPECTRAL_ARGUMENTS.intersection(_words(name)[:1]))


def argument_rank(name: str) -> int:
    """2 for a usual name of an argument, 1 for a possible one, and 0 otherwise."""
    words = [word.removesuffix("s") for word in _words(name)]
    if words and (words[0] in _ARGUMENTS or words[-1] in _ARGUMENTS):
        return 2
    return int(len(words) == 1 and words[0] in _WEAK_ARGUMENTS)


def is_measured(values: np.ndarray) -> bool:
    """Whether the values have fractions, which ids and row numbers do not."""
    return values.dtype.kind == "f" and bool((np.nan_to_num(values) % 1 != 0).any())


def is_label(name: str, values: np.ndarray) -> bool:
    """Whether a value per row names or dates the row instead of describing it."""
    # A date that lost its format in a spreadsheet is a count of days.
    if values.dtype.kind == "M" or fold(name) == "id" or _words(name)[-1:] == ["date"]:
        return True
    if is_id_name(name) or is_counter_name(name) or _OTHER_LABEL.fullmatch(fold(name)):
        return not is_measured(values) and values.dtype.kind != "b"
    if values.dtype != object:
        return False
    present = values[pd.notna(values)]
    distinct = pd.unique(present)
    if len(distinct) and 2 * sum(map(cells.is_date, distinct[:50])) > len(distinct[:50]):
        return True
    return len(present) >= _ROWS_TO_TELL and len(distinct) > 0.9 * len(present)


def _names_the_rows(values: np.ndarray) -> bool:
    """Whether a first column counts the rows, or gives each a text of its own."""
    if values.dtype == object:
        return len(values) >= 3 and pd.Index(values).is_unique
    if values.dtype.kind not in "iuf" or is_measured(values) or len(values) < 5:
        return False
    return bool((np.diff(values) == 1).all())


def is_label_column(table: Table, name: str) -> bool:
    """`is_label` for a column, which may also be told by standing first."""
    if fold(name) in map(fold, table.options.scalars):
        return False
    if table.kind(name) == "?":
        return is_id_name(name) or is_counter_name(name)
    values = table.values(name)
    is_first = name == next(iter(table.columns))
    return name == ROW_LABEL or is_label(name, values) or (is_first and _names_the_rows(values))


def label_values(table: Table, name: str) -> np.ndarray:
    """A label as written, or as datetimes when it is clear which dates it holds."""
    labels = table.labels(name)
    if labels.dtype == object:
        codes, distinct = pd.factorize(labels)
        if len(distinct) and all(map(cells.is_date, distinct)):
            try:
                dates = cells.to_dates(list(distinct), table.options.dayfirst)
            except cells.UnclearCellError:
                return labels
            return np.append(dates, np.datetime64("NaT", "us"))[codes]
    return labels


def id_candidates(table: Table) -> list[str]:
    """Columns that may be the id: those named like one, or else a label that stands first."""
    named = [name for name in table.columns if is_id_name(name) and is_label_column(table, name)]
    if named:
        return sorted(named, key=lambda name: fold(name) != "id")
    first = next(iter(table.columns))
    return (
        [first] if not _OTHER_LABEL.fullmatch(fold(first)) and is_label_column(table, first) else []
    )


def warn_of_case_twins(values: np.ndarray, name: str, source: str) -> None:
    """Male and male are probably one value, but Aa and AA are not, so only say so."""
    if values.dtype == object:
        distinct = pd.Index(pd.unique(values[pd.notna(values)]))
        twins = distinct[distinct.str.casefold().duplicated(keep=False)] if len(distinct) else []
        if len(twins):
            warn(
                f"{source}: {listing(twins)} in {name!r} differ only in letter case and were kept "
                "apart. Spell them alike if they are the same."
            )
