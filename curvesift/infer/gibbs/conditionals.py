"""The second half of a Gibbs sweep: draw every continuous variable from its full conditional.

The regression is made of *terms*: blocks of columns, such as one curve's, that are on (in the
model) or off as a whole. A term has several *bases* (sets of columns), each with several *shapes*
(priors on the shape of its effect). A basis with a shape is a *form*, and gives a matrix M that
maps b to the coefficients of the basis's columns W. For term t and its coefficient k,

    y = intercept + Σ_{t on} W_t M_t b_t + noise,     b_k ~ Normal(0, σ² τ²_k),
    τ²_k = 2 / λ²_t (a normal slab)   or   τ²_k ~ Exponential(rate λ²_t / 2) (a Laplace slab).

The *slab* is this prior of a term that is on. λ²_t is fixed or Gamma, and the terms may share a
rate that is Gamma too. θ is the prior probability that a covariate is included.

The first half of the sweep (`sweep.py`) has chosen which terms are on, and their forms. Given
those, this file draws σ², b, τ² and λ², the shared rate, and θ, and leaves the intercepts and the
noise's other parameters to `noise.py`. The data says nothing of a term that is off, nor of a basis
that is not in use, so those are drawn from the prior.

The sampler's state is called `sites`: the value of each variable, under its name in the NumPyro
program. The *members* are the terms that are on.
"""

import numpy as np
from scipy.linalg import blas

from curvesift.infer.gibbs.members import Member, Members
from curvesift.infer.gibbs.noise import GibbsRows, Sites
from curvesift.model.prior import Prior
from curvesift.terms.forms import OWN_INDICATORS, Forms
from curvesift.terms.layout import included


class Conditionals:
    """The conjugate steps for one model, whose priors are `hierarchy`, and one data set, `rows`."""

    def __init__(self, hierarchy: Prior, terms: Forms, rows: GibbsRows) -> None:
        self.hierarchy, self.slab, self.terms, self.rows = hierarchy, hierarchy.slab, terms, rows
        self._form_chances = hierarchy.form_probabilities(terms.prior.shape[1]).cumsum(axis=1)

    def draw(
        self, rng: np.random.Generator, sites: Sites, members: Members, response: np.ndarray
    ) -> Sites:
        """Return the sampler's next state, given the terms that are on.

        `response` is whitened, as the members' columns are: its noise is independent, of variance
        σ², and it has no intercept.
        """
        slab, on = self.slab, members.on
        rate = slab.rate
        sigma2, b = self._regression(rng, members, response)
        if slab.learning:  # The terms share one rate, which is itself drawn.
            rate = np.full(rate.size, sites["slab_rate"])
        scales = {t: self._scales(rng, t, on[t], b[t] ** 2 / sigma2, rate[t]) for t in on}
        if slab.learning:
            total = slab.learning / slab.rate + sum(lambda2 for lambda2, _ in scales.values())
            rate = rng.standard_gamma(slab.learning + slab.shape[list(on)].sum()) / total
        # Draw every term from its prior, then overwrite those that are on with the draws above.
        sites = sites | self.from_prior(rng, rate, sigma2, list(on))
        sites["coefficients"] = np.zeros_like(sites["b"])
        fitted = np.zeros(response.size)
        for term, (lambda2, tau2) in scales.items():
            basis, shape = on[term][:2]
            # The columns of the term's other bases keep their prior, at its new λ².
            own = self.hierarchy.layout.block(term)
            ratio = sites["lambda2"][term] / lambda2
            sites["tau2"][own] *= ratio
            sites["b"][own] *= ratio**0.5
            sites["form"][term], sites["lambda2"][term] = basis.numbers[shape], lambda2
            sites["b"][basis.columns], sites["tau2"][basis.columns] = b[term], tau2
            sites["coefficients"][basis.columns] = basis.maps[shape] @ b[term]
            fitted += sites["coefficients"][basis.columns] @ self.rows.columns[basis.columns]
        return sites | self.rows.draw(rng, sites, fitted)

    def _regression(
        self, rng: np.random.Generator, members: Members, response: np.ndarray
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Draw σ² with b integrated out, and then b given σ². Return σ², and b by term.

        With the members' columns X as (column, row), which are scaled by τ, and P = XX' + I,

            σ² ~ InverseGamma(noise_shape, (y'y − y'X'P⁻¹Xy + squares_besides) / 2),
            b / τ ~ Normal(P⁻¹Xy, σ² P⁻¹).
        """
        on, factor = members.on, members.factor()
        half = blas.dtrsv(factor, members.columns @ response, lower=True) if on else np.zeros(0)
        squares = max(response @ response - half @ half, 0.0) + self.rows.squares_besides
        sigma2 = np.array(squares / 2 / rng.standard_gamma(self.rows.noise_shape))
        if on:
            half += sigma2**0.5 * rng.normal(size=half.size)
            half = blas.dtrsv(factor, half, lower=True, trans=True)
        b, start = {}, 0
        for term, member in on.items():
            b[term] = half[start : start + member.basis.size] * np.sqrt(member.tau2)
            start += member.basis.size
        return sigma2, b

    def _scales(
        self, rng: np.random.Generator, term: int, member: Member, squares: np.ndarray, rate: float
    ) -> tuple[float, np.ndarray]:
        """Draw one term's λ² and its τ² per coefficient, given `squares`, which holds each b²/σ².

        For K coefficients, λ² ~ Gamma(shape + K/2, rate + Σ squares / 4) under a normal slab. Under
        a Laplace slab τ² is drawn first, and then λ² ~ Gamma(shape + K, rate + Σ τ² / 2).
        """
        slab, lambda2, tau2 = self.slab, member.lambda2, member.tau2
        count, total = squares.size / 2, squares.sum() / 4
        if slab.is_laplace:
            tau2 = draw_gig_half(rng, squares, lambda2)
            count, total = squares.size, tau2.sum() / 2
        if slab.kind == "gamma":
            lambda2 = rng.standard_gamma(slab.shape[term] + count) / (rate + total)
        return lambda2, tau2 if slab.is_laplace else np.full(squares.size, 2 / lambda2)

    def from_prior(
        self, rng: np.random.Generator, rate: np.ndarray, sigma2: np.ndarray, on: list[int]
    ) -> Sites:
        """Return a state in which the terms `on` are on, with all forms, scales and b from the
        prior.

        `rate` is that of each term's λ². θ is drawn given the covariates' indicators z.
        """
        slab, prior, owner = self.slab, self.hierarchy.terms, self.hierarchy.layout.owner
        count = self.terms.count
        lambda2 = rng.standard_gamma(slab.shape) / rate if slab.kind == "gamma" else slab.value + 0
        tau2 = (2 / lambda2)[owner] * (
            rng.standard_exponential(owner.size) if slab.is_laplace else 1
        )
        is_on = np.zeros(count, dtype=int)
        is_on[on] = 1
        uniforms = rng.random((count, 1)) * self._form_chances[:, -1:]
        sites = {
            "on": is_on,
            "z": is_on[prior.candidates],
            "form": (self._form_chances < uniforms).sum(axis=1),
            "sigma2": sigma2,
            "slab_rate": rate[0],
            "lambda2": lambda2,
            "tau2": tau2,
            "b": np.sqrt(sigma2 * tau2) * rng.standard_normal(owner.size),
        }
        if prior.inclusion.kind != "fixed":
            sites["theta"] = np.asarray(rng.beta(*prior.inclusion.posterior(sites["z"])))
        if OWN_INDICATORS in self.hierarchy.event_dims:
            # A further term, such as an interaction, has an indicator of its own. While a term
            # that it requires is off, that indicator has no effect and follows its prior.
            further = ~self.terms.is_linear
            z = included(sites["z"], self.hierarchy.always)
            allowed = self.terms.on(z, np.ones(further.sum(), dtype=int))
            own = np.where(allowed, is_on, rng.random(count) < prior.chance)
            sites[OWN_INDICATORS] = own[further]
        return sites


def draw_gig_half(rng: np.random.Generator, chi: np.ndarray, psi: float) -> np.ndarray:
    """From the density ∝ x^(−½) exp(−(χ/x + ψx)/2), as `GIGHalf.sample` draws it in JAX."""
    ratio = rng.normal(size=chi.size) ** 2 / (2 * np.sqrt(chi * psi))
    root = 1 + ratio + np.sqrt(ratio * (ratio + 2))
    return np.sqrt(chi / psi) * np.where(rng.random(chi.size) * (1 + root) < root, root, 1 / root)
