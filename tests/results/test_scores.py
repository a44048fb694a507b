"""`fit.score`."""

import warnings

import numpy as np
import pytest
import xarray as xr
from support import small_data

import curvesift as cs


def test_the_scores_of_the_rows_that_have_a_response(fit):
    new = small_data(seed=1)
    new.y[:5] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error", cs.CurvesiftWarning)
        warnings.filterwarnings("ignore", ".*unlike the fitted ones")  # A few rows always are.
        scores = fit.score(new)
    y, predicted = new.y.values[5:], fit.predict(new).isel(obs=slice(5, None))
    errors = predicted.estimate.values - y
    rmse = np.mean(errors**2) ** 0.5
    assert scores == pytest.approx(
        {
            "rmse": rmse,
            "r2": 1 - rmse**2 / y.var(),
            "coverage": np.mean((predicted.lower.values < y) & (y < predicted.upper.values)),
            "bias": errors.mean(),
            "rpd": y.std(ddof=1) / rmse,
        }
    )
    one = fit.score(new.isel(obs=7))
    assert one["bias"] == pytest.approx(errors[2]) and np.isnan([one["r2"], one["rpd"]]).all()


def test_samples_that_tie_in_their_response_count_apart(data):
    twice = data.isel(obs=np.arange(120) // 2)
    with pytest.warns(cs.CurvesiftWarning, match="scans of 60 samples"):
        fit = cs.fit(twice, "y")
    new = small_data(seed=1)
    new.y[1:12:2] = new.y.values[:12:2]
    errors = fit.predict(new).estimate.values - new.y.values
    assert fit.score(new)["rmse"] == pytest.approx(np.mean(errors**2) ** 0.5)


def test_the_bias_of_another_instrument_is_named(fit):
    new = small_data(seed=1)
    with pytest.warns(cs.CurvesiftWarning, match=r"have a bias: they are too high by 1\.\d"):
        fit.score(new.assign(a=new.a + 1))


@pytest.mark.parametrize("family", ["bernoulli", "poisson", "lognormal"])
def test_other_families_score_a_fold_as_cross_validation_does(data, family):
    data, options = data[["dose", "y"]], {"model": cs.Model(family=family)}
    data["y"] = (
        ("obs", np.where(data.y > 3, "yes", "no"))
        if family == "bernoulli"
        else data.y.clip(1).round()
    )
    if family == "lognormal":
        data["died"], options["event"] = ("obs", np.arange(60) % 3 > 0), "died"
    folds = np.arange(60) % 2
    halves = [data.isel(obs=folds == fold) for fold in (0, 1)]
    scores = [cs.fit(halves[i], "y", **options).score(halves[1 - i]) for i in (0, 1)]
    expected = cs.cross_validate(data, "y", folds=folds, method=cs.VEM(), **options)
    assert list(scores[0]) == list(expected.metrics)
    assert np.mean([next(iter(each.values())) for each in scores]) == pytest.approx(expected.score)


def test_classes_keep_the_codes_of_the_fit(data):
    data = data[["dose"]].assign(y=("obs", np.where(data.y > 3, "yes", "no")))
    fit, cases = (
        cs.fit(data, "y", model=cs.Model(family="bernoulli")),
        data.sel(obs=data.y == "yes"),
    )
    scores = fit.score(cases.assign(y=cases.y.str.upper()))
    assert scores["sensitivity"] == np.mean(fit.predict(cases).estimate.values > 0.5)
    assert np.isnan([scores["auc"], scores["specificity"]]).all()
    with pytest.raises(cs.InputError, match="the class 'yesyes', which the fit has not seen"):
        fit.score(cases.assign(y=cases.y.str.repeat(2)))
    with pytest.raises(cs.InputError, match="lacks 'y'"):
        fit.score(cases.drop_vars("y"))


def test_so_is_that_of_the_corn_samples_on_their_second_instrument(data_dir):
    corn = xr.load_dataset(data_dir / "real" / "corn_transfer.nc")
    train, test = corn.sel(obs=corn.fold > 0), corn.sel(obs=corn.fold == 0)
    fit = cs.fit(cs.dataset(nir=train.m5.values, y=train.y.values), "y", progress=False)
    for instrument in ("m5", "mp5"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit.score(cs.dataset(nir=test[instrument].values, y=test.y.values))
        assert any("too low" in str(w.message) for w in caught) == (instrument == "mp5")
