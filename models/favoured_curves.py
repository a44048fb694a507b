"""The paper's slab, with some curves thought likely before the data is seen. VEM fits it.

cs.fit(data, "y", model=favouring(["x2"]))
"""

import numpy as np
import numpyro
import numpyro.distributions as dist

import curvesift as cs


def favouring(names, high=0.8, low=0.1):
    def program(design, y=None):
        chance = np.where(np.isin(design.candidates, names), high, low)
        z = numpyro.sample("z", dist.Bernoulli(chance))
        sigma2 = numpyro.sample("sigma2", dist.InverseGamma(0.01, 1e-6 * design.response_sd**2))
        lambda2 = numpyro.sample("lambda2", dist.Gamma(np.ones(len(design.names)), 1.0))
        tau2 = numpyro.sample("tau2", dist.Exponential(design.per_column(lambda2) / 2))
        b = numpyro.sample("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5))
        intercept = numpyro.sample("intercept", cs.Flat(design.response_mean))
        coefficients = numpyro.deterministic("coefficients", design.switch(z) * design.shaped(b))
        mean = intercept + design.matrix @ coefficients
        numpyro.sample("y", dist.Normal(mean, sigma2**0.5), obs=y)

    return program
