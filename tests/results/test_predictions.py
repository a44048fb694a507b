"""Predictions, bands and cross-validation."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from support import GRID, small_data

import curvesift as cs
from curvesift.model.families._scores import concordance


def test_one_row_any_order_and_no_response(data, fit):
    everything = fit.predict(data)
    assert fit.predict(data[["dose", "b", "a"]]).equals(everything)
    for one in (data.isel(obs=[5]), data.isel(obs=5)):
        np.testing.assert_allclose(
            fit.predict(one).to_dataarray(), everything.isel(obs=[5]).to_dataarray()
        )


@pytest.mark.parametrize(
    ("grid", "tolerance"),
    [(np.linspace(0, 1, 57), 0.01), (GRID[::2], 0.02), (GRID[:-1] + 0.02, 0.02), (GRID[:15], 0.1)],
)
def test_another_grid_inside_the_range(data, fit, grid, tolerance):
    moved = data.interp(t=grid, method="cubic")
    np.testing.assert_allclose(
        fit.predict(moved).estimate, fit.predict(data).estimate, atol=tolerance
    )


def test_what_cannot_be_predicted_is_named(data, fit):
    with pytest.raises(cs.InputError, match=r"'a' reaches 1\.5, outside the fitted range"):
        fit.predict(data.assign_coords(t=GRID * 1.5))
    with pytest.raises(cs.InputError, match="lacks 'a'"):
        fit.predict(data.drop_vars("a"))
    with pytest.warns(cs.CurvesiftWarning, match="lacks 'b', which the fit hardly uses"):
        fit.predict(data.drop_vars("b"))
    with pytest.raises(cs.InputError, match="'dose' is infinite"):
        fit.predict(data.assign(dose=data.dose + np.inf))
    with pytest.raises(cs.InputError, match="prob must"):
        fit.predict(data, prob=95)
    with pytest.warns(cs.CurvesiftWarning, match="lack 'a' altogether"):
        fit.predict(data.assign(a=data.a * np.nan))
    with_site = cs.fit(data.assign(site=("obs", ["x", "y"] * 30)), "y")
    with pytest.warns(cs.CurvesiftWarning, match="has not seen 'z' in 'site'"):
        with_site.predict(data.assign(site=("obs", ["x", "z"] * 30)))


def test_intervals_agree_with_the_posterior_predictive_draws(doubtful):
    fit = cs.fit(doubtful, "y", method=cs.VEM(draws=5000))
    drawn, predicted = fit.idata.posterior_predictive["y"], fit.predict(doubtful, prob=0.9)
    inside = (predicted.lower <= drawn) & (drawn <= predicted.upper)
    np.testing.assert_allclose(inside.mean(("chain", "draw")), 0.9, atol=0.02)


def test_bands_hold_their_share_of_the_drawn_curves(fit):
    draws = fit.idata.posterior["beta_a"]
    pointwise, whole = (fit.coefficient("a", 0.9, band) for band in ("pointwise", "simultaneous"))
    inside = (pointwise.lower <= draws) & (draws <= pointwise.upper)
    np.testing.assert_allclose(inside.mean(("chain", "draw")), 0.9, atol=0.002)
    share = ((whole.lower <= draws) & (draws <= whole.upper)).all("t").mean()
    assert share == pytest.approx(0.9, abs=0.01) and inside.all("t").mean() < 0.8


def test_regions_are_where_the_band_excludes_zero():
    fit = cs.fit(small_data(n=300), "y")
    band = fit.coefficient("a")
    [row] = fit.regions().itertuples()
    assert (row.covariate, row.effect) == ("a", "positive")
    np.testing.assert_array_equal((row.start <= GRID) & (row.end >= GRID), band.lower > 0)


def test_cross_validation_learns_nothing_from_the_held_out_rows(data):
    result = cs.cross_validate(data, "y", folds=3)
    folds = np.random.default_rng(0).permutation(60) % 3
    np.testing.assert_array_equal(result.predictions["fold"], folds)
    alone = cs.fit(data.isel(obs=folds != 1), "y").predict(data.isel(obs=folds == 1))
    np.testing.assert_allclose(result.predictions.estimate[folds == 1], alone.estimate)
    assert result.score == pytest.approx(
        np.sqrt(np.mean((result.predictions.estimate - data.y.values) ** 2))
    )
    assert result.inclusion.shape == (3, 3) and result.unconverged == []


def test_grouped_folds_rare_categories_and_missing_responses(data):
    data = data.assign_coords(patient=("obs", np.arange(60) // 4))
    data["site"] = ("obs", ["rare"] + ["x", "y"] * 29 + ["x"])
    data["y"] = data.y.where(np.arange(60) != 9)
    predictions = cs.cross_validate(data, "y", by="patient").predictions
    assert predictions.sizes["obs"] == 59 and 9 not in predictions.obs
    assert predictions.fold.to_series().groupby(predictions.obs.values // 4).nunique().max() == 1


def test_unconverged_folds_are_reported(data):
    options = {"model": cs.Model.paper(), "method": cs.MeanField(max_iter=2), "n_basis": 4}
    with pytest.warns(cs.CurvesiftWarning, match="did not converge in folds"):
        assert cs.cross_validate(data, "y", folds=2, **options).unconverged == [0, 1]


def test_concordance_counts_pairs_like_a_double_loop():
    rng = np.random.default_rng(0)
    time, guess, censored = rng.integers(8, size=40), rng.integers(5, size=40), rng.random(40) < 0.3
    pairs = [
        (np.sign(guess[j] - guess[i]) + 1) / 2
        for i in np.flatnonzero(~censored)
        for j in range(40)
        if time[j] > time[i] or (time[j] == time[i] and censored[j])
    ]
    assert concordance(time, guess, censored) == pytest.approx(np.mean(pairs))


def test_one_row_keeps_its_labels_and_its_group(data):
    data = data.assign_coords(clinic=("obs", np.arange(60) % 6))
    fit = cs.fit(data, "y", group="clinic")
    xr.testing.assert_allclose(fit.predict(data.isel(obs=4)), fit.predict(data.isel(obs=[4])))
    assert fit.predict(data.isel(obs=4)).clinic.values.tolist() == [4]


def test_one_visit_for_each_row_is_still_a_curve(data, fit):
    visits = xr.DataArray(GRID[[12, 3, 12]], dims="obs")
    rows = data.isel(obs=slice(3))
    flat = rows.sel(t=visits).reset_coords("t")
    assert flat.a.dims == flat.t.dims == ("obs",)
    holed = rows.assign({name: rows[name].where(rows.t == visits) for name in "ab"})
    xr.testing.assert_allclose(fit.predict(flat), fit.predict(holed), atol=1e-3)


def test_a_grids_unit_reaches_every_result(data, tmp_path):
    data = data.assign_coords(t=data.t.assign_attrs(units="nm"))
    cs.fit(data, "y").save(tmp_path / "fit.nc")
    fit = cs.load(tmp_path / "fit.nc")
    assert fit.coefficient("a").t.units == fit.idata.posterior["t"].units == "nm"
    assert " nm" in str(fit) and fit.plot("a").axes[1].get_xlabel() == "t (nm)"
    with pytest.warns(cs.CurvesiftWarning, match="in 'µm', but it was fitted in 'nm'"):
        fit.predict(data.assign_coords(t=data.t.assign_attrs(units="µm")))


def test_a_refused_plot_leaves_no_figure(fit):
    before = pyplot.get_fignums()
    with pytest.raises(cs.InputError, match="no covariate named"):
        fit.plot("absent")
    assert pyplot.get_fignums() == before


def test_a_respelt_group_is_not_silently_a_new_one(data):
    farms = np.array(["Oakley", "Elm", "Brook", "Hill"] * 15)
    fit = cs.fit(data.assign(farm=("obs", farms)), "y", group="farm", n_basis=4)
    with pytest.warns(cs.CurvesiftWarning, match="Did you mean 'Oakley'"):
        fit.predict(data.assign(farm=("obs", np.char.lower(farms))))
