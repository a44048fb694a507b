"""Closed-form variational updates of the scale parameters, and their terms in the ELBO.

The ELBO is the evidence lower bound, and q is the approximate posterior. The variational engines
(`paper/` and `vem/`) and their likelihoods share these, for NumPy or JAX. A *term* is a block of K
coefficients, such as one curve's, whose prior is called the *slab*:

    b_k ~ Normal(0, σ² τ²_k),
    τ²_k ~ Exponential(λ² / 2) (a Laplace slab)   or   τ²_k = 2 / λ² (a normal slab),
    λ² ~ Gamma(shape, rate), unless it is fixed or a point estimate.

If `prior.learning` is not 0, the terms share one rate, whose own Gamma prior has that shape. Random
intercepts are u ~ Normal(0, σ² ω²), and σ² and ω² are inverse-gamma.

A function named `..._bound` returns part of the ELBO. `slab_rate` and `normal_slab_rate` return
E[λ²], and `sizes` holds each term's K. GIG is the generalised inverse Gaussian distribution, and
"the paper" is da Cruz, de Souza and Sousa (arXiv:2603.07856).
"""

from types import ModuleType

import jax.scipy.special
import numpy as np
import scipy.special

from curvesift.model.prior import InverseGamma, SlabPrior
from curvesift.terms.layout import Array

LOG_2PI = float(np.log(2 * np.pi))


def _modules(value: Array) -> tuple[ModuleType, ModuleType]:
    """Return the array module and the special functions that suit this value: JAX's or NumPy's."""
    if isinstance(value, jax.Array):
        return jax.numpy, jax.scipy.special
    return np, scipy.special


def local_precision(chi: Array, psi: Array) -> Array:
    """η = E[1/τ²] = √(ψ/χ) under q(τ²) = GIG(½, χ, ψ), with χ = E[b²/σ²] and ψ = E[λ²]."""
    return (psi / chi) ** 0.5


def slab_rate(prior: SlabPrior, count: Array, total: Array) -> Array:
    """E[λ²] = (shape + count) / (rate + total/2), for `count` scales τ² that sum to `total`.

    With shape and rate 0 this is the paper's M-step, 2K / Σ E[τ²].
    """
    if prior.kind == "fixed":
        return prior.value
    return (prior.shape + count) / (prior.rate + total / 2)


def slab_constant(prior: SlabPrior, sizes: np.ndarray) -> np.ndarray:
    """The part of `scale_bound` that no update changes, per covariate."""
    constant = sizes * (LOG_2PI + 1 - 2 * np.log(2)) / 2
    if prior.kind != "gamma":
        return constant
    fitted = prior.shape + sizes
    normalisers = scipy.special.gammaln(fitted) - scipy.special.gammaln(prior.shape)
    return constant + normalisers + prior.shape * np.log(prior.rate) + fitted * (1 - np.log(fitted))


def scale_bound(prior: SlabPrior, sizes: Array, lambda2: Array, psi: Array, total: Array) -> Array:
    """Per covariate, E[log p(τ², λ²) − log q(τ², λ²) − ½ Σ log τ²] less `slab_constant`.

    `total` is Σ E[τ²]. The last term belongs to the prior of b; taken here, E[log τ²] cancels.
    """
    xp, _ = _modules(total)
    return (
        (prior.shape + sizes) * xp.log(lambda2)
        - lambda2 * (prior.rate + total / 2)
        - sizes / 2 * xp.log(psi)
    )


def laplace_slab_bound(
    prior: SlabPrior, sizes: np.ndarray, tau2: np.ndarray
) -> tuple[np.ndarray, float]:
    """E[λ²] per term and the ELBO's terms in τ² and λ² alone, given each 1 / E[1/τ²]."""
    # E[τ²] = 1/η + 1/ψ. With ψ = E[λ²] on both sides, λ²'s update has half the count.
    total = np.add.reduceat(tau2, np.cumsum(sizes) - sizes)
    lambda2 = slab_rate(prior, sizes / 2, total)
    bound = scale_bound(prior, sizes, lambda2, lambda2, total + sizes / lambda2)
    return lambda2, float(np.sum(bound + slab_constant(prior, sizes)))


def shared_rate(prior: SlabPrior, lambda2: Array) -> Array:
    """Return the expected rate of the Gamma prior on λ², given each term's E[λ²]."""
    if not prior.learning:
        return prior.rate
    return (prior.learning + prior.shape.sum()) / (prior.learning / prior.rate + lambda2.sum())


def normal_slab_rate(prior: SlabPrior, lambda2: Array, count: Array, squares: Array) -> Array:
    """E[λ²] of a normal slab, for `count` coefficients whose E[b²/σ²] sum to `squares`."""
    return (prior.shape + count / 2) / (shared_rate(prior, lambda2) + squares / 4)


def normal_slab_bound(prior: SlabPrior, sizes: np.ndarray, lambda2: Array) -> Array:
    """E[log p(λ²) − log q(λ²) + ½ Σ log(λ²/2)], with any shared rate's factor at its optimum.

    q(λ²) is Gamma with shape + K/2 and the mean `lambda2`, so that E[log λ²] cancels.
    """
    (xp, special), fitted = _modules(lambda2), prior.shape + sizes / 2
    own = special.gammaln(fitted) - special.gammaln(prior.shape) - sizes / 2 * np.log(2)
    own = xp.sum(own + fitted * (1 + xp.log(lambda2 / fitted)))
    if not prior.learning or not sizes.size:
        return own + xp.sum(prior.shape * xp.log(prior.rate) - prior.rate * lambda2)
    shape, rate = prior.learning + prior.shape.sum(), prior.learning / prior.rate[0]
    normalisers = special.gammaln(shape) - special.gammaln(prior.learning)
    return own + normalisers + prior.learning * xp.log(rate) - shape * xp.log(rate + lambda2.sum())


def variance_update(prior: InverseGamma, count: Array, squares: Array) -> InverseGamma:
    """q of a variance that `count` normal terms share, whose expected squares sum to `squares`."""
    return InverseGamma(prior.shape + count / 2, prior.rate + squares / 2)


def variance_bound(prior: InverseGamma, fitted: InverseGamma, squares: Array) -> Array:
    """E[log p(v) − log q(v) − (count·log v + squares/v) / 2] for that variance v."""
    xp, special = _modules(fitted.rate)
    mismatch = fitted.shape * (1 - (prior.rate + squares / 2) / fitted.rate)
    return (
        prior.shape * xp.log(prior.rate)
        - special.gammaln(prior.shape)
        - fitted.shape * xp.log(fitted.rate)
        + special.gammaln(fitted.shape)
        + mismatch
    )


def group_update(
    prior: InverseGamma, precision: float, effects: np.ndarray
) -> tuple[InverseGamma, float, float]:
    """q(ω²) with E[1/ω²] = `precision`, its ELBO terms, and the next precision.

    `effects` is E[u²/σ²] per group. The ELBO's term in it belongs to the Gaussian factor.
    """
    updated = variance_update(prior, effects.size, effects.sum())
    current = InverseGamma(updated.shape, updated.shape / precision)
    return current, variance_bound(prior, current, 0.0), updated.mean_inverse
