"""Group descent for the group lasso, group MCP and group SCAD.

The method is that of Breheny and Huang (2015), Statistics and Computing 25, 173-187. It minimises

    ‖y − a − Σ_j X_j b_j‖² / 2n + Σ_j ρ(‖X_j b_j‖ / √n; λ √K_j, γ),

where X_j is a centred group of columns and K_j its rank. With each group orthonormalised, the
minimum over one group is its least-squares update times a closed-form factor.

ρ is the penalty, with weight λ and concavity γ. A *sweep* minimises over each group in turn.
`penalised.py` calls `orthonormalise` and then `descend`, which solves along a decreasing sequence
of λ, each from the solution before.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from curvesift.studies.comparators.grouped import Regression, group_windows

Penalty = Literal["lasso", "mcp", "scad"]

_RANK_TOLERANCE = 1e-10


class Orthonormal(NamedTuple):
    """The problem in orthonormalised groups, laid end to end.

    Group j occupies the window of equal width at `starts[j]`, where `masks[j]` is 1. The arrays
    end in zeros so that the last window fits.

    `gram` is X'X/n, `correlations` is X'y/n, and `weights` holds each √K_j.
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


def orthonormalise(regression: Regression) -> tuple[Orthonormal, list[np.ndarray]]:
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
    return Orthonormal(gram, correlations, starts, masks, np.sqrt(np.maximum(ranks, 1))), maps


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
    point: _Point, problem: Orthonormal, lam: jax.Array, gamma: jax.Array, penalty: Penalty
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
    state: _Descent, problem: Orthonormal, lam: jax.Array, gamma: jax.Array, penalty: Penalty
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
    # Not a `where` per field: XLA may compute the test once for each, and break a tie both ways.
    return lax.cond(overshot, lambda: restarted, lambda: advanced)


@partial(jax.jit, static_argnames="penalty")
def descend(
    problem: Orthonormal,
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
