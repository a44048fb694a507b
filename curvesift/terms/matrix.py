"""Build the whole design matrix in memory, a chunk of rows at a time.

Each `Term` turns the raw values of a variable (a `Column`) into one block of the matrix. The raw
values may be NumPy arrays or Dask arrays. Working by chunks keeps the intermediate copies small.
For a matrix that is too large to hold, see `statistics.py` and `products.py`.
"""

import operator
from collections.abc import Sequence

import numpy as np

from curvesift.data import limits
from curvesift.data.chunks import is_lazy, memory_chunks, reduce_chunks
from curvesift.data.columns import Column
from curvesift.terms.term import Term, encode


def design_matrix(terms: Sequence[Term], columns: Sequence[Column]) -> np.ndarray:
    """Returns the (row, column) matrix, or raises `InputError` if it would be too large to hold."""
    n_rows = len(columns[0].values)
    limits.refuse_above(
        n_rows * sum(term.size for term in terms),
        limits.MAX_CELLS_IN_MEMORY,
        "values in the design matrix",
        "Use fewer rows, covariates or basis functions.",
    )
    if is_lazy(columns):
        rows = np.arange(n_rows)
        # Each chunk gives a list of one matrix, and adding the lists keeps the chunks in order.
        parts = reduce_chunks(columns, rows, lambda chunk, _: [encode(terms, chunk)], operator.add)
        return np.vstack(parts)
    # Filled in place, since fresh memory costs more than the arithmetic.
    matrix = np.empty((n_rows, sum(term.size for term in terms)))
    for chunk, part in memory_chunks(columns, matrix):
        encode(terms, chunk, out=part)
    return matrix
