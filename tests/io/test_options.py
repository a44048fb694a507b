"""`missing=`, `align="cycle"` and `window=`, and what a fit remembers of them."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import own_messages

import curvesift as cs
from curvesift.data.remembered import read_alike
from curvesift.errors import CurvesiftWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

CODED = "id;soil;y;n_98;n_99;n_100\n99;n.d.;-99,9;1;99;3\n7;clay;N.D.;4;5;n.d.\n8;99;1,5;7;8;9\n"


def test_codes_are_missing_in_values_but_not_in_ids_or_grids(save):
    data = cs.read(save("a.csv", CODED), missing=[99, "-99.9", "n.d."])
    assert_array_equal(data["n"], [[1, np.nan, 3], [4, 5, np.nan], [7, 8, 9]])
    assert_array_equal(data["y"], [np.nan, np.nan, 1.5])
    assert_array_equal(data["id"], [99, 7, 8])
    assert_array_equal(data["n_grid"], [98, 99, 100])
    assert json.loads(data.attrs["reading"])["missing"] == [99, -99.9, "n.d."]


def test_a_code_is_gone_before_lines_are_averaged(save):
    lines = "id,time,v\nA,2021-01-01 08:00,-999\nA,2021-01-02 08:00,4\nA,2021-01-02 09:00,5\n"
    assert_array_equal(cs.read(save("a.csv", lines), missing=-999, align="day")["v"], [[4, 5]])


def test_codes_in_other_sources(tmp_path):
    curves, expected = (
        np.array([[1, -99.9, 3], [4, 5, 6]], dtype=np.float32),
        [[1, np.nan, 3], [4, 5, 6]],
    )
    stored = xr.Dataset({"x": (("obs", "t"), curves)})
    stored.to_netcdf(tmp_path / "a.nc")
    for data in (
        cs.read(tmp_path / "a.nc", missing=-99.9),
        cs.dataset(stored, missing=[-99.9]),
        cs.dataset(x=[[1, "n.d.", 3], [4, 5, 6]], missing="n.d."),
        cs.dataset(pd.DataFrame(curves, columns=["x_1", "x_2", "x_3"]), missing=-99.9),
        read_alike(stored, '{"missing": [-99.9]}'),
        read_alike(stored.chunk(obs=1), '{"missing": [-99.9]}'),
    ):
        assert_array_equal(data["x"], expected)
    assert stored["x"][0, 1] < 0


def test_a_suspected_code_is_named_with_the_option(save):
    with pytest.warns(CurvesiftWarning, match=r"pass missing='-99\.9'"):
        cs.read(save("a.csv", "id,y\nA,1.5\nB,-99.9\nC,2.5\n"))
    with pytest.raises(InputError, match="missing takes numbers and words"):
        cs.read(save("a.csv", CODED), missing=[None])


def strides(lengths, first=0):
    """Each rises evenly from 0 to 100, however long it takes."""
    parts = [
        pd.DataFrame({"id": i, "frame": first * i + np.arange(n), "v": np.linspace(0, 100, n)})
        for i, n in enumerate(lengths)
    ]
    return pd.concat(parts, ignore_index=True)


def test_records_are_stretched_to_percent(save):
    frame = strides([45, 60, 74], first=5000)
    padded = strides([45, 60, 74]).pivot(index="id", columns="frame", values="v")
    pairs = [(part["frame"].to_numpy(), part["v"].to_numpy()) for _, part in frame.groupby("id")]
    for data in (
        cs.read(save("a.csv", frame), align="cycle"),
        cs.read(save("a.csv", padded.add_prefix("v_").reset_index()), align="cycle"),
        cs.dataset(v=pairs, align="cycle"),
    ):
        assert_allclose(data["v"], [np.arange(101)] * 3, atol=1e-9)
        assert data[data["v"].dims[1]].attrs["units"] == "% of cycle"


def test_stretching_keeps_detail_and_long_holes(save):
    frame = strides([301, 301])
    data = cs.read(save("a.csv", frame.drop([5, *range(100, 150)])), align="cycle")
    assert data["v"].shape == (2, 301)
    assert_array_equal(np.flatnonzero(np.isnan(data["v"][0])), np.arange(100, 150))


def test_each_stride_of_a_subject_is_stretched_alone(save):
    frame = strides([20, 30, 25, 35], first=40).rename(columns={"id": "stride"})
    frame.insert(0, "subject", frame["stride"] // 2)
    assert_allclose(
        cs.read(save("a.csv", frame), align="cycle")["v"], [np.arange(101)] * 4, atol=1e-9
    )


DAYS = pd.date_range("2020-01-01", periods=200)
# Each value is its own day's number.
STATION = pd.DataFrame({"date": DAYS, "temp": np.arange(200.0)})
LAID = np.array([150, 70, 70, 199])
NESTS = pd.DataFrame({"laid": DAYS[LAID], "mass": [1.5, 2.5, 3.5, 4.5]})
WINDOWS = LAID[:, None] + np.arange(-13, 1)


@pytest.mark.parametrize("window", ["14D", "2W", "14 days", 14, datetime.timedelta(14)])
def test_each_response_gets_the_days_up_to_it(save, window):
    paths = [save("station.csv", STATION), save("nests.csv", NESTS)]
    for given in (paths, paths[::-1]):
        data = cs.read(given, window=window)
        assert_array_equal(data["temp"], WINDOWS)
        assert_array_equal(data["lag"], np.arange(-13, 1))
        assert_array_equal(data.coords["laid"], NESTS["laid"])
        assert list(data) == ["mass", "temp"]
        assert json.loads(data.attrs["reading"])["window"] == "14D"


@pytest.mark.parametrize("form", ["column", "other name", "folder", "stacked", "netcdf"])
def test_each_site_has_its_own_series(save, tmp_path, form):
    sites = {"A": STATION, "B": STATION.assign(temp=STATION["temp"] + 1000)}
    lines = pd.concat(sites, names=["station" if form == "other name" else "site"]).reset_index(0)
    if form == "stacked":
        lines = lines.assign(rain=lines["temp"] / 2).melt(["site", "date"])
    path = save("lines.csv", lines)
    if form == "folder":
        path = [save(f"sites/{name}.csv", frame) for name, frame in sites.items()]
    if form == "netcdf":
        lines.set_index(["site", "date"]).to_xarray().to_netcdf(path := tmp_path / "a.nc")
    nests, heights = NESTS.assign(site=list("ABAB")), "site,height\nB,300\nA,10\n"
    options = {"id": "site"} if form == "netcdf" else {}
    data = cs.read(path, save("nests.csv", nests), save("h.csv", heights), window="14D", **options)
    assert_array_equal(data["temp"], WINDOWS + np.array([[0], [1000], [0], [1000]]))
    assert_array_equal(data["height"], [10, 300, 10, 300])


def test_a_finer_series_is_averaged_and_nothing_after_a_response_counts(save):
    hours = pd.DataFrame(
        {"time": pd.date_range("2020-01-01", periods=96, freq="h"), "v": range(96)}
    )
    path = save("hours.csv", hours)
    by_day = cs.read(path, save("y.csv", "date,y\n2020-01-03,1.5\n"), window="2D")
    assert_array_equal(by_day["v"], [[35.5, 59.5]])
    timed = save("y.csv", "date,y\n2020-01-03 02:30,1.5\n")
    assert_array_equal(cs.read(path, timed, window="2D")["v"], [[35.5, 49]])
    assert_array_equal(cs.read(path, timed, window="3h")["v"], [[48, 49, 50]])


def test_months_and_dates_in_parts(save):
    months = "year,month,rain\n" + "".join(
        f"{2019 + i // 12},{i % 12 + 1},{i}\n" for i in range(24)
    )
    data = cs.read(save("m.csv", months), save("y.csv", "year,doy,y\n2020,45,1.5\n"), window="3M")
    assert_array_equal(data["rain"], [[11, 12, 13]])


def test_a_response_that_the_series_does_not_reach_is_left_out(save):
    nests = "date,mass\n2020-01-10,1.5\n2020-01-02,2.5\n2020-03-01,3.5\n"
    with pytest.warns(CurvesiftWarning, match="left out rows '3'"):
        data = cs.read(save("station.csv", STATION), save("nests.csv", nests), window="14D")
    assert_array_equal(data["temp"].count("lag"), [10, 14])


def test_a_series_beside_dated_responses_suggests_a_window(save):
    with pytest.warns(CurvesiftWarning) as caught:
        cs.read(save("s.csv", STATION), save("n.csv", NESTS[2:].rename(columns={"laid": "date"})))
    assert "pass window='60D'" in own_messages(caught)[-1]


@pytest.mark.parametrize(
    ("nests", "options", "message"),
    [
        (NESTS, {"window": "60 fortnights"}, "window must be"),
        (NESTS, {"window": "9D", "align": "year"}, "Leave out align="),
        (NESTS[["mass"]], {"window": "9D"}, r"Add one to 'n\.csv'"),
        (NESTS.assign(laid="1999-01-01"), {"window": "9D"}, "No series has values"),
        (NESTS.assign(temp=1.5), {"window": "9D"}, "'temp' is a column of"),
    ],
)
def test_what_gives_no_window_is_named(save, nests, options, message):
    with pytest.raises(InputError, match=message):
        cs.read(save("s.csv", STATION), save("n.csv", nests), **options)


def test_series_of_sites_that_the_responses_do_not_name_are_refused(save):
    nests, later = (
        save("n.csv", NESTS),
        STATION.assign(date=DAYS + pd.Timedelta(hours=1), temp=0.5 * np.arange(200)),
    )
    both = pd.concat({"A": STATION, "B": later}, names=["station"]).reset_index(0)
    with pytest.raises(InputError, match="a series for each 'station'"):
        cs.read(save("s.csv", both), nests, window="14D")
    with pytest.raises(InputError, match="both have 'temp' for the same times"):
        cs.read(save("a/s.csv", STATION), save("b/s.csv", later), nests, window="14D")
    data = cs.read(
        save("a/s.csv", STATION[:65]), save("b/s.csv", STATION[65:]), nests, window="14D"
    )
    assert_array_equal(data["temp"], WINDOWS)
