"""Build the terms that a time or a label of the rows gives a design, such as a drift or batches.

A term is a block of columns that is in the model or out of it as a whole. `bases/rows.py` declares
the kinds of term that describe the rows. This file offers each of them one variable, and returns
`Alternatives`: a term with the candidate sets of columns that the fit will choose among.

The variable is described by a `Source`, as a covariate is. Its name has the role added, as in
"date (time)", so that it cannot clash with a covariate's, and its `dimension` is the user's own
name. Its mean is NaN, so a missing value stays missing and is not replaced by a mean.
"""

from collections.abc import Iterable

import numpy as np

from curvesift.data.labels import as_times, is_dated
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases import row_kinds
from curvesift.terms.kinds import RowKind
from curvesift.terms.row_values import DATES, row_column
from curvesift.terms.source import Source


def time_terms(name: str, values: np.ndarray, is_covariate: bool) -> list[Alternatives]:
    """Returns the terms for the time `name`, which has these `values` in the rows."""
    source = Source(
        name=f"{name} (time)",
        kind="scalar",
        dimension=name,
        labels=np.zeros(1),
        user_order=np.arange(1),
        unit=DATES if is_dated(values) else "",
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


def _terms(kinds: Iterable[RowKind], source: Source, features: np.ndarray) -> list[Alternatives]:
    offered = {kind.name: kind.bases(source, features) for kind in kinds}
    return [Alternatives(source, kind, bases) for kind, bases in offered.items() if bases]
