"""Each family's density and draws, against SciPy's."""

import re

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import ROOT

from curvesift.model.distributions import FamilyDistribution
from curvesift.model.families import NAMES, family_named
from curvesift.model.families._base import Family, Forecast, Rows

SIGMA = 0.7
RNG = np.random.default_rng(0)
PREDICTOR = RNG.normal(0.5, 1.5, 200)
ROWS = Rows(exposure=np.ceil(RNG.uniform(0.5, 9, 200)), censored=RNG.random(200) < 0.3)
TRIALS, CHANCE = ROWS.exposure.astype(int), special.expit(PREDICTOR)
MEAN = ROWS.exposure * np.exp(PREDICTOR)


class ExtraZeros:
    """Poisson counts that are kept with the probability 1 / (1 + odds), and have the mean MEAN."""

    kept, counts = stats.bernoulli(1 / (1 + SIGMA**2)), stats.poisson(MEAN * (1 + SIGMA**2))

    def rvs(self, random_state):
        return self.kept.rvs(MEAN.size, random_state) * self.counts.rvs(random_state=2)

    def pmf(self, y):
        return self.kept.pmf(0) * (y == 0) + self.kept.pmf(1) * self.counts.pmf(y)

    def logpmf(self, y):
        return np.log(self.pmf(y))

    def mean(self):
        return MEAN

    def std(self):
        return np.sqrt(self.kept.mean() * self.counts.moment(2) - MEAN**2)


SCIPY = {
    "zero-inflated": ExtraZeros(),
    "gaussian": stats.norm(PREDICTOR, SIGMA),
    "bernoulli": stats.bernoulli(special.expit(PREDICTOR)),
    "poisson": stats.poisson(MEAN),
    "lognormal": stats.lognorm(SIGMA, scale=np.exp(PREDICTOR)),
    "negative-binomial": stats.nbinom(SIGMA**-2, 1 / (1 + SIGMA**2 * MEAN)),
    "binomial": stats.binom(TRIALS, CHANCE),
    "beta-binomial": stats.betabinom(TRIALS, CHANCE / SIGMA**2, (1 - CHANCE) / SIGMA**2),
    "tobit": stats.norm(PREDICTOR, SIGMA),
}


@pytest.mark.parametrize("name", [n for n in NAMES if not family_named(n).has_class_axis])
def test_log_densities(name):
    family, reference = family_named(name), SCIPY[name]
    y = reference.rvs(random_state=1).astype(float)
    wanted = reference.logpmf(y) if hasattr(reference, "pmf") else reference.logpdf(y)
    if family.role == "event" or family.takes_limits:
        wanted = np.where(ROWS.censored, reference.logsf(y), wanted)
    np.testing.assert_allclose(family.log_density(y, PREDICTOR, SIGMA, ROWS), wanted, rtol=1e-9)
    with jax.enable_x64(True):
        declared = jax.jit(FamilyDistribution.log_prob)(
            FamilyDistribution(family, PREDICTOR.copy(), SIGMA, ROWS), y
        )
        np.testing.assert_allclose(declared, wanted, rtol=1e-5)


@pytest.mark.parametrize("name", [n for n in NAMES if not family_named(n).has_class_axis])
def test_draws(name):
    draws = family_named(name).sample(RNG, np.tile(PREDICTOR, (2000, 1)), SIGMA, ROWS)
    scores = (draws - SCIPY[name].mean()) / SCIPY[name].std()
    assert abs(scores.mean()) < 0.01 and scores.var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", SCIPY)
def test_draws_under_numpyro(name):
    with jax.enable_x64(True):
        declared = FamilyDistribution(family_named(name), PREDICTOR.copy(), SIGMA, ROWS)
        draws = np.asarray(declared.sample(jax.random.key(0), (2000,)))
    scores = (draws - SCIPY[name].mean()) / SCIPY[name].std()
    assert abs(scores.mean()) < 0.01 and scores.var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["gaussian", "lognormal", "negative-binomial", "beta-binomial"])
def test_the_interval_that_a_new_family_inherits(name):
    forecast = Forecast(PREDICTOR, 0 * PREDICTOR, SIGMA**2, np.inf, ROWS.exposure)
    _, lower, upper = Family.interval(family_named(name), forecast, np.array([[0.1], [0.9]]))
    for end, tail in [(lower, 0.1), (upper, 0.9)]:
        assert np.all(SCIPY[name].ppf(tail - 0.02) <= end)
        assert np.all(end <= SCIPY[name].ppf(tail + 0.02))


def test_the_density_of_limits_on_either_side():
    sides, reference = np.resize([-1, 0, 1], 200), SCIPY["tobit"]
    y = reference.rvs(random_state=1)
    wanted = np.choose(sides + 1, [reference.logcdf(y), reference.logpdf(y), reference.logsf(y)])
    found = family_named("tobit").log_density(y, PREDICTOR, SIGMA, ROWS._replace(censored=sides))
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_the_forecast_density_that_a_new_family_inherits():
    forecast = Forecast(PREDICTOR, np.full(200, 0.2), SIGMA**2, np.inf, ROWS.exposure)
    y, logs = SCIPY["lognormal"].rvs(random_state=1), stats.norm(PREDICTOR, (0.2 + SIGMA**2) ** 0.5)
    found = Family.forecast_log_density(family_named("lognormal"), forecast, y, ROWS.censored)
    wanted = np.where(ROWS.censored, logs.logsf(np.log(y)), logs.logpdf(np.log(y)))
    np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_the_latent_variance_that_a_new_family_inherits():
    # A log time has the information 1 / sigma², and a Poisson count has its mean.
    assert Family.latent_variance(family_named("lognormal"), 3.0, 0.5) == pytest.approx(0.5, 1e-4)
    assert Family.latent_variance(family_named("poisson"), 99.5, 0.0) == pytest.approx(0.01, 1e-4)


def test_only_the_families_know_their_names():
    names = "|".join(NAMES)
    test = re.compile(rf"""(==|!=|\bin) [(\[{{]?["']({names})["']|["']({names})["']:""")
    files = [p for p in (ROOT / "curvesift").rglob("*.py") if p.parent.name != "families"]
    assert [path.name for path in files if test.search(path.read_text("utf-8"))] == []
