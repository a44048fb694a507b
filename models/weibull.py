"""Weibull survival times, some censored: pass `event=`. Effects multiply the time."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import curvesift as cs


def program(design, y=None):
    shape = numpyro.sample("shape", dist.LogNormal(0.0, 1.0))
    predictor = cs.Model().predictor(design, scale=1 / shape)
    time = dist.Weibull(jnp.exp(predictor), shape)
    numpyro.sample("y", dist.RightCensoredDistribution(time, design.censored), obs=y)
