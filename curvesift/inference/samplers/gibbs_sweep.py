"""One sweep of the collapsed Gibbs sampler, as pure JAX functions.

Given z and τ², the response is Student-t with scale matrix C = I + Σ_j z_j W_j diag(τ²_j) W_j',
on the statistics' few rows. Indicators, swaps and changes of scale are judged by that density, so
b and σ² never hold them back. Covariates are padded to one size, with columns of zeros.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import random
from jax.scipy.linalg import cho_solve, solve_triangular

from curvesift.design.layout import Array, layout_of
from curvesift.design.statistics import Statistics
from curvesift.distributions import GIGHalf
from curvesift.inference.conjugate import Priors, gaussian_data, intercept_estimate, prior_fields
from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.updates import variance_update

_MOST_EXCHANGES = 6


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Constants(Priors):
    """The data and priors; `blocks` is (covariate, row, place)."""

    blocks: Array
    response: Array
    leftover: Array
    degrees_of_freedom: Array
    intercept: Array

    @property
    def real(self) -> np.ndarray:
        """(covariate, place): false on padding."""
        return np.arange(max(self.sizes)) < np.array(self.sizes)[:, None]


class State(NamedTuple):
    """`tau2` and `b` are (covariate, place). The next sweep needs z, tau2 and lambda2 only."""

    z: Array
    tau2: Array
    lambda2: Array
    b: Array
    sigma2: Array


class _Collapsed(NamedTuple):
    z: Array
    tau2: Array
    lambda2: Array
    covariance: Array
    log_density: Array


def constants_of(hierarchy: Hierarchy, statistics: Statistics) -> Constants:
    data, layout = gaussian_data(hierarchy, statistics), hierarchy.layout
    blocks = np.zeros((len(hierarchy.sizes), len(data.matrix), max(hierarchy.sizes)))
    blocks[layout.owner, :, layout.place] = data.matrix.T
    return Constants(
        blocks=blocks,
        response=data.response,
        leftover=np.float64(data.leftover),
        degrees_of_freedom=np.float64(data.degrees_of_freedom),
        intercept=np.float64(intercept_estimate(hierarchy, statistics)),
        **prior_fields(hierarchy, statistics),
    )


def init(c: Constants, key: Array) -> State:
    """A dispersed start: a random share of the covariates, with scales from the prior."""
    share_key, z_key, scale_key = random.split(key, 3)
    share = random.uniform(share_key) * min(1.0, 20 / len(c.sizes))
    z = random.bernoulli(z_key, share, (len(c.sizes),)) | np.array(c.always)
    tau2, lambda2 = _prior_scales(c, scale_key)
    return State(z, tau2, lambda2, jnp.zeros_like(tau2), jnp.ones(()))


def step(c: Constants, key: Array, state: State) -> State:
    keys = random.split(key, 5)
    covariance = _covariance(c, state.z, state.tau2)
    now = _Collapsed(*state[:3], covariance, _log_density(c, covariance))
    if c.candidates.size:
        now = _draw_indicators(c, keys[0], now)
    exchanges = min(_MOST_EXCHANGES, (len(c.sizes) + 1) // 2)
    if c.candidates.size > 1:
        now = _repeat(_swap, c, keys[1], now, exchanges)
    if c.slab.kind == "gamma":
        now = _repeat(_rescale, c, keys[2], now, exchanges)
    b, sigma2 = draw_coefficients(c, keys[3], now.z, now.tau2)
    return draw_scales(c, keys[4], State(now.z, now.tau2, now.lambda2, b, sigma2))


def _covariance(c: Constants, z: Array, tau2: Array) -> Array:
    scaled = c.blocks * jnp.sqrt(z[:, None] * tau2)[:, None]
    return jnp.eye(c.response.size) + jnp.einsum("jrk,jsk->rs", scaled, scaled)


def _changed(c: Constants, covariance: Array, j: Array, tau2: Array) -> Array:
    """The covariance after `tau2` is added to covariate j's variances."""
    return covariance + (c.blocks[j] * tau2) @ c.blocks[j].T


def _noise_given(c: Constants, factor: Array) -> InverseGamma:
    squares = jnp.sum(solve_triangular(factor, c.response, lower=True) ** 2) + c.leftover
    return variance_update(c.noise, c.degrees_of_freedom, squares)


def _log_density(c: Constants, covariance: Array) -> Array:
    """log p(y | z, τ²) up to a constant."""
    factor = jax.lax.linalg.cholesky(covariance, symmetrize_input=False)
    noise = _noise_given(c, factor)
    return -jnp.log(jnp.diag(factor)).sum() - noise.shape * jnp.log(noise.rate)


def _choose(take: Array, proposal: _Collapsed, now: _Collapsed) -> _Collapsed:
    return jax.tree.map(lambda new, old: jnp.where(take, new, old), proposal, now)


def _repeat(move: Array, c: Constants, key: Array, now: _Collapsed, times: int) -> _Collapsed:
    return jax.lax.scan(lambda now, k: (move(c, k, now), None), now, random.split(key, times))[0]


def _prior_log_odds(c: Constants, others: Array) -> Array:
    return jnp.zeros(len(c.sizes)).at[c.candidates].set(c.inclusion.log_odds(others))


def _draw_indicators(c: Constants, key: Array, now: _Collapsed) -> _Collapsed:
    """Each z_j from its conditional, with θ, b and σ² integrated out."""

    def draw_one(now: _Collapsed, inputs: tuple[Array, Array]) -> tuple[_Collapsed, None]:
        j, threshold = inputs
        sign = jnp.where(now.z[j], -1.0, 1.0)
        covariance = _changed(c, now.covariance, j, sign * now.tau2[j])
        density = _log_density(c, covariance)
        prior = sign * _prior_log_odds(c, now.z[c.candidates].sum() - now.z[j])[j]
        flipped = now._replace(
            z=now.z.at[j].set(~now.z[j]), covariance=covariance, log_density=density
        )
        return _choose(threshold < density - now.log_density + prior, flipped, now), None

    return jax.lax.scan(draw_one, now, (c.candidates, random.logistic(key, c.candidates.shape)))[0]


def _pick(key: Array, allowed: Array) -> Array:
    return jnp.argmax(random.uniform(key, allowed.shape) + allowed)


def _log_scale_prior(c: Constants, tau2: Array, lambda2: Array) -> Array:
    """log p(τ², λ²) up to a constant."""
    power = np.array(c.sizes) + (c.slab.shape - 1 if c.slab.kind == "gamma" else 0)
    return jnp.sum(power * jnp.log(lambda2) - lambda2 * (c.slab.rate + (tau2 * c.real).sum(1) / 2))


def _swap(c: Constants, key: Array, now: _Collapsed) -> _Collapsed:
    """Exchange an included candidate for an excluded one; at equal size, their scales too."""
    keys, optional = random.split(key, 3), ~np.array(c.always)
    out, into = _pick(keys[0], now.z & optional), _pick(keys[1], ~now.z)
    sizes = jnp.array(c.sizes)
    exchanged = jnp.arange(sizes.size).at[out].set(into).at[into].set(out)
    order = jnp.where(sizes[out] == sizes[into], exchanged, jnp.arange(sizes.size))
    tau2 = now.tau2[order]
    lambda2 = now.lambda2[order] if c.slab.kind == "gamma" else now.lambda2
    covariance = _changed(c, _changed(c, now.covariance, out, -now.tau2[out]), into, tau2[into])
    proposal = _Collapsed(now.z[exchanged], tau2, lambda2, covariance, _log_density(c, covariance))
    odds = _prior_log_odds(c, 0)
    ratio = proposal.log_density - now.log_density + odds[into] - odds[out]
    ratio += _log_scale_prior(c, tau2, lambda2) - _log_scale_prior(c, now.tau2, now.lambda2)
    possible = (now.z & optional)[out] & ~now.z[into]
    return _choose(possible & (-random.exponential(keys[2]) < ratio), proposal, now)


def _rescale(c: Constants, key: Array, now: _Collapsed) -> _Collapsed:
    """Multiply an included covariate's λ² and divide its τ², which plain Gibbs does slowly."""
    keys = random.split(key, 3)
    j, log_factor = _pick(keys[0], now.z), 1.5 * random.normal(keys[1])
    tau2, lambda2 = now.tau2[j] / jnp.exp(log_factor), now.lambda2[j] * jnp.exp(log_factor)
    covariance = _changed(c, now.covariance, j, now.z[j] * (tau2 - now.tau2[j]))
    density = _log_density(c, covariance)
    prior = c.slab.shape[j] * log_factor - c.slab.rate[j] * (lambda2 - now.lambda2[j])
    scales = now.tau2.at[j].set(tau2), now.lambda2.at[j].set(lambda2)
    take = -random.exponential(keys[2]) < density - now.log_density + prior
    return _choose(take, _Collapsed(now.z, *scales, covariance, density), now)


def draw_coefficients(c: Constants, key: Array, z: Array, tau2: Array) -> tuple[Array, Array]:
    """σ², then b by the method of Bhattacharya, Chakraborty and Mallick (2016)."""
    keys = random.split(key, 3)
    factor = jax.lax.linalg.cholesky(_covariance(c, z, tau2), symmetrize_input=False)
    noise = _noise_given(c, factor)
    sigma2 = noise.rate / random.gamma(keys[0], noise.shape)
    prior = jnp.sqrt(sigma2 * tau2) * random.normal(keys[1], tau2.shape)
    errors = jnp.sqrt(sigma2) * random.normal(keys[2], c.response.shape)
    simulated = jnp.einsum("jrk,jk->r", c.blocks, z[:, None] * prior) + errors
    pull = cho_solve((factor, True), c.response - simulated)
    return prior + z[:, None] * tau2 * jnp.einsum("jrk,r->jk", c.blocks, pull), sigma2


def _prior_scales(c: Constants, key: Array) -> tuple[Array, Array]:
    slab_key, local_key = random.split(key)
    lambda2 = c.slab.value
    if c.slab.kind == "gamma":
        lambda2 = random.gamma(slab_key, c.slab.shape) / c.slab.rate
    return 2 * random.exponential(local_key, c.real.shape) / lambda2[:, None], lambda2


def draw_scales(c: Constants, key: Array, state: State) -> State:
    """τ² and λ² from their conditionals; an excluded covariate starts afresh from its prior."""
    keys = random.split(key, 4)
    tau2 = GIGHalf(state.b**2 / state.sigma2, state.lambda2[:, None]).sample(keys[0])
    lambda2 = state.lambda2
    if c.slab.kind == "gamma":
        rate = c.slab.rate + (tau2 * c.real).sum(axis=1) / 2
        lambda2 = random.gamma(keys[1], c.slab.shape + np.array(c.sizes)) / rate
    fresh_tau2, fresh_lambda2 = _prior_scales(c, keys[2])
    fresh_b = jnp.sqrt(state.sigma2 * fresh_tau2) * random.normal(keys[3], tau2.shape)
    return state._replace(
        tau2=jnp.where(state.z[:, None], tau2, fresh_tau2),
        lambda2=jnp.where(state.z, lambda2, fresh_lambda2),
        b=jnp.where(state.z[:, None], state.b, fresh_b),
    )


def sites_of(c: Constants, key: Array, state: State) -> dict[str, Array]:
    """The state as the program's sites, with θ and the intercept drawn from their conditionals."""
    theta_key, intercept_key = random.split(key)
    layout, z, prior = layout_of(c.sizes), state.z[c.candidates].astype(int), c.inclusion
    sites = {"sigma2": state.sigma2}
    sites |= {name: getattr(state, name)[layout.owner, layout.place] for name in ("tau2", "b")}
    if z.size:
        sites["z"] = z
    if prior.kind != "fixed":
        sites["theta"] = random.beta(theta_key, *prior.posterior(z))
    if c.slab.kind == "gamma":
        sites["lambda2"] = state.lambda2
    if c.flat_intercept:
        spread = jnp.sqrt(state.sigma2 / c.n_obs)
        sites["intercept"] = c.intercept + spread * random.normal(intercept_key)
    return sites
