"""A positive response whose spread grows with its mean. Effects multiply that mean."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import curvesift as cs


def program(design, y=None):
    shape = numpyro.sample("shape", dist.LogNormal(1.0, 1.0))
    predictor = cs.Model().predictor(design)
    numpyro.sample("y", dist.Gamma(shape, shape / jnp.exp(predictor)), obs=y)
