import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import small_data

import curvesift as cs


def growing(seed=0, n=100):
    data = small_data(seed, n, noise=0.4)
    return data.assign(y=np.exp(data.y))


@pytest.fixture(scope="module")
def chosen():
    return cs.fit(growing(), "y", model=cs.Model(effects="flexible"))


def test_flexible_effects_take_the_logarithm_and_answer_in_the_users_units(chosen):
    assert chosen.settings["transform"] == "log" and "fitted as its logarithm" in str(chosen)
    new = growing(seed=1, n=1000)
    predicted = chosen.predict(new)
    is_inside = ((predicted.lower < new.y) & (new.y < predicted.upper)).values
    assert is_inside[np.argsort(predicted.estimate.values)[-200:]].mean() > 0.9
    fitted = chosen.predict(growing()).estimate
    assert float((growing().y / fitted).mean()) == pytest.approx(1, abs=0.02)  # A mean, no median.
    errors = fitted - growing().y
    assert chosen.metrics["rmse"] == pytest.approx(float(np.mean(errors**2) ** 0.5))


@pytest.mark.slow
def test_a_transform_of_a_skewed_real_response_predicts_in_its_own_units(data_dir):
    soil = xr.load_dataset(data_dir / "real" / "soil.nc")
    folds, data = soil.fold.values, soil.drop_vars("fold")
    linear, flexible = (
        cs.cross_validate(data, "y", folds=folds, model=cs.Model(effects=effects), progress=False)
        for effects in ("linear", "flexible")
    )
    assert cs.fit(data, "y", model=cs.Model(effects="flexible")).settings["transform"] != "none"
    assert flexible.score < linear.score


def test_an_even_spread_keeps_its_scale():
    data = small_data(n=100)
    fit = cs.fit(data.assign(y=data.y + 1), "y", model=cs.Model(effects="flexible"))
    assert fit.settings["transform"] == "none"


@pytest.mark.parametrize(("name", "forward"), [("log", np.log), ("sqrt", np.sqrt)])
def test_a_named_transform_is_the_fit_of_the_transformed_response(name, forward):
    data = growing()
    fit = cs.fit(data, "y", model=cs.Model(transform=name))
    by_hand = cs.fit(data.assign(y=forward(data.y)), "y")
    np.testing.assert_allclose(fit.inclusion, by_hand.inclusion)
    wanted = by_hand.predict(data).upper.clip(0 if name == "sqrt" else -np.inf)
    np.testing.assert_allclose(forward(fit.predict(data).upper), wanted)
    slopes = (forward(data.y * (1 + 1e-6)) - forward(data.y)) / (data.y * 1e-6)
    jacobian = fit.metrics["log_evidence"] - by_hand.metrics["log_evidence"]
    assert jacobian == pytest.approx(99 * float(np.log(slopes).mean()), rel=1e-4)


def test_arviz_gets_the_response_and_its_density_in_the_users_units():
    data = growing()[["dose", "y"]]
    groups = cs.fit(data, "y", model=cs.Model(transform="log")).idata
    draw = groups.posterior.isel(chain=0, draw=0)
    median = np.exp(draw["intercept"] + draw["beta_dose"] * data.dose)
    expected = stats.lognorm.logpdf(data.y, float(draw["sigma"]), scale=median)
    np.testing.assert_allclose(groups.log_likelihood["y"][0, 0], expected)
    np.testing.assert_array_equal(groups.observed_data["y"], data.y)
    assert groups.posterior_predictive["y"].min() > 0


def test_a_saved_transform_predicts_the_same(chosen, tmp_path):
    chosen.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.predict(growing(1)), chosen.predict(growing(1)))


def test_a_value_without_a_logarithm_is_named():
    data = growing()
    data["y"][7] = 0.0
    with pytest.raises(cs.InputError, match="'y' is 0 in row 7, which has no logarithm"):
        cs.fit(data, "y", model=cs.Model(transform="log"))
    with pytest.raises(cs.InputError, match="A transform is for the family"):
        cs.Model(family="poisson", transform="log")
