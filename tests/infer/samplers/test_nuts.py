import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from support import example_program, small_data

import curvesift as cs

pytestmark = pytest.mark.slow
SHORT = cs.NUTS(chains=2, warmup=120, draws=150, extensions=0)


def test_nuts_and_gibbs_agree_on_doubtful_covariates(doubtful):
    nuts, gibbs = (
        cs.fit(doubtful, "y", n_basis=4, method=method, progress=False)
        for method in (cs.NUTS(chains=2, warmup=200, draws=600, extensions=0), "gibbs")
    )
    assert gibbs.inclusion.between(0.15, 0.85).sum() >= 2
    error = np.hypot(*(fit.summary()["monte_carlo_error"] for fit in (nuts, gibbs)))
    assert ((nuts.inclusion - gibbs.inclusion).abs() < 4 * error).all() and error.max() < 0.05
    assert nuts.metrics["divergences"] == 0
    assert {"diverging", "energy"} <= set(nuts.idata.sample_stats.data_vars)
    for fit in (gibbs, cs.fit(doubtful, "y", n_basis=4)):
        layout = {name: array.dims for name, array in fit.idata.posterior.data_vars.items()}
        assert layout == {name: v.dims for name, v in nuts.idata.posterior.data_vars.items()}


def test_example_with_student_t_noise_resists_outliers(tmp_path):
    clean = small_data(n=80, noise=0.3)
    data = clean.assign(y=clean.y + 30.0 * (np.arange(80) < 4))
    program = example_program("student_t.py")
    fit = cs.fit(data, "y", model=program, method=SHORT, n_basis=5, progress=False)
    assert (
        fit.selected == ["a", "dose"] != cs.fit(data, "y", model=cs.Model(noise="normal")).selected
    )
    predicted = fit.predict(clean)
    assert np.abs(predicted.estimate - clean.y).mean() < 0.3
    # Such outliers ask for about one degree of freedom, whose 95% interval spans 25 scales.
    assert 1 < (predicted.upper - predicted.lower).mean() < 8
    fit.save(tmp_path / "fit.nc")
    assert cs.load(tmp_path / "fit.nc").predict(clean).equals(predicted)


def test_a_program_of_another_form_runs_as_written(tmp_path):
    def program(design, y=None):
        z = numpyro.sample("z", dist.Bernoulli(0.5).expand([len(design.candidates)]))
        slopes = numpyro.sample("slopes", dist.Normal().expand([design.n_columns]))
        coefficients = numpyro.deterministic(
            "coefficients", design.switch(z) * design.shaped(slopes)
        )
        intercept = numpyro.sample("intercept", dist.Normal(0.0, 5.0))
        rate = jnp.exp(intercept + design.matrix @ coefficients)
        numpyro.sample("y", dist.NegativeBinomial2(rate, 5.0), obs=y)

    data = small_data(n=100, strength=0.5, noise=0.3)
    data["y"] = ("obs", np.random.default_rng(0).poisson(np.exp(data.y - 1)))
    fit = cs.fit(data, "y", model=program, method=SHORT, n_basis=4, progress=False)
    assert {"a", "dose"} <= set(fit.selected)
    predicted = fit.predict(data)
    assert predicted.estimate.mean() == pytest.approx(float(data.y.mean()), rel=0.15)
    assert ((predicted.lower <= data.y) & (data.y <= predicted.upper)).mean() > 0.9
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(cs.InputError, match="holds no program"):
        cs.load(tmp_path / "fit.nc").predict(data)
