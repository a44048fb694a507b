"""Dates as digits, zones, the hour 24, the change of clocks, durations and stray times."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

HOURS = pd.date_range("2021-06-01", periods=72, freq="h")
OZONE = "date,ozone\n2021-06-03,3.5\n2021-06-01,1.5\n2021-06-02,2.5\n"


def series(times, name="time", ids="A"):
    return pd.DataFrame({"id": ids, name: times, "v": np.arange(len(times)) + 0.5})


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%Y%m", "MS"),
        ("%Y%j", "D"),
        ("%Y%m%d", "D"),
        ("%Y%m%d%H", "h"),
        ("%Y%m%d%H%M%S", "s"),
        ("%Y%m%dT%H%M", "h"),
    ],
)
@pytest.mark.parametrize("name", ["MESS_DATUM", "yyyymmdd"])
def test_dates_as_digits(save, form, step, name):
    times = pd.date_range("2020-12-01", periods=40, freq=step)
    assert_array_equal(cs.read(save("a.csv", series(times.strftime(form), name)))[name], times)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_unix_time(save, unit):
    stamps = HOURS.as_unit(unit).astype(np.int64)
    assert_array_equal(cs.read(save("a.csv", series(stamps, "ts")))["ts"], HOURS)
    assert cs.read(save("a.csv", series(stamps, "frequency")))["frequency"].dtype.kind == "f"


def test_dates_that_lost_their_format_in_a_spreadsheet(save):
    days = 44_348 + np.arange(72) / 24
    assert_array_equal(cs.read(save("a.csv", series(days.round(7), "date")))["date"], HOURS)
    assert cs.read(save("a.csv", series(days, "time")))["time"].dtype.kind == "f"


def test_digits_that_are_no_date_are_named(save):
    digits = HOURS.strftime("%Y%m%d%H").str.replace("2021060205", "2021063105")
    with pytest.raises(InputError, match="row 31, column 'time' is no time as YYYYMMDDhh"):
        cs.read(save("a.csv", series(digits)))


@pytest.mark.parametrize("form", ["{:%Y-%m-%d} {:02}:00", "{:%Y%m%d}{:02}"])
def test_the_hour_24_ends_its_day(save, form):
    frame = series([form.format(time, time.hour + 1) for time in HOURS]).drop(columns="id")
    data = cs.read(save("a.csv", frame), save("ozone.csv", OZONE))
    assert_array_equal(data["v"], np.arange(72).reshape(3, 24) + 0.5)
    assert_array_equal(data["time"], np.arange(1, 25))
    assert_array_equal(data["ozone"], [1.5, 2.5, 3.5])


def test_zones_are_on_the_clock_as_written(save):
    ids, zones = np.repeat(list("ABC"), 24), np.repeat(["-08:00", " PST", "+0530"], 24)
    written = cs.read(
        save("a.csv", series(HOURS.strftime("%Y-%m-%d %H:%M") + zones, ids=ids)), align="day"
    )
    typed = cs.dataset(series(HOURS.tz_localize("America/Denver"), ids=ids), align="day")
    for data in (written, typed):
        assert_array_equal(data["v"], np.arange(72).reshape(3, 24) + 0.5)


AUTUMN = pd.date_range("2022-10-29 20:00", periods=12, freq="h", tz="Europe/Oslo")


def test_time_since_the_start_runs_through_a_change_of_clocks(save):
    for data in (
        cs.read(save("a.csv", series(AUTUMN)), align="start"),
        cs.dataset(series(AUTUMN), align="start"),
    ):
        assert_array_equal(data["time"], np.arange(12))


def test_the_hour_that_comes_twice_is_averaged_but_no_other(save):
    clocks = AUTUMN.tz_localize(None)
    with pytest.warns(CurvesiftWarning, match="as when the clocks go back, and were averaged"):
        assert cs.read(save("a.csv", series(clocks)))["v"].sel(time="2022-10-30 02:00") == 7
    with pytest.raises(InputError, match="repeat an id and argument"):
        cs.read(save("a.csv", series(clocks + pd.Timedelta(hours=12))))


def test_a_stray_time_is_named_and_left_out(save):
    times, ids = HOURS.to_numpy().copy(), np.repeat(list("ABC"), 24)
    times[30] = np.datetime64("1970-01-01")
    with pytest.warns(CurvesiftWarning, match="row 32, column 'time': 1970-01-01"):
        data = cs.read(save("a.csv", series(times, ids=ids)), align="start")
    assert data["v"].shape == (3, 24) and np.isnan(data["v"][1, 6])


def test_a_late_visit_of_every_sample_is_no_stray(save):
    times = HOURS + pd.to_timedelta(100 * (HOURS.hour == 23), "D")
    data = cs.read(save("a.csv", series(times, ids=np.repeat(list("ABC"), 24))), align="start")
    assert data["v"].count() == 72


@pytest.mark.parametrize("form", [str, pd.Timedelta.isoformat, lambda t: str(t.to_pytimedelta())])
def test_durations_are_hours(save, form):
    spans = [form(pd.Timedelta(hours=hours)) for hours in (0, 12.5, 24, 49)]
    assert_array_equal(cs.read(save("a.csv", series(spans)))["time"], [0, 12.5, 24, 49])


@pytest.mark.parametrize("shown", ["[hh]:mm:ss", "h:mm"])
def test_durations_in_a_workbook_go_past_a_day(tmp_path, shown):
    book = openpyxl.Workbook()
    book.active.append(["id", "time", "v"])
    for row, hours in enumerate((0, 12, 24, 30, 48), 2):
        book.active.append(["A", datetime.timedelta(hours=hours), row])
        book.active.cell(row, 2).number_format = shown
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(cs.read(tmp_path / "a.xlsx")["time"], [0, 12, 24, 30, 48])
