"""Batches and time, taken unasked."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from support import example_program, small_data, smooth_curves

import curvesift as cs
from curvesift.cli.tables import equation
from curvesift.results.fit import result_of
from curvesift.terms.bases.kernels import Drift

DAYS = pd.date_range("2021-01-01", periods=160).to_numpy()


def inside(predicted, y):
    return float(((predicted.lower <= y) & (y <= predicted.upper)).mean())


def width(predicted):
    return (predicted.upper - predicted.lower).values


def in_batches(seed):
    """The curve `b` has no effect, but its level follows the batches' own."""
    data, rng, batch = small_data(seed, 160), np.random.default_rng(seed + 1), np.arange(160) // 8
    shifts = rng.normal(size=20)
    data["b"] = 0.3 * data.b + xr.DataArray((shifts + 0.5 * rng.normal(size=20))[batch], dims="obs")
    return data.assign(y=data.y + 2 * shifts[batch]).assign_coords(lot=("obs", batch))


@pytest.fixture(scope="module")
def batched():
    return in_batches(0)


def in_a_drift(seed):
    """The curve `b` has no effect, but it wanders as the response does."""
    data = small_data(seed, 160)
    level = xr.DataArray(np.sin(np.arange(160) / 14 + seed), dims="obs")
    return data.assign(b=data.b + level, y=data.y + 2 * level).assign_coords(date=("obs", DAYS))


@pytest.fixture(scope="module")
def drifting():
    return in_a_drift(0)


@pytest.fixture(scope="module")
def in_time(drifting):
    return cs.fit(drifting.isel(obs=slice(120)), "y")


def test_batches_are_taken_and_new_ones_are_covered():
    found = []
    for data in map(in_batches, range(8)):
        old, new = data.isel(obs=slice(96)), data.isel(obs=slice(96, None))
        with pytest.warns(cs.CurvesiftWarning, match="same 'lot' form batches.*group=None"):
            fit = cs.fit(old, "y")
        plain, named = (cs.fit(old, "y", group=group) for group in (None, "lot"))
        assert (fit.settings["group"], plain.settings["group"]) == ("lot", None)
        # The two start from different fits, and agree to VEM's tolerance.
        np.testing.assert_allclose(fit.inclusion, named.inclusion, atol=0.02)
        is_right, is_fooled = fit.selected == ["a", "dose"], "b" in plain.selected
        found.append((is_right, is_fooled, inside(fit.predict(new), new.y)))
    right, fooled, coverage = np.mean(found, axis=0)
    # The level of `b` does predict a new batch's, so some evidence for it is real.
    assert right >= 0.5 and fooled > 0.8 and coverage > 0.88
    xr.testing.assert_allclose(fit.predict(new.drop_vars("lot")), fit.predict(new).drop_vars("lot"))


@pytest.mark.slow
def test_cross_validation_keeps_what_was_taken_whole(batched, drifting, tmp_path):
    folds = cs.cross_validate(batched, "y", n_basis=5).predictions.fold.values
    assert (folds.reshape(20, 8).std(axis=1) == 0).all()
    assert (np.diff(cs.cross_validate(drifting, "y", n_basis=5).predictions.fold) >= 0).all()
    fit = cs.fit(batched, "y", n_basis=5)
    fit.report(tmp_path / "report.html")
    assert "For a new lot" in str(fit) and "the rows of each lot kept together" in str(fit)


def test_crossed_labels_both_get_intercepts(tmp_path):
    data, rng, rows = small_data(n=96), np.random.default_rng(2), np.arange(96)
    site, plot = rng.normal(size=12), 1.5 * rng.normal(size=8)
    data["y"] = data.y + site[rows // 8] + plot[rows % 8]
    data = data.assign_coords(site=("obs", rows // 8), plot=("obs", [f"p{i % 8}" for i in rows]))
    fit = cs.fit(data, "y")
    assert sorted(fit.settings["group"]) == ["plot", "site"]
    known = fit.predict(data)
    assert (known.estimate - data.y).std() < 0.55
    for label in ("site", "plot"):
        assert (width(fit.predict(data.drop_vars(label))) > 1.4 * width(known)).all()
    named = cs.fit(data, "y", group=fit.settings["group"])
    np.testing.assert_allclose(named.inclusion, fit.inclusion, atol=0.02)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(cs.load(tmp_path / "fit.nc").predict(data), known)


def test_three_labels_that_all_matter_are_all_taken():
    data, rng = small_data(n=240), np.random.default_rng(2)
    labels = {name: rng.integers(6, size=240) for name in ("site", "plot", "operator")}
    data["y"] = data.y + sum(rng.normal(size=6)[own] for own in labels.values())
    fit = cs.fit(data.assign_coords({name: ("obs", own) for name, own in labels.items()}), "y")
    assert sorted(fit.settings["group"]) == sorted(labels)


def test_a_factors_new_level_is_a_new_batch(batched):
    data = batched.drop_vars("lot").assign(lot=("obs", [f"L{i}" for i in batched.lot.values]))
    old, new = data.isel(obs=slice(96)), data.isel(obs=slice(96, None))
    fit = cs.fit(old, "y")
    with pytest.warns(cs.CurvesiftWarning, match="has not seen 'L12'.*new batch"):
        predicted = fit.predict(new)
    assert fit.inclusion["b"] < 0.5 and fit.settings["group"] == "lot"
    assert inside(predicted, new.y) > 0.88


def test_drift_is_taken_and_predictions_widen_with_the_distance(drifting, in_time):
    old, new = drifting.isel(obs=slice(120)), drifting.isel(obs=slice(120, None))
    assert in_time.settings["order"] == "date" and in_time.selected == ["a", "dose"]
    assert sum("drifts along 'date'" in each for each in in_time.warnings) == 1
    assert "b" in cs.fit(old, "y", order=None).selected
    assert (in_time.predict(old).estimate - old.y).std() < 0.55
    same = new.isel(obs=[0] * 40).assign_coords(date=new.date)
    assert (np.diff(width(in_time.predict(same))) > 0).all()


def test_intervals_cover_the_weeks_after_a_drift():
    covered = []
    for data in map(in_a_drift, range(8)):
        old, new = data.isel(obs=slice(120)), data.isel(obs=slice(120, None))
        covered.append(inside(cs.fit(old, "y").predict(new), new.y))
    assert np.mean(covered) > 0.9


def test_a_row_without_a_date_gets_the_linear_equation(drifting, in_time):
    new = drifting.isel(obs=slice(5)).drop_vars("date")
    weights = equation(result_of(in_time)).groupby("covariate")["weight"].apply(np.array)
    wanted = weights["intercept"] + new.dose.values * weights["dose"]
    wanted += sum(new[name].values @ weights[name] for name in ("a", "b"))
    np.testing.assert_allclose(in_time.predict(new).estimate, wanted)


def test_a_saved_fit_keeps_its_drift(drifting, in_time, tmp_path):
    in_time.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    as_text = drifting.assign_coords(date=("obs", np.datetime_as_string(DAYS, "D")))
    np.testing.assert_allclose(loaded.predict(as_text).upper, in_time.predict(drifting).upper)
    assert loaded.settings["order"] == "date"
    with pytest.raises(cs.InputError, match="'date' was fitted as dates"):
        loaded.predict(drifting.assign_coords(date=("obs", np.arange(160))))


def test_the_order_of_rows_and_the_origin_of_time_change_nothing(drifting, in_time):
    rows = np.random.default_rng(0).permutation(120)
    moved = drifting.isel(obs=rows).drop_vars("date").assign_coords(hour=("obs", 7 + 24.0 * rows))
    np.testing.assert_allclose(cs.fit(moved, "y").inclusion, in_time.inclusion, atol=0.01)


def test_the_files_order_gives_serial_noise_but_no_drift(drifting):
    fit = cs.fit(drifting.drop_vars("date").assign_coords(id=("obs", 500 + np.arange(160))), "y")
    assert fit.settings["order"] == "obs" and "follow the order of the rows" in fit.warnings[0]
    assert fit.selected == ["a", "dose"] and "drift" not in fit.design.terms.kinds
    drawn = fit.idata.posterior_predictive["y"].quantile([0.025, 0.975], ("chain", "draw"))
    predicted = width(fit.predict(drifting)).mean()
    assert float(drawn.diff("quantile").mean()) == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize("order", ["auto", "year"])
def test_a_curve_that_only_rises_with_the_years_is_not_selected(order):
    rng, years = np.random.default_rng(0), np.arange(1980, 2020)
    warming = smooth_curves(rng, 40) + np.linspace(0, 8, 40)[:, None]
    data = cs.dataset(temp=warming, harvest=0.1 * years + 0.3 * rng.normal(size=40))
    data = data.assign_coords(year=("obs", years))
    fit = cs.fit(data, "harvest", order=order)
    assert fit.inclusion["temp"] < 0.5 < cs.fit(data, "harvest", order=None).inclusion["temp"]
    later = data.isel(obs=[-1]).assign_coords(year=("obs", [2024]))
    assert fit.predict(later).estimate.item() == pytest.approx(202.4, abs=0.4)


def test_counts_drift_too(drifting):
    level = np.sin(np.arange(160) / 14)
    counts = np.random.default_rng(0).poisson(np.exp(1 + level + 0.4 * drifting.dose.values))
    fit = cs.fit(drifting.assign(y=("obs", counts)), "y", model=cs.Model(family="poisson"))
    assert fit.selected == ["dose"] and fit.settings["order"] == "date"


def test_meaningless_labels_change_nothing_and_say_nothing():
    data = small_data(n=160)
    fit = cs.fit(
        data.assign(date=("obs", DAYS)).assign_coords(tray=("obs", np.arange(160) % 9)), "y"
    )
    assert not fit.warnings and fit.settings["group"] is fit.settings["order"] is None
    np.testing.assert_allclose(fit.inclusion, cs.fit(data, "y").inclusion, atol=0.03)


def test_the_paper_and_users_programs_get_nothing_unasked(batched):
    data = batched.assign_coords(date=("obs", DAYS))
    program = example_program("favoured_curves.py", "favouring")(["a"])
    for options in ({"model": program}, {"model": cs.Model.paper()}):
        fit = cs.fit(data, "y", n_basis=4, **options)
        assert fit.settings["group"] is fit.settings["order"] is None
        assert fit.design.n_columns == 9 and fit.design.n_groups == 0


@pytest.mark.parametrize("rows", [160, 2400])
@pytest.mark.slow
def test_dask_and_memory_give_one_answer(rows):
    data, steps = small_data(n=rows), np.arange(rows)
    gross = 20.0 * (steps % 53 == 7)
    data["y"] = data.y + gross + 2 * np.sin(11 * steps / rows) + np.cos(steps % 6)
    data = data.assign_coords(time=("obs", steps * 1.0), lot=("obs", steps % 6))
    plain, lazy = (cs.fit(each, "y", n_basis=5) for each in (data, data.chunk(obs=rows // 4)))
    assert dict(lazy.settings) == dict(plain.settings)
    assert [plain.settings[key] for key in ("group", "order", "noise")] == [
        "lot",
        "time",
        "student",
    ]
    np.testing.assert_allclose(lazy.inclusion, plain.inclusion, atol=1e-4)


def test_an_unusual_row_gets_an_interval_that_reaches_back(data, fit):
    new = data.isel(obs=[0]).assign(dose=("obs", [40.0]))
    predicted = fit.predict(new)
    assert predicted.unusual.item() and predicted.estimate.item() > 25
    assert predicted.lower.item() < data.y.max() + 2


def test_a_drifts_columns_give_its_covariance():
    knots, times = np.array([0.0, 1.0, 2.5, 7.0]), np.array([[-2.0], [1.0], [1.7], [7.0], [9.0]])
    drift = Drift.learn(knots[:, None], knots=knots, memory=3.0, is_smooth=False)
    across, within = (np.exp(-np.abs(each - knots) / 3) for each in (times, knots[:, None]))
    wanted = across @ np.linalg.solve(within, across.T)
    columns = drift.columns(times, None) + drift.centre
    np.testing.assert_allclose(columns @ columns.T, wanted, atol=1e-7)
    np.testing.assert_allclose(drift.novelty(times, None), 1 - wanted.diagonal(), atol=1e-7)


def undated(seed, family, memory, effect):
    """The curves and the hidden noise have this correlation between neighbours. Only `a` acts."""
    rng = np.random.default_rng(seed)
    series = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=(120, 21)), axis=0)
    a, b, noise = series[:, :10], series[:, 10:20], series[:, 20]
    level = effect * a.sum(axis=1) / 10**0.5 + noise
    y = level > 0 if family == "bernoulli" else rng.poisson(np.exp(0.5 + level))
    return cs.dataset(a=a, b=b, y=y)


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_undated_classes_and_counts_drift_along_their_rows(family):
    model, sets = cs.Model(family=family), [undated(seed, family, 0.9, 0) for seed in range(8)]
    fits = [cs.fit(data, "y", model=model) for data in sets]
    taken = [fit for fit in fits if fit.settings["order"] == "obs"]
    assert len(taken) >= 6 and sum(len(fit.selected) for fit in fits) <= 4
    # The place or the date of a new row says nothing of where it would lie among the fitted ones.
    new = sets[0].isel(obs=slice(None, None, -1)).assign_coords(obs=DAYS[:120])
    expected = taken[0].predict(sets[0]).estimate[::-1]
    np.testing.assert_allclose(taken[0].predict(new).estimate, expected)


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.parametrize("run", [120, 30])
def test_rows_sorted_by_their_response_get_the_fit_of_shuffled_ones(family, run):
    for seed in range(4):
        data, model = undated(seed, family, 0.0, 1), cs.Model(family=family)
        in_runs = data.isel(obs=np.lexsort([data.y, np.arange(120) // run]))
        expected, found = (cs.fit(each, "y", model=model).inclusion for each in (data, in_runs))
        np.testing.assert_allclose(found, expected, atol=0.01)
