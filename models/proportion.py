"""A share strictly between 0 and 1. Effects add to the log-odds of its mean."""

import numpyro
import numpyro.distributions as dist
from jax.nn import sigmoid

import curvesift as cs


def program(design, y=None):
    precision = numpyro.sample("precision", dist.LogNormal(3.0, 1.5))
    predictor = cs.Model().predictor(design)
    shares = sigmoid(predictor), sigmoid(-predictor)
    numpyro.sample("y", dist.Beta(precision * shares[0], precision * shares[1]), obs=y)
