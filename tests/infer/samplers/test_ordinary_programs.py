"""Programs in ordinary NumPyro style get right summaries from NUTS, or a refusal."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import stats
from support import small_data

import curvesift as cs

pytestmark = pytest.mark.slow
OPTIONS = {
    "method": cs.NUTS(chains=2, warmup=100, draws=150, extensions=0),
    "n_basis": 3,
    "progress": False,
}


def predictor(design):
    z = numpyro.sample("z", dist.Bernoulli(0.5).expand([len(design.candidates)]))
    b = numpyro.sample("b", dist.Normal(np.zeros(design.n_columns), 1.5))
    coefficients = numpyro.deterministic("coefficients", design.switch(z) * design.shaped(b))
    return numpyro.sample("intercept", dist.Normal(0.0, 10.0)) + design.matrix @ coefficients


@pytest.mark.parametrize("link", [jax.nn.sigmoid, norm.cdf])
def test_probabilities_given_by_a_link_are_summarised_as_probabilities(link):
    def program(design, y=None):
        numpyro.sample("y", dist.Bernoulli(link(predictor(design))), obs=y)

    data = small_data(n=150, noise=1.0)
    data["y"] = data.y > 3
    fit = cs.fit(data, "y", model=program, **OPTIONS)
    builtin = cs.fit(data, "y", model=cs.Model(family="bernoulli"), n_basis=3)
    # Of the latent response for the logistic family, and of the classes for any other link.
    of_classes = 1 - float(((builtin.predict(data).estimate - data.y) ** 2).mean() / data.y.var())
    wanted = builtin.metrics["explained_variance"] if link is jax.nn.sigmoid else of_classes
    assert fit.metrics["explained_variance"] == pytest.approx(wanted, abs=0.06)
    assert np.abs(fit.predict(data) - builtin.predict(data)).to_dataarray().mean() < 0.04


def test_a_non_centred_group_effect_has_the_programs_own_sd():
    def program(design, y=None):
        spread = numpyro.sample("spread", dist.HalfNormal(3.0))
        raw = numpyro.sample("raw", dist.Normal(np.zeros(design.n_groups)))
        effect = numpyro.deterministic("group_effect", spread * raw)
        sigma = numpyro.sample("sigma", dist.HalfNormal(2.0))
        numpyro.sample("y", dist.Normal(predictor(design) + effect[design.group], sigma), obs=y)

    data = small_data().assign_coords(clinic=("obs", np.arange(60) % 4))
    fit = cs.fit(data.assign(y=data.y + data.clinic), "y", model=program, group="clinic", **OPTIONS)
    posterior = fit.idata.posterior
    np.testing.assert_allclose(posterior["group_sd"], posterior["spread"])
    assert posterior["raw"].shape == (2, 150, 4) and "sigma_" not in posterior


def censoring(total):
    def program(design, y=None):
        mean, sigma = predictor(design), numpyro.sample("sigma", dist.HalfNormal(2.0))
        with numpyro.handlers.mask(mask=~design.censored):
            numpyro.sample("y", dist.LogNormal(mean, sigma), obs=y)
        survival = norm.logcdf((mean - jnp.log(y)) / sigma)
        numpyro.factor("survived", total(jnp.where(design.censored, survival, 0.0)))

    return program


def test_censoring_by_a_mask_and_a_factor_is_in_the_log_likelihood():
    data = small_data()[["dose", "y"]]
    data = data.assign(y=np.exp(data.y.clip(max=3.5)), died=data.y < 3.5)
    fit = cs.fit(data, "y", model=censoring(lambda rows: rows), event="died", **OPTIONS)
    draw = fit.idata.posterior.isel(chain=1, draw=7)
    time = stats.lognorm(
        float(draw["sigma"]), scale=np.exp(draw["intercept"] + draw["beta_dose"] * data.dose)
    )
    wanted = np.where(data.died, time.logpdf(data.y), time.logsf(data.y))
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][1, 7], wanted, rtol=1e-6)
    with pytest.raises(cs.ProgramError, match=r"'survived'.*one value for each row"):
        cs.fit(data, "y", model=censoring(jnp.sum), event="died", **OPTIONS)


def test_own_sites_reach_arviz_and_divergences_are_reported(doubtful):
    def program(design, y=None):
        numpyro.sample("scales", dist.HalfCauchy(np.ones(4)))
        nu = numpyro.sample("nu", dist.Gamma(2.0, 0.1))
        numpyro.sample("y", dist.StudentT(nu, predictor(design), 0.6), obs=y)

    method = cs.NUTS(chains=2, warmup=30, draws=40, extensions=0, target_accept=0.05)
    with pytest.warns(cs.CurvesiftWarning, match="diverged"):
        fit = cs.fit(doubtful[["dose", "y"]], "y", model=program, **OPTIONS | {"method": method})
    assert fit.idata.posterior["nu"].min() > 0 and fit.idata.posterior["scales"].shape == (2, 40, 4)
    assert not fit.converged
