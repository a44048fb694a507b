"""Flexible effects: two covariates that act together."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import GRID, smooth_curves

import curvesift as cs
from curvesift.terms.screening import score_test

FLEXIBLE = cs.Model(effects="flexible")
FITTED, NEW = {"obs": slice(120)}, {"obs": slice(120, None)}


def pair(seed=0, n=200, strength=1.0):
    """`a` and `b` act only together, `dose` alone, and `c` not at all."""
    rng = np.random.default_rng(seed)
    curves, dose = {name: smooth_curves(rng, n) for name in "abc"}, rng.normal(size=n)
    first, second = (np.trapezoid(curves[name] * np.exp(GRID), GRID) for name in "ab")
    together = strength * first * second / np.std(first * second)
    y = together + 0.7 * dose + 0.4 * rng.normal(size=n)
    variables = {name: (("obs", "t"), values) for name, values in curves.items()}
    data = xr.Dataset(variables | {"dose": ("obs", dose), "y": ("obs", y)}, {"t": GRID})
    return data, together


@pytest.fixture(scope="module")
def paired():
    return cs.fit(pair()[0].isel(FITTED), "y", model=FLEXIBLE)


def test_the_score_test_is_the_usual_f_test():
    rng = np.random.default_rng(0)
    columns = np.vstack([np.ones(40), rng.normal(size=(5, 40))])
    y = columns[4] / 2 + rng.normal(size=40)
    residual = y - columns[:3].T @ np.linalg.lstsq(columns[:3].T, y)[0]
    left = np.linalg.lstsq(columns.T, y)[1][0]
    expected = stats.f.sf((residual @ residual - left) / 3 / (left / 34), 3, 34)
    assert score_test(residual, np.ones(40), columns, 3)[1] == pytest.approx(expected, rel=1e-5)


def test_two_curves_without_effects_of_their_own_are_found(paired):
    assert paired.selected == ["a", "b", "dose"]
    first, second, probability = paired.interactions.iloc[0]
    assert (first, second) == ("a", "b") and probability > 0.99
    assert "a and b act together" in str(paired)
    assert paired.locate().stretches.empty


def test_contributions_share_an_interaction_and_add_up(paired):
    data, together = pair()
    new = data.isel(NEW)
    parts = {name: paired.contribution(name, new).estimate for name in paired.inclusion.index}
    assert np.ptp((paired.predict(new).estimate - sum(parts.values())).values) < 1e-9
    for name in "ab":
        assert np.std(parts[name].values - together[120:] / 2) < 0.15
    shares = paired.summary()["variance_share"]
    assert shares["a"] == pytest.approx(shares["b"], abs=0.05) and shares["a"] > 0.2


def test_the_order_of_the_covariates_changes_nothing(paired):
    turned = cs.fit(pair()[0].isel(FITTED)[["y", "dose", "c", "b", "a"]], "y", model=FLEXIBLE)
    np.testing.assert_allclose(
        turned.inclusion[paired.inclusion.index], paired.inclusion, atol=1e-6
    )


def test_a_saved_interaction_predicts_and_draws_the_same(paired, tmp_path):
    paired.save(tmp_path / "fit.nc")
    loaded, new = cs.load(tmp_path / "fit.nc"), pair()[0].isel(NEW)
    xr.testing.assert_allclose(loaded.predict(new), paired.predict(new))
    assert loaded.interactions.equals(paired.interactions)
    assert any("a with b" in axes.get_title() for axes in loaded.plot().axes)
    loaded.report(tmp_path / "report.html")
    assert "The interaction of a and b" in (tmp_path / "report.html").read_text()


def test_a_curve_may_act_with_opposite_signs_in_two_varieties():
    rng = np.random.default_rng(1)
    a, sign = smooth_curves(rng, 80), rng.choice([-1, 1], 80)
    y = sign * a.mean(axis=1) + 0.3 * rng.normal(size=80)
    data = cs.dataset(a=a, b=smooth_curves(rng, 80), kind=np.where(sign > 0, "early", "late"), y=y)
    fit = cs.fit(data, "y", model=FLEXIBLE)
    assert fit.selected == ["a", "kind"] and fit.interactions["probability"][0] > 0.99
    legends = [axes.get_legend() for axes in fit.plot().axes if axes.get_legend()]
    assert [text.get_text().strip() for text in legends[0].get_texts()] == ["early", "late"]


def test_the_default_names_the_pair_that_it_misses():
    with pytest.warns(cs.CurvesiftWarning, match="'a' and 'b' act together.*flexible"):
        fit = cs.fit(pair()[0], "y")
    assert fit.interactions.empty and list(fit.interactions) == ["first", "second", "probability"]


@pytest.mark.slow
def test_a_doubtful_interaction_has_the_probability_of_a_long_gibbs_run():
    """Gibbs gives 0.72 ± 0.01. Each parent alone is at 0.01, so only both together lead there."""
    fit = cs.fit(pair(seed=3, n=70, strength=0.28)[0], "y", model=FLEXIBLE)
    np.testing.assert_allclose(fit.inclusion, [0.72, 0.72, 0.14, 1.0], atol=0.1)
    assert fit.interactions["probability"][0] == pytest.approx(0.72, abs=0.1)
