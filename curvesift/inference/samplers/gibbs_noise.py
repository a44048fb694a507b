"""The Gibbs sampler's steps for weights, time order and Student-t noise.

Given ρ and each row's Gamma weight, the rows can be whitened, and the rest of a sweep is that of
independent normal noise.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import random

from curvesift.design.layout import Array
from curvesift.inference.samplers.gibbs_state import Constants, Rows, State, coefficients_of

# Metropolis steps in the log-odds of ρ, from those that suit few rows to those that suit many.
_STEPS = np.array([2.0, 1.0, 0.5, 0.5, 0.2, 0.05])


def _innovations(c: Constants, values: Array, rho: Array) -> tuple[Array, Array]:
    """Along the last axis, each of variance σ² but for its Gamma weight; and the log Jacobian."""
    noise = c.row_noise
    assert noise is not None
    values = values * jnp.sqrt(noise.weights)
    if c.correlation is None:
        return values, 0.0
    carry = noise.carry(rho)
    gain = jnp.sqrt((1 - rho**2) / (1 - carry**2))
    return gain * (values - carry * values[..., noise.previous]), jnp.log(gain).sum()


def whitened_rows(c: Constants, state: State) -> Rows:
    if c.row_noise is None:
        return c.rows
    ones = jnp.ones_like(c.rows.response)
    stacked = jnp.vstack([ones, c.rows.matrix.T, c.rows.response - c.intercept])
    stacked = _innovations(c, stacked, state.rho)[0] * jnp.sqrt(state.row_weights)
    ones, rest = stacked[0], stacked[1:].T
    if c.flat_intercept:
        rest -= jnp.outer(ones, ones @ rest) / (ones @ ones)
    if len(rest) > rest.shape[1]:
        rest = jnp.linalg.qr(rest, mode="r")
    return Rows(rest[:, :-1], rest[:, -1], c.rows.leftover)


def draw_noise(c: Constants, key: Array, state: State) -> State:
    """The intercept; then ρ with the rows' weights integrated out, and then those."""
    keys = random.split(key, 3)
    if c.row_noise is None:
        spread = c.flat_intercept * jnp.sqrt(state.sigma2 / c.n_obs)
        return state._replace(intercept=c.intercept + spread * random.normal(keys[0]))
    residual, intercept = c.rows.response - c.rows.matrix @ coefficients_of(c, state), c.intercept
    if c.flat_intercept:
        ones, own = _innovations(c, jnp.stack([jnp.ones_like(residual), residual]), state.rho)[0]
        precision = state.row_weights @ ones**2
        intercept = state.row_weights @ (ones * own) / precision
        intercept += jnp.sqrt(state.sigma2 / precision) * random.normal(keys[0])
    scores = (residual - intercept) / jnp.sqrt(state.sigma2)
    rho = state.rho if c.correlation is None else _draw_correlation(c, keys[1], scores, state.rho)
    weights = state.row_weights
    if c.freedom is not None:
        squares = _innovations(c, scores, rho)[0] ** 2
        weights = (
            2 * random.gamma(keys[2], (c.freedom + 1) / 2, squares.shape) / (c.freedom + squares)
        )
    return state._replace(intercept=intercept, rho=rho, row_weights=weights)


def _draw_correlation(c: Constants, key: Array, scores: Array, rho: Array) -> Array:
    def log_density(log_odds: Array) -> Array:
        rho, nu = jax.nn.sigmoid(log_odds), c.freedom
        innovations, log_jacobian = _innovations(c, scores, rho)
        misfit = innovations**2 if nu is None else (nu + 1) * jnp.log1p(innovations**2 / nu)
        prior = c.correlation[0] * jnp.log(rho) + c.correlation[1] * jnp.log1p(-rho)
        return prior + log_jacobian - misfit.sum() / 2

    def attempt(now: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        jump, threshold = inputs
        return now + jump * (log_density(now + jump) - log_density(now) > threshold), None

    jump_key, threshold_key = random.split(key)
    jumps = _STEPS * random.normal(jump_key, _STEPS.shape)
    thresholds = -random.exponential(threshold_key, _STEPS.shape)
    return jax.nn.sigmoid(
        jax.lax.scan(attempt, jax.scipy.special.logit(rho), (jumps, thresholds))[0]
    )
