"""Change the upper Cholesky factor U of a matrix U'U as rows and columns leave it or join it.

For k of its K columns either change costs about kK², where a new factor would cost K³/3.
"""

import numpy as np
from scipy.linalg import blas, lapack

EMPTY = np.zeros((0, 0))
# Times the diagonal, added in turn so that copies of a column cannot make the matrix singular.
_JITTERS = 1e-13 * 100.0 ** np.arange(7)
# LAPACK works on so many columns at a time.
_BLOCK = 16


def reduced(factor: np.ndarray, start: int, end: int) -> np.ndarray:
    """Without the rows and columns from `start` to `end`. Its diagonal may have either sign."""
    after = len(factor) - end
    smaller = np.zeros((start + after, start + after), order="F")
    smaller[:start, :start], smaller[:start, start:] = factor[:start, :start], factor[:start, end:]
    if after:
        # The rows that leave hold part of the later columns' products, which a QR step moves back.
        block, rows = factor[end:, end:], factor[start:end, end:]
        smaller[start:, start:] = lapack.dtpqrt(0, min(_BLOCK, after), block, rows)[0]
    return smaller


def extended(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With these further rows of the matrix, which end with their own square block."""
    known, corner = len(factor), rows[:, len(factor) :]
    if not known:
        return _factor_of(corner, corner.diagonal())
    beside = solved(factor, rows[:, :known]).T
    larger = np.zeros((rows.shape[1], rows.shape[1]), order="F")
    larger[:known, :known], larger[:known, known:] = factor, beside
    larger[known:, known:] = _factor_of(corner - beside.T @ beside, corner.diagonal())
    return larger


def solved(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows U⁻¹."""
    return blas.dtrsm(1.0, factor, rows.T, trans_a=True).T


def _factor_of(matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Rounding errors are in proportion to `sizes`, the diagonal before anything was taken off."""
    for jitter in _JITTERS:
        factor, failed = lapack.dpotrf(matrix + np.diag(jitter * sizes))
        if not failed:
            return factor
        # A column that no row can see has a diagonal of nothing but rounding error.
        sizes = np.maximum(np.abs(sizes), np.abs(sizes).mean())
    raise np.linalg.LinAlgError("The terms' Gram matrix is not positive definite.")
