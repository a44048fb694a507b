"""The linear algebra that gives a block of columns its Bayes factor at many prior variances.

The Gibbs sampler (`proposals.py`) asks whether a block of columns should join a regression. Let G
be the block's Gram matrix and r its products with the response (its *scores*), both less what the
columns already in the regression explain. If the block's coefficients are independent with prior
variance v, and the noise has variance 1, the log Bayes factor is

    −½ log|I + vG| + ½ r'(G + I/v)⁻¹r.

This file computes the determinant and the quadratic form, and the caller combines them. A Cholesky
factor for each v would be slow. Instead the *bordered* matrix [[G, r], [r', 0]] is reduced once to
tridiagonal form, by a rotation that turns G into T and leaves only the last entry of r nonzero. For
any v, the pivots of T + I/v then take linear time. Their product is |G + I/v|, and the quadratic
form is r'r over the last pivot.
"""

import numpy as np
from scipy.linalg import lapack

# This many pivots can be multiplied together without overflow.
_FACTORS = 14
# Times the trace, added in turn to a Gram matrix that rounding has left indefinite.
_JITTERS = 10.0 ** np.arange(-14, -1, 2)


def scan_variances(
    bordered: np.ndarray, traces: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log|I + vG| and r'(G + I/v)⁻¹r, each as (block, variance).

    Args:
        bordered: (block, size + 1, size + 1), each block's [[G, r], [r', anything]].
        traces: per block, the size against which the rounding errors in G are measured.
        variances: the values of v.
    """
    count, size = len(bordered), bordered.shape[1] - 1
    if size == 1:
        spread = 1 + np.maximum(bordered[:, :1, 0], _JITTERS[0] * traces[:, None]) * variances
        return np.log(spread), bordered[:, 1:, 0] ** 2 * variances / spread
    reduced = [lapack.dsytrd(each.T, 0, 32 * size + 32, True) for each in bordered]
    diagonal, off_diagonal = (
        np.array([each[part] for each in reduced])[:, None] for part in (1, 2)
    )
    squared_score = off_diagonal[..., -1] ** 2  # r'r
    off_diagonal[..., -1] = 0.0  # This separates each block from the next.
    # All blocks at all variances go through LAPACK as one long tridiagonal matrix.
    links = off_diagonal.repeat(variances.size, axis=1).ravel()[:-1]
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
