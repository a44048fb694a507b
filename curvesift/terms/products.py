"""Products with a design matrix X of very many rows, made by chunks so that X is never held.

`infer/vem/streaming.py` uses them to fit weights, random intercepts, heavy tails and serially
correlated noise on data larger than memory. Each chunk of X is rebuilt from the raw covariates by
the terms, which each give one block of its columns.

The rows' precision matrix Q has a diagonal, and with serial noise also one entry for each row and
the row before it in time. Those two rows may lie in different chunks. A row then waits, with its
values, until its partner's chunk is merged with its own.
"""

import operator
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import Column
from curvesift.terms.term import Term, encode

# What `weighted_products` is told of each row:
#   number, group: its index among all rows, and its group.
#   weight: its entry on the diagonal of Q.
#   previous, beside: the row before it in time, or −1 if there is none, and that pair's entry in Q.
#   is_awaited: whether it is some other row's `previous`.
#   total: the sum of its row of Q, by which it counts in its group's sums.
#   score: its entry in Q times the response, by which it counts in the scores.
ROW = np.dtype(
    [(name, float) for name in ("weight", "beside", "total", "score")]
    + [(name, np.int32) for name in ("number", "previous", "group")]
    + [("is_awaited", bool)]
)


class WeightedProducts(NamedTuple):
    """Sums over some rows, for Z = [1, X] and the rows' precision matrix Q.


    Attributes:
        gram, scores: Z'QZ, and Z' times the rows' `score`.
        groups, sums: the groups met, and each one's sum of Z times the rows' `total`.
        unpaired, columns: the rows whose partner in Q lies in another chunk, with their Z.
    """

    gram: np.ndarray
    scores: np.ndarray
    groups: np.ndarray
    sums: np.ndarray
    unpaired: np.ndarray
    columns: np.ndarray


class ChunkedMatrix(NamedTuple):
    """X, held as raw covariates and the terms that encode them.

    Without terms, the one entry of `covariates` holds X itself.
    """

    covariates: Sequence[Column]
    terms: Sequence[Term] = ()

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """Returns X @ coefficients. Covariates whose coefficients are all zero are not read."""
        if not self.terms:
            return self.covariates[0].values @ coefficients
        parts = np.split(coefficients, np.cumsum([term.size for term in self.terms])[:-1])
        on = [t for t, part in enumerate(parts) if part.any()] or [0]
        terms, b = [self.terms[t] for t in on], np.concatenate([parts[t] for t in on])
        names = {source.name for term in terms for source in (term.source, term.partner) if source}
        used = [column for column in self.covariates if column.name in names]
        rows = np.arange(len(used[0].values))
        return np.concatenate(reduce_chunks(used, rows, partial(_times, terms, b), operator.add))

    def weighted_products(self, rows: np.ndarray) -> WeightedProducts:
        """Returns the sums over all rows. `rows` is of the type `ROW`, in the order of the table.

        It needs least memory if the rows are in order of time, since few then wait for a partner.
        """
        return reduce_chunks(self.covariates, rows, partial(_products, self.terms), _merged)


def _times(
    terms: Sequence[Term], b: np.ndarray, chunk: list[Column], _: object
) -> list[np.ndarray]:
    return [encode(terms, chunk) @ b]


def _products(terms: Sequence[Term], chunk: list[Column], rows: np.ndarray) -> WeightedProducts:
    """Returns the sums over one chunk."""
    columns = np.column_stack(
        [np.ones(rows.size), encode(terms, chunk) if terms else chunk[0].values]
    )
    rooted = columns * np.sqrt(rows["weight"])[:, None]
    sums = _by_group(rows["group"], rows["total"], columns)
    return _paired(rooted.T @ rooted, rows["score"] @ columns, *sums, rows.copy(), columns)


def _merged(a: WeightedProducts, b: WeightedProducts) -> WeightedProducts:
    """Returns the sums over two adjacent sets of rows."""
    groups, sums, unpaired, columns = map(np.concatenate, zip(a[2:], b[2:], strict=True))
    summed = _by_group(groups, np.ones(groups.size), sums)
    return _paired(a.gram + b.gram, a.scores + b.scores, *summed, unpaired, columns)


def _by_group(
    group: np.ndarray, weights: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct groups, and each one's weighted sum of the (row, column) `values`."""
    groups, place = np.unique(group, return_inverse=True)
    return groups, sparse.csr_array((weights, (place, np.arange(place.size)))) @ values


def _paired(
    gram: np.ndarray,
    scores: np.ndarray,
    groups: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> WeightedProducts:
    """Add each pair among `rows` to the Gram matrix, and keep the rows that still lack a partner.

    The arguments are the fields of `WeightedProducts`. `rows` is changed in place.
    """
    place = rows["number"].searchsorted(rows["previous"]).clip(max=max(rows.size - 1, 0))
    found = rows["number"][place] == rows["previous"]
    cross = columns[found].T * rows["beside"][found] @ columns[place[found]]
    rows["previous"][found], rows["is_awaited"][place[found]] = -1, False
    waits = (rows["previous"] >= 0) | rows["is_awaited"]
    gram = gram + cross + cross.T
    return WeightedProducts(gram, scores, groups, sums, rows[waits], columns[waits])
