"""Group lasso, group MCP and group SCAD: paths of fits, and their cross-validation.

These are methods that curvesift is compared with. For groups of columns X_j, of rank K_j, each
minimises

    ‖y − a − Σ_j X_j b_j‖² / 2n + Σ_j ρ(‖X_j b_j‖ / √n; λ √K_j, γ),

where the penalty ρ has the weight λ and, for MCP and SCAD, the concavity γ. It sets whole groups to
zero. The solver is in `descent.py`, and a *sweep* is its pass over all groups. This file checks the
arguments, makes the sequence of λ, and chooses among them.
"""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from curvesift.errors import CurvesiftWarning, InputError, unknown_name
from curvesift.studies.comparators.descent import Orthonormal, Penalty, descend, orthonormalise
from curvesift.studies.comparators.grouped import Regression, checked_regression

DEFAULT_GAMMA = {"lasso": np.inf, "mcp": 3.0, "scad": 4.0}
# At or below these, the problem in one group is no longer convex.
_LEAST_GAMMA = {"lasso": 0.0, "mcp": 1.0, "scad": 2.0}
_N_LAMBDAS = 100


class Path(NamedTuple):
    """Fits along decreasing penalties. Every field has λ on its first axis."""

    lambdas: np.ndarray
    intercepts: np.ndarray
    coefficients: np.ndarray
    sweeps: np.ndarray
    converged: np.ndarray

    def predict(self, matrix: ArrayLike) -> np.ndarray:
        """Predictions on (λ, row)."""
        return self.intercepts[:, None] + self.coefficients @ np.asarray(matrix).T


class CrossValidated(NamedTuple):
    """The fit whose λ has the least out-of-fold error, and the path it was chosen from.

    `selected` follows the sorted group labels. `errors` is the out-of-fold MSE at each λ, and
    `best` the index of the least. `converged` covers every λ in every fold.
    """

    intercept: float
    coefficients: np.ndarray
    selected: np.ndarray
    best: int
    errors: np.ndarray
    path: Path
    converged: bool


def path(
    matrix: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    penalty: Penalty = "lasso",
    *,
    gamma: float | None = None,
    lambdas: ArrayLike | None = None,
    tol: float = 1e-6,
    max_sweeps: int = 100_000,
) -> Path:
    """Fit at each λ, starting from the fit at the one before.

    Args:
        matrix: The covariates on (row, column), without an intercept.
        y: The response.
        groups: A label for each column.
        penalty: "lasso", "mcp" or "scad".
        gamma: The concavity γ: by default 3 for MCP and 4 for SCAD. The lasso has none.
        lambdas: Decreasing penalties. By default 100, log-spaced from the least that selects
            nothing down to 1e-4 of it, or to 0.05 of it unless rows outnumber columns.
        tol: A fit has converged when a sweep moves no group's fitted values by more than this,
            in root mean square and as a share of the response's standard deviation.
        max_sweeps: The most sweeps at each λ. Reaching it warns and is recorded in `converged`.
    """
    regression = checked_regression(matrix, y, groups)
    gamma = _checked_gamma(penalty, gamma)
    fits = _fit_path(regression, penalty, gamma, _checked_lambdas(lambdas), tol, max_sweeps)
    _warn_unless_converged(fits.converged, penalty, max_sweeps)
    return fits


def cross_validate(
    matrix: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    penalty: Penalty = "lasso",
    *,
    folds: int | ArrayLike = 10,
    seed: int = 0,
    gamma: float | None = None,
    lambdas: ArrayLike | None = None,
    tol: float = 1e-6,
    max_sweeps: int = 100_000,
) -> CrossValidated:
    """Choose λ by out-of-fold squared error, centring and orthonormalising within each fold.

    `folds` is a number of folds, drawn with `seed`, or a fold label for each row. The other
    arguments are those of `path`.
    """
    regression = checked_regression(matrix, y, groups)
    matrix, y, members = regression
    gamma = _checked_gamma(penalty, gamma)
    labels = _fold_labels(folds, y.size, seed)
    full = _fit_path(regression, penalty, gamma, _checked_lambdas(lambdas), tol, max_sweeps)
    errors, converged = np.zeros(full.lambdas.size), [full.converged]
    for fold in np.unique(labels):
        held_out = labels == fold
        training = Regression(matrix[~held_out], y[~held_out], members)
        fits = _fit_path(training, penalty, gamma, full.lambdas, tol, max_sweeps)
        errors += np.sum((y[held_out] - fits.predict(matrix[held_out])) ** 2, axis=1) / y.size
        converged.append(fits.converged)
    _warn_unless_converged(np.array(converged), penalty, max_sweeps)
    best = int(np.argmin(errors))
    coefficients = full.coefficients[best]
    return CrossValidated(
        intercept=float(full.intercepts[best]),
        coefficients=coefficients,
        selected=np.array([coefficients[columns].any() for columns in members]),
        best=best,
        errors=errors,
        path=full,
        converged=bool(np.all(converged)),
    )


def _checked_gamma(penalty: Penalty, gamma: float | None) -> float:
    if penalty not in DEFAULT_GAMMA:
        raise unknown_name(penalty, DEFAULT_GAMMA, "penalty")
    if gamma is None:
        return DEFAULT_GAMMA[penalty]
    if not _LEAST_GAMMA[penalty] < gamma < np.inf:
        raise InputError(
            f"gamma must be finite and above {_LEAST_GAMMA[penalty]:g} for {penalty}; got {gamma}."
        )
    return float(gamma)


def _checked_lambdas(lambdas: ArrayLike | None) -> np.ndarray | None:
    if lambdas is None:
        return None
    values = np.atleast_1d(np.asarray(lambdas, float))
    usable = values.ndim == 1 and values.size and np.all(np.isfinite(values) & (values >= 0))
    if not usable or np.any(np.diff(values) > 0):
        raise InputError("lambdas must be a decreasing sequence of finite numbers, none negative.")
    return values


def _fold_labels(folds: int | ArrayLike, n: int, seed: int) -> np.ndarray:
    labels = np.asarray(folds)
    if labels.ndim == 0 and labels.dtype.kind in "iu" and labels >= 2:
        return np.random.default_rng(seed).permutation(n) % int(labels)
    if labels.shape != (n,) or np.unique(labels).size < 2:
        raise InputError(
            f"folds must be a whole number from 2, or a label for each of the {n} rows "
            "that makes at least two folds."
        )
    return labels


def _warn_unless_converged(converged: np.ndarray, penalty: Penalty, max_sweeps: int) -> None:
    if not converged.all():
        warnings.warn(
            f"Group {penalty}: {np.sum(~converged)} of {converged.size} fits did not converge in "
            f"{max_sweeps} sweeps. Raise max_sweeps, or leave out the smallest lambdas.",
            CurvesiftWarning,
            stacklevel=3,
        )


def _fit_path(
    regression: Regression,
    penalty: Penalty,
    gamma: float,
    lambdas: np.ndarray | None,
    tol: float,
    max_sweeps: int,
) -> Path:
    """Solve in orthonormalised groups, and map the coefficients back to the user's columns."""
    matrix, y, members = regression
    problem, maps = orthonormalise(regression)
    if lambdas is None:
        lambdas = _default_lambdas(problem, tall=y.size > matrix.shape[1])
    with jax.enable_x64(True):
        solved = descend(problem, lambdas, gamma, tol * y.std(), max_sweeps, penalty)
        rotated, sweeps, converged = map(np.array, solved)
    coefficients = np.empty((lambdas.size, matrix.shape[1]))
    for columns, start, to_columns in zip(members, problem.starts, maps, strict=True):
        coefficients[:, columns] = rotated[:, start : start + columns.size] @ to_columns.T
    intercepts = y.mean() - coefficients @ matrix.mean(axis=0)
    return Path(lambdas, intercepts, coefficients, sweeps, converged)


def _default_lambdas(problem: Orthonormal, tall: bool) -> np.ndarray:
    norms = np.sqrt(np.add.reduceat(problem.correlations**2, problem.starts))
    # The margin stops rounding from letting a group in at the first λ.
    largest = np.max(norms / problem.weights) * (1 + 1e-12)
    return largest * np.geomspace(1, 1e-4 if tall else 0.05, _N_LAMBDAS)
