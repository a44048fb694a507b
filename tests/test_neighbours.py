"""Rows that share a season, a place or a subject select no noise, and a treatment is adjusted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.signal import lfilter
from scipy.special import expit
from support import smooth_curves

import curvesift as cs
from curvesift.cli import main

ROWS, SEEDS = 160, range(6)


def rows(rng, shared, added, **labels):
    """Only `a` drives the response. `b` has `shared` added to it, and the response has `added`."""
    a, b = smooth_curves(rng, ROWS), smooth_curves(rng, ROWS) + shared[:, None]
    y = a.mean(axis=1) + added + 0.5 * rng.normal(size=ROWS)
    return cs.dataset(a=a, b=b, y=y).assign_coords({k: ("obs", v) for k, v in labels.items()})


def seasonal(seed):
    dates = pd.date_range("2015-01-01", periods=ROWS, freq="9D")
    wave = np.sin(2 * np.pi * dates.dayofyear.to_numpy() / 365)
    return rows(np.random.default_rng(seed), 3 * wave, 2 * wave, date=dates)


def mapped(seed):
    rng = np.random.default_rng(seed)
    north, east = rng.random((2, ROWS))
    hill = np.sin(4 * north) * np.cos(3 * east)
    return rows(rng, 3 * hill, 2 * hill, latitude=50 + north, longitude=east)


def followed(seed):
    rng, subject = np.random.default_rng(seed), np.arange(ROWS) // 4
    level = rng.normal(size=ROWS // 4)[subject]
    return rows(rng, 2 * level, 1.5 * level, subject=subject)


def undated(seed):
    rng = np.random.default_rng(seed)
    slow, noise = lfilter([0.3], [1, -0.95], rng.normal(size=(2, ROWS)))
    return rows(rng, 4 * slow, 2 * noise)


@pytest.mark.parametrize(
    ("design", "key", "taken"),
    [
        (seasonal, "season", "date"),
        (mapped, "place", ("latitude", "longitude")),
        (followed, "group", "subject"),
        (undated, "order", "obs"),
    ],
)
def test_what_rows_share_is_not_credited_to_a_curve(design, key, taken, tmp_path):
    fits = [cs.fit(design(seed), "y") for seed in SEEDS]
    assert np.mean([fit.selected == ["a"] for fit in fits]) > 0.8
    assert np.mean([fit.settings[key] == taken for fit in fits]) > 0.8
    fits[0].save(tmp_path / "fit.nc")
    loaded, new = cs.load(tmp_path / "fit.nc"), design(9)
    for each in (new, new.reset_coords(drop=True)):
        xr.testing.assert_allclose(loaded.predict(each), fits[0].predict(each))
    assert loaded.settings == fits[0].settings and hasattr(loaded.idata, "log_likelihood")


@pytest.mark.parametrize(("design", "off"), [(seasonal, "order"), (mapped, "place")])
def test_turned_off_the_curve_is_selected_and_it_still_predicts_unlabelled_rows(design, off):
    plain, fit = cs.fit(design(0), "y", **{off: None}), cs.fit(design(0), "y")
    assert plain.inclusion["b"] > 0.95 and f"{off}=None" in " ".join(fit.warnings)
    new = design(1).reset_coords(drop=True)
    assert fit.score(new)["rmse"] < 1.1 * plain.score(new)["rmse"]


def test_a_place_may_be_named_and_may_cross_the_date_line():
    data = mapped(0)
    usual = cs.fit(data, "y")
    across = data.assign_coords(longitude=(data.longitude + 359.5) % 360 - 180)
    np.testing.assert_allclose(cs.fit(across, "y").inclusion, usual.inclusion, atol=0.01)
    named = cs.fit(data.rename(latitude="v", longitude="u").reset_coords(), "y", place=("u", "v"))
    assert named.settings["place"] == ("u", "v") and list(named.inclusion.index) == ["a", "b"]
    with pytest.raises(cs.InputError, match="two coordinates"):
        cs.fit(data, "y", place="latitude")


def test_folds_are_regions_of_the_map():
    data = mapped(0)
    folds = cs.cross_validate(data, "y").predictions["fold"].values
    places = pd.DataFrame({"north": data.latitude, "east": data.longitude})
    assert places.groupby(folds).var().to_numpy().sum(axis=1).mean() < 0.4 * places.var().sum()


def test_both_effects_are_given_where_they_differ():
    told = " ".join(cs.fit(followed(0), "y", group="subject").warnings)
    assert "'b' between the levels of 'subject'" in told and "within, and by" in told


def test_a_file_sorted_by_its_response_gives_the_answer_of_a_shuffled_one():
    for seed in SEEDS:
        data = rows(np.random.default_rng(seed), np.zeros(ROWS), np.zeros(ROWS))
        shuffled, ordered = cs.fit(data, "y"), cs.fit(data.sortby("y"), "y")
        assert ordered.settings["order"] is None
        np.testing.assert_allclose(ordered.inclusion, shuffled.inclusion, atol=0.01)


def test_a_curve_that_the_season_cancels_has_no_more_than_the_explained_variance():
    dates = pd.date_range("2015-01-01", periods=ROWS, freq="9D")
    wave = 4 * np.sin(2 * np.pi * dates.dayofyear.to_numpy() / 365)
    for rng in map(np.random.default_rng, range(3)):
        data = rows(rng, np.zeros(ROWS), np.zeros(ROWS), date=dates)
        fit = cs.fit(data.assign(a=data.a + wave[:, None]), "y")
        assert 0.2 < fit.summary().variance_share.sum() < 1 - 0.2 / data.y.var()


def test_a_subjects_age_is_not_taken_for_a_code():
    for seed in SEEDS:
        age = np.random.default_rng(seed).integers(40, 60, ROWS // 4).repeat(4)
        fit = cs.fit(followed(seed).assign(age=("obs", age)), "y")
        assert "whole values" not in " ".join(fit.warnings)


def test_matched_sets_are_compared_within():
    totals = []
    for rng in map(np.random.default_rng, range(4)):
        x = 5 * rng.normal(size=(120, 1, 1)) + 2 * rng.normal(size=(120, 4, 6))
        case = np.argmax(0.5 * x[..., 1:3].mean(axis=2) + rng.gumbel(size=(120, 4)), axis=1)
        data = cs.dataset(x=x.reshape(-1, 6), y=np.eye(4)[case].ravel())
        data = data.assign_coords(matched=("obs", np.arange(480) // 4))
        fit = cs.fit(data, "y", model=cs.Model(family="bernoulli"))
        totals.append(float(fit.coefficient("x").per_point.sum()))
        assert "are matched sets" in " ".join(str(fit).split())
    assert np.mean(totals) == pytest.approx(0.5, rel=0.3)


def confounded(seed):
    """`b` drives a treatment strongly and the response weakly. The treatment does nothing."""
    rng = np.random.default_rng(seed)
    data = rows(rng, np.zeros(ROWS), np.zeros(ROWS))
    level = data.b.values.mean(axis=1)
    treated = 1.0 * (rng.random(ROWS) < expit(5 * level))
    return data.assign(y=data.y + 0.12 * level, treated=("obs", treated))


def test_what_predicts_a_treatment_is_kept():
    fits = [cs.fit(confounded(seed), "y", treatment="treated") for seed in range(8)]
    assert all(fit.settings["adjusted_for"] == ["b"] and fit.inclusion["b"] == 1 for fit in fits)
    effects = [fit.coefficient("treated") for fit in fits]
    assert np.mean([each.lower <= 0 <= each.upper for each in effects]) > 0.8


def test_a_treatment_leads_the_printout():
    printed = str(cs.fit(confounded(0), "y", treatment="treated"))
    assert 0 < printed.index("treated") < printed.index("Which covariates matter")


def test_a_forced_scalar_is_warned_of_if_a_left_out_curve_would_change_it():
    fits = [cs.fit(confounded(seed), "y", always="treated") for seed in SEEDS]
    without = [fit for fit in fits if "b" not in fit.selected]
    assert np.mean(["treatment='treated'" in " ".join(fit.warnings) for fit in without]) > 0.5
    randomised = confounded(0).assign(treated=confounded(1).treated)
    assert not cs.fit(randomised, "y", always="treated").warnings


@pytest.mark.parametrize(
    ("treatment", "message"), [("a", "is a curve"), ("flat", "same in every row"), ("nope", "nope")]
)
def test_a_treatment_that_cannot_be_one_is_refused(treatment, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit(confounded(0).assign(flat=("obs", np.ones(ROWS))), "y", treatment=treatment)


def test_the_command_takes_a_place_and_a_treatment(tmp_path):
    data = mapped(0).rename(latitude="v", longitude="u").assign(treated=confounded(0).treated)
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    flags = [
        "--response",
        "y",
        "--place",
        "u,v",
        "--treatment",
        "treated",
        "--out",
        str(tmp_path / "o"),
    ]
    done = CliRunner().invoke(
        main, ["fit", str(tmp_path / "data.nc"), *flags], catch_exceptions=False
    )
    settings = cs.load(tmp_path / "o").settings
    assert done.exit_code == 0 and (settings["place"], settings["treatment"]) == (
        ("u", "v"),
        "treated",
    )
