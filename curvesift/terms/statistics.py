"""Reduce a Gaussian regression to its sufficient statistics, held as a few equivalent rows.

With a design matrix W and a response y, the likelihood depends on the rows only through W'W, W'y
and y'y. A triangular root of those cross-products is a small regression with the same answers, so
the engines can treat it as data, and their cost does not grow with the number of rows. `prepare.py`
computes it for every design.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import Column
from curvesift.terms.term import Term, encode


class Statistics(NamedTuple):
    """Rows with the same W'W, W'y and y'y as the centred data, and no more of them than needed.

    Tall data shrinks to one row per column; wide data keeps its rows, so that its Gram matrix is
    never formed.
    """

    matrix: np.ndarray
    response: np.ndarray
    n_obs: int
    response_mean: float

    def residual_sum_of_squares(self, coefficients: np.ndarray) -> float:
        return float(np.sum((self.response - self.matrix @ coefficients) ** 2))


def summarise(matrix: np.ndarray, response: np.ndarray) -> Statistics:
    """Returns the statistics of a (row, column) design matrix whose columns are centred."""
    return _statistics(_compress_beside(matrix, response - response.mean()), response)


def summarise_chunks(
    terms: Sequence[Term], columns: Sequence[Column], response: np.ndarray
) -> tuple[Statistics, np.ndarray]:
    """Returns the statistics, and the means that were taken off the design's columns.

    The `terms` build the design matrix from the raw `columns` one chunk of rows at a time, so it is
    never held whole.
    """
    centred = response - response.mean()
    rows = reduce_chunks(columns, centred, partial(_compress_chunk, terms), _stack)
    # A column of ones was compressed along with the others, and its products give their means.
    ones, rows = rows[:, 0], rows[:, 1:]
    means = ones @ rows / response.size
    return _statistics(rows - np.outer(ones, means), response), means[:-1]


def _statistics(rows: np.ndarray, response: np.ndarray) -> Statistics:
    """From equivalent `rows` that have the response as their last column."""
    matrix = np.asfortranarray(rows[:, :-1])
    return Statistics(matrix, rows[:, -1].copy(), response.size, float(response.mean()))


def _compress_chunk(terms: Sequence[Term], columns: list[Column], y: np.ndarray) -> np.ndarray:
    return _compress_beside(np.column_stack([np.ones(y.size), encode(terms, columns)]), y)


def _compress_beside(matrix: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Returns `compress` of [matrix, y], without copying a tall matrix."""
    if len(matrix) <= matrix.shape[1] + 1:
        return np.column_stack([matrix, y])
    products = y @ matrix
    return root_of(np.block([[matrix.T @ matrix, products[:, None]], [products, y @ y]]))


def _stack(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return compress(np.vstack([first, second]))


def compress(rows: np.ndarray) -> np.ndarray:
    """Returns R with R'R = rows'rows, and with no more rows than columns."""
    return rows if len(rows) <= rows.shape[1] else root_of(rows.T @ rows)


def root_of(gram: np.ndarray, norms: np.ndarray | None = None) -> np.ndarray:
    """Returns R with R'R = gram and as many rows as its rank, by a pivoted Cholesky factorisation.

    The rank is judged after dividing the columns by `norms`, by default their own lengths.
    """
    norms = np.sqrt(np.diag(gram)) if norms is None else norms
    norms[norms == 0] = 1.0
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(norms, norms), tol=1e-14)
    return np.triu(factor)[:rank, np.argsort(pivots)] * norms
