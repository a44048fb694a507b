"""`Model`, the NumPyro program that declares the default model and all of its priors.

A program is a function of a `Design` and the response. The design holds the centred columns, in
blocks called *terms*: a linear term for each covariate, and *further* terms such as bends,
interactions and batches. Each term is on or off as a whole. The indicators z, with the probability
θ, switch the *candidates*, which are the covariates that are not forced in. When a term is on, its
coefficients b are normal with the variance σ²τ², where τ² = 2 / λ². That prior is called the
*slab*. A term's *form* is the basis and the shape prior through which b becomes a curve.

A call to `allow` declares something that the evidence may choose, such as Student-t noise, with its
prior probability. The engines hold no priors: they read them from this program.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from curvesift.checks import is_positive, require_positive, require_probability
from curvesift.errors import InputError, ProgramError, unknown_name
from curvesift.model import families
from curvesift.model.distributions import FamilyDistribution, Flat, LightBeta, VagueInverseGamma
from curvesift.model.families._base import Family, Rows
from curvesift.model.families.categorical import Categorical
from curvesift.model.families.gaussian import STUDENT
from curvesift.model.families.ordinal import GAPS, Ordinal
from curvesift.terms.choices import allow
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS
from curvesift.terms.layout import Array, included
from curvesift.terms.shapes import SHAPES
from curvesift.terms.transforms import TRANSFORMS

# The size of effects is learnt, under a Gamma prior of this shape on the rate of their λ².
_SLAB_LEARNING = 1.0
# Of each kind of further term, given its parents. Most effects are nearly linear, and most labels
# and dates of the rows mean nothing to the response.
_OF_ROWS = dict.fromkeys(["batch", "between", "trend", "drift"], 0.2)
# Most responses that are followed over years or days have a cycle, and most on a map vary over it.
_OF_ROWS |= dict.fromkeys(["season", "time of day", "place"], 0.5)
# In matched sets a covariate's mean by set must cancel its effect, whatever the data says.
_OF_ROWS["matched"] = 0.999
# That of an interaction is shared among a covariate's possible partners.
_BEND, _RHYTHM, _INTERACTION = 0.25, 0.1, 0.25
# Of a transform, and of Student-t noise. Users read the plain model most easily, so the odds
# against another are 20 to 1.
_UNUSUAL = 1 / 21
# Of the effect of a level, or of one SD of the predictor, on the logarithm of the noise's variance.
# Two levels then seldom differ in their SD by more than a factor of eight.
_LOG_VARIANCE_SD = 1.5
# Of the logarithm of a gap between cutpoints: from 0.02, for a rare class, to 50, for a sharp one.
_GAP_SD = 2.0


@dataclass(frozen=True, kw_only=True)
class Model:
    """Prior settings; calling an instance runs the NumPyro program.

    Attributes:
        family: "gaussian", "bernoulli", "categorical", "ordinal", "poisson", "negative-binomial",
            "zero-inflated", "binomial", "beta-binomial", "lognormal" or "tobit".
        expected_relevant: how many candidates are expected to matter before the data is seen.
        inclusion_prior: the Beta parameters of θ, as an alternative to `expected_relevant`.
            With neither, θ ~ Beta(1, min(p, √(5p))): about one of a few candidates, and √(p/5) of
            many, which leaves the data room to ask for far more. A lone candidate counts as one
            of two, so that it is not selected on no evidence. A mapping instead gives some
            covariates a probability by name, and the others keep the default.
        slab_scale: multiplies the size first expected of a relevant effect, measured against the
            noise. The fit learns that size from all covariates together.
        noise_prior: shape and rate of the inverse-gamma prior on σ². The unit-free priors
            multiply the rate by the variance of a Gaussian response.
        group_prior: shape and rate of the inverse-gamma prior on the variance of random
            intercepts, measured against the noise.
        shape: the shape prior of coefficient curves, or "auto" to average over them all.
        priors: "unit-free", or "paper" as `Model.paper` sets it.
        noise: "auto" lets the evidence choose heavy tails and uneven variances for a measurement,
            and extra dispersion or extra zeros for counts. "normal" turns all that off, and
            "student" gives a measurement Student-t noise of one scale.
        effects: "linear", or "flexible" to allow bends, interactions and rhythms as well.
        transform: the scale on which a measurement is fitted: "none", "log" or "sqrt". "auto" lets
            the evidence choose under flexible effects, and is else "none". Predictions and scores
            are in the response's own units.
    """

    family: str = families.DEFAULT
    expected_relevant: float | None = None
    inclusion_prior: tuple[float, float] | Mapping[str, float] | None = field(
        default=None, hash=False
    )
    slab_scale: float = 1.0
    noise_prior: tuple[float, float] = (0.01, 1e-6)
    group_prior: tuple[float, float] = (0.5, 0.05)
    shape: str = "auto"
    priors: Literal["unit-free", "paper"] = "unit-free"
    noise: Literal["auto", "normal", "student"] = "auto"
    effects: Literal["linear", "flexible"] = "linear"
    transform: Literal["auto", "none", "log", "sqrt"] = "auto"

    # Before a fit, a program is probed to check that the engines have read it correctly. That takes
    # nearly as long as a small fit. This program declares that its tests do the probing instead.
    _is_probed_by_tests: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        cls._is_probed_by_tests = False  # A subclass may change anything.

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
        family = self._family_on(design)
        self._allow_transforms()
        variance = self._variance(design, family)
        predictor = self.predictor(design, scale=variance**0.5 if family.scales_priors else None)
        rows = Rows(design.exposure, design.censored, design.noise.weights)
        if self.priors != "paper":
            allow("labels", "order", _UNUSUAL)
        if design.noise.is_serial:
            # σ² is then the variance that one usual step adds. Like Jeffreys's prior, this one
            # leans to 1, against the downward bias of a short series.
            rho = numpyro.sample("rho", LightBeta(1.0, 0.5))
            rows = rows._replace(previous=design.noise.previous, carry=design.noise.carry(rho))
            variance = variance / (1 - rho**2)
        if isinstance(family, Ordinal):
            rows = rows._replace(cutpoints=self._cutpoints(design, family))
        if isinstance(family, Categorical):
            predictor = family.from_logits(predictor)
        numpyro.sample("y", FamilyDistribution(family, predictor, variance**0.5, rows), obs=y)

    def predictor(self, design: Design, scale: Array = None) -> Array:
        """Each row's predictor under this model's priors, for a program with its own likelihood.

        Under the family "categorical" it is a logit for each class, as (row, class).

        Args:
            scale: the noise level against which effects are measured. Without one they are of
                the size that suits a logarithm or a log-odds.
        """
        sigma2, z = 1.0 if scale is None else scale**2, self._indicators(design)
        if np.ndim(sigma2):
            raise ProgramError(
                f"The scale of a predictor must be one number, but has shape {np.shape(scale)}. "
                "Pass the noise level that all rows share."
            )
        family = self._family.for_classes(design.classes)
        each = np.ones(family.predictors)
        if self.priors == "paper":
            effects = design.switch(z) * self._paper_effects(design, sigma2)
            intercept = design.response_mean
        else:
            effects = self._effects(design, sigma2, each) * self._switches(design, z)
            is_measured = family.is_additive and scale is not None
            flat = Flat(design.response_mean * is_measured * each)
            intercept = numpyro.sample("intercept", flat.to_event(each.ndim))
        predictor = intercept + design.matrix @ numpyro.deterministic("coefficients", effects).T
        if design.n_groups:
            predictor = predictor + self._group_effects(design, sigma2, each).T[design.group]
        return family.by_class(predictor)

    @property
    def _family(self) -> Family:
        return families.family_named(self.family)

    def _allow_transforms(self) -> None:
        """Declare the scales, such as the logarithm, on which the response may be fitted."""
        if self.transform != "auto":
            allow("transforms", self.transform)
        elif self.effects == "flexible" and self._family.is_conjugate:
            for name in ("none", *TRANSFORMS):
                allow("transforms", name, 1.0 if name == "none" else _UNUSUAL)

    def _family_on(self, design: Design) -> Family:
        """Return the family for this design, with its classes or the noise that was chosen."""
        if self.noise == "student":
            return STUDENT
        family = self._family.for_classes(design.classes)
        if self.noise != "auto" or self.priors == "paper":
            return family
        others = ("student",) if family.is_conjugate else family.wider
        for name in others:
            allow("noise", name, _UNUSUAL)
        if family.is_conjugate:
            allow("variance", "cause", _UNUSUAL)
            allow("variance", "prior SD", _LOG_VARIANCE_SD)
        if design.noise.kind not in others:
            return family
        return (
            STUDENT if design.noise.kind == "student" else families.family_named(design.noise.kind)
        )

    def _indicators(self, design: Design) -> Array:
        """Sample z, which is 1 for each candidate that is in the model."""
        count = len(design.candidates)
        if count == 0:
            return np.zeros(0, dtype=int)
        a, b = self._inclusion_parameters(count)
        if self.priors == "paper":
            theta = numpyro.sample("theta", LightBeta(a, b).expand([count]).to_event(1))
        else:
            theta = numpyro.sample("theta", LightBeta(a, b))
        named = np.array([self._named.get(name, 0.0) for name in design.candidates])
        return numpyro.sample("z", dist.Bernoulli(theta * (named == 0) + named).to_event(1))

    @property
    def _named(self) -> Mapping[str, float]:
        return self.inclusion_prior if isinstance(self.inclusion_prior, Mapping) else {}

    @property
    def _beta(self) -> tuple[float, float] | None:
        return None if isinstance(self.inclusion_prior, Mapping) else self.inclusion_prior

    def _inclusion_parameters(self, count: int) -> tuple[float, float]:
        """Return the two parameters of θ's Beta prior, for `count` candidates."""
        if self.expected_relevant is None:
            return self._beta or (1.0, min(max(count, 2.0), (5 * count) ** 0.5))
        if self.expected_relevant >= count:
            raise InputError(
                f"expected_relevant is {self.expected_relevant:g}, but there are only {count} "
                "candidates. Expect fewer, or force covariates in with always=."
            )
        return 1.0, count / self.expected_relevant - 1

    def _variance(self, design: Design, family: Family) -> Array:
        """Sample the family's variance parameter. A family without one gets 1."""
        if family.variance_site is None:
            return 1.0
        shape, rate = family.variance_prior or self.noise_prior
        unit = (
            (design.noise.spread if family.freedom else design.response_sd)
            if family.is_additive
            else 1.0
        )
        if self.priors != "paper":
            rate = rate * unit**2
        return numpyro.sample(family.variance_site, VagueInverseGamma(shape, rate, (3 * unit) ** 2))

    def _effects(self, design: Design, sigma2: Array, each: np.ndarray) -> Array:
        """Sample each term's coefficients, as they would be if it were on.

        `each` is an array of ones in the shape of a row's predictors.
        """
        terms, usual = design.terms, self.slab_scale**2 * self._family.effect_variance
        rate = numpyro.sample("slab_rate", dist.Gamma(_SLAB_LEARNING, _SLAB_LEARNING / usual))
        lambda2 = numpyro.sample("lambda2", dist.Gamma(np.ones(terms.count), rate).to_event(1))
        tau2 = numpyro.deterministic("tau2", 2 / terms.per_column(lambda2))
        sd = each[..., None] * (sigma2 * tau2) ** 0.5
        b = numpyro.sample("b", dist.Normal(0.0, sd).to_event(sd.ndim))
        allow("shapes", self.shape)
        allow("bases", "all")
        chances, form = terms.probabilities(self.shape), terms.fixed(self.shape)
        if terms.has_choice:
            form = numpyro.sample("form", dist.Categorical(chances).to_event(1))
        return terms.mapped(b, form)

    def _switches(self, design: Design, z: Array) -> Array:
        """0 or 1 for each column, by whether its term is on."""
        partners = max(len(design.names) - 1, 1)
        flexible = {"bend": _BEND, "rhythm": _RHYTHM, "interaction": _INTERACTION / partners}
        wanted = _OF_ROWS | (flexible if self.effects == "flexible" else {})
        for kind, chance in wanted.items():
            allow("terms", kind, chance)
        # The group is a batch too, which only differs in how it is computed.
        allow("labels", "group", _OF_ROWS["batch"])
        kinds = design.terms.further()
        own = chances = np.array([wanted.get(kind, 0.0) for kind in kinds])
        if kinds:
            own = numpyro.sample(OWN_INDICATORS, dist.Bernoulli(chances).to_event(1))
        return design.terms.per_column(design.terms.on(included(z, design.always), own))

    def _paper_effects(self, design: Design, sigma2: Array) -> Array:
        """Sample the paper's coefficients, whose slab is Laplace with an estimated λ²."""
        lambda2 = numpyro.param(
            "lambda2", np.ones(len(design.names)), constraint=constraints.positive
        )
        tau2 = numpyro.sample("tau2", dist.Exponential(design.per_column(lambda2) / 2).to_event(1))
        return numpyro.sample("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5).to_event(1))

    def _group_effects(self, design: Design, sigma2: Array, each: np.ndarray) -> Array:
        """Sample a random intercept for each group. Their variance is σ²ω²."""
        shape, rate = self.group_prior
        rate *= self._family.effect_variance
        omega2 = numpyro.sample("omega2", dist.InverseGamma(shape, rate))
        spread = (sigma2 * omega2) ** 0.5 * np.ones((*each.shape, design.n_groups))
        return numpyro.sample("group_effect", dist.Normal(0.0, spread).to_event(spread.ndim))

    def _cutpoints(self, design: Design, family: Ordinal) -> Array:
        """Sample the gaps between the cutpoints of ordered classes, and return the cutpoints."""
        gaps = np.zeros(len(design.classes) - 2)
        if gaps.size:
            gaps = numpyro.sample(GAPS, dist.LogNormal(gaps, _GAP_SD).to_event(1))
        return family.cutpoints(gaps, design.response_mean, design.response_sd)

    def __post_init__(self) -> None:
        for name, known in [
            ("family", families.NAMES),
            ("shape", ("auto", *SHAPES)),
            ("priors", ("unit-free", "paper")),
            ("noise", ("auto", "normal", "student")),
            ("effects", ("linear", "flexible")),
            ("transform", ("auto", "none", *TRANSFORMS)),
        ]:
            if getattr(self, name) not in known:
                raise unknown_name(getattr(self, name), known, name)
        for name in ("noise_prior", "group_prior", "inclusion_prior"):
            pair = getattr(self, name)
            if self._beta is None and name == "inclusion_prior":
                continue
            if np.shape(pair) != (2,) or not all(map(is_positive, pair)):
                raise InputError(f"{name} must be two positive numbers, not {pair!r}.")
            object.__setattr__(self, name, (float(pair[0]), float(pair[1])))
        for name, probability in self._named.items():
            require_probability(f"inclusion_prior[{name!r}]", probability)
        require_positive("slab_scale", self.slab_scale)
        if self.expected_relevant is not None and (
            not is_positive(self.expected_relevant) or self._beta is not None
        ):
            raise InputError(
                "expected_relevant must be a positive number, given without inclusion_prior."
            )
        adjusted = (self.family, self.shape, self.slab_scale) != (families.DEFAULT, "auto", 1.0)
        if self.noise == "student" and not self._family.is_conjugate:
            raise InputError(
                f"Student-t noise is for a measurement, not for the family {self.family!r}. "
                'Leave noise at "auto".'
            )
        if self.transform in TRANSFORMS and (
            self.priors == "paper" or not self._family.is_conjugate
        ):
            raise InputError(
                'A transform is for the family "gaussian" under the default priors. '
                "Leave transform= out."
            )
        if self.priors == "paper" and (
            adjusted or self._named or self.noise == "student" or self.effects != "linear"
        ):
            raise InputError(
                "The paper's priors have no family, shape, slab_scale, noise or effects to set, "
                "and no probabilities by name. Use Model(...)."
            )
