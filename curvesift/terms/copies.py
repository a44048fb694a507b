"""Covariates that are copies of each other."""

import numpy as np

from curvesift.terms.layout import layout_of
from curvesift.terms.prepare import Prepared

# Columns that overlap by this much can seldom be told apart.
_NEAR_COPY = 0.9


def duplicated_covariates(prepared: Prepared) -> list[list[str]]:
    """Sets of covariates that are copies of each other, up to units and origin."""
    matrix, blocks = prepared.statistics.matrix, _first_expansions(prepared)
    fingerprint = np.abs(np.cos(np.arange(len(matrix)) ** 2.0) @ matrix)
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    alike: dict[bytes, list[str]] = {}
    for name, block in zip(prepared.design.names, blocks, strict=True):
        key = np.sort(fingerprint[block] / np.linalg.norm(norms[block])).round(7).tobytes()
        alike.setdefault(key, []).append(name)
    return [names for names in alike.values() if len(names) > 1]


def has_near_copy(prepared: Prepared, covariate: int, others: np.ndarray) -> bool:
    """By the RV coefficient, the squared correlation of two groups of columns."""
    blocks, matrix = _first_expansions(prepared), prepared.statistics.matrix

    def overlap(j: int, k: int) -> float:
        return np.sum((matrix[:, blocks[j]].T @ matrix[:, blocks[k]]) ** 2)

    own = overlap(covariate, covariate)
    return any(overlap(covariate, k) > _NEAR_COPY * np.sqrt(own * overlap(k, k)) for k in others)


def _first_expansions(prepared: Prepared) -> list[slice]:
    """Each covariate's first columns, which do not depend on what the fit found in it."""
    design = prepared.design
    widths = [design.terms.widths[term][0] for term in np.flatnonzero(design.terms.is_linear)]
    return [
        slice(start, start + k)
        for start, k in zip(layout_of(design.sizes).starts, widths, strict=False)
    ]
