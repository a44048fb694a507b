"""The paper's Algorithm 1 and its ELBO, as pure JAX functions of sufficient statistics.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856). For covariate j and its column k,

    y ~ Normal(intercept + WΓb, σ² I),     Γ diagonal, with z_j for each column of covariate j,
    z_j ~ Bernoulli(θ),     b_k ~ Normal(0, σ² τ²_k),     σ² ~ InverseGamma,
    τ²_k ~ Exponential(λ²_j / 2) (a Laplace *slab*)   or   τ²_k = 2 / λ²_j (a normal slab).

The posterior is approximated by q = q(b) q(σ²) q(τ²) q(θ) q(z), times q(λ²) when λ² has a prior.
q(b) is Normal(μ, Σ). A flat intercept has a factor of its own, N(ȳ, 1 / (n E[1/σ²])).

Each `update_` function maximises the evidence lower bound (ELBO) over one factor. `step` makes one
sweep through them all, and `run_starts` repeats it to convergence for each of the starts that
`engine.py` supplies. Throughout, `c` holds the data and the priors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax.linalg import cholesky, triangular_solve
from jax.scipy.special import digamma, entr, gammaln

from curvesift.infer import updates
from curvesift.infer.conjugate import Priors, gaussian_data, prior_fields
from curvesift.model.prior import InverseGamma, Prior
from curvesift.terms.layout import Array, layout_of
from curvesift.terms.statistics import Statistics

# A step of XLA's loop costs more than one indicator's update.
_UNROLLED = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Constants(Priors):
    """The priors of a run, and its data: `gram` is W'W, `products` W'y and `squares` y'y."""

    gram: Array
    products: Array
    squares: Array
    elbo_constant: Array

    @property
    def owner(self) -> np.ndarray:
        """The index of each column's covariate."""
        return layout_of(self.sizes).owner

    def block_sums(self, values: Array) -> Array:
        """Sum each covariate's entries along the last axis."""
        if len(set(self.sizes)) == 1:
            return values.reshape(*values.shape[:-1], len(self.sizes), -1).sum(axis=-1)
        return values @ (self.owner[:, None] == np.arange(len(self.sizes))).astype(float)


class State(NamedTuple):
    """The variational parameters. Of q(b) it keeps what the other factors need.

    Attributes:
        pz: P(z = 1) per covariate.
        theta_pz: the pz that q(θ) was last fitted to.
        eta, psi: E[1/τ²] per column and the ψ of q(τ²) per covariate.
        lambda2: λ², or its mean.
        noise: q(σ²).
        basis: the (pz, eta, E[1/σ²]) that q(b) was last fitted to, from which it can be rebuilt.
        mean, second_moment, log_det: E[b], E[b²] and log |Σ|.
        overlap, alignment: block sums of (Σ + μμ') ∘ W'W and of μ ∘ W'y.
    """

    pz: Array
    theta_pz: Array
    eta: Array
    psi: Array
    lambda2: Array
    noise: InverseGamma
    basis: tuple[Array, Array, Array]
    mean: Array
    second_moment: Array
    log_det: Array
    overlap: Array
    alignment: Array


def constants_of(hierarchy: Prior, statistics: Statistics) -> Constants:
    """Return the constants of a run, from the model's priors and the data's statistics."""
    data, sizes = gaussian_data(hierarchy, statistics), np.array(hierarchy.sizes)
    flat = hierarchy.intercept is None
    constant, matrix = (
        data.log_constant + (sizes.sum() + flat) / 2,
        hierarchy.map_columns(data.matrix),
    )
    if hierarchy.slab.is_laplace:
        constant += updates.slab_constant(hierarchy.slab, sizes).sum()
    return Constants(
        gram=matrix.T @ matrix,
        products=data.response @ matrix,
        squares=data.response @ data.response + data.leftover,
        elbo_constant=constant,
        **prior_fields(hierarchy, statistics),
    )


def init(c: Constants, pz: Array, lambda2: Array, noise_variance: Array) -> State:
    """The start: E[1/τ²] = 1 under a Laplace slab, and E[1/σ²] = 1 / `noise_variance`."""
    shape = c.noise.shape + (c.n_obs + c.owner.size) / 2
    noise = InverseGamma(shape, shape * noise_variance)
    ones, zero = jnp.ones(c.owner.size), jnp.zeros(())
    eta = ones if c.slab.is_laplace else lambda2[c.owner] / 2
    basis = (pz, eta, 1 / noise_variance)
    return State(pz, pz, eta, lambda2, lambda2, noise, basis, ones, ones, zero, jnp.diag(pz), pz)


def precision_matrix(c: Constants, pz: Array, eta: Array) -> Array:
    """Q = diag(η) + E[ΓW'WΓ], with weight pz_j on a diagonal block and pz_j·pz_l off it."""
    xp, weights = pz.__array_namespace__(), pz[c.owner]
    same = c.owner[:, None] == c.owner
    return c.gram * weights[:, None] * xp.where(same, 1.0, weights) + xp.diag(eta)


def update_coefficients(c: Constants, state: State) -> State:
    """μ = Q⁻¹ E[Γ] W'y and Σ = (E[1/σ²] Q)⁻¹."""
    inverse_noise = state.noise.mean_inverse
    precision = precision_matrix(c, state.pz, state.eta)
    factor = cholesky(precision, symmetrize_input=False)
    # Solved from the right, the root has the layout in which XLA multiplies it fastest.
    root = triangular_solve(factor, np.eye(c.owner.size), lower=True, transpose_a=True)
    inverse = root @ root.T
    mean = inverse @ (state.pz[c.owner] * c.products)
    moments = inverse / inverse_noise + jnp.outer(mean, mean)
    return state._replace(
        basis=(state.pz, state.eta, inverse_noise),
        mean=mean,
        second_moment=jnp.diag(moments),
        log_det=-2 * jnp.log(jnp.diag(factor)).sum() - mean.size * jnp.log(inverse_noise),
        overlap=c.block_sums(c.block_sums(moments * c.gram).T),
        alignment=c.block_sums(mean * c.products),
    )


def expected_squares(c: Constants, state: State) -> Array:
    """E‖y − WΓb‖² + Σ E[b²/τ²]: all that σ² scales."""
    pz = state.pz
    quadratic = pz @ state.overlap @ pz + (pz - pz**2) @ jnp.diag(state.overlap)
    intercept = c.flat_intercept / state.basis[2]
    residual = c.squares - 2 * pz @ state.alignment + quadratic + intercept
    return residual + state.eta @ state.second_moment


def update_noise(c: Constants, state: State) -> State:
    """q(σ²) is inverse-gamma, from the n residuals and all the coefficients."""
    count = c.n_obs + c.owner.size
    return state._replace(noise=updates.variance_update(c.noise, count, expected_squares(c, state)))


def update_local_scales(c: Constants, state: State) -> State:
    """q(τ²) is GIG(½, χ, ψ), with χ = E[b²] E[1/σ²] and ψ = E[λ²]. A normal slab has none."""
    if not c.slab.is_laplace:
        return state
    chi = state.second_moment * state.noise.mean_inverse
    eta = updates.local_precision(chi, state.lambda2[c.owner])
    return state._replace(eta=eta, psi=state.lambda2)


def update_theta(c: Constants, state: State) -> State:
    """q(θ) is a Beta that depends only on pz, so it is kept as the pz that it was fitted to."""
    return state._replace(theta_pz=state.pz)


def _expected_log_theta(c: Constants, state: State) -> tuple[Array, Array]:
    """E[log θ] and E[log(1 − θ)]."""
    if c.inclusion.kind == "fixed":
        return jnp.log(c.inclusion.a), jnp.log(c.inclusion.b)
    a, b = c.inclusion.posterior(state.theta_pz[c.candidates])
    logs = digamma(jnp.stack([a, b, a + b]))
    return logs[0] - logs[2], logs[1] - logs[2]


def update_indicators(c: Constants, state: State) -> State:
    """Each log-odds in turn: E[logit θ] + E[1/σ²] (μ_j'W_j'y − O_jj/2 − Σ_{l≠j} pz_l O_jl).

    O is `State.overlap`. Only the candidates, which are not forced in, are updated.
    """
    if c.candidates.size == 0:
        return state
    on, off = _expected_log_theta(c, state)
    inverse_noise = state.noise.mean_inverse
    own = jnp.diag(state.overlap)
    alone = on - off + inverse_noise * (state.alignment - own / 2)[c.candidates]
    coupling = inverse_noise * (state.overlap - jnp.diag(own))[c.candidates]

    def update_one(pz: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
        covariate, log_odds, competition = row
        return pz.at[covariate].set(jax.nn.sigmoid(log_odds - competition @ pz)), None

    rows = c.candidates, alone, coupling
    return state._replace(pz=jax.lax.scan(update_one, state.pz, rows, unroll=_UNROLLED)[0])


def _scale_totals(c: Constants, state: State) -> Array:
    """Σ E[τ²] per covariate, with E[τ²] = 1/η + 1/ψ."""
    return c.block_sums(1 / state.eta) + np.array(c.sizes) / state.psi


def update_slab(c: Constants, state: State) -> State:
    """Update each λ²: its point estimate, or the mean of its Gamma factor."""
    if not c.slab.is_laplace:
        squares = c.block_sums(state.second_moment) * state.noise.mean_inverse
        lambda2 = updates.normal_slab_rate(c.slab, state.lambda2, np.array(c.sizes), squares)
        return state._replace(lambda2=lambda2, eta=lambda2[c.owner] / 2)
    lambda2 = updates.slab_rate(c.slab, np.array(c.sizes), _scale_totals(c, state))
    return state._replace(lambda2=lambda2)


UPDATES = (
    update_coefficients,
    update_noise,
    update_local_scales,
    update_theta,
    update_indicators,
    update_slab,
)


def step(c: Constants, state: State) -> State:
    for update in UPDATES:
        state = update(c, state)
    return state


def elbo(c: Constants, state: State) -> Array:
    """The full bound, with every constant; valid after any single update."""
    sizes = np.array(c.sizes)
    if c.slab.is_laplace:
        scales = updates.scale_bound(
            c.slab, sizes, state.lambda2, state.psi, _scale_totals(c, state)
        )
    else:
        scales = updates.normal_slab_bound(c.slab, sizes, state.lambda2)
    noise = updates.variance_bound(c.noise, state.noise, expected_squares(c, state))
    entropy = (state.log_det - c.flat_intercept * jnp.log(state.basis[2])) / 2
    return c.elbo_constant + noise + scales.sum() + entropy + _indicator_bound(c, state)


def _indicator_bound(c: Constants, state: State) -> Array:
    """E[log p(z, θ) − log q(z, θ)]."""
    pz, prior = state.pz[c.candidates], c.inclusion
    on, off = _expected_log_theta(c, state)
    entropy = jnp.sum(entr(pz) + entr(1 - pz))
    if prior.kind == "fixed":
        return entropy + jnp.sum(pz * on + (1 - pz) * off)
    fitted_to = state.theta_pz[c.candidates]
    a, b = prior.posterior(fitted_to)
    normalisers = _log_beta(a, b) - _log_beta(prior.a[: a.size], prior.b[: a.size])
    return entropy + jnp.sum((pz - fitted_to) * (on - off)) + normalisers.sum()


def _log_beta(a: Array, b: Array) -> Array:
    """JAX's betaln guards against huge arguments, at several times the cost."""
    logs = gammaln(jnp.stack([a, b, a + b]))
    return logs[0] + logs[1] - logs[2]


class Run(NamedTuple):
    """One start's progress: its ELBO, the last sweep's gain in it, and the worst fall so far."""

    state: State
    elbo: Array
    gain: Array
    largest_fall: Array
    sweeps: Array


@jax.jit
def run_starts(
    c: Constants, starts: Array, limits: Array, lambda2: Array, noise_variance: Array, tol: Array
) -> Run:
    """Iterate from each start until the ELBO gains no more than `tol`, or for its limit."""

    def advance(run: Run) -> Run:
        state = step(c, run.state)
        bound = elbo(c, state)
        gain = bound - run.elbo
        return Run(state, bound, gain, jnp.maximum(run.largest_fall, -gain), run.sweeps + 1)

    def run_one(start: tuple[Array, Array]) -> Run:
        pz, limit = start
        first = Run(init(c, pz, lambda2, noise_variance), -jnp.inf, jnp.inf, 0.0, 0)
        return jax.lax.while_loop(lambda r: (r.gain > tol) & (r.sweeps < limit), advance, first)

    return jax.lax.map(run_one, (starts, limits))
