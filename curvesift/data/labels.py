"""Find the labels of the rows that could mark batches, and those that could be the rows' time.

A label is a variable with one value in each row that is no covariate, such as a lot, an operator or
a date. Rows that share a batch or a period often share part of their response, and a covariate
could be selected for that alone. This file only lists the possible labels and converts their
values. `infer/choosing/` then lets the evidence decide which of them the model takes.

A `Table` is the checked rows of a Dataset. Its group is the one label that has random intercepts.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from curvesift.data.columns import OBS, as_labels
from curvesift.data.row_dates import as_dates
from curvesift.data.table import Table

# Any number could be an id that counts the file's rows, so a number is time only by such a name.
_TIME_WORDS = {"t", "time", "timestamp", "date", "datetime", "season", "doy", "yr", "jahr", "datum"}
_TIME_WORDS |= {unit + s for unit in ("year", "month", "week", "day", "hour") for s in ("", "s")}
# A covariate such as "cooking_time" or "days" is a quantity. Only these say when a row was made.
_CALENDAR_NAMES = {"year", "yr", "jahr"}
# With fewer different times, a trend cannot be told from a difference between batches.
_LEAST_TIMES = 4
# The variance between batches can be told from the noise only if so many rows repeat a label.
_LEAST_REPEATS = 5
# If this share of the repeats have their batch's response, the label marks samples or classes.
_SAME_RESPONSE = 0.8
_NO_LABEL = "(none)"


def values_of(table: Table, name: str) -> np.ndarray:
    """Returns the values of a label, scalar or factor. "obs" gives the rows' dates or positions."""
    if name == OBS and not is_dated(table.obs):
        return table.positions
    if name == table.roles.group and name not in table.labels:
        return np.array(table.group_labels, dtype=object)[table.group]
    scalars = {column.name: column.values for column in table.columns if not column.has_points}
    return (scalars | table.labels)[name]


def as_times(values: np.ndarray, dayfirst: bool | None = None) -> np.ndarray:
    """Returns dates as days since 1970 and numbers as they are, with NaN for anything else."""
    series = pd.Series(values)
    days = as_dates(series, dayfirst)
    times = pd.to_numeric(series if days is None else days, errors="coerce")
    times = times.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(times), times, np.nan)


def is_dated(values: np.ndarray) -> bool:
    return as_dates(pd.Series(values)) is not None


def possible_times(table: Table) -> list[str]:
    """Returns the names of the variables that could say when each row was measured.

    Those are labels that hold dates or are named like a time, and scalars named like a year. The
    index of the rows counts only if it holds dates, since a file's order is no time.
    """
    scalars = (column.name for column in table.columns if column.kind == "scalar")
    names = [name for name in scalars if name.casefold() in _CALENDAR_NAMES]
    for name, values in table.labels.items():
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # "sampleDate" has two words.
        words = re.findall(r"[a-z]+", spaced.casefold())
        if is_dated(values) or _TIME_WORDS & {*words}:
            names.append(name)
    times = {name: as_times(values_of(table, name)) for name in names}
    # A survival time or the like, repeated as a label, would explain itself.
    return sorted(
        name
        for name, own in times.items()
        if np.unique(own[~np.isnan(own)]).size >= _LEAST_TIMES
        and np.isnan(own).mean() < 0.5
        and name not in table.roles.names
        and not np.array_equal(own, table.response)
    )


def possible_batches(table: Table) -> list[str]:
    """Returns the labels whose values repeat, unless they only restate the response."""
    names = []
    for name, values in table.labels.items():
        if name in table.roles.names or (values.dtype.kind == "f" and np.any(values % 1 > 0)):
            continue
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        repeats = codes.size - codes.max() - 1
        if codes.max() > 0 and repeats >= _LEAST_REPEATS:
            agreeing = pd.DataFrame({"label": codes, "y": table.response}).duplicated().sum()
            # Classes and counts repeat by chance, so for them only a perfect agreement tells.
            most = _SAME_RESPONSE if np.any(table.response % 1) else 1.0
            if agreeing < most * repeats:
                names.append(name)
    return sorted(names)


def batch_labels(values: np.ndarray) -> np.ndarray:
    """Returns the labels as text. All rows without a label form one batch."""
    labels = as_labels(pd.Series(values))
    return np.where(pd.isna(labels), _NO_LABEL, labels)


def with_group(table: Table, name: str, levels: tuple[str, ...] | None = None) -> Table:
    """Returns the table with the label `name` as its group.

    If the table is part of a larger one, `levels` are the larger one's, so that their codes agree.
    """
    labels = batch_labels(table.labels[name])
    levels = levels or tuple(pd.unique(labels))
    scans = table.scans and (with_group(table.scans[0], name, levels), table.scans[1])
    return replace(
        table,
        roles=replace(table.roles, group=name),
        group=pd.Index(levels).get_indexer(labels).clip(0),
        group_labels=levels,
        scans=scans,
    )


def with_order(table: Table, name: str) -> Table:
    """Returns the table with `name` as its time. A row without one gets the median time."""
    time = as_times(values_of(table, name))
    return replace(
        table,
        roles=replace(table.roles, order=name),
        time=np.where(np.isnan(time), np.nanmedian(time), time),
        scans=table.scans and (with_order(table.scans[0], name), table.scans[1]),
    )
