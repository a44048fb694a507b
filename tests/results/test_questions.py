"""What follows a fit: absence, other priors, the cheapest bands, and trust in a new row."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from support import own_messages, small_data

import curvesift as cs
from curvesift.cli.sheets import as_csv

pytestmark = pytest.mark.filterwarnings("ignore::curvesift.CurvesiftWarning")


def trial(seed=0, n=100, effect=0.35):
    """A treatment that is too weak to be selected, beside an idle scalar and a strong one."""
    rng = np.random.default_rng(seed)
    treated, (idle, strong, noise) = np.arange(n) % 2.0, rng.normal(size=(3, n))
    noise -= np.polyval(np.polyfit(treated, noise, 1), treated)
    return cs.dataset(
        treated=treated, idle=idle, strong=strong, y=effect * treated + strong + noise
    )


def spectra(seed, n, shift=0.0):
    """Three peaks with a little noise. The response is the height of the second."""
    rng, nm = np.random.default_rng(seed), np.arange(200.0)
    heights = rng.uniform(1, 2, (n, 3))
    peaks = np.exp(-(((nm - shift - np.array([[40], [100], [160]])) / 12) ** 2))
    nir = heights @ peaks + 0.002 * rng.normal(size=(n, nm.size))
    y = heights[:, 1] + 0.05 * rng.normal(size=n)
    return cs.dataset(nir=nir, other=rng.normal(size=(n, 10)), y=y)


@pytest.fixture(scope="module")
def weak():
    return cs.fit(trial(), "y")


def test_the_effect_if_included_is_near_least_squares(weak):
    data = trial()
    columns = np.column_stack([data.treated, data.strong, np.ones(100)])
    estimate, squares = np.linalg.lstsq(columns, data.y.values)[:2]
    error = np.sqrt(squares[0] / 97 * np.linalg.inv(columns.T @ columns)[0, 0])
    effect = weak.coefficient("treated", if_included=True)
    assert "treated" not in weak.selected and weak.coefficient("treated").estimate < estimate[0] / 2
    assert float(effect.estimate) == pytest.approx(estimate[0], abs=error / 3)
    assert float(effect.upper - effect.lower) == pytest.approx(2 * 1.96 * error, rel=0.15)
    bound = (estimate[0] + 1.645 * error) ** 2 * float(data.treated.var() / data.y.var())
    assert weak.summary().loc["treated", "ruled_out"] == pytest.approx(bound, rel=0.2)


@pytest.mark.parametrize("family", ["bernoulli", "poisson", "categorical", "lognormal"])
def test_the_effect_if_included_is_that_of_a_fit_that_forces_it_in(family):
    data = trial(n=150, effect=0.0)
    y = data.y.values
    made = {"bernoulli": y > 0, "poisson": np.exp(y / 2).round(), "lognormal": np.exp(3 * y)}
    data["y"] = "obs", made.get(family, np.digitize(y, [-0.5, 0.5]))
    free, forced = (
        cs.fit(data, "y", model=cs.Model(family=family), always=a) for a in (None, "idle")
    )
    ours, theirs = free.coefficient("idle", if_included=True), forced.coefficient("idle")
    width = (theirs.upper - theirs.lower).values
    assert "idle" not in free.selected and 0 < free.summary().loc["idle", "ruled_out"] < 0.2
    np.testing.assert_allclose(ours.upper - ours.lower, width, rtol=0.25)
    np.testing.assert_allclose(ours.estimate, theirs.estimate, atol=0.1 * width.max())


def test_more_rows_rule_out_what_few_cannot():
    few, many = (" ".join(str(cs.fit(trial(n=n, effect=0), "y")).split()) for n in (16, 1000))
    assert "Too few rows to tell" in few and "Ruled out" not in few
    assert "Ruled out" in many and "Too few rows" not in many


def test_a_probability_by_name_changes_the_odds_but_not_the_bayes_factor(weak):
    model = cs.Model(inclusion_prior={"treated": 0.5})
    low, high = (
        cs.fit(trial(), "y", model=cs.Model(inclusion_prior={"treated": p})).summary()
        for p in (0.5, 0.9)
    )
    assert list(high["prior_probability"]) == pytest.approx([0.9, 0.25, 0.25])
    assert high["bayes_factor"]["treated"] == pytest.approx(low["bayes_factor"]["treated"], rel=0.1)
    sampled = cs.fit(trial(), "y", model=model, method=cs.Gibbs(chains=2, draws=300))
    np.testing.assert_allclose(sampled.inclusion, low["inclusion_probability"], atol=0.06)
    assert sampled.summary()["ruled_out"].notna().all() and len(sampled.sensitivity()) == 3
    with pytest.raises(cs.InputError, match="Did you mean 'treated'"):
        cs.fit(trial(), "y", model=cs.Model(inclusion_prior={"treatd": 0.9}))
    with pytest.raises(cs.InputError, match="by name"):
        cs.fit(trial(), "y", model=model, method="mean-field")


def test_sensitivity_agrees_with_refits_and_the_report_names_what_depends_on_it(tmp_path):
    data = trial(effect=0.5)
    fit = cs.fit(data, "y")
    models = {
        "narrower": cs.Model(slab_scale=1 / 3),
        "wider": cs.Model(slab_scale=3),
        "sparser": cs.Model(inclusion_prior=(1, 9)),
        "denser": cs.Model(inclusion_prior=(1, 1)),
    }
    refits = pd.DataFrame({k: cs.fit(data, "y", model=m).inclusion for k, m in models.items()})
    np.testing.assert_allclose(fit.sensitivity()[list(models)], refits, atol=0.02)
    assert refits.loc["treated"].min() < 0.5 < refits.loc["treated"].max()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Whether treated is selected depends" in page and "Whether strong" not in page


def test_select_takes_the_most_names_within_the_rate(weak):
    doubts = np.sort(1 - weak.inclusion.to_numpy())
    rate = doubts[:2].mean()
    assert weak.select(fdr=rate + 1e-6) == ["treated", "strong"]
    assert weak.select(fdr=rate - 1e-6) == ["strong"]
    forced = cs.fit(trial(), "y", always="strong")
    assert forced.select(fdr=0.9 * (1 - forced.inclusion["treated"])) == ["strong"]


def test_a_stored_fit_gives_the_same_answers(tmp_path):
    fit, new = cs.fit(small_data(), "y"), small_data(seed=1)
    with pytest.raises(cs.InputError, match="stored before"):
        pickle.loads(pickle.dumps(fit)).sensitivity()
    fit.sensitivity()
    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and loaded.sensitivity().equals(fit.sensitivity())
    assert loaded.coefficient("b", if_included=True).equals(fit.coefficient("b", if_included=True))
    np.testing.assert_allclose(loaded.predict(new).distance, fit.predict(new).distance)


def test_one_band_on_the_right_peak_is_enough(tmp_path):
    data = spectra(0, 60)
    fit = cs.fit(data, "y")
    cost = fit.locate().cost(folds=2)
    row = cost.loc["1 band"]
    [(start, end)] = row["keep"]["nir"]
    assert 85 < start <= end < 115 and row["exclude"] == ["other"] and row["share_of_points"] < 0.01
    assert row["rmse"] < 1.25 * cost.loc["whole curves", "rmse"]
    for view in (str(cost), cost.to_string(), cost._repr_html_()):
        assert f"nir {start:.10g}" in view and f"'{start}'" not in view and "..." not in view
    cheap = cs.fit(data, "y", keep=row["keep"], exclude=row["exclude"])
    assert cheap.score(spectra(1, 100))["rmse"] < 0.065
    fit.save(tmp_path / "fit.nc")
    cs.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The least you need to measure" in page and '<span class="range">' in page


def test_shifted_wavelengths_are_unusual_and_usual_rows_seldom_are():
    alike, shifted = [], []
    for seed in range(4):
        fit = cs.fit(spectra(seed, 50), "y")
        alike.append(fit.predict(spectra(10 + seed, 100)).unusual.mean())
        predicted = fit.predict(spectra(20 + seed, 20, shift=0.2))
        shifted.append((predicted.unusual_in == "nir").mean())
        assert (predicted.unusual == (predicted.distance > 1)).all()
    assert np.mean(alike) < 0.05 and np.mean(shifted) > 0.9


def test_a_rows_running_sum_ends_at_its_contribution():
    from matplotlib import pyplot

    fit, row = cs.fit(small_data(), "y"), small_data(seed=1).isel(obs=[3])
    figure = fit.plot("a", row=row)
    drawn = figure.axes[0].lines[-1].get_ydata()[-1]
    pyplot.close(figure)
    assert drawn == pytest.approx(fit.contribution("a", row).estimate.item())


def test_uncorrelated_covariates_do_not_stand_in_for_each_other():
    speed, dose = np.tile([-1.0, 1.0], 40), np.repeat([-1.0, 1.0], 40)
    noise = np.tile([1.0, 1.0, -1.0, -1.0], 20)
    for size in (0.3, 0.33, 0.36):
        fit = cs.fit(cs.dataset(speed=speed, dose=dose, y=size * (speed + dose) + noise), "y")
        assert fit.interchangeable.empty


def test_a_warning_that_holds_for_each_sensor_is_given_once():
    data = small_data().copy(deep=True)
    data.a[:2] = data.b[:2] = np.nan
    with pytest.warns(cs.CurvesiftWarning) as caught:
        cs.fit(data, "y")
    [message] = [text for text in own_messages(caught) if "missing altogether" in text]
    assert "'a', 'b'" in message


def test_compare_takes_a_transform_and_does_not_score_mean_field():
    data = small_data().assign(y=lambda d: np.exp(d.y))
    logged = cs.fit(data, "y", model=cs.Model(transform="log"))
    scores = cs.compare(logged, cs.fit(data, "y", method="mean-field")).scores.loc["elpd_loo"]
    assert np.isfinite(scores["vem"]) and np.isnan(scores["mean-field"])


@pytest.mark.parametrize("text", ["a;=1+1", 'a,b;"@x', "a\t-1", "a,\n=1", " =1"])
def test_no_separator_makes_a_formula_of_text(text):
    written = as_csv(pd.DataFrame({"n": [1], "name": [text]}))
    for separator in ",;\t":
        cells = [c for row in csv.reader(io.StringIO(written), delimiter=separator) for c in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
