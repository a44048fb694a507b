"""Group lasso, group MCP and group SCAD by group descent.

The method is that of Breheny and Huang (2015), Statistics and Computing 25, 173-187. It minimises

    ‖y − a − Σ_j X_j b_j‖² / 2n + Σ_j ρ(‖X_j b_j‖ / √n; λ √K_j, γ),

where X_j is a centred group of columns and K_j its rank. With each group orthonormalised, the
minimum over one group is its least-squares update times a closed-form factor.
"""

import warnings
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from curvesift.errors import CurvesiftWarning, InputError, unknown_name

Penalty = Literal["lasso", "mcp", "scad"]

DEFAULT_GAMMA = {"lasso": np.inf, "mcp": 3.0, "scad": 4.0}
# At or below these, the problem in one group is no longer convex.
_LEAST_GAMMA = {"lasso": 0.0, "mcp": 1.0, "scad": 2.0}
_N_LAMBDAS = 100
_RANK_TOLERANCE = 1e-10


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


class Regression(NamedTuple):
    """Checked arrays, with the indices of each group's columns in order of sorted label."""

    matrix: np.ndarray
    y: np.ndarray
    members: list[np.ndarray]


class _Orthonormal(NamedTuple):
    """The problem in orthonormalised groups, laid end to end.

    Group j occupies the window of equal width at `starts[j]`, where `masks[j]` is 1. The arrays
    end in zeros so that the last window fits.
    """

    gram: np.ndarray
    correlations: np.ndarray
    starts: np.ndarray
    masks: np.ndarray
    weights: np.ndarray


class _Point(NamedTuple):
    """Coefficients with X'r/n for their residual r, so that no step costs more with more rows."""

    coefficients: jax.Array
    correlations: jax.Array


class _Descent(NamedTuple):
    """Progress at one λ. `streak` counts the sweeps since momentum was restarted."""

    point: _Point
    last: _Point
    objective: jax.Array
    streak: jax.Array
    move: jax.Array
    sweeps: jax.Array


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
    """Where each group starts when groups are laid end to end, and its mask in an equal window.

    Compiled loops need slices of one size; windows give them that without padding every group.
    """
    sizes = np.array([columns.size for columns in members])
    return np.cumsum(sizes) - sizes, (np.arange(sizes.max()) < sizes[:, None]).astype(float)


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
    matrix, y, members = regression
    problem, maps = _orthonormalise(regression)
    if lambdas is None:
        lambdas = _default_lambdas(problem, tall=y.size > matrix.shape[1])
    with jax.enable_x64(True):
        solved = _descend(problem, lambdas, gamma, tol * y.std(), max_sweeps, penalty)
        rotated, sweeps, converged = map(np.array, solved)
    coefficients = np.empty((lambdas.size, matrix.shape[1]))
    for columns, start, to_columns in zip(members, problem.starts, maps, strict=True):
        coefficients[:, columns] = rotated[:, start : start + columns.size] @ to_columns.T
    intercepts = y.mean() - coefficients @ matrix.mean(axis=0)
    return Path(lambdas, intercepts, coefficients, sweeps, converged)


def _orthonormalise(regression: Regression) -> tuple[_Orthonormal, list[np.ndarray]]:
    """The problem in X_j T_j, whose Gram matrix over n is I on the group's rank, and the T_j.

    Directions beyond the rank stay as columns of zeros, so that every fold has the same shape.
    """
    matrix, y, members = regression
    starts, masks = group_windows(members)
    centred = matrix - matrix.mean(axis=0)
    # Unit columns keep the rank free of units. Centring leaves rounding error in a constant one.
    spread = centred.std(axis=0)
    spread[spread <= 1e-13 * np.abs(matrix).max(axis=0)] = np.inf
    orthonormal = np.zeros((y.size, starts[-1] + masks.shape[1]))
    maps, ranks = [], []
    for columns, start in zip(members, starts, strict=True):
        unit = centred[:, columns] / spread[columns]
        left, singular, right = np.linalg.svd(unit / np.sqrt(y.size), full_matrices=False)
        rank = int(np.sum(singular > _RANK_TOLERANCE))
        orthonormal[:, start : start + rank] = np.sqrt(y.size) * left[:, :rank]
        to_columns = np.zeros((columns.size, columns.size))
        to_columns[:, :rank] = right[:rank].T / singular[:rank] / spread[columns, None]
        maps.append(to_columns)
        ranks.append(rank)
    gram = orthonormal.T @ orthonormal / y.size
    correlations = orthonormal.T @ (y - y.mean()) / y.size
    return _Orthonormal(gram, correlations, starts, masks, np.sqrt(np.maximum(ranks, 1))), maps


def _default_lambdas(problem: _Orthonormal, tall: bool) -> np.ndarray:
    norms = np.sqrt(np.add.reduceat(problem.correlations**2, problem.starts))
    # The margin stops rounding from letting a group in at the first λ.
    largest = np.max(norms / problem.weights) * (1 + 1e-12)
    return largest * np.geomspace(1, 1e-4 if tall else 0.05, _N_LAMBDAS)


def _shrunk_norm(
    norm: jax.Array, level: jax.Array, gamma: jax.Array, penalty: Penalty
) -> jax.Array:
    """The minimiser over s ≥ 0 of (s − norm)²/2 + ρ(s; level, γ)."""
    soft = jnp.maximum(norm - level, 0)
    if penalty == "lasso":
        return soft
    if penalty == "mcp":
        return jnp.minimum(soft * gamma / (gamma - 1), norm)
    tapered = ((gamma - 1) * norm - gamma * level) / (gamma - 2)
    return jnp.clip(tapered, soft, norm)


def _sweep(
    point: _Point, problem: _Orthonormal, lam: jax.Array, gamma: jax.Array, penalty: Penalty
) -> tuple[_Point, jax.Array, jax.Array]:
    """Minimise over each group in turn. Also gives the largest move, and Σ_j √K_j ‖b_j‖."""
    width = problem.masks.shape[1]

    def update_group(point: _Point, group: tuple) -> tuple[_Point, tuple]:
        coefficients, correlations = point
        start, mask, weight = group
        window = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=width)
        old = window(coefficients)
        target = mask * (old + window(correlations))
        norm = jnp.linalg.norm(target)
        shrunk = _shrunk_norm(norm, lam * weight, gamma, penalty)
        step = shrunk / jnp.where(norm > 0, norm, 1) * target - mask * old
        move = jnp.linalg.norm(step)
        moved = _Point(
            lax.dynamic_update_slice_in_dim(coefficients, old + step, start, 0),
            lax.cond(
                move > 0, lambda: correlations - step @ window(problem.gram), lambda: correlations
            ),
        )
        return moved, (move, weight * shrunk)

    groups = (problem.starts, problem.masks, problem.weights)
    point, (moves, norms) = lax.scan(update_group, point, groups)
    return point, moves.max(), norms.sum()


def _step(
    state: _Descent, problem: _Orthonormal, lam: jax.Array, gamma: jax.Array, penalty: Penalty
) -> _Descent:
    """One sweep, with momentum for the lasso, undone and restarted if the objective rises.

    Momentum saves most of the sweeps on correlated groups. MCP and SCAD go without, because it
    could carry them to another local minimum than the published method's.
    """
    if penalty != "lasso":
        point, move, _ = _sweep(state.point, problem, lam, gamma, penalty)
        return state._replace(point=point, move=move, sweeps=state.sweeps + 1)
    momentum = state.streak / (state.streak + 3)
    ahead = jax.tree.map(lambda now, then: now + momentum * (now - then), state.point, state.last)
    point, move, norms = _sweep(ahead, problem, lam, gamma, penalty)
    objective = lam * norms - point.coefficients @ (problem.correlations + point.correlations) / 2
    advanced = _Descent(point, state.point, objective, state.streak + 1, move, state.sweeps + 1)
    restarted = state._replace(streak=jnp.zeros_like(state.streak), sweeps=state.sweeps + 1)
    overshot = (state.streak > 0) & (objective > state.objective)
    return jax.tree.map(partial(jnp.where, overshot), restarted, advanced)


@partial(jax.jit, static_argnames="penalty")
def _descend(
    problem: _Orthonormal,
    lambdas: jax.Array,
    gamma: jax.Array,
    tol: jax.Array,
    max_sweeps: jax.Array,
    penalty: Penalty,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Coefficients, sweeps taken and convergence at each λ."""

    def solve(warm: _Point, lam: jax.Array) -> tuple[_Point, tuple]:
        unknown, zero = jnp.array(jnp.inf), jnp.array(0)
        end = lax.while_loop(
            lambda state: (state.move > tol) & (state.sweeps < max_sweeps),
            lambda state: _step(state, problem, lam, gamma, penalty),
            _Descent(warm, warm, objective=unknown, streak=zero, move=unknown, sweeps=zero),
        )
        return end.point, (end.point.coefficients, end.sweeps, end.move <= tol)

    empty = _Point(jnp.zeros_like(problem.correlations), jnp.asarray(problem.correlations))
    return lax.scan(solve, empty, lambdas)[1]
