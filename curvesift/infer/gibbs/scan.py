"""A block's Bayes factor at several prior variances, for the Gibbs sampler.

Given the other terms, a block of columns with Gram matrix G and scores r has the log Bayes factor
−½ log|I + vG| + ½ r'(G + I/v)⁻¹r at the prior variance v. One reduction of [[G, r], [r', 0]] to
tridiagonal form gives both parts for any v, from the pivots of a tridiagonal factor.
"""

import numpy as np
from scipy.linalg import lapack

# So many pivots can be multiplied without overflow.
_FACTORS = 14
# Times the trace, added in turn to a Gram matrix that rounding has left indefinite.
_JITTERS = 10.0 ** np.arange(-14, -1, 2)


def scan_variances(
    bordered: np.ndarray, traces: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log|I + vG| and r'(G + I/v)⁻¹r as (block, v), from each block's [[G, r], [r', anything]].

    `traces` are the sizes against which each G's rounding errors are measured.
    """
    count, size = len(bordered), bordered.shape[1] - 1
    if size == 1:
        spread = 1 + np.maximum(bordered[:, :1, 0], _JITTERS[0] * traces[:, None]) * variances
        return np.log(spread), bordered[:, 1:, 0] ** 2 * variances / spread
    reduced = [lapack.dsytrd(each.T, 0, 32 * size + 32, True) for each in bordered]
    diagonal, beside = (np.array([each[part] for each in reduced])[:, None] for part in (1, 2))
    squared_score, beside[..., -1] = beside[..., -1] ** 2, 0.0
    # All blocks at all variances go through LAPACK as one long tridiagonal matrix.
    links = beside.repeat(variances.size, axis=1).ravel()[:-1]
    for jitter in _JITTERS:
        floor = 1 / variances + jitter * traces[:, None]
        pivots, _, failed = lapack.dpttrf((diagonal[..., :-1] + floor[..., None]).ravel(), links, 1)
        if not failed:
            pivots = pivots.reshape(count, variances.size, size)
            # Logarithms cost more than all the rest, so they are taken of products.
            products = np.multiply.reduceat(pivots, np.arange(0, size, _FACTORS), axis=-1)
            log_det = np.log(products).sum(axis=-1) - size * np.log(floor)
            return log_det, squared_score / pivots[..., -1]
    raise np.linalg.LinAlgError("A block's Gram matrix is not positive semidefinite.")
