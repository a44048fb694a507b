"""The design matrix of rows that are in memory or on Dask."""

import operator
from collections.abc import Sequence

import numpy as np

from curvesift.data import limits
from curvesift.data.chunks import is_lazy, memory_chunks, reduce_chunks
from curvesift.data.columns import Column
from curvesift.terms.term import Term, encode


def design_matrix(terms: Sequence[Term], columns: Sequence[Column]) -> np.ndarray:
    n_rows = len(columns[0].values)
    limits.refuse_above(
        n_rows * sum(term.size for term in terms),
        limits.MAX_CELLS_IN_MEMORY,
        "values in the design matrix",
        "Use fewer rows, covariates or basis functions.",
    )
    if is_lazy(columns):
        rows = np.arange(n_rows)
        return np.vstack(
            reduce_chunks(columns, rows, lambda c, _: [encode(terms, c)], operator.add)
        )
    # Filled in place, since fresh memory costs more than the arithmetic.
    matrix = np.empty((n_rows, sum(term.size for term in terms)))
    for chunk, part in memory_chunks(columns, matrix):
        encode(terms, chunk, out=part)
    return matrix
