import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import curvesift as cs
from curvesift.results.arviz.groups import import_arviz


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
        "included",
        "intercept",
        "sigma",
        "beta_a",
        "beta_b",
        "beta_dose",
    }
    np.testing.assert_allclose(
        posterior["included"].mean(("chain", "draw")), fit.inclusion, atol=0.005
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


def test_the_plot_shows_the_selected_covariates(fit):
    titles = [axes.get_title() for axes in fit.plot().axes]
    assert [title.split()[0] for title in titles if title] == ["a", "dose"]
    np.testing.assert_allclose(
        fit.plot("b").axes[1].lines[1].get_ydata(), fit.coefficient("b").estimate
    )
