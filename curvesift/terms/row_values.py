"""The times and batches of any rows, as the columns that a fit's terms of the rows read."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from curvesift.data.columns import Column
from curvesift.data.labels import as_times, batch_labels, is_dated, values_of
from curvesift.data.table import Table
from curvesift.errors import InputError
from curvesift.terms.source import Source
from curvesift.terms.term import ROW_KINDS, Term

DATES = "date"
"""The unit of a time that was fitted as dates."""


def row_sources(terms: Sequence[Term]) -> list[Source]:
    return list(
        {term.source.name: term.source for term in terms if term.kind in ROW_KINDS}.values()
    )


def row_columns(
    terms: Sequence[Term], read: Callable[[str], np.ndarray | None], count: int
) -> list[Column]:
    """For `count` rows. `read` gives a variable's values by its name, or None for none."""
    return [row_column(source, read(source.dimension), count) for source in row_sources(terms)]


def columns_of_rows(terms: Sequence[Term], table: Table) -> list[Column]:
    return row_columns(terms, partial(values_of, table), table.n_obs)


def row_column(source: Source, values: np.ndarray | None, count: int) -> Column:
    if source.kind == "factor":
        labels = np.full(count, None) if values is None else batch_labels(values)
        return Column(
            source.name, "factor", np.where(np.isin(labels, source.labels), labels, np.array(None))
        )
    if values is None or pd.isna(values).all():
        return Column(source.name, "scalar", np.full(count, np.nan))
    if is_dated(values) != (source.unit == DATES) or np.isnan(as_times(values)).all():
        wanted = "dates, such as 2024-01-31" if source.unit == DATES else "numbers"
        raise InputError(
            f"The time {source.dimension!r} was fitted as {wanted}, but here it starts with "
            f"{str(values[0])!r}. Give it the same kind of values, or leave it out."
        )
    return Column(source.name, "scalar", as_times(values))
