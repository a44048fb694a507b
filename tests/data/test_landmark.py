"""Survival with curves that were measured during the follow-up."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import curvesift as cs
from curvesift.cli.commands import main
from curvesift.data.columns import read_column
from curvesift.data.record_ends import refuse_telling_ends

MONTHS = np.arange(0.0, 61, 6)
SURVIVAL = {"model": cs.Model(family="lognormal"), "event": "died", "n_basis": 3}


def followed(seed=0, n=150, effect=0.0, median=30, ends=None, fill="nothing"):
    """A marker that is measured until death or censoring, or else until `ends`."""
    rng = np.random.default_rng(seed)
    marker = 5 + rng.normal(size=(n, 1)) + 0.4 * rng.normal(size=(n, MONTHS.size))
    death = median * np.exp(effect * (marker[:, 0] - 5) + 0.8 * rng.normal(size=n))
    time = np.minimum(death, rng.uniform(10, 3 * median, n))
    marker[(time if ends is None else ends(rng, time))[:, None] < MONTHS] = np.nan
    if fill != "nothing":
        frame = pd.DataFrame(marker)
        marker = (frame.fillna(0) if fill == "zeros" else frame.ffill(axis=1)).to_numpy()
    return cs.dataset(marker=marker, time=time, died=time == death, grids={"marker": MONTHS})


def is_refused(data):
    try:
        columns = [read_column(data, "marker")]
        refuse_telling_ends(columns, data.time.values, ~data.died.values, "time", None)
    except cs.InputError:
        return True
    return False


@pytest.mark.parametrize("fill", ["nothing", "zeros", "last value"])
def test_records_that_end_at_death_are_refused_and_the_advice_works(fill):
    data = followed(fill=fill)
    for run in (cs.fit, cs.cross_validate):
        with pytest.raises(cs.InputError, match=r"^The records of 'marker' .* Pass landmark=12,"):
            run(data, "time", **SURVIVAL)
    assert cs.fit(data, "time", landmark=12, **SURVIVAL).selected == []


@pytest.mark.parametrize("fill", ["nothing", "zeros", "last value"])
def test_they_are_found_among_dropouts_in_other_units_and_when_deaths_are_few(fill):
    def with_dropouts(rng, time):
        return np.minimum(time, rng.uniform(0, 150, time.size))

    data = followed(ends=with_dropouts, fill=fill)
    assert is_refused(data) and is_refused(data.chunk(obs=40))
    assert is_refused(data.assign(time=data.time * 30.4))
    few = followed(n=30, median=150, fill=fill)
    assert 1 <= ((few.time < 60) & few.died).sum() <= 3 and is_refused(few)


@pytest.mark.parametrize("fill", ["nothing", "zeros", "last value"])
def test_ends_that_are_not_the_events_are_let_through(fill):
    def unrelated(rng, time):
        return rng.uniform(0, 90, time.size)

    def related(rng, time):
        return 30 * (time / 30) ** 0.5 * rng.lognormal(0, 0.7, time.size)

    for seed in range(10):
        for ends in (unrelated, related):
            assert not is_refused(followed(seed, 30 + 60 * seed, ends=ends, fill=fill))


def test_holes_raise_nothing_and_zeros_are_not_advised():
    whole = followed(ends=lambda rng, time: time + np.inf)
    holes = np.random.default_rng(0).random(whole.marker.shape) < 0.3
    assert not is_refused(whole) and not is_refused(whole.assign(marker=whole.marker.where(~holes)))
    early = followed(ends=lambda rng, time: rng.uniform(0, 90, time.size))
    said = " ".join(cs.fit(early, "time", **SURVIVAL).warnings)
    assert "ends earlier" in said and "zeros" not in said


def test_a_curve_from_before_the_follow_up_is_never_refused():
    assert not is_refused(followed().assign_coords(marker_grid=MONTHS - 60))


def test_a_landmark_is_the_fit_of_those_at_risk_and_is_remembered(tmp_path):
    data = followed(effect=0.6)
    at_risk = data.isel(obs=data.time > 12)
    by_hand = at_risk.sel(marker_grid=slice(0, 12)).assign(time=at_risk.time - 12)
    wanted = cs.fit(by_hand, "time", **SURVIVAL).predict(by_hand).estimate
    fit = cs.fit(data, "time", landmark=12, **SURVIVAL)
    assert fit.selected == ["marker"] and fit.metrics["n_obs"] == wanted.size
    assert f"left out {150 - wanted.size} rows" in fit.warnings[0]
    fit.save(tmp_path / "fit.nc")
    for each in (fit, cs.load(tmp_path / "fit.nc")):
        assert each.settings["landmark"] == 12
        np.testing.assert_allclose(each.predict(at_risk).estimate, wanted)

    folds = np.arange(150) % 2
    own = cs.cross_validate(data, "time", landmark=12, folds=folds, **SURVIVAL)
    plain = cs.cross_validate(by_hand, "time", folds=folds[data.time > 12], **SURVIVAL)
    assert own.metrics == pytest.approx(plain.metrics)
    np.testing.assert_allclose(own.predictions.observed, by_hand.time)


def test_a_curve_that_keep_names_is_spared():
    data = followed().assign(nir=(("obs", "nm"), np.random.default_rng(1).normal(size=(150, 5))))
    data = data.assign_coords(nm=1100 + np.arange(5))
    with pytest.raises(cs.InputError, match=r"'nir' has no point up to the landmark 12.*keep="):
        cs.fit(data, "time", landmark=12, **SURVIVAL)
    fit = cs.fit(data, "time", landmark=12, keep={"nir": [(None, None)]}, **SURVIVAL)
    assert [fit.coefficient(name).estimate.size for name in ("nir", "marker")] == [5, 3]
    with pytest.raises(cs.InputError, match="Do not name them in keep="):
        cs.fit(followed(), "time", landmark=12, keep={"marker": [(6, None)]}, **SURVIVAL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"landmark": -1}, "0 or more, not -1"),
        ({"landmark": "12"}, "0 or more, not '12'"),
        ({"landmark": 1000}, "past the landmark 1000 in 0 rows"),
        ({"landmark": 12, "model": None, "event": None}, "is for survival times"),
    ],
)
def test_a_landmark_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit(followed(), "time", **SURVIVAL | options)


def test_the_command_advises_and_takes_the_flag(tmp_path):
    data = followed(fill="zeros")
    table = data.marker.to_pandas().rename(columns="marker_{:g}".format)
    table.assign(time=data.time, died=data.died).to_csv(tmp_path / "in.csv", index=False)
    command = ["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out")]
    command += [
        "--response",
        "time",
        "--event",
        "died",
        "--family",
        "lognormal",
        "--no-cross-validate",
    ]
    assert "Pass --landmark 12," in CliRunner().invoke(main, command).output
    assert CliRunner().invoke(main, [*command, "--landmark", "12"]).exit_code == 0
    assert cs.load(tmp_path / "out" / "fit.nc").settings["landmark"] == 12


def test_a_test_set_is_scored_from_the_landmark():
    data, new = followed(effect=0.6), followed(seed=1, effect=0.6)

    def by_hand(rows):
        rows = rows.isel(obs=rows.time > 12).sel(marker_grid=slice(0, 12))
        return rows.assign(time=rows.time - 12)

    wanted = cs.fit(by_hand(data), "time", **SURVIVAL).score(by_hand(new))
    assert cs.fit(data, "time", landmark=12, **SURVIVAL).score(new) == pytest.approx(wanted)
