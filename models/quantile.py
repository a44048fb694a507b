"""The level that nine responses in ten stay below, rather than their mean."""

import numpyro
import numpyro.distributions as dist
from scipy.stats import norm

import curvesift as cs


def program(design, y=None, q=0.9):
    scale = numpyro.sample("scale", dist.HalfNormal(design.response_sd))
    predictor = cs.Model().predictor(design, scale=scale / norm.pdf(norm.ppf(q)))
    # This density overstates what a row says of the quantile. The power mends it for normal noise.
    with numpyro.handlers.scale(scale=norm.pdf(norm.ppf(q)) ** 2 / (q * (1 - q))):
        numpyro.sample("y", dist.AsymmetricLaplaceQuantile(predictor, scale, q), obs=y)
