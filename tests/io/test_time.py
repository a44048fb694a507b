"""Samples in time: ids of several columns, parts of dates, and alignment."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import own_messages

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

YEARS = range(2018, 2022)
CROPS = pd.DataFrame({"year": YEARS, "crop": [1.5, 2.5, 3.5, 4.5]})[::-1]


def weather(first="01-01", last="12-31"):
    """Each value spells its own year, month and day."""
    ends = [(f"{year - (first > last)}-{first}", f"{year}-{last}") for year in YEARS]
    frame = pd.concat(pd.DataFrame({"date": pd.date_range(*e), "season": e[1][:4]}) for e in ends)
    when = frame["date"].dt
    parts = {"year": when.year, "month": when.month, "day": when.day, "doy": when.day_of_year}
    return frame.assign(**parts, temp=when.year + when.month / 100 + when.day / 10_000)


@pytest.mark.parametrize("columns", ["date year", "date", "year month day", "date year month day"])
def test_years_are_aligned_by_day_and_say_so(save, columns):
    path = save("weather.csv", weather()[[*columns.split(), "temp"]])
    with pytest.warns(CurvesiftWarning, match="by day of year. 29 February was left out"):
        data = cs.read(path, save("crops.csv", CROPS))
    assert list(data) == ["temp", "crop"]
    assert_allclose(data["temp"].sel(date=60), np.array(YEARS) + 0.0301, rtol=1e-12)
    assert_array_equal(data["date"], np.arange(1, 366))
    assert_array_equal(data["crop"], [1.5, 2.5, 3.5, 4.5])


def test_a_day_of_the_year_in_one_file(save):
    data = cs.read(save("all.csv", weather()[["year", "doy", "temp"]].merge(CROPS)))
    assert data["temp"].shape == (4, 366) and data["crop"].sel(obs=2019) == 2.5


@pytest.mark.parametrize("columns", ["date", "year month day", "year doy", "month day"])
def test_a_season_may_cross_new_year(save, columns):
    frame = weather("11-01", "03-10")[["season", *columns.split(), "temp"]]
    crops = save("crops.csv", CROPS.rename(columns={"year": "season"}))
    curve = cs.read(save("weather.csv", frame), crops, align="year")["temp"]
    assert_array_equal(curve["date"], np.arange(305, 365 + 70))
    assert_allclose(curve[1, [0, -1]], [2018.1101, 2019.0310], rtol=1e-12)


def test_seasons_divided_by_the_calendar_year_are_named(save):
    path = save("weather.csv", weather("11-01", "03-10")[["date", "temp"]])
    with pytest.warns(CurvesiftWarning, match="seasons that cross New Year"):
        cs.read(path, id="year", align="year")


def test_months_that_start_again_are_named(save):
    rows = [f"{plot},{month},{month}.5" for plot in "AB" for month in (10, 11, 12, 1, 2, 3)]
    with pytest.warns(CurvesiftWarning, match="'month' starts again"):
        cs.read(save("rain.csv", "\n".join(["plot,month,rain", *rows])))


def monitors(starts, count=6, step="4h"):
    times = [pd.date_range(start, periods=count, freq=step) for start in starts]
    parts = [
        pd.DataFrame({"id": f"P{i}", "time": t, "v": range(count)}) for i, t in enumerate(times)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("starts", "step", "said", "last"),
    [
        (["2024-03-01 09:10", "2024-04-07 13:00", "2024-06-02 17:45"], "4h", "start", 20),
        (["2024-03-01 00:00", "2024-04-07 04:00", "2024-06-02 00:00"], "3h", "time of day", 19),
        (["2024-03-01 22:00", "2024-04-07 20:00", "2024-06-02 22:00"], "2h", "midnight", 32),
        (["2021-03-01", "2022-08-07", "2024-12-02"], "30D", "start", 150),
    ],
)
def test_the_alignment_suits_the_samples(save, starts, step, said, last):
    with pytest.warns(CurvesiftWarning, match=f"so they were aligned by [^=]*{said}"):
        data = cs.read(save("monitor.csv", monitors(starts, step=step)))
    assert data["time"][-1] == last and data["v"].count() == 18


def test_samples_that_overlap_keep_their_dates(save):
    path = save("monitor.csv", monitors(["2024-03-01", "2024-03-02", "2024-03-03"], 20, "D"))
    assert cs.read(path)["time"].dtype.kind == "M"
    assert_array_equal(cs.read(path, align="start")["v"], [np.arange(20)] * 3)


def test_dates_are_kept_on_request(save):
    path = save("monitor.csv", monitors(["2024-03-01", "2024-05-02"]))
    assert cs.read(path, align="calendar")["v"].shape == (2, 12)
    with pytest.raises(InputError, match="align must be"):
        cs.read(path, align="week")


def test_several_days_of_a_sample_are_averaged_by_the_clock(save):
    path = save("monitor.csv", monitors(["2024-03-01", "2024-05-02"], 12))
    with pytest.warns(CurvesiftWarning, match="days were averaged"):
        assert_array_equal(cs.read(path, align="day")["v"][0], np.arange(3, 9))


def test_numbers_are_never_shifted_unasked(save):
    rows = [f"P{i},{100 * i + t},{t}" for i in range(4) for t in range(5)]
    path = save("monitor.csv", "\n".join(["id,time,v", *rows]))
    with pytest.warns(CurvesiftWarning, match='align="start"'):
        assert cs.read(path)["v"].shape == (4, 20)
    assert cs.read(path, align="start")["v"].shape == (4, 5)


def test_a_date_and_a_time_in_two_columns(save):
    frame = monitors(["2024-03-01 20:00", "2024-05-02 08:00"], 12)
    frame = frame.assign(date=frame["time"].dt.date, time=frame["time"].dt.strftime("%I:%M %p"))
    assert_array_equal(cs.read(save("m.csv", frame), align="start")["v"], [np.arange(12)] * 2)


def test_batches_from_different_years_are_aligned_together(save):
    frame = weather("06-01", "06-10")[["year", "date", "temp"]]
    frame = pd.concat([frame.assign(site="A"), frame.assign(site="B")])
    paths = [save(f"w{year}.csv", part) for year, part in frame.groupby("year")]
    with pytest.warns(CurvesiftWarning, match="day of year"):
        assert cs.read(paths, id=["site", "year"])["temp"].shape == (8, 10)


def site_years(site="site"):
    index = pd.MultiIndex.from_product([["A", "B"], YEARS, range(1, 5)])
    frame = index.to_frame(index=False, name=[site, "year", "month"])
    return frame.assign(rain=np.arange(32) + 0.5, crop=np.repeat(np.arange(8) + 0.25, 4))


@pytest.mark.parametrize("site", ["site", "station"])
@pytest.mark.parametrize("given", [None, "{},year", ["{}", "YEAR"]])
def test_an_id_of_site_and_year(save, site, given):
    frame = site_years(site)
    ids = given.format(site) if isinstance(given, str) else given and [site, given[1]]
    rain = save("rain.csv", frame.drop(columns="crop"))
    crops = save("crops.csv", frame[[site, "year", "crop"]].drop_duplicates()[::-1])
    soil = save("soil.csv", f"{site},clay\nB,0.7\nA,0.3\n")
    for paths in ([save("all.csv", frame)], [rain, crops], [rain, crops, soil]):
        data = cs.read(paths, id=ids)
        assert_array_equal(data["rain"], frame["rain"].to_numpy().reshape(8, 4))
        assert_array_equal(data["crop"], np.arange(8) + 0.25)
        assert_array_equal(data.coords[site], np.repeat(["A", "B"], 4))
    assert_array_equal(data["clay"], np.repeat([0.3, 0.7], 4))
    assert cs.read(rain, id=ids)["rain"].shape == (8, 4)


def test_a_response_for_each_station_makes_its_years_one_curve(save):
    frame = site_years("station")
    data = cs.read(save("all.csv", frame.assign(crop=(frame["station"] == "A") + 0.5)))
    assert data["rain"].shape == (2, 16) and data["date"].dtype.kind == "M"


def test_replicates_in_a_long_table_keep_their_sample(save):
    rows = [f"{s},{r},{nm},{nm + r}.5" for s in "AB" for r in (1, 2) for nm in (400, 402, 404)]
    path = save("nir.csv", "\n".join(["sample,replicate,wavelength,value", *rows]))
    with pytest.warns(CurvesiftWarning, match="each 'sample_replicate' was read as a sample"):
        data = cs.read(path, save("lab.csv", "sample,ash\nB,2.5\nA,1.5\n"))
    assert_array_equal(data.coords["sample"], list("AABB"))
    assert_array_equal(data["ash"], [1.5, 1.5, 2.5, 2.5])


def test_a_long_table_that_is_not_understood_is_not_read_silently(save):
    rows = [f"{i // 4},{i % 4 * 5},{i}.25,{i // 4}.5" for i in range(24)]
    path = save("mill.csv", "\n".join(["mill,rpm,torque,wear", *rows]))
    with pytest.warns(CurvesiftWarning, match="each line was read as a sample.*id=.*argument="):
        cs.read(path)
    assert cs.read(path, id="mill", argument="rpm")["torque"].shape == (6, 4)


@pytest.mark.parametrize("form", ["%d-%m-%y", "%d %b %y", "%Y%m%d"])
@pytest.mark.parametrize("years", [(1961, 1970, 1985), (1995, 2000, 2015)])
def test_dates_get_their_century(save, form, years):
    dates = pd.to_datetime([f"{year}-01-15" for year in years])
    frame = pd.DataFrame({"id": "A", "date": dates.strftime(form), "v": [1, 2, 3]})
    assert_array_equal(cs.read(save("v.csv", frame))["date"], dates)


def test_short_years_that_may_stand_first_are_named(save):
    rows = [f"A,24-03-{day:02},{day}" for day in range(1, 29)]
    with pytest.warns(CurvesiftWarning, match="with the year last"):
        cs.read(save("v.csv", "\n".join(["id,date,v", *rows])))


@pytest.mark.parametrize("dated", [True, False])
def test_timestamps_of_their_own_cost_what_was_observed(dated):
    days = np.sort(np.random.default_rng(0).uniform(0, 30, (150, 40)))
    times = np.datetime64("2024-01-01") + (days * 86_400e3).astype("m8[ms]") if dated else days
    frame = pd.DataFrame(
        {"id": np.repeat(range(150), 40), "time": times.ravel(), "v": days.ravel()}
    )
    for given in (frame, {"v": list(zip(times, days, strict=True))}):
        with pytest.warns(CurvesiftWarning, match="rounded to steps"):
            curve = cs.dataset(given)["v"]
        grid = curve[curve.dims[1]].to_numpy()
        grid = (grid - np.datetime64("2024-01-01")) / np.timedelta64(1, "D") if dated else grid
        assert curve.shape[1] <= 501 and curve.count() > 0.9 * days.size
        assert np.nanmax(np.abs(curve.to_numpy() - grid)) <= 0.051


@pytest.mark.parametrize("name", ["min", "time", "hr"])
def test_a_measurement_named_like_a_part_of_time_stays_a_curve(save, name):
    rows = [f"{i},{day},{(7 * day + 3) % 20},{day}.5" for i in "AB" for day in range(6)]
    data = cs.read(save("a.csv", "\n".join([f"id,day,{name},v", *rows])))
    assert list(data) == [name, "v"]


def test_a_category_beside_dates_makes_no_samples(save):
    dates = pd.date_range("2020-01-01", periods=9)
    frame = pd.DataFrame({"sex": list("mfmmffmfm"), "date": dates, "y": np.arange(9) / 2})
    assert cs.read(save("a.csv", frame))["y"].shape == (9,)


def test_the_hour_that_repeats_when_clocks_go_back_is_averaged(save):
    frame = monitors(["2024-10-20", "2024-10-20"], 200, "h")
    path = save("m.csv", pd.concat([frame, frame[170:171].assign(v=180)]))
    with pytest.warns(CurvesiftWarning, match="were averaged"):
        assert cs.read(path)["v"][0, 170] == 175


@pytest.mark.parametrize("year", ["Year", "Harvest year"])
@pytest.mark.parametrize("place", [None, "farm", "station"])
def test_farms_find_the_weather_of_their_years(save, year, place, recwarn):
    days = weather()[["date", "temp"]]
    if place:
        days = pd.concat(days.assign(**{place: farm}) for farm in "AB")[[place, "date", "temp"]]
    crops = pd.concat(CROPS.assign(farm=f, crop=CROPS["crop"] + i) for i, f in enumerate("AB"))
    crops = crops[["farm", "year", "crop"]].rename(columns={"year": year})
    data = cs.read(save("weather.csv", days), save("crops.csv", crops), align="year")
    said = ["'station' in weather.csv was taken for 'farm' in crops.csv."] * (place == "station")
    assert data["temp"].shape == (8, 365) and own_messages(recwarn) == said
    expected = data["temp"].sel(date=60) - 2016.5301 + (data["farm"] == "B")
    assert_allclose(data["crop"], expected, rtol=1e-9)


def test_a_season_that_dates_cannot_give_gets_its_remedy(save):
    lines = pd.concat(weather().assign(farm=farm) for farm in "AB")
    days = save("weather.csv", lines[["farm", "date", "temp"]])
    crops = pd.concat(CROPS.assign(farm=farm) for farm in "AB")[["farm", "year", "crop"]]
    with pytest.raises(InputError, match=r"If 'season' in crops\.csv stands for a calendar year"):
        cs.read(days, save("crops.csv", crops.rename(columns={"year": "season"})))


@pytest.mark.parametrize("code", [-999, -99.9, 9999.9])
def test_a_code_for_a_missing_day_is_named(save, code):
    frame = monitors(["2024-03-01"] * 3, 20, "D").astype({"v": float})
    assert cs.read(save("high.csv", frame.assign(v=frame["v"] + 980)))["v"].max() == 999
    frame.loc[::7, "v"] = code
    with pytest.warns(CurvesiftWarning, match=f"'v' holds {code}, far from all its other values"):
        cs.read(save("coded.csv", frame))
