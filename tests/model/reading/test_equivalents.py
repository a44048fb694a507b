"""NumPyro's own distributions in a user's program are read as the named families."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import log_likelihood
from support import small_data

import curvesift as cs


def counts(likelihood):
    """A program with the priors of the negative binomial family, and this likelihood."""

    def program(design, y=None):
        dispersion = numpyro.sample("dispersion", dist.InverseGamma(0.1, 0.001))
        mean = jax.numpy.exp(cs.Model(family="negative-binomial").predictor(design))
        numpyro.sample("y", likelihood(mean, dispersion), obs=y)

    return program


@pytest.fixture(scope="module")
def data():
    data, rng = small_data(n=100, noise=0.0, strength=0.5), np.random.default_rng(0)
    return data.assign(y=("obs", rng.poisson(rng.gamma(3, np.exp(data.y - 2) / 3))))


def test_numpyros_negative_binomial_gives_the_familys_fit(data):
    program = counts(lambda mean, dispersion: dist.NegativeBinomial2(mean, 1 / dispersion))
    named = cs.fit(data, "y", model=cs.Model(family="negative-binomial"))
    own = cs.fit(data, "y", model=program)
    assert "(negative-binomial)" in str(own)
    np.testing.assert_allclose(own.predict(data).estimate, named.predict(data).estimate, 1e-6)


@pytest.mark.slow
def test_another_parameter_makes_it_the_programs_own_likelihood(data):
    program = counts(lambda mean, dispersion: dist.NegativeBinomial2(mean, 2 / dispersion))
    assert "(program)" in str(cs.fit(data, "y", model=program, n_basis=4))


@pytest.mark.slow
def test_numpyro_computes_the_same_log_likelihood_from_either_program(data):
    program = counts(lambda mean, dispersion: dist.NegativeBinomial2(mean, 1 / dispersion))
    fit = cs.fit(data, "y", model=cs.Model(family="negative-binomial"), n_basis=4)
    with jax.enable_x64(True):
        draws = numpyro.infer.Predictive(fit.guide, num_samples=3)(jax.random.key(0), fit.design)
        found, wanted = (log_likelihood(p, draws, fit.design, fit.y) for p in (fit.model, program))
        np.testing.assert_allclose(found["y"], wanted["y"], rtol=1e-6)
