"""Each family's density and draws, against SciPy's."""

import re

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import ROOT

from curvesift.model.families import NAMES, family_named
from curvesift.model.families._base import Rows

SIGMA = 0.7
RNG = np.random.default_rng(0)
PREDICTOR = RNG.normal(0.5, 1.5, 200)
ROWS = Rows(exposure=RNG.uniform(0.5, 3, 200), censored=RNG.random(200) < 0.3)
MEAN = ROWS.exposure * np.exp(PREDICTOR)
SCIPY = {
    "gaussian": stats.norm(PREDICTOR, SIGMA),
    "bernoulli": stats.bernoulli(special.expit(PREDICTOR)),
    "poisson": stats.poisson(MEAN),
    "lognormal": stats.lognorm(SIGMA, scale=np.exp(PREDICTOR)),
    "negative-binomial": stats.nbinom(SIGMA**-2, 1 / (1 + SIGMA**2 * MEAN)),
}


@pytest.mark.parametrize("name", [n for n in NAMES if not family_named(n).has_class_axis])
def test_log_densities(name):
    family, reference = family_named(name), SCIPY[name]
    y = reference.rvs(random_state=1).astype(float)
    wanted = reference.logpmf(y) if hasattr(reference, "pmf") else reference.logpdf(y)
    if family.role == "event":
        wanted = np.where(ROWS.censored, reference.logsf(y), wanted)
    np.testing.assert_allclose(family.log_density(y, PREDICTOR, SIGMA, ROWS), wanted, rtol=1e-9)
    with jax.enable_x64(True):
        declared = family.distribution(PREDICTOR.copy(), SIGMA, ROWS).log_prob(y)
        np.testing.assert_allclose(declared, wanted, rtol=1e-5)


@pytest.mark.parametrize("name", [n for n in NAMES if not family_named(n).has_class_axis])
def test_draws(name):
    draws = family_named(name).sample(RNG, np.tile(PREDICTOR, (2000, 1)), SIGMA, ROWS)
    scores = (draws - SCIPY[name].mean()) / SCIPY[name].std()
    assert abs(scores.mean()) < 0.01 and scores.var() == pytest.approx(1, abs=0.03)


def test_only_the_families_know_their_names():
    names = "|".join(NAMES)
    test = re.compile(rf"""(==|!=|\bin) [(\[{{]?["']({names})["']|["']({names})["']:""")
    files = [p for p in (ROOT / "curvesift").rglob("*.py") if p.parent.name != "families"]
    assert [path.name for path in files if test.search(path.read_text("utf-8"))] == []
