"""The rows' dates as text, which may have the day or the month first."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import curvesift as cs

MONTHS = pd.date_range("2015-01-01", periods=96, freq="MS")
RNG = np.random.default_rng(0)
EARLY_IN_THE_MONTH = MONTHS + pd.to_timedelta(RNG.integers(0, 9, 96), "D")
EACH_JUNE = pd.DatetimeIndex([f"{y}-06-{d:02}" for y in range(2015, 2023) for d in range(1, 11)])


def seasonal(dates, form=None):
    """`temp` has no effect, but follows the season as the response does."""
    rng, season = np.random.default_rng(0), np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    temp, y = (k * season + k / 2 * rng.normal(size=dates.size) for k in (1, 2))
    written = dates if form is None else dates.strftime(form).to_numpy(dtype=object)
    return xr.Dataset({"temp": ("obs", temp), "y": ("obs", y), "date": ("obs", written)})


@pytest.mark.parametrize(
    ("dates", "form"),
    [
        (MONTHS, "%d/%m/%Y"),
        (MONTHS[RNG.permutation(96)[:80]], "%m/%d/%y"),
        (EARLY_IN_THE_MONTH, "%d-%m-%Y"),
        (MONTHS + pd.Timedelta(days=14), "%m/%d/%Y"),
        (MONTHS, "%b %Y"),
    ],
    ids=["monthly", "shuffled with holes", "in order", "proven", "named"],
)
def test_text_gives_the_fit_of_the_dates(dates, form, tmp_path):
    expected, text = cs.fit(seasonal(dates), "y"), seasonal(dates, form)
    assert expected.settings["season"] == "date" and not expected.selected
    text.to_pandas().to_csv(tmp_path / "a.csv", index=False)
    for data in (text, cs.read(tmp_path / "a.csv")):
        np.testing.assert_allclose(cs.fit(data, "y").inclusion, expected.inclusion, atol=1e-6)


def test_new_rows_and_folds_are_read_as_the_fitted_ones(tmp_path):
    text, dated = seasonal(MONTHS, "%m/%d/%Y"), seasonal(MONTHS)
    cs.fit(text, "y").save(tmp_path / "fit.nc")
    expected, april = cs.fit(dated, "y"), {"obs": [3]}
    predicted = cs.load(tmp_path / "fit.nc").predict(text.isel(april))
    np.testing.assert_allclose(predicted.estimate, expected.predict(dated.isel(april)).estimate)
    with pytest.raises(cs.InputError, match="dayfirst=True"):
        expected.predict(text.isel(april))
    scores = [cs.cross_validate(data, "y", folds=3).metrics for data in (text, dated)]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("order", ["auto", "date"])
@pytest.mark.parametrize("dates", [EARLY_IN_THE_MONTH[RNG.permutation(96)], EACH_JUNE])
def test_dates_that_fit_both_readings_are_refused(dates, order):
    data = seasonal(dates, "%d/%m/%Y")
    with pytest.raises(cs.InputError, match=r"'date'.*dayfirst=True.*order=None"):
        cs.fit(data, "y", order=order)
    assert cs.fit(data, "y", order=None).settings["order"] is None


def test_readings_that_differ_only_in_the_unit_of_time_are_named():
    data = seasonal(MONTHS[:12].repeat(4), "%d/%m/%Y").set_coords("date")
    assert any("with the day first" in w and "dayfirst=" in w for w in cs.fit(data, "y").warnings)


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
@pytest.mark.parametrize("name", ["obs", "date"])
@pytest.mark.parametrize("as_text", [False, True])
def test_times_of_a_zone_are_on_their_own_clock(name, as_text):
    zoned = pd.date_range("2024-03-25", periods=96, freq="3h", tz="Europe/Oslo")
    clock, rng = zoned.tz_localize(None), np.random.default_rng(0)
    x = rng.normal(size=96)
    y = x + 3 * np.sin(2 * np.pi * clock.hour.to_numpy() / 24) + 0.3 * rng.normal(size=96)
    given, local = (
        xr.Dataset({"x": ("obs", x), "y": ("obs", y)}, {name: ("obs", times)})
        for times in (zoned.astype(str).to_numpy() if as_text else zoned, clock)
    )
    expected, fit = cs.fit(local, "y").predict(local).estimate, cs.fit(given, "y")
    for new in (given, local):
        np.testing.assert_allclose(fit.predict(new).estimate, expected)


def test_a_grid_of_a_zone_is_that_of_the_readers():
    grid = pd.date_range("2024-10-26 20:00", periods=12, freq="h", tz="Europe/Oslo")
    x = np.random.default_rng(0).normal(size=(40, 12)).cumsum(axis=1)
    given = xr.Dataset({"x": (("obs", "t"), x), "y": ("obs", x[:, 3] + x[::-1, 0])}, {"t": grid})
    read = cs.dataset(x=x, y=given.y.values, grids={"x": grid})
    fit = cs.fit(read, "y")
    np.testing.assert_allclose(fit.predict(given).estimate, fit.predict(read).estimate)
    for data in (given, read):
        for ends in (grid[[2, 5]], grid[[2, 5]].tz_localize(None)):
            cut = cs.fit(data, "y", keep=tuple(ends)).coefficient("x")
            np.testing.assert_array_equal(cut[cut.estimate.dims[0]], grid[2:6].tz_localize(None))
