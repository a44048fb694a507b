"""The level that nine responses in ten stay below, rather than their mean."""

import numpyro
import numpyro.distributions as dist

import curvesift as cs


def program(design, y=None, quantile=0.9):
    scale = numpyro.sample("scale", dist.HalfNormal(design.response_sd))
    # What one row says of the quantile has this standard deviation.
    predictor = cs.Model().predictor(design, scale=scale / (quantile * (1 - quantile)) ** 0.5)
    numpyro.sample("y", dist.AsymmetricLaplaceQuantile(predictor, scale, quantile), obs=y)
