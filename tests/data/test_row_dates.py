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
