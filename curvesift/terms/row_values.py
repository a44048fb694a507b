"""Read the times and batch labels of any rows, in the form that a fit's terms expect.

Besides the covariates' terms (blocks of columns), a fit may have terms that describe the rows: a
trend or a drift in time, or an intercept for each batch. Each has a `Source`, whose `dimension`
names the user's variable. To build their columns, for the fitted rows or for new ones, that
variable is first made a `Column` of raw values here.

New rows need not have these variables. A missing time, and a missing or unseen batch, become
missing values, and such a row is predicted as an average one.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from curvesift.data.columns import Column
from curvesift.data.labels import as_times, batch_labels, is_dated, values_of
from curvesift.data.row_dates import check_day_order
from curvesift.data.table import Table
from curvesift.errors import InputError
from curvesift.terms.bases.rows import DATES
from curvesift.terms.source import Source
from curvesift.terms.term import ROW_KINDS, Term

LEVELS = "levels"
"""The unit of a label whose one feature is the number of each row's level."""


def row_sources(terms: Sequence[Term]) -> list[Source]:
    """Returns the times and labels that these terms are built on, each once."""
    return list(
        {term.source.name: term.source for term in terms if term.kind in ROW_KINDS}.values()
    )


def row_columns(
    terms: Sequence[Term], read: Callable[[str], np.ndarray | None], count: int
) -> list[Column]:
    """Returns a column of `count` rows for each of `row_sources`.

    `read` returns a variable's values by its name, or None if the rows lack it.
    """
    return [
        row_column(source, read(source.dimension), count)
        if source.dimension
        else place_column(source, read, count)
        for source in row_sources(terms)
    ]


def place_column(source: Source, read: Callable[[str], np.ndarray | None], count: int) -> Column:
    """Returns the (row, 2) coordinates. A place has no `dimension`: its `labels` name the two."""
    both = (read(name) for name in source.labels)
    numbers = (np.full(count, np.nan) if each is None else as_times(each) for each in both)
    return Column(source.name, "scalar", np.column_stack(list(numbers)))


def columns_of_rows(terms: Sequence[Term], table: Table) -> list[Column]:
    """Returns `row_columns` for the rows of a table."""
    return row_columns(terms, partial(values_of, table), table.n_obs)


def row_column(source: Source, values: np.ndarray | None, count: int) -> Column:
    """Returns one time or label as a column. A time must be of its fitted type."""
    if source.kind == "factor":
        labels = np.full(count, None) if values is None else batch_labels(values)
        is_fitted = np.isin(labels, source.labels)
        return Column(source.name, "factor", np.where(is_fitted, labels, np.array(None)))
    if source.unit == LEVELS and values is not None:
        numbers = pd.Index(source.labels).get_indexer(batch_labels(values))
        return Column(source.name, "scalar", np.where(numbers < 0, np.nan, numbers))
    if values is None or pd.isna(values).all():
        return Column(source.name, "scalar", np.full(count, np.nan))
    times = as_times(values, DATES.get(source.unit))
    if is_dated(values) != (source.unit in DATES) or np.isnan(times).all():
        wanted = "dates, such as 2024-01-31" if source.unit in DATES else "numbers"
        raise InputError(
            f"The time {source.dimension!r} was fitted as {wanted}, but here it starts with "
            f"{str(values[0])!r}. Give it the same kind of values, or leave it out."
        )
    if source.unit in DATES and DATES[source.unit] is None:
        check_day_order(source.dimension, values, are_new=True)
    return Column(source.name, "scalar", times)
