"""The conjugate steps that end a Gibbs sweep, given which terms are on and in which forms.

They draw σ², the coefficients b, the scales λ² and τ², the rate that the scales share, and θ. The
data says nothing of a term that is off, nor of a basis that is not in use: those follow the prior.
"""

import numpy as np
from scipy.linalg import blas

from curvesift.infer.gibbs.members import Member, Members
from curvesift.infer.gibbs.noise import GibbsRows, Sites
from curvesift.model.prior import Prior
from curvesift.terms.forms import OWN_INDICATORS, Forms
from curvesift.terms.layout import included


class Conditionals:
    def __init__(self, hierarchy: Prior, terms: Forms, rows: GibbsRows) -> None:
        self.hierarchy, self.slab, self.terms, self.rows = hierarchy, hierarchy.slab, terms, rows
        self._form_chances = hierarchy.form_probabilities(terms.prior.shape[1]).cumsum(axis=1)

    def draw(
        self, rng: np.random.Generator, sites: Sites, members: Members, response: np.ndarray
    ) -> Sites:
        """The next sites. `response` is whitened, as the members' columns are."""
        slab, on, rate = self.slab, members.on, self.slab.rate
        sigma2, b = self._regression(rng, members, response)
        if slab.learning:
            rate = np.full(rate.size, sites["slab_rate"])
        scales = {t: self._scales(rng, t, on[t], b[t] ** 2 / sigma2, rate[t]) for t in on}
        if slab.learning:
            total = slab.learning / slab.rate + sum(lambda2 for lambda2, _ in scales.values())
            rate = rng.standard_gamma(slab.learning + slab.shape[list(on)].sum()) / total
        sites = sites | self.from_prior(rng, rate, sigma2, list(on))
        sites["coefficients"], fitted = np.zeros_like(sites["b"]), np.zeros(response.size)
        for term, (lambda2, tau2) in scales.items():
            basis, shape = on[term][:2]
            # The columns of the term's other bases keep their prior, at its new λ².
            own, ratio = self.hierarchy.layout.block(term), sites["lambda2"][term] / lambda2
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
        """σ² with b integrated out, and then each member's b."""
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
        """λ² and τ², given each b²/σ²."""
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
        """The indicators that `on` implies, with every term's form, scales and b from the prior."""
        slab, prior, owner = self.slab, self.hierarchy.terms, self.hierarchy.layout.owner
        count = self.terms.count
        lambda2 = rng.standard_gamma(slab.shape) / rate if slab.kind == "gamma" else slab.value + 0
        tau2 = (2 / lambda2)[owner] * (
            rng.standard_exponential(owner.size) if slab.is_laplace else 1
        )
        is_on = np.zeros(count, dtype=int)
        is_on[on] = 1
        spots = rng.random((count, 1)) * self._form_chances[:, -1:]
        sites = {
            "on": is_on,
            "z": is_on[prior.candidates],
            "form": (self._form_chances < spots).sum(axis=1),
            "sigma2": sigma2,
            "slab_rate": rate[0],
            "lambda2": lambda2,
            "tau2": tau2,
            "b": np.sqrt(sigma2 * tau2) * rng.standard_normal(owner.size),
        }
        if prior.inclusion.kind != "fixed":
            sites["theta"] = np.asarray(rng.beta(*prior.inclusion.posterior(sites["z"])))
        if OWN_INDICATORS in self.hierarchy.event_dims:
            further, z = ~self.terms.is_linear, included(sites["z"], self.hierarchy.always)
            allowed = self.terms.on(z, np.ones(further.sum(), dtype=int))
            own = np.where(allowed, is_on, rng.random(count) < prior.chance)
            sites[OWN_INDICATORS] = own[further]
        return sites


def draw_gig_half(rng: np.random.Generator, chi: np.ndarray, psi: float) -> np.ndarray:
    """From the density ∝ x^(−½) exp(−(χ/x + ψx)/2), as `GIGHalf.sample` draws it in JAX."""
    ratio = rng.normal(size=chi.size) ** 2 / (2 * np.sqrt(chi * psi))
    root = 1 + ratio + np.sqrt(ratio * (ratio + 2))
    return np.sqrt(chi / psi) * np.where(rng.random(chi.size) * (1 + root) < root, root, 1 / root)
