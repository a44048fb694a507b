"""Each column's kind: how it is decided and overruled, and how new rows get the same."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

N = 36
RNG = np.random.default_rng(0)
CURVES, NOISE = RNG.normal(size=(N, 4)), RNG.normal(0, 0.05, N)


def table(**columns):
    frame = pd.DataFrame({"id": [f"S{i}" for i in range(N)], "y": NOISE} | columns)
    return frame.join(pd.DataFrame(CURVES).add_prefix("x_"))


def as_long(frame):
    lines = pd.wide_to_long(frame, "x", "id", "day", sep="_").reset_index()
    return lines.sort_values(["id", "day"], key=lambda c: c.map(lambda x: int(str(x).lstrip("S"))))


def quietly(action, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=CurvesiftWarning):
        return action(*arguments, **options)


@pytest.mark.parametrize("layout", [lambda frame: frame, as_long])
@pytest.mark.parametrize(
    "levels", [("vehicle", "1", "3"), ("07", "08", "8B"), ("None", "2%", "4%")]
)
def test_a_few_numbers_beside_a_word_are_categories(save, layout, levels):
    with pytest.warns(CurvesiftWarning, match="'dose' was read as the categories.*types="):
        data = cs.read(save("a.csv", layout(table(dose=levels * 12))))
    assert_array_equal(data["dose"], levels * 12)


def test_one_typo_or_a_none_beside_zero_makes_no_categories(save):
    with pytest.warns(CurvesiftWarning, match="row 2, column 'dose': '1O' is not a number"):
        cs.read(save("a.csv", as_long(table(dose=["1O", *["10", "20"] * 17, "10"]))))
    data = cs.read(save("b.csv", table(smokes=["0", "1", "None"] * 12)))
    assert_array_equal(data["smokes"][:3], [0, 1, np.nan])


def test_codes_get_a_warning_and_types_makes_them_a_factor(save):
    codes = np.tile(np.arange(12), 3)
    path = save("a.csv", table(line=codes, y=np.sin(7 * codes) + NOISE))
    with pytest.warns(CurvesiftWarning, match="no slope follows.*types={'line': 'factor'}"):
        cs.fit(cs.read(path), "y")
    summary = quietly(cs.fit, cs.read(path, types={"LINE": "factor"}), "y").summary()
    assert summary.loc["line", "kind"] == "factor"
    with pytest.warns(CurvesiftWarning, match="'cultivar' has 12 whole values"):
        cs.read(save("b.csv", table(cultivar=codes)))
    cs.read(save("b.csv", table(cultivar=codes)), types={"cultivar": "number"})


def test_a_dose_with_a_bend_is_not_taken_for_codes(save):
    dose = np.tile(np.arange(6), 6)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cs.fit(cs.read(save("a.csv", table(dose=dose, y=dose**2 + NOISE))), "y")
    assert not any("types=" in str(warning.message) for warning in caught)


def test_categories_in_parquet_stay_categories(tmp_path):
    table(line=pd.Categorical([3, 1, 2] * 12)).to_parquet(tmp_path / "a.parquet")
    assert_array_equal(cs.read(tmp_path / "a.parquet")["line"][:3], ["3", "1", "2"])


@pytest.mark.parametrize("name", ["batch", "Lot No", "run", "site", "set_id", "PlateNumber"])
def test_numbered_batches_are_labels(save, name):
    path = save("a.csv", table(**{name: np.arange(N) // 4, "age": np.arange(N) // 4}))
    assert name in cs.read(path).coords and "age" in cs.read(path).data_vars
    assert name in cs.read(path, types={name: "number"}).data_vars


def test_a_first_column_of_batches_is_no_id(save):
    data = cs.read(save("a.csv", table(id=np.arange(N) // 4).rename(columns={"id": "lot"})))
    assert data.sizes["obs"] == N and "lot" in data.coords


@pytest.mark.parametrize("levels", [("placebo", "5 mg", "9 mg"), ("01", "02", "2X")])
def test_new_rows_of_one_level_keep_their_category(save, levels):
    frame = table(arm=levels * 12, y=np.tile([0, 5, 1], 12) + NOISE)
    fit = quietly(cs.fit, quietly(cs.read, save("a.csv", frame)), "y")
    predicted = fit.predict(cs.read(save("new.csv", frame[1:9:3])))
    assert_allclose(predicted["estimate"], 5, atol=0.2)


def test_batches_of_files_agree_on_a_kind(save):
    frame = table(arm=["placebo", "5 mg"] * 15 + ["5 mg"] * 6)
    data = cs.read(save("a.csv", frame[:30]), save("b.csv", frame[30:]))
    assert_array_equal(data["arm"], frame["arm"])


def test_clock_times_run_on_past_midnight_as_in_the_fit(save):
    hours = 22 + np.arange(N) / 10
    clock = [f"{int(hour) % 24:02}:{round(hour % 1 * 60):02}" for hour in hours]
    frame = table(asleep=clock, y=hours + NOISE)
    data = cs.read(save("a.csv", frame))
    assert_allclose(data["asleep"], hours)
    predicted = quietly(quietly(cs.fit, data, "y").predict, cs.read(save("new.csv", frame[-2:])))
    assert_allclose(predicted["estimate"], hours[-2:], atol=0.2)


def test_a_few_ratios_are_no_clock(save):
    data = cs.read(save("a.csv", table(dilution=["1:10", "1:20", "1:40"] * 12)))
    assert data["dilution"].dtype == object


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y-%m-%d", "%d.%m.%Y"])
def test_a_dated_response_is_its_day_of_the_year(save, form):
    years, temp = np.arange(1981, 2001), RNG.normal(size=(20, 6))
    days = np.round(40 + 5 * temp.sum(axis=1) / 2)
    starts = pd.to_datetime(years.astype(str))
    dates = [start + pd.Timedelta(days=day) for start in starts for day in range(6)]
    thaw = (starts + pd.to_timedelta(days - 1, "D")).strftime(form)
    weather = save("w.csv", pd.DataFrame({"date": dates, "temp": temp.ravel()}))
    data = cs.read(
        weather, save("t.csv", pd.DataFrame({"year": years, "thaw": thaw})), align="year"
    )
    with pytest.warns(CurvesiftWarning, match="day of the year"):
        fit = cs.fit(data, "thaw")
    assert_allclose(fit.predict(data)["estimate"], days, atol=1.5)


def test_dates_of_all_seasons_are_refused_as_a_response(save):
    data = cs.read(save("a.csv", table(failed=pd.date_range("2020", periods=N, freq="47D"))))
    with pytest.raises(InputError, match="'failed' holds dates of all seasons"):
        cs.fit(data, "failed")


def test_bounds_stay_text_and_are_refused_as_a_covariate(save):
    lead = ["2.50", "<1.5", ">200", *(f"{i}.25" for i in range(3, N))]
    path = save("a.csv", table(lead=lead))
    assert_array_equal(cs.read(path).data_vars["lead"], lead)
    with pytest.raises(InputError, match=r"row 3, column 'lead': '<1.5'.*values=.*exclude="):
        cs.fit(cs.read(path), "y")
    fit = quietly(cs.fit, cs.read(path).isel(obs=slice(3, None)), "y")
    assert fit.summary().loc["lead", "kind"] == "scalar"
    assert_array_equal(cs.read(path, values={"<1.5": 0.75, ">200": 200})["lead"][1:3], [0.75, 200])
    commas = cs.read(save("b.csv", "id;lead\nA;2,5\nB;<1,5\n"))
    assert_array_equal(commas["lead"], ["2.5", "<1.5"])


def test_values_translates_codes_among_numbers_only(save):
    path = save("a.csv", "id;flag;r_1;r_2;r_3\nA;T;t;1,5;-1\nB;F;2;T;3\n")
    data = cs.read(path, values={"T": 0.125, -1: 0})
    assert_array_equal(data["r"], [[0.125, 1.5, 0], [2, 0.125, 3]])
    assert_array_equal(data["flag"], ["T", "F"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": {"y": "text"}}, "must be one of 'number'"),
        ({"types": {"z": "factor"}}, "'z'"),
        ({"types": {"z": "angle"}}, "'z'"),
        ({"types": {"x": "factor"}}, "'x' is a curve"),
        ({"types": {"y": "date"}}, "row 2, column 'y' is no date"),
        ({"types": "y"}, "types takes names and kinds"),
        ({"values": {"T": None}}, "values takes numbers and words"),
        ({"values": {1: 2, 2: 1}}, "as a code and as a value"),
    ],
)
def test_wrong_types_and_values_are_refused(save, options, message):
    with pytest.raises(InputError, match=message):
        cs.read(save("a.csv", table()), **options)
