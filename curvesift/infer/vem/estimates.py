"""Point estimates from a variational fit, computed in closed form rather than from draws.

VEM, the default method, approximates the posterior by a weighted `Mixture` of *components*. Each
`Component` is a fit with some *terms* (blocks of columns, such as one curve's) held in or out of
the model. Its `fit` is a ridge regression, whose normal posterior `fit.normal` covers
`fit.n_columns` coefficients and then the intercept, if that is not fixed.

`estimate_of` gives one component's posterior means, and `posterior_mean` averages them over the
mixture. The last two functions give a component's covariance and its prior scales.
"""

import numpy as np

from curvesift.infer.likelihoods.cumulative import CumulativeLikelihood
from curvesift.infer.likelihoods.ridge import NormalFactor
from curvesift.infer.likelihoods.row_noise import mean_correlation
from curvesift.infer.posterior import Estimate
from curvesift.infer.vem.scales import SCALES
from curvesift.infer.vem.splits import Mixture
from curvesift.infer.vem.sweeps import Component
from curvesift.model.prior import InverseGamma


def posterior_mean(mixture: Mixture) -> Estimate:
    """Return the weighted mean of the components' estimates, field by field."""
    fields = zip(*map(estimate_of, mixture.components), strict=True)
    weights = mixture.weights
    means = (None if own[0] is None else np.average(own, 0, weights) for own in fields)
    return Estimate(*means)  # type: ignore[arg-type]


def estimate_of(q: Component) -> Estimate:
    """Return the posterior means of the coefficients, the intercept and any other parameters."""
    fit, likelihood, hierarchy = q.fit, q.joint.likelihood, q.joint.hierarchy
    intercept = likelihood.offset + fit.normal.mean[..., fit.n_columns :].sum(axis=-1)
    estimate, variance = Estimate(q.coefficients, intercept), _mean_variance(fit.noise)
    if hierarchy.noise:
        estimate = estimate._replace(noise_variance=variance)
    if fit.correlation is not None:
        # With AR(1) noise the fit has the innovations' variance, and users get the noise's own.
        rho, whole_over_innovation = mean_correlation(fit.correlation)
        estimate = estimate._replace(
            correlation=rho, noise_variance=variance * whole_over_innovation
        )
    if (groups := fit.normal.groups) is not None:
        # The groups' variance is fitted as a multiple of this unit.
        unit = variance if hierarchy.family.scales_priors else fit.prior_unit
        between = unit * _mean_variance(fit.group_variance)
        estimate = estimate._replace(group_effect=groups.mean, group_variance=between)
    if isinstance(likelihood, CumulativeLikelihood) and fit.own is not None:
        cutpoints = likelihood.weights @ likelihood.cutpoints(fit.own.nodes)
        estimate = estimate._replace(cutpoints=cutpoints)
    return estimate


def _mean_variance(factor: InverseGamma | NormalFactor | None) -> float:
    """Return the mean of an inverse-gamma or log-normal variance, or 1 if there is none."""
    if isinstance(factor, InverseGamma):
        return factor.mean
    return 1.0 if factor is None else np.exp(factor.mean + factor.variance / 2)


def covariance_root(q: Component) -> np.ndarray:
    """R with R'R the covariance of the design's coefficients and the intercept."""
    root = q.fit.normal.root
    if isinstance(q.fit.noise, InverseGamma):
        root = root / q.fit.noise.mean_inverse**0.5
    intercept = root[:, q.fit.n_columns :].sum(axis=1)
    return np.column_stack([q.joint.coefficients(q.roots, root), intercept])


def likeliest_lambda2(q: Component) -> np.ndarray:
    """Return each term's λ² at its most probable scale, given that it is in the model.

    A term's coefficients have the prior variance 2σ²/λ². `SCALES` is the grid of logarithms of that
    variance over its usual value.
    """
    posteriors = q.form_posteriors(range(q.joint.count)).values()
    return q.joint.usual_lambda2 / np.exp([SCALES[own.sum(axis=0).argmax()] for own in posteriors])
