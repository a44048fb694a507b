"""Build the terms that a time or a label of the rows gives a design, such as a drift or batches.

A term is a block of columns that is in the model or out of it as a whole. `bases/rows.py` declares
the kinds of term that describe the rows. This file offers each of them one variable, and returns
`Alternatives`: a term with the candidate sets of columns that the fit will choose among.

The variable is described by a `Source`, as a covariate is. Its name has the role added, as in
"date (time)", so that it cannot clash with a covariate's, and its `dimension` is the user's own
name. Its mean is NaN, so a missing value stays missing and is not replaced by a mean.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import Column
from curvesift.data.labels import as_times, batch_labels, is_dated, values_of
from curvesift.data.places import is_on_globe
from curvesift.data.row_dates import day_order
from curvesift.data.table import Table
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases import row_kinds
from curvesift.terms.bases.between import LabelMeans
from curvesift.terms.bases.rows import DATES, DEGREES, candidate
from curvesift.terms.kinds import RowKind
from curvesift.terms.row_values import LEVELS, place_column, row_column
from curvesift.terms.source import Source


def time_terms(name: str, values: np.ndarray, is_covariate: bool) -> list[Alternatives]:
    """Returns the terms for the time `name`, which has these `values` in the rows."""
    units = {dayfirst: unit for unit, dayfirst in DATES.items()}
    source = Source(
        name=f"{name} (time)",
        kind="scalar",
        dimension=name,
        labels=np.zeros(1),
        user_order=np.arange(1),
        unit=units[day_order(values)] if is_dated(values) else "",
        mean=np.array([np.nan]),
    )
    kinds = [kind for kind in row_kinds("time").values() if not (kind.is_linear and is_covariate)]
    return _terms(kinds, source, as_times(values)[:, None])


def label_terms(name: str, values: np.ndarray, levels: np.ndarray) -> list[Alternatives]:
    """Returns the terms for the label `name`. Its `values` may lack some of all the `levels`."""
    source = Source(
        name=f"{name} (batch)",
        kind="factor",
        dimension=name,
        labels=levels,
        user_order=np.arange(levels.size),
        mean=np.full(levels.size, np.nan),
    )
    indicators = source.features(row_column(source, values, len(values)))
    return _terms(row_kinds("label").values(), source, indicators)


def place_terms(place: Sequence[str], table: Table) -> list[Alternatives]:
    """Returns the terms for the map on which the two variables `place` put the table's rows."""
    source = Source(
        name=f"{', '.join(place)} (place)",
        kind="scalar",
        dimension="",
        labels=np.array(place, dtype=object),
        user_order=np.arange(2),
        unit=DEGREES if is_on_globe(place) else "",
        mean=np.full(2, np.nan),
    )
    coordinates = place_column(source, partial(values_of, table), table.n_obs).values
    return _terms(row_kinds("place").values(), source, coordinates)


def between_term(
    linear: Alternatives, directions: np.ndarray, kind: str, label: str, table: Table, sample: Table
) -> Alternatives:
    """Returns the term for the mean, by `label`, of the covariate whose `linear` term is given.

    `directions` is (column, direction), on the columns of that term's first basis. The means are
    over all rows of `table`, and the term's columns are those of its `sample`.
    """
    covariate, basis = linear.source, linear.bases[0]
    levels, codes = np.unique(batch_labels(values_of(table, label)), return_inverse=True)
    slopes = basis.expansion.slopes @ directions
    sums = reduce_chunks(
        [column for column in table.columns if column.name == covariate.name],
        codes,
        partial(_sums_by_level, covariate, slopes, levels.size),
        operator.add,
    )
    source = Source(
        name=f"{covariate.name} (mean by {label})",
        kind="scalar",
        dimension=label,
        labels=levels,
        user_order=np.arange(1),
        unit=LEVELS,
        mean=np.array([np.nan]),
    )
    numbers = row_column(source, values_of(sample, label), sample.n_obs).values[:, None]
    means, per_unit = sums / np.bincount(codes)[:, None], slopes.sum(axis=0)
    fields = {"means": means, "per_unit": per_unit, "covariate": covariate.name}
    return Alternatives(source, kind, [candidate(LabelMeans, source, numbers, **fields)])


def _sums_by_level(
    covariate: Source, slopes: np.ndarray, count: int, columns: list[Column], codes: np.ndarray
) -> np.ndarray:
    sums = np.zeros((count, slopes.shape[1]))
    np.add.at(sums, codes, (covariate.features(columns[0]) - covariate.mean) @ slopes)
    return sums


def _terms(kinds: Iterable[RowKind], source: Source, features: np.ndarray) -> list[Alternatives]:
    offered = {kind.name: kind.bases(source, features) for kind in kinds}
    return [Alternatives(source, kind, bases) for kind, bases in offered.items() if bases]
