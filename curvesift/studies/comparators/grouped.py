"""A regression whose columns fall into groups, as the comparators' solvers take it.

The comparators are the group lasso, MCP and SCAD (`penalised.py`) and the Bayesian group lasso
(`bglss.py`). Each keeps or drops a whole group of columns, such as the basis scores of one curve.
This file checks their input, and lays the groups out for their compiled loops.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from curvesift.errors import InputError


class Regression(NamedTuple):
    """Checked arrays, with the indices of each group's columns in order of sorted label."""

    matrix: np.ndarray
    y: np.ndarray
    members: list[np.ndarray]


def checked_regression(matrix: ArrayLike, y: ArrayLike, groups: ArrayLike) -> Regression:
    """Convert the arrays of a grouped regression, or say why they cannot be fitted."""
    matrix, y, groups = np.asarray(matrix, float), np.asarray(y, float), np.asarray(groups)
    if matrix.ndim != 2 or y.shape != matrix.shape[:1] or groups.shape != matrix.shape[1:]:
        raise InputError(
            "Give a matrix with one response for each row and one group label for each column; "
            f"got shapes {matrix.shape}, {y.shape} and {groups.shape}."
        )
    if y.size < 2 or groups.size < 1:
        raise InputError(f"The matrix needs at least two rows and one column; got {matrix.shape}.")
    if not (np.isfinite(matrix).all() and np.isfinite(y).all()):
        raise InputError("The data have missing or infinite values. Drop or fill those rows.")
    if np.ptp(y) == 0:
        raise InputError("The response is constant, so there is nothing to explain.")
    labels, index = np.unique(groups, return_inverse=True)
    return Regression(matrix, y, [np.flatnonzero(index == j) for j in range(labels.size)])


def group_windows(members: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return where each group starts when all are laid end to end, and a (group, width) mask.

    Compiled loops need slices of one size. So each group is read through a *window* as wide as the
    largest group, and its mask is 1 on the part of that window that belongs to it.
    """
    sizes = np.array([columns.size for columns in members])
    return np.cumsum(sizes) - sizes, (np.arange(sizes.max()) < sizes[:, None]).astype(float)
