"""One sweep of the collapsed Gibbs sampler, as pure JAX functions.

Given the indicators, forms and τ², the response is Student-t with scale matrix
C = I + Σ_t on_t W_t M_t diag(τ²_t) M_t' W_t', on few rows. Indicators, swaps and changes of form
or scale are judged by that density, so b and σ² never hold them back.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import random
from jax.scipy.linalg import cho_solve, solve_triangular

from curvesift.design.layout import Array, layout_of
from curvesift.distributions import GIGHalf
from curvesift.inference.hierarchy import InverseGamma
from curvesift.inference.samplers.gibbs_noise import draw_noise, whitened_rows
from curvesift.inference.samplers.gibbs_state import Constants, Rows, State
from curvesift.inference.updates import variance_update

# Each costs about as much as an indicator, so many covariates get no more than a few do.
_MOST_EXCHANGES = 6


class _Collapsed(NamedTuple):
    state: State
    covariance: Array
    log_density: Array


def init(c: Constants, key: Array) -> State:
    """A dispersed start: a random share of the covariates, with scales from the prior."""
    share_key, z_key, scale_key = random.split(key, 3)
    share = random.uniform(share_key) * min(1.0, 20 / len(c.sizes))
    z = random.bernoulli(z_key, share, (len(c.sizes),)).at[c.linear[np.array(c.always)]].set(True)
    choice, tau2, lambda2 = _from_prior(c, scale_key, c.slab.rate)
    weights = jnp.ones(1 if c.row_noise is None else c.rows.response.size)
    rest = jnp.zeros_like(tau2), jnp.ones(()), c.intercept, weights, jnp.full((), 0.5)
    return State(z, choice, tau2, lambda2, c.slab.rate, *rest)


def step(c: Constants, key: Array, state: State) -> State:
    keys, rows = random.split(key, 6), whitened_rows(c, state)
    covariance = _covariance(_blocks(c, rows, state), state.tau2)
    now = _Collapsed(state, covariance, _log_density(c, rows, covariance))
    now = _draw_indicators(c, rows, keys[0], now)
    exchanges = min(_MOST_EXCHANGES, (len(c.sizes) + 1) // 2)
    if c.free.size > 1:
        now = _repeat(_swap, c, rows, keys[1], now, exchanges)
    if c.slab.kind == "gamma":
        now = _repeat(_rescale, c, rows, keys[2], now, exchanges * (1 + 2 * c.has_forms))
    state = draw_noise(c, keys[3], draw_coefficients(c, rows, keys[4], now.state))
    return draw_scales(c, keys[5], state)


def _block(c: Constants, rows: Rows, state: State, term: Array) -> Array:
    """WM as (row, place), or zeros if the term is off."""
    form = c.forms[term, state.choice[term]]
    return rows.matrix[:, c.columns[form]] @ c.maps[form] * c.on(state.z)[term]


def _blocks(c: Constants, rows: Rows, state: State) -> Array:
    return jax.vmap(lambda term: _block(c, rows, state, term))(jnp.arange(len(c.sizes)))


def _covariance(blocks: Array, tau2: Array) -> Array:
    scaled = blocks * jnp.sqrt(tau2)[:, None]
    return jnp.eye(blocks.shape[1]) + jnp.einsum("jrk,jsk->rs", scaled, scaled)


def _noise_given(c: Constants, rows: Rows, factor: Array) -> InverseGamma:
    squares = jnp.sum(solve_triangular(factor, rows.response, lower=True) ** 2) + rows.leftover
    return variance_update(c.noise, c.degrees_of_freedom, squares)


def _log_density(c: Constants, rows: Rows, covariance: Array) -> Array:
    """log p(y | z, τ²) up to a constant."""
    factor = jax.lax.linalg.cholesky(covariance, symmetrize_input=False)
    noise = _noise_given(c, rows, factor)
    return -jnp.log(jnp.diag(factor)).sum() - noise.shape * jnp.log(noise.rate)


def _attempt(
    c: Constants,
    rows: Rows,
    now: _Collapsed,
    proposal: State,
    terms: Sequence[Array],
    threshold: Array,
) -> _Collapsed:
    """Take a proposal that changes `terms` and their bends, if it gains more than `threshold`."""
    touched: list[tuple[Array, Array]] = [(term, 1.0) for term in terms]
    if any(c.is_bend):
        has_bend = jnp.array([*c.is_bend[1:], False])
        touched += [(term + has_bend[term], has_bend[term]) for term in terms]
    signed = [
        (s, sign * counts, t)
        for t, counts in touched
        for s, sign in ((proposal, 1), (now.state, -1))
    ]
    blocks = jnp.hstack([_block(c, rows, state, term) for state, _, term in signed])
    changes = jnp.concatenate([sign * state.tau2[term] for state, sign, term in signed])
    covariance = now.covariance + (blocks * changes) @ blocks.T
    moved = _Collapsed(proposal, covariance, _log_density(c, rows, covariance))
    take = threshold < moved.log_density - now.log_density
    return jax.tree.map(lambda new, old: jnp.where(take, new, old), moved, now)


def _repeat(
    move: Callable[..., _Collapsed],
    c: Constants,
    rows: Rows,
    key: Array,
    now: _Collapsed,
    times: int,
) -> _Collapsed:
    return jax.lax.scan(
        lambda now, k: (move(c, rows, k, now), None), now, random.split(key, times)
    )[0]


def _prior_log_odds(c: Constants, others: Array) -> Array:
    bends = np.flatnonzero(c.is_bend)
    odds = jnp.zeros(len(c.sizes)).at[bends].set(jax.scipy.special.logit(c.bend_chance[bends]))
    return odds.at[c.free].set(c.inclusion.log_odds(others)) if c.free.size else odds


def _draw_indicators(c: Constants, rows: Rows, key: Array, now: _Collapsed) -> _Collapsed:
    """Each from its conditional, with θ, b and σ² integrated out."""

    def draw_one(now: _Collapsed, inputs: tuple[Array, Array]) -> tuple[_Collapsed, None]:
        (term, threshold), z = inputs, now.state.z
        prior = jnp.where(z[term], -1, 1) * _prior_log_odds(c, z[c.free].sum() - z[term])[term]
        flipped = now.state._replace(z=z.at[term].set(~z[term]))
        return _attempt(c, rows, now, flipped, [term], threshold - prior), None

    terms = np.union1d(c.free, np.flatnonzero(c.is_bend))
    return jax.lax.scan(draw_one, now, (terms, random.logistic(key, terms.shape)))[0]


def _pick(key: Array, allowed: Array) -> Array:
    return jnp.argmax(random.uniform(key, allowed.shape) + allowed)


def _log_prior(c: Constants, state: State) -> Array:
    """log p(form, τ², λ²) up to a constant."""
    power, rate = (c.slab.shape - 1) * (c.slab.kind == "gamma"), state.slab_rate
    if c.slab.is_laplace:
        real = c.real(state.choice)
        power, rate = power + real.sum(axis=1), rate + (state.tau2 * real).sum(axis=1) / 2
    forms = c.log_prior[jnp.arange(len(c.sizes)), state.choice]
    return jnp.sum(forms + power * jnp.log(state.lambda2) - state.lambda2 * rate)


def _swap(c: Constants, rows: Rows, key: Array, now: _Collapsed) -> _Collapsed:
    """Exchange an included candidate for an excluded one; where they can, forms and scales too."""
    keys, state, terms = random.split(key, 3), now.state, jnp.arange(len(c.sizes))
    free = np.isin(np.arange(len(c.sizes)), c.free)
    out, into = _pick(keys[0], state.z & free), _pick(keys[1], ~state.z & free)
    exchanged, sizes = terms.at[out].set(into).at[into].set(out), jnp.array(c.sizes)
    order = jnp.where((sizes[out] == sizes[into]) | (not c.slab.is_laplace), exchanged, terms)
    proposal = state._replace(
        z=state.z[exchanged],
        choice=state.choice[order],
        tau2=state.tau2[order],
        lambda2=state.lambda2[order] if c.slab.kind == "gamma" else state.lambda2,
    )
    odds = _prior_log_odds(c, 0)
    prior = odds[into] - odds[out] + _log_prior(c, proposal) - _log_prior(c, state)
    possible = (state.z & free)[out] & (~state.z & free)[into]
    threshold = jnp.where(possible, -random.exponential(keys[2]) - prior, jnp.inf)
    return _attempt(c, rows, now, proposal, [out, into], threshold)


def _rescale(c: Constants, rows: Rows, key: Array, now: _Collapsed) -> _Collapsed:
    """Give a term another form or the same, multiply its λ² to suit, and divide its τ²."""
    keys, state = random.split(key, 5), now.state
    term = _pick(keys[0], c.on(state.z))
    old, drawn = state.choice[term], _pick(keys[1], jnp.isfinite(c.log_prior[term]))
    new = jnp.where(random.uniform(keys[2]) < 2 / 3, drawn, old)
    log_factor = jnp.where(new == old, 1.5, 0.7) * random.normal(keys[3])
    log_factor += c.scales[term, new] - c.scales[term, old]
    proposal = state._replace(
        choice=state.choice.at[term].set(new),
        tau2=state.tau2.at[term].divide(jnp.exp(log_factor)),
        lambda2=state.lambda2.at[term].multiply(jnp.exp(log_factor)),
    )
    prior = c.slab.shape[term] * log_factor + c.log_prior[term, new] - c.log_prior[term, old]
    prior -= state.slab_rate[term] * (proposal.lambda2 - state.lambda2)[term]
    return _attempt(c, rows, now, proposal, [term], -random.exponential(keys[4]) - prior)


def draw_coefficients(c: Constants, rows: Rows, key: Array, state: State) -> State:
    """σ², then b by the method of Bhattacharya, Chakraborty and Mallick (2016)."""
    keys, blocks, tau2 = random.split(key, 3), _blocks(c, rows, state), state.tau2
    factor = jax.lax.linalg.cholesky(_covariance(blocks, tau2), symmetrize_input=False)
    noise = _noise_given(c, rows, factor)
    sigma2 = noise.rate / random.gamma(keys[0], noise.shape)
    prior = jnp.sqrt(sigma2 * tau2) * random.normal(keys[1], tau2.shape)
    errors = jnp.sqrt(sigma2) * random.normal(keys[2], rows.response.shape)
    simulated = jnp.einsum("jrk,jk->r", blocks, prior) + errors
    pull = cho_solve((factor, True), rows.response - simulated)
    return state._replace(b=prior + tau2 * jnp.einsum("jrk,r->jk", blocks, pull), sigma2=sigma2)


def _from_prior(c: Constants, key: Array, rate: Array) -> tuple[Array, Array, Array]:
    """Each term's choice of form, τ² and λ²."""
    keys, shape = random.split(key, 3), (len(c.sizes), c.columns.shape[1])
    lambda2 = random.gamma(keys[0], c.slab.shape) / rate if c.slab.kind == "gamma" else c.slab.value
    local = random.exponential(keys[1], shape) if c.slab.is_laplace else jnp.ones(shape)
    return random.categorical(keys[2], c.log_prior), 2 * local / lambda2[:, None], lambda2


def draw_scales(c: Constants, key: Array, state: State) -> State:
    """τ², λ² and their rate from their conditionals; a term that is off starts from its prior."""
    keys, on, real = random.split(key, 5), c.on(state.z), c.real(state.choice)
    lambda2, rate, squares = state.lambda2, state.slab_rate, state.b**2 / state.sigma2
    if c.slab.is_laplace:
        tau2 = GIGHalf(squares, lambda2[:, None]).sample(keys[0])
        count, total = real.sum(axis=1), (tau2 * real).sum(axis=1) / 2
    else:
        count, total = real.sum(axis=1) / 2, (squares * real).sum(axis=1) / 4
    if c.slab.kind == "gamma":
        lambda2 = random.gamma(keys[1], c.slab.shape + count) / (rate + total)
    if not c.slab.is_laplace:
        tau2 = 2 / lambda2[:, None] * jnp.ones_like(squares)
    if c.slab.learning:
        shared = random.gamma(keys[2], c.slab.learning + on @ c.slab.shape)
        rate = shared / (c.slab.learning / c.slab.rate + on @ lambda2)
    fresh_choice, fresh_tau2, fresh_lambda2 = _from_prior(c, keys[3], rate)
    fresh_b = jnp.sqrt(state.sigma2 * fresh_tau2) * random.normal(keys[4], tau2.shape)
    return state._replace(
        choice=jnp.where(on, state.choice, fresh_choice),
        tau2=jnp.where(on[:, None], tau2, fresh_tau2),
        lambda2=jnp.where(on, lambda2, fresh_lambda2),
        slab_rate=rate,
        b=jnp.where(on[:, None], state.b, fresh_b),
    )


def sites_of(c: Constants, key: Array, state: State) -> dict[str, Array]:
    """The state as the program's sites; θ, and b outside each term's form, are drawn here."""
    theta_key, b_key = random.split(key)
    owner, places = layout_of(c.sizes).owner, c.columns[c.form_of(state.choice)]
    tau2 = (2 / state.lambda2[owner]).at[places].set(state.tau2, mode="drop")
    b = jnp.sqrt(state.sigma2 * tau2) * random.normal(b_key, tau2.shape)
    z, prior = state.z[c.free].astype(int), c.inclusion
    sites = {"sigma2": state.sigma2, "b": b.at[places].set(state.b, mode="drop")}
    optional = {
        "z": (z.size, z),
        "tau2": (c.slab.is_laplace, tau2),
        "lambda2": (c.slab.kind == "gamma", state.lambda2),
        "slab_rate": (c.slab.learning, state.slab_rate[0]),
        "form": (c.has_forms, c.numbers[jnp.arange(len(c.sizes)), state.choice]),
        "bend": (any(c.is_bend), state.z[np.flatnonzero(c.is_bend)].astype(int)),
        "rho": (c.correlation is not None, state.rho),
        "intercept": (c.flat_intercept, state.intercept),
    }
    if prior.kind != "fixed":
        sites["theta"] = random.beta(theta_key, *prior.posterior(z))
    return sites | {name: value for name, (exists, value) in optional.items() if exists}
