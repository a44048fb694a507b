"""Find covariates that are exact or near copies of each other.

The data cannot tell copies apart, so they share their inclusion probability, and the results use
these tests to say so. Both read a `Prepared` design's `statistics.matrix`: a few rows with the same
cross-products as the centred design matrix, in which each covariate has a block of columns.
"""

import numpy as np

from curvesift.terms.layout import layout_of
from curvesift.terms.prepare import Prepared

# Columns that overlap by this much can seldom be told apart.
_NEAR_COPY = 0.9


def duplicated_covariates(prepared: Prepared) -> list[list[str]]:
    """Returns the names in each set of covariates that are equal up to units and origin."""
    matrix, blocks = prepared.statistics.matrix, _first_bases(prepared)
    # Equal columns have equal products with any vector. An irregular one tells all others apart.
    fingerprint = np.abs(np.cos(np.arange(len(matrix)) ** 2.0) @ matrix)
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    alike: dict[bytes, list[str]] = {}
    for name, block in zip(prepared.design.names, blocks, strict=True):
        key = np.sort(fingerprint[block] / np.linalg.norm(norms[block])).round(7).tobytes()
        alike.setdefault(key, []).append(name)
    return [names for names in alike.values() if len(names) > 1]


def has_near_copy(prepared: Prepared, covariate: int, others: np.ndarray) -> bool:
    """Whether any of the `others` is nearly a copy of this covariate. All are given by index.

    The measure is the RV coefficient, a squared correlation between two groups of columns.
    """
    blocks, matrix = _first_bases(prepared), prepared.statistics.matrix

    def overlap(j: int, k: int) -> float:
        return np.sum((matrix[:, blocks[j]].T @ matrix[:, blocks[k]]) ** 2)

    own = overlap(covariate, covariate)
    return any(overlap(covariate, k) > _NEAR_COPY * np.sqrt(own * overlap(k, k)) for k in others)


def _first_bases(prepared: Prepared) -> list[slice]:
    """Returns the columns of each covariate's coarsest basis, which every design has."""
    design = prepared.design
    widths = [design.terms.widths[term][0] for term in np.flatnonzero(design.terms.is_linear)]
    return [
        slice(start, start + k)
        for start, k in zip(layout_of(design.sizes).starts, widths, strict=False)
    ]
