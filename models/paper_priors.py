"""The paper's hierarchy with priors of your own. VEM, mean-field, Gibbs and NUTS all fit it.

    cs.fit(data, "y", model=program, method="mean-field", n_basis=6)

It does not call `design.shaped`, so it gets the paper's design, and its priors depend on the units
of the response and of the grids.
"""

import numpy as np
import numpyro
import numpyro.distributions as dist


def program(design, y=None):
    with numpyro.plate("candidate", len(design.candidates)):
        theta = numpyro.sample("theta", dist.Beta(1.0, 3.0))
        z = numpyro.sample("z", dist.Bernoulli(theta))
    sigma2 = numpyro.sample("sigma2", dist.InverseGamma(2.0, 1.0))
    lambda2 = numpyro.param(
        "lambda2", np.ones(len(design.names)), constraint=dist.constraints.positive
    )
    with numpyro.plate("column", design.n_columns):
        tau2 = numpyro.sample("tau2", dist.Exponential(design.per_column(lambda2) / 2))
        b = numpyro.sample("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5))
    coefficients = numpyro.deterministic("coefficients", design.switch(z) * b)
    mean = design.response_mean + design.matrix @ coefficients
    with numpyro.plate("row", len(design.matrix)):
        numpyro.sample("y", dist.Normal(mean, sigma2**0.5), obs=y)
