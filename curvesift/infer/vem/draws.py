"""Posterior draws from a mixture of configurations, and that mixture's evidence lower bound."""

import numpy as np
from scipy.special import expit

from curvesift.infer.conjugate import draw_theta
from curvesift.infer.draws import Draws, as_chains, of_own_sites, of_terms
from curvesift.infer.likelihoods.cumulative import CumulativeLikelihood
from curvesift.infer.likelihoods.ridge import NormalFactor, RidgeFit
from curvesift.infer.vem.configurations import Configuration, discrete_shares
from curvesift.model.families._programmed import Programmed
from curvesift.model.prior import InverseGamma


def draw(configurations: list[Configuration], count: int, rng: np.random.Generator) -> Draws:
    """The bound is a by-product of the regressions, and is kept as the attribute "elbo"."""
    joint, shares = configurations[0].joint, np.array([each.share for each in configurations])
    # Systematic sampling gives each configuration its share of the draws, to within one.
    counts = np.diff(np.floor(count * shares.cumsum() + 0.5).astype(int), prepend=0)
    parts, bounds = [], []
    for configuration, own_count in zip(configurations, counts.tolist(), strict=True):
        fit, log_prior = configuration.regress(), joint.hierarchy.terms.log_probability
        parts.append(_draw_from(configuration, fit, own_count, rng))
        bounds.append(fit.bound + configuration.scales().bound + log_prior(configuration.terms))
    # Configurations that differ only in their scales overlap, so they add no entropy.
    elbo = float(shares @ (bounds - np.log(discrete_shares(configurations))))

    order = rng.permutation(count)
    drawn = {
        name: np.concatenate([part.pop(name) for part in parts])[order] for name in [*parts[0]]
    }
    is_on, free = drawn.pop("is_on"), drawn.pop("free", None)
    variables = of_terms(joint.prepared.design.terms, is_on, drawn.pop("lambda2")) | drawn
    z = is_on[:, joint.hierarchy.terms.candidates]
    variables["theta"] = draw_theta(rng, joint.hierarchy.inclusion, z)
    if isinstance(family := joint.hierarchy.family, Programmed):
        variables |= of_own_sites(family.likelihood.parameters(free)[0])
    if isinstance(joint.likelihood, CumulativeLikelihood):
        variables["cutpoints"] = joint.likelihood.cutpoints(np.asarray(free))
    return Draws.of(as_chains(variables), attrs={"elbo": elbo})


def _draw_from(
    configuration: Configuration, fit: RidgeFit, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Most variables of `Draws`; which terms are on, and their λ²; and any parameters of the
    likelihood's own, unconstrained, as "free".
    """
    joint, normal, sigma = configuration.joint, fit.normal, _draw_sd(rng, fit.noise, count)
    scale = sigma[:, None] if isinstance(fit.noise, InverseGamma) else 1.0
    spread = scale * rng.normal(size=(count, *normal.mean.shape)) @ normal.root
    values = normal.mean + spread
    scales = np.zeros(joint.count)
    scales[configuration.terms] = [setting.scale for setting in configuration.settings]
    drawn = {
        "lambda2": np.tile(joint.usual_lambda2 / np.exp(scales), (count, 1)),
        "is_on": np.tile(np.isin(np.arange(joint.count), configuration.terms), (count, 1)),
        "coefficients": joint.coefficients(configuration.roots, values),
        "intercept": joint.likelihood.offset + values[..., fit.n_columns :].sum(axis=-1),
    }
    if (groups := normal.groups) is not None:
        own = scale * rng.normal(size=(count, *groups.mean.shape)) / groups.precision**0.5
        drawn["group_effect"] = groups.mean - spread @ groups.loading.T + own
        unit = sigma if joint.hierarchy.family.scales_priors else fit.prior_unit**0.5
        drawn["group_sd"] = unit * _draw_sd(rng, fit.group_variance, count)
    if (log_odds := fit.correlation) is not None:
        drawn["rho"] = expit(rng.normal(log_odds.mean, log_odds.variance**0.5, count))
    if joint.hierarchy.noise:
        # In time order σ is the SD of one step's innovation, and users are shown the whole noise's.
        drawn["sigma"] = sigma / np.sqrt(1 - drawn.get("rho", 0.0) ** 2)
    if fit.own is not None:
        drawn["free"] = fit.own.at(rng.normal(size=(count, fit.own.mean.size)))
    return drawn


def _draw_sd(
    rng: np.random.Generator, variance: InverseGamma | NormalFactor | None, count: int
) -> np.ndarray:
    if isinstance(variance, InverseGamma):
        return np.sqrt(variance.draw(rng, count))
    if variance is None:
        return np.ones(count)
    return np.sqrt(rng.lognormal(variance.mean, np.sqrt(variance.variance), count))
