"""The model, declared once as a NumPyro program."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from curvesift import families
from curvesift.checks import is_positive, require_positive
from curvesift.design.design import Design
from curvesift.design.layout import Array
from curvesift.design.shapes import SHAPES
from curvesift.distributions import Flat
from curvesift.errors import InputError, unknown_name
from curvesift.families._base import Family, Rows


@dataclass(frozen=True, kw_only=True)
class Model:
    """Prior settings; calling an instance runs the NumPyro program.

    Attributes:
        family: "gaussian", "bernoulli", "poisson", "negative-binomial" or "lognormal".
        expected_relevant: how many candidates are expected to matter before the data is seen.
        inclusion_prior: the Beta parameters of θ, as an alternative to `expected_relevant`.
            With neither, θ ~ Beta(1, p), which expects about one of p however large p is.
        slab_scale: multiplies the size expected of a relevant effect, measured against the noise.
        noise_prior: shape and rate of the inverse-gamma prior on σ². The unit-free priors
            multiply the rate by the variance of a Gaussian response.
        group_prior: shape and rate of the inverse-gamma prior on the variance of random
            intercepts, measured against the noise.
        shape: the shape prior of coefficient curves, or "auto" to choose it by the evidence.
        priors: "unit-free", or "paper" as `Model.paper` sets it.
    """

    family: str = families.DEFAULT
    expected_relevant: float | None = None
    inclusion_prior: tuple[float, float] | None = None
    slab_scale: float = 1.0
    noise_prior: tuple[float, float] = (0.01, 1e-6)
    group_prior: tuple[float, float] = (0.5, 0.05)
    shape: str = "auto"
    priors: Literal["unit-free", "paper"] = "unit-free"

    @classmethod
    def paper(
        cls,
        noise_prior: tuple[float, float] = (0.01, 0.01),
        inclusion_prior: tuple[float, float] = (0.5, 0.5),
    ) -> "Model":
        """The priors of da Cruz, de Souza and Sousa: a θ and a point-estimated λ² per covariate."""
        return cls(priors="paper", noise_prior=noise_prior, inclusion_prior=inclusion_prior)

    def __call__(self, design: Design, y: Array = None) -> None:
        # Operators rather than jax.numpy calls: on NumPy values the program compiles nothing.
        family = self._family
        z = self._indicators(design)
        variance = self._variance(design)
        sigma2 = variance if family.scales_priors else 1.0
        lambda2 = self._slab_rates(design)
        tau2 = numpyro.sample("tau2", dist.Exponential(design.per_column(lambda2) / 2).to_event(1))
        b = numpyro.sample("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5).to_event(1))
        if self.priors == "paper":
            intercept = design.response_mean
        else:
            b = design.shaped(b, self.shape)
            centre = design.response_mean if family.is_additive else 0.0
            intercept = numpyro.sample("intercept", Flat(centre))
        coefficients = numpyro.deterministic("coefficients", design.switch(z) * b)
        predictor = intercept + design.matrix @ coefficients
        if design.n_groups:
            predictor = predictor + self._group_effects(design, sigma2)[design.group]
        rows = Rows(design.exposure, design.censored)
        numpyro.sample("y", family.distribution(predictor, variance**0.5, rows), obs=y)

    @property
    def _family(self) -> Family:
        return families.family_named(self.family)

    def _indicators(self, design: Design) -> Array:
        count = len(design.candidates)
        if count == 0:
            return np.zeros(0, dtype=int)
        a, b = self._inclusion_parameters(count)
        if self.priors == "paper":
            theta = numpyro.sample("theta", dist.Beta(a, b).expand([count]).to_event(1))
        else:
            theta = numpyro.sample("theta", dist.Beta(a, b))
        return numpyro.sample("z", dist.Bernoulli(theta * np.ones(count)).to_event(1))

    def _inclusion_parameters(self, count: int) -> tuple[float, float]:
        if self.expected_relevant is None:
            return self.inclusion_prior or (1.0, float(count))
        if self.expected_relevant >= count:
            raise InputError(
                f"expected_relevant is {self.expected_relevant:g}, but there are only {count} "
                "candidates. Expect fewer, or force covariates in with always=."
            )
        return 1.0, count / self.expected_relevant - 1

    def _variance(self, design: Design) -> Array:
        family = self._family
        if family.variance_site is None:
            return 1.0
        shape, rate = family.variance_prior or self.noise_prior
        if self.priors != "paper" and family.is_additive:
            rate = rate * design.response_sd**2
        return numpyro.sample(family.variance_site, dist.InverseGamma(shape, rate))

    def _slab_rates(self, design: Design) -> Array:
        ones = np.ones(len(design.names))
        if self.priors == "paper":
            return numpyro.param("lambda2", ones, constraint=constraints.positive)
        rate = self.slab_scale**2 * self._family.effect_variance
        return numpyro.sample("lambda2", dist.Gamma(ones, rate).to_event(1))

    def _group_effects(self, design: Design, sigma2: Array) -> Array:
        shape, rate = self.group_prior
        rate *= self._family.effect_variance
        omega2 = numpyro.sample("omega2", dist.InverseGamma(shape, rate))
        spread = (sigma2 * omega2) ** 0.5 * np.ones(design.n_groups)
        return numpyro.sample("group_effect", dist.Normal(0.0, spread).to_event(1))

    def __post_init__(self) -> None:
        for name, known in [
            ("family", families.NAMES),
            ("shape", ("auto", *SHAPES)),
            ("priors", ("unit-free", "paper")),
        ]:
            if getattr(self, name) not in known:
                raise unknown_name(getattr(self, name), known, name)
        for name in ("noise_prior", "group_prior", "inclusion_prior"):
            pair = getattr(self, name)
            if pair is None and name == "inclusion_prior":
                continue
            if np.shape(pair) != (2,) or not all(map(is_positive, pair)):
                raise InputError(f"{name} must be two positive numbers, not {pair!r}.")
            object.__setattr__(self, name, (float(pair[0]), float(pair[1])))
        require_positive("slab_scale", self.slab_scale)
        if self.expected_relevant is not None and (
            not is_positive(self.expected_relevant) or self.inclusion_prior is not None
        ):
            raise InputError(
                "expected_relevant must be a positive number, given without inclusion_prior."
            )
        adjusted = (self.family, self.shape, self.slab_scale) != (families.DEFAULT, "auto", 1.0)
        if self.priors == "paper" and adjusted:
            raise InputError(
                "The paper's priors have no family, shape or slab_scale to set. Use Model(...)."
            )
