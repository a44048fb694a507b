"""Noise with heavy tails, which outliers cannot drag. How heavy they are is learnt."""

import numpyro
import numpyro.distributions as dist

import curvesift as cs


def program(design, y=None):
    sigma = numpyro.sample("sigma", dist.HalfNormal(design.response_sd))
    freedom = numpyro.sample("freedom", dist.Gamma(2.0, 0.1))
    predictor = cs.Model().predictor(design, scale=sigma)
    numpyro.sample("y", dist.StudentT(freedom, predictor, sigma), obs=y)
