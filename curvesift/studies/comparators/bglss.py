"""The Bayesian group lasso with spike-and-slab priors (BGLSS), by Gibbs sampling.

The model is that of Xu and Ghosh (2015), Bayesian Analysis 10, 909-936. For groups of m_g columns,

    y ~ N(a + Σ_g X_g b_g, σ² I),             b_g ~ (1 − π) δ₀ + π N(0, σ² τ_g² I),
    τ_g² ~ Gamma((m_g + 1)/2, rate λ²/2),     π ~ Beta,     σ² ~ InverseGamma.

The intercept has a flat prior and is integrated out. One λ² serves all groups and is estimated by
Monte Carlo EM. Columns are not rescaled, so the result depends on their relative units.

Groups are updated one at a time, so the chain mixes slowly between subsets of strongly correlated
groups. On such data, compare several seeds before trusting the selection.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from curvesift.errors import InputError
from curvesift.studies.comparators.grouped import Regression, checked_regression, group_windows

# The sweeps in one compiled call, and in one E-step.
_BATCH = 100


class Posterior(NamedTuple):
    """Summaries of the draws kept after burn-in.

    `share_nonzero` and `selected` follow the sorted group labels. A group is selected when any of
    its coordinatewise medians is not zero. `lambda2_path` holds the EM iterates, of which the
    sampler used the last, and `draws` the coefficients on (draw, column).
    """

    median: np.ndarray
    mean: np.ndarray
    share_nonzero: np.ndarray
    selected: np.ndarray
    lambda2_path: np.ndarray
    draws: np.ndarray


class Prior(NamedTuple):
    """σ² ~ InverseGamma(noise_shape, noise_scale) and π ~ Beta(included, excluded)."""

    noise_shape: float = 0.1
    noise_scale: float = 0.1
    included: float = 1.0
    excluded: float = 1.0


DEFAULT_PRIOR = Prior()


class Problem(NamedTuple):
    """X'X, X'y and y'y of the centred data, with each group rotated onto its principal axes.

    The slab is the same in every direction, so the rotation leaves the model as it is and makes
    each group's conditional covariance diagonal. `starts` and `masks` are its `group_windows`.
    """

    gram: np.ndarray
    cross: np.ndarray
    total_squares: float
    starts: np.ndarray
    masks: np.ndarray


class State(NamedTuple):
    """The rotated b, X'(y − Xb), the τ_g², σ², and the log-odds of π."""

    coefficients: jax.Array
    residual_cross: jax.Array
    tau2: jax.Array
    sigma2: jax.Array
    log_odds: jax.Array


class Variates(NamedTuple):
    """The random numbers of a sweep, none of which depends on the state.

    A gamma variate whose shape depends on which groups are in is a sum of independent ones, a term
    for each group. So all can be drawn in bulk, which is several times faster than in the loop.
    """

    slab_normal: np.ndarray
    inclusion_logistic: np.ndarray
    tau2_gamma: np.ndarray
    tau2_normal: np.ndarray
    tau2_uniform: np.ndarray
    sigma2_gamma: np.ndarray
    sigma2_group_gamma: np.ndarray
    odds_gamma: np.ndarray
    odds_group_gamma: np.ndarray


def fit(
    matrix: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    *,
    iterations: int = 10_000,
    burn_in: int = 5_000,
    em_steps: int = 100,
    lambda2: float | None = None,
    prior: Prior = DEFAULT_PRIOR,
    seed: int = 0,
) -> Posterior:
    """Estimate λ², then sample the posterior at that value.

    Args:
        matrix: The covariates on (row, column), without an intercept.
        y: The response.
        groups: A label for each column.
        iterations: The sweeps after EM, burn-in included.
        burn_in: How many of them to discard.
        em_steps: Updates λ² ← Σ_g (m_g + 1) / Σ_g E[τ_g²], each from 100 sweeps; 0 holds λ² fixed.
        lambda2: Where λ² starts. By default the mean variance of the columns.
        prior: The priors of σ² and π.
        seed: The seed of the sampler.
    """
    regression = checked_regression(matrix, y, groups)
    matrix, y, members = regression
    if not 0 <= burn_in < iterations or em_steps < 0:
        raise InputError(
            "BGLSS needs 0 <= burn_in < iterations and em_steps >= 0; "
            f"got burn_in={burn_in}, iterations={iterations} and em_steps={em_steps}."
        )
    if not np.ptp(matrix, axis=0).any():
        raise InputError("Every column is constant, so none can explain the response.")
    lambda2_path = [float(matrix.var(axis=0).mean()) if lambda2 is None else float(lambda2)]
    if not all(0 < value < np.inf for value in (*lambda2_path, *prior)):
        raise InputError(f"lambda2 and the prior must be positive; got {lambda2} and {prior}.")

    problem, rotation = rotate(regression)
    prior = Prior(*map(float, prior))
    sizes = np.array([columns.size for columns in members])
    variates = partial(draw_variates, np.random.default_rng(seed), _BATCH, y.size, sizes, prior)
    with jax.enable_x64(True):
        problem = jax.device_put(problem)
        state = init(problem, y.var(), lambda2_path[0])
        for _ in range(em_steps):
            state, (_, tau2) = _run(state, variates(), problem, prior, lambda2_path[-1])
            lambda2_path.append(float(np.sum(sizes + 1) / np.asarray(tau2).mean(axis=0).sum()))
        batches = []
        for _ in range(0, iterations, _BATCH):
            state, batch = _run(state, variates(), problem, prior, lambda2_path[-1])
            batches.append(jax.device_get(batch))

    rotated = np.concatenate([batch[0] for batch in batches])[burn_in:iterations]
    draws = rotated @ rotation.T
    median, mean = np.median(draws, axis=0), draws.mean(axis=0)
    return Posterior(
        median=median,
        mean=mean,
        share_nonzero=np.array([draws[:, columns].any(axis=1).mean() for columns in members]),
        selected=np.array([median[columns].any() for columns in members]),
        lambda2_path=np.array(lambda2_path),
        draws=draws,
    )


def rotate(regression: Regression) -> tuple[Problem, np.ndarray]:
    """The problem, and the matrix that maps its coefficients back to the user's columns."""
    matrix, y, members = regression
    starts, masks = group_windows(members)
    centred, response = matrix - matrix.mean(axis=0), y - y.mean()
    rotation = np.zeros((matrix.shape[1], starts[-1] + masks.shape[1]))
    for columns, start in zip(members, starts, strict=True):
        block = centred[:, columns]
        rotation[columns, start : start + columns.size] = np.linalg.eigh(block.T @ block)[1]
    rotated = centred @ rotation
    problem = Problem(rotated.T @ rotated, rotated.T @ response, response @ response, starts, masks)
    return problem, rotation


def draw_variates(
    rng: np.random.Generator, sweeps: int, n: int, sizes: np.ndarray, prior: Prior
) -> Variates:
    """The random numbers for this many sweeps, with the sweep on the first axis."""
    shape = (sweeps, sizes.size)
    return Variates(
        slab_normal=rng.standard_normal((*shape, sizes.max())),
        inclusion_logistic=rng.logistic(size=shape),
        tau2_gamma=rng.standard_gamma((sizes + 1) / 2, shape),
        tau2_normal=rng.standard_normal(shape),
        tau2_uniform=rng.random(shape),
        sigma2_gamma=rng.standard_gamma(prior.noise_shape + (n - 1) / 2, sweeps),
        sigma2_group_gamma=rng.standard_gamma(sizes / 2, shape),
        odds_gamma=rng.standard_gamma([prior.included, prior.excluded], (sweeps, 2)),
        odds_group_gamma=rng.standard_exponential(shape),
    )


@jax.jit
def init(problem: Problem, sigma2: float, lambda2: float) -> State:
    """No group in, even odds, and each τ_g² at its prior mean."""
    tau2 = (jnp.sum(problem.masks, axis=1) + 1) / lambda2
    cross = jnp.asarray(problem.cross)
    return State(jnp.zeros_like(cross), cross, tau2, jnp.asarray(sigma2, float), jnp.zeros(()))


def step(state: State, variates: Variates, problem: Problem, prior: Prior, lambda2: float) -> State:
    """One sweep: each b_g in turn, then the τ_g², σ² and π. With G₁ groups in, of G,

    σ² ~ InverseGamma(shape + (n − 1 + Σ_in m_g)/2, scale + (‖y − Xb‖² + Σ_g ‖b_g‖²/τ_g²)/2),
    π ~ Beta(included + G₁, excluded + G − G₁).
    """
    coefficients, residual_cross, squares = _draw_coefficients(state, variates, problem)
    is_in = squares > 0
    tau2 = jnp.where(
        is_in,
        _draw_slab_variance(squares / state.sigma2, lambda2, variates),
        2 * variates.tau2_gamma / lambda2,
    )
    residual_squares = problem.total_squares - coefficients @ (problem.cross + residual_cross)
    scale = prior.noise_scale + (jnp.maximum(residual_squares, 0) + jnp.sum(squares / tau2)) / 2
    sigma2 = scale / (variates.sigma2_gamma + jnp.sum(is_in * variates.sigma2_group_gamma))
    weight_in = variates.odds_gamma[0] + jnp.sum(is_in * variates.odds_group_gamma)
    weight_out = variates.odds_gamma[1] + jnp.sum(~is_in * variates.odds_group_gamma)
    return State(coefficients, residual_cross, tau2, sigma2, jnp.log(weight_in / weight_out))


def _draw_coefficients(
    state: State, variates: Variates, problem: Problem
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """New b, X'(y − Xb) and each ‖b_g‖².

    With z = X_g'(y − Σ_{h≠g} X_h b_h), e the diagonal of X_g'X_g and v = τ_g²/(1 + τ_g² e), the
    slab is N(vz, σ²v), and its log-odds are logit π + Σ (vz²/σ² − log(1 + τ_g² e))/2.
    """
    width = problem.masks.shape[1]
    eigenvalues = jnp.diag(problem.gram)

    def update_group(carry: tuple, group: tuple) -> tuple[tuple, jax.Array]:
        coefficients, residual_cross = carry
        start, mask, tau2, normal, logistic = group
        window = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=width)
        old, spread = window(coefficients), mask * window(eigenvalues)
        target = window(residual_cross) + spread * old
        variance = mask * tau2 / (1 + tau2 * spread)
        evidence = jnp.sum(variance * target**2 / state.sigma2 - jnp.log1p(tau2 * spread)) / 2
        slab = variance * target + jnp.sqrt(state.sigma2 * variance) * normal
        new = jnp.where(logistic < state.log_odds + evidence, slab, 0)
        move = new - mask * old
        coefficients = lax.dynamic_update_slice_in_dim(coefficients, old + move, start, 0)
        residual_cross = lax.cond(
            move.any(), lambda: residual_cross - move @ window(problem.gram), lambda: residual_cross
        )
        return (coefficients, residual_cross), new @ new

    groups = (problem.starts, problem.masks, state.tau2)
    (coefficients, residual_cross), squares = lax.scan(
        update_group,
        (state.coefficients, state.residual_cross),
        (*groups, variates.slab_normal, variates.inclusion_logistic),
    )
    return coefficients, residual_cross, squares


def _draw_slab_variance(scaled_squares: jax.Array, lambda2: float, variates: Variates) -> jax.Array:
    """τ², where 1/τ² ~ InverseGaussian(mean 1/c, shape λ²) and c = ‖b‖/(σλ).

    This is the transformation of Michael, Schucany and Haas (1976), written for the reciprocal
    so that nothing cancels when ‖b‖ is small.
    """
    centre = jnp.sqrt(scaled_squares / lambda2)
    offset = variates.tau2_normal**2 / (2 * lambda2)
    larger = centre + offset + jnp.sqrt(offset * (offset + 2 * centre))
    takes_larger = variates.tau2_uniform * (larger + centre) <= larger
    return jnp.where(takes_larger, larger, centre**2 / larger)


@jax.jit
def _run(
    state: State, variates: Variates, problem: Problem, prior: Prior, lambda2: float
) -> tuple[State, tuple[jax.Array, jax.Array]]:
    """The state after a batch of sweeps, and their draws of b and τ²."""

    def sweep(state: State, variates: Variates) -> tuple[State, tuple]:
        state = step(state, variates, problem, prior, lambda2)
        return state, (state.coefficients, state.tau2)

    return lax.scan(sweep, state, variates)
