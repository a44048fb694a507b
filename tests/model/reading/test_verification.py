"""Small changes to an accepted program: each is refused, or changes the reading to match."""

from itertools import permutations

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import curvesift as cs
from curvesift.model.reading.reader import read_program
from curvesift.model.reading.verification import verify_reading

COUNT = 7


def altered(**changes):
    """A conjugate program in which some values pass through a function."""

    def program(design, y=None):
        def use(name, value):
            return changes.get(name, lambda same: same)(value)

        theta = numpyro.sample("theta", dist.Beta(use("a", 1.0), 3.0))
        z = numpyro.sample("z", dist.Bernoulli(use("theta", theta) * np.ones(COUNT)))
        sigma2 = numpyro.sample("sigma2", dist.InverseGamma(use("noise_shape", 0.5), 0.1))
        lambda2 = numpyro.sample("lambda2", dist.Gamma(np.ones(COUNT), use("slab_rate", 1.0)))
        rate = design.per_column(use("lambda2", lambda2)) / 2
        tau2 = use("tau2", numpyro.sample("tau2", dist.Exponential(rate)))
        b = use("b", numpyro.sample("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5)))
        intercept = use("intercept", numpyro.sample("intercept", cs.Flat()))
        coefficients = design.switch(use("z", z)) * design.shaped(b)
        mean = intercept + design.matrix @ numpyro.deterministic("coefficients", coefficients)
        noise = dist.Normal(use("mean", mean), use("sigma", sigma2**0.5))
        numpyro.sample("y", noise, obs=use("y", y))

    return program


@pytest.fixture(scope="module")
def data():
    return cs.studies.wide(n=40, n_curves=COUNT).data


@pytest.fixture(scope="module")
def read(data):
    fit = cs.fit(data, "y", model=altered(), n_basis=3)

    def read(**changes):
        hierarchy = read_program(altered(**changes), fit.design, fit.y)
        verify_reading(altered(**changes), hierarchy, fit.design, fit.y)
        return hierarchy

    return read


@pytest.mark.parametrize(
    "gate",
    [
        lambda own, other: own * other,
        lambda own, other: own * (1 - other),
        np.maximum,
        lambda own, other: np.maximum(own, 1 - other),
    ],
)
@pytest.mark.slow
def test_a_gate_between_any_two_indicators_is_refused(read, gate):
    for i, j in permutations(range(COUNT), 2):
        with pytest.raises(cs.ProgramError, match="site 'coefficients'"):
            read(z=lambda z, i=i, j=j: np.where(np.arange(COUNT) == i, gate(z[i], z[j]), z))


@pytest.mark.parametrize("name", ["theta", "lambda2", "tau2", "b", "intercept", "mean", "sigma"])
def test_floors_caps_and_shifts_are_refused(read, name):
    rng = np.random.default_rng(0)
    for _ in range(5):
        low, high = 10 ** rng.uniform(-1.5, -0.5), 10 ** rng.uniform(0.5, 1.5)
        if name == "theta":
            low, high = low / 30, 1 - low / 30
        for change in (
            lambda x, low=low: np.maximum(x, low),
            lambda x, high=high: np.minimum(x, high),
            lambda x, low=low: x * (1 - low) + low / 2,
        ):
            with pytest.raises(cs.ProgramError):
                read(**{name: change})


def test_a_shifted_constant_changes_the_reading(read):
    for shift in np.random.default_rng(0).uniform(1e-3, 0.3, 3):
        changes = dict.fromkeys(("a", "noise_shape", "slab_rate"), lambda x, s=shift: x + s)
        hierarchy = read(**changes)
        found = hierarchy.inclusion.a[0], hierarchy.noise.shape + 0.5, hierarchy.slab.rate[0]
        np.testing.assert_allclose(found, 1 + shift)


def test_harmless_ways_of_writing_are_accepted(read):
    plain = read()
    same = read(z=lambda z: jnp.where(z > 0, 1.0, 0.0), tau2=lambda t: jnp.maximum(t, 1e-30))
    np.testing.assert_allclose(same.slab.rate, plain.slab.rate)


def test_a_fault_that_only_the_posterior_reaches_is_refused(data, read):
    fit = cs.fit(data, "y", model=altered(), n_basis=3)
    centre = float(fit.idata.posterior["sigma"].mean())
    dent = {"sigma": lambda s: np.where(abs(s / centre - 1) < 0.02, 2 * s, s)}
    read(**dent)
    with pytest.raises(cs.ProgramError, match="site 'y'"):
        cs.fit(data, "y", model=altered(**dent), n_basis=3)


@pytest.mark.parametrize("method", ["vem", "nuts"])
def test_a_transformed_response_is_refused(data, method):
    with pytest.raises(cs.ProgramError, match="'y' observes something other than y"):
        cs.fit(data, "y", model=altered(y=lambda y: jnp.log(y + 50)), n_basis=3, method=method)


@pytest.mark.parametrize(
    ("response", "model", "roles"),
    [
        (np.asarray, {}, {}),
        (np.asarray, {"priors": "paper"}, {"n_basis": 4}),
        (np.asarray, {"shape": "local", "expected_relevant": 1}, {"always": "x2"}),
        (np.square, {"effects": "flexible"}, {"group": "site"}),
        (np.asarray, {"noise": "student"}, {"order": "obs", "weights": "size"}),
        (lambda y: y > 0, {"family": "bernoulli"}, {"group": "site"}),
        (lambda y: np.exp(y).round(), {"family": "poisson"}, {"exposure": "size"}),
        (lambda y: np.exp(y).round(), {"family": "negative-binomial"}, {}),
        (np.exp, {"family": "lognormal"}, {"event": "ended"}),
        (lambda y: y.clip(-1, 1).round(), {"family": "categorical"}, {"group": "site"}),
        (lambda y: y.clip(-1, 1).round(), {"family": "ordinal"}, {}),
    ],
)
def test_the_built_in_model_is_read_rightly_which_no_fit_probes_for(response, model, roles):
    data, rng = cs.studies.wide(n=40, n_curves=3).data, np.random.default_rng(0)
    labels = {"site": np.arange(40) % 5, "size": rng.uniform(1, 2, 40), "ended": np.arange(40) > 5}
    data = data.assign(
        {name: ("obs", own) for name, own in labels.items() if name in roles.values()}
    )
    data["y"] = ("obs", response(((data.y - data.y.mean()) / data.y.std()).values))
    fit = cs.fit(data, "y", model=cs.Model(**model), **roles)
    verify_reading(fit.model, read_program(fit.model, fit.design, fit.y), fit.design, fit.y)
