import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from matplotlib import pyplot
from scipy import stats

import curvesift as cs
from curvesift.results.arviz.groups import import_arviz
from curvesift.results.arviz.prior import Runs


@pytest.fixture(scope="module")
def az():
    yield import_arviz()
    pyplot.close("all")


@pytest.fixture(scope="module")
def paper(data):
    return cs.fit(data, "y", model=cs.Model.paper(), method="mean-field", n_basis=4)


def test_groups_are_on_the_users_scale(data, fit):
    idata = fit.idata
    posterior = idata.posterior
    assert set(posterior.data_vars) == {
        "theta",
        "term_scale",
        "included",
        "intercept",
        "sigma",
        "beta_a",
        "beta_b",
        "beta_dose",
    }
    np.testing.assert_allclose(
        posterior["included"].mean(("chain", "draw")), fit.inclusion, atol=0.01
    )
    draw = {name: values.values[1, 7] for name, values in posterior.data_vars.items()}
    curves = data.a * draw["beta_a"] + data.b * draw["beta_b"]
    mean = draw["intercept"] + draw["beta_dose"] * data.dose + curves.integrate("t")
    expected = stats.norm(mean, draw["sigma"]).logpdf(data.y)
    np.testing.assert_allclose(idata.log_likelihood["y"][1, 7], expected, rtol=1e-8)
    np.testing.assert_array_equal(idata.observed_data["y"], data.y)
    np.testing.assert_array_equal(idata.constant_data["dose"], data.dose)
    assert idata.posterior_predictive["y"].dims == ("chain", "draw", "obs")


@pytest.mark.parametrize("which", ["fit", "paper"])
def test_arviz_functions_work(az, which, request, tmp_path):
    idata = request.getfixturevalue(which).idata
    assert float(az.summary(idata).loc["sigma", "mean"]) == pytest.approx(0.5, abs=0.15)
    assert 0 < az.loo(idata).se < 20
    assert az.plot_trace(idata, var_names=["sigma", "intercept", "included"]) is not None
    assert az.plot_forest(idata, var_names=["beta_a", "beta_dose"]) is not None
    idata.to_netcdf(tmp_path / "idata.nc")
    again = az.from_netcdf(tmp_path / "idata.nc")
    np.testing.assert_array_equal(again.posterior["beta_a"], idata.posterior["beta_a"])


def test_arviz_prefers_the_fit_that_has_the_true_curve(az, data, fit):
    blind = cs.fit(data, "y", covariates=["b", "dose"])
    assert az.compare({"blind": blind.idata, "full": fit.idata}).index[0] == "full"


def test_large_groups_are_left_out_unless_asked_for(fit):
    with pytest.warns(cs.CurvesiftWarning, match="leaves out 'posterior_predictive'"):
        small = fit.to_arviz(max_values=100_000)
    assert not hasattr(small, "log_likelihood") and "beta_a" in small.posterior
    assert hasattr(fit.to_arviz(max_values=120_000), "log_likelihood")


def test_names_that_netcdf_or_arviz_reserve(data, tmp_path):
    renamed = data.rename(a="mg/L", b="sigma", t="draw", y="a/b", dose="chain")
    fit = cs.fit(renamed, "a/b")
    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    assert loaded.selected == ["mg/L", "chain"] and loaded.coefficient("mg/L").sizes == {"draw": 21}
    assert loaded.idata.posterior["beta_mg_L"].dims == ("chain", "draw", "draw_")


@pytest.fixture(scope="module")
def with_prior(data):
    return cs.fit(data, "y", n_basis=4, model=cs.Model(shape="smooth")).to_arviz(prior=True)


@pytest.mark.slow
def test_the_prior_groups_hold_the_prior(data, with_prior):
    prior, posterior = with_prior.prior, with_prior.posterior
    assert {k: v.shape for k, v in prior.data_vars.items()} == {
        k: v.shape for k, v in posterior.data_vars.items()
    }
    assert all(np.isfinite(values.astype("float32")).all() for values in prior.data_vars.values())
    # θ ~ Beta(1, 3), whatever the data says.
    np.testing.assert_allclose(prior["included"].mean(("chain", "draw")), 0.25, atol=0.04)
    curves = (data.a * prior["beta_a"] + data.b * prior["beta_b"]).integrate("t")
    mean = prior["intercept"] + prior["beta_dose"] * data.dose + curves
    noise = (with_prior.prior_predictive["y"] - mean) / prior["sigma"]
    assert float(noise.std()) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_the_log_prior_is_of_the_posteriors_own_draws(data, with_prior):
    log_prior, posterior = with_prior.log_prior, with_prior.posterior
    assert set(log_prior.data_vars) == {"theta", "sigma2", "slab_rate"}
    prior = stats.invgamma(0.01, scale=1e-6 * float(data.y.var(ddof=1)))
    np.testing.assert_allclose(log_prior["sigma2"], prior.logpdf(posterior["sigma"] ** 2))
    curves = (data.a * posterior["beta_a"] + data.b * posterior["beta_b"]).integrate("t")
    mean = posterior["intercept"] + posterior["beta_dose"] * data.dose + curves
    density = stats.norm(mean[2, 5], posterior["sigma"][2, 5]).logpdf(data.y)
    np.testing.assert_allclose(with_prior.log_likelihood["y"][2, 5], density)


@pytest.mark.slow
def test_prior_plots_and_sensitivity_checks_run(az, with_prior):
    if az.__version__.startswith("0."):
        az.plot_dist_comparison(with_prior, var_names=["sigma"])
        az.plot_ppc(with_prior, group="prior", num_pp_samples=3)
        found = [
            az.psens(with_prior, component=part, var_names=["sigma"])
            for part in ("prior", "likelihood")
        ]
    else:
        az.plot_prior_posterior(with_prior, var_names=["sigma"])
        az.plot_ppc_dist(with_prior, group="prior_predictive", num_samples=3)
        found = [
            az.psense(with_prior, group=part, var_names=["sigma"])["sigma"]
            for part in ("prior", "likelihood")
        ]
    of_prior, of_likelihood = map(float, found)
    assert 0 < of_prior < 0.05 < of_likelihood


def test_priors_that_cannot_be_had_are_refused(fit, tmp_path):
    def improper(design, y=None):
        numpyro.sample("level", dist.ImproperUniform(dist.constraints.real, (), ()))

    with pytest.raises(cs.ProgramError, match="cannot be drawn from"):
        Runs(improper, fit.design, fit.y, (1, 2)).prior(0.0)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(cs.InputError, match="keeps no program"):
        cs.load(tmp_path / "fit.nc").to_arviz(prior=True)


def quick_fit(data, family, **roles):
    model = cs.Model(family=family, shape="smooth")
    return cs.fit(data, "y", model=model, n_basis=4, method=cs.VEM(draws=25), **roles)


def test_counts_are_integers_as_rootograms_need(az, data):
    idata = quick_fit(data.assign(y=abs(data.y).round()), "poisson").idata
    assert idata.observed_data["y"].dtype == idata.posterior_predictive["y"].dtype == np.int64
    if not az.__version__.startswith("0."):
        az.plot_ppc_rootogram(idata)


@pytest.mark.filterwarnings("error:No status variable")
def test_censoring_is_where_survival_plots_look(az, data):
    died = np.arange(60) % 3 > 0
    times = data.assign(y=np.exp(data.y), died=("obs", died))
    idata = quick_fit(times, "lognormal", event="died").idata
    np.testing.assert_array_equal(idata.constant_data["y"], died)
    if not az.__version__.startswith("0."):
        az.plot_ppc_censored(idata, num_samples=3)
        expected = stats.ecdf(stats.CensoredData.right_censored(times.y.values, ~died)).sf
        np.testing.assert_allclose(az.kaplan_meier(idata, "y")["y"][1], expected.probabilities)


def test_the_plot_shows_the_selected_covariates(fit):
    titles = [axes.get_title() for axes in fit.plot().axes]
    assert [title.split()[0] for title in titles if title] == ["a", "dose"]
    np.testing.assert_allclose(
        fit.plot("b").axes[1].lines[1].get_ydata(), fit.coefficient("b", if_included=True).per_point
    )


@pytest.mark.slow
def test_every_engine_draws_theta_and_the_terms_scales(data):
    """θ's mean given the indicators is that of its Beta posterior; the samplers check the scale."""
    engines = [cs.VEM(), cs.Gibbs(), cs.NUTS(chains=2, draws=500, warmup=300, extensions=0)]
    model, scales = cs.Model(inclusion_prior=(1, 3), shape="smooth", noise="normal"), []
    for engine in engines:
        drawn = cs.fit(data, "y", n_basis=4, model=model, method=engine).idata.posterior
        count = drawn["included"].sum("covariate").mean()
        expected = (1 + count) / (4 + drawn.sizes["covariate"])
        assert float(drawn["theta"].mean()) == pytest.approx(float(expected), abs=0.03)
        is_on = drawn["term_scale"].sel(term="b") > 0
        np.testing.assert_array_equal(is_on, drawn["included"].sel(covariate="b"))
        scales.append(float(drawn["term_scale"].sel(term="a").median()))
    np.testing.assert_allclose(scales[0], scales[1:], rtol=0.25)


def test_a_grid_named_theta_keeps_its_name(data):
    drawn = cs.fit(data.rename(t="theta"), "y", n_basis=4).idata.posterior
    assert drawn["beta_a"].dims[-1] == "theta" and drawn["theta_"].dims == ("chain", "draw")


def test_a_grid_named_dispersion_does_not_hide_that_parameter(data):
    counts = data.rename(t="dispersion").assign(y=np.exp(data["y"] / 2).round())
    model = cs.Model(family="negative-binomial")
    drawn = cs.fit(counts, "y", n_basis=4, model=model).idata.posterior
    assert drawn["beta_a"].dims[-1] == "dispersion"
    assert drawn["dispersion_"].dims == ("chain", "draw")
