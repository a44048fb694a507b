"""A look at all terms at once, for those that may matter only together."""

import numpy as np
from scipy.sparse.linalg import lsqr

from curvesift.design.layout import Layout

# With their partners these make at most 18 terms, which is still a quick fit.
_STRONGEST = 6
_TWINS = 6
_TWIN_CORRELATION = 0.9


def shortlist(matrix: np.ndarray, layout: Layout, residual: np.ndarray) -> set[int]:
    """The strongest terms of one ridge regression on all, and the most alike pairs.

    An effect may lie in the difference of two near-copies, which no ridge would find.
    """
    starts = layout.starts[:-1]
    strength = np.add.reduceat(lsqr(matrix, residual, damp=1.0, iter_lim=15)[0] ** 2, starts)
    totals = np.add.reduceat(matrix, starts, axis=1)
    totals /= np.maximum(np.linalg.norm(totals, axis=0), np.finfo(float).tiny)
    likeness = np.abs(totals.T @ totals)
    np.fill_diagonal(likeness, 0.0)
    nearest = likeness.max(axis=1)
    twins = [j for j in np.argsort(-nearest)[:_TWINS].tolist() if nearest[j] > _TWIN_CORRELATION]
    partners = likeness[twins].argmax(axis=1).tolist()
    return {*np.argsort(-strength)[:_STRONGEST].tolist(), *twins, *partners}
