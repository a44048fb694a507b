from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import own_messages

from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import describe, layouts, read
from curvesift.io.assembly import Axis, Contents, Measurements

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

NIR = "sample,400,402,404\nA,1,2,3\nB,4,5,6\nC,7,8,9\n"
LAB = "sample,y\nC,0.3\nA,0.1\nB,0.2\n"
LONG = "id,day,x,y\nA,1,1,0.1\nA,2,2,0.1\nA,3,3,0.1\nB,1,4,0.2\nB,2,5,0.2\nB,3,6,0.2\n"


@pytest.fixture
def load(tmp_path):
    def load(options=None, /, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        return read(*(tmp_path / f"{name}.csv" for name in files), **(options or {}))

    return load


@pytest.mark.parametrize(
    ("header", "name", "grid"),
    [
        ("t_10,t_2,t_1", "t", [1, 2, 10]),
        ("T 1,t_2,t_3", "T", [1, 2, 3]),
        ("lag_-1,lag_0,lag_1", "lag", [-1, 0, 1]),
        ("week-1,week-2,week-3", "week", [1, 2, 3]),
        ("ex230_275,ex230_275.5,ex230_276", "ex230", [275, 275.5, 276]),
        ("x1.1,x1.2,x1.10", "x1", [1, 2, 10]),
        ("X400,X400.5,X401,X401.5,X402", "X", [400, 400.5, 401, 401.5, 402]),
        ("400 nm,402 nm,404 nm", "data", [400, 402, 404]),
        ("n_1,n_1_5,n_2,n_3", "n", [1, 1.5, 2, 3]),
        ("a[1],a[2],a[3]", "a", [1, 2, 3]),
        ("rain_Jan,rain_Feb,rain_Dec", "rain", [1, 2, 12]),
        (
            "v_2024-01-01,v_2024-01-02,v_2024-02-01",
            "v",
            np.array(["2024-01-01", "2024-01-02", "2024-02-01"], dtype="datetime64"),
        ),
    ],
)
def test_headers_of_curves_in_one_row_to_predict(load, header, name, grid):
    data = load(data=f"{header}\n" + ",".join(["0.5"] * len(grid)))
    assert list(data) == [name]
    assert_array_equal(data[f"{name}_grid"], grid)


def test_values_follow_their_points_when_sorted(load):
    assert_array_equal(load(data="t_10,t_2,t_1\n7,8,9\n")["t"], [[9, 8, 7]])


def test_a_few_numbered_columns_are_scalars(load):
    assert len(load(data="x1,x2,x3,dose_1,dose_2\n1,2,3,4,5\n")) == 5


def test_scalars_overrides_the_guess(load):
    data = load({"scalars": ["z", "visit"]}, data="visit,z_1,z_2,z_3\n1,2,3,4\n")
    assert list(data) == ["visit", "z_1", "z_2", "z_3"]


def test_a_scalar_may_share_the_name_of_a_curve(load):
    with pytest.warns(CurvesiftWarning, match="t_curve"):
        assert list(load(data="t,t_1,t_2,t_3\n1,2,3,4\n")) == ["t", "t_curve"]


def test_labels_are_never_covariates(load):
    rows = [f"{i},{100 - i},n{i},2024-01-1{i},{'ab'[i % 2]},{i}.5" for i in range(9)]
    data = load(data="\n".join([",PatientID,who,seen,arm,y", *rows]))
    assert list(data) == ["arm", "y"]
    assert set(data.coords) == {"obs", "row_label", "PatientID", "who", "seen"}
    assert data.indexes["obs"][0] == 100


@pytest.mark.parametrize(("id_name", "argument"), [("id", "day"), ("tree", "day"), ("id", "rpm")])
def test_a_long_table_is_detected(load, id_name, argument):
    data = load(data=LONG.replace("id,day,x", f"{id_name},{argument},height"))
    assert data["height"].dims == ("obs", argument)
    assert_array_equal(data["height"], [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(data["y"], [0.1, 0.2])


def test_two_possible_arguments_are_asked_about(load):
    content = LONG.replace(",x,", ",week,")
    with pytest.raises(InputError, match=r"argument=.*'day', 'week'"):
        load(data=content)
    assert load({"argument": "day"}, data=content)["week"].dims == ("obs", "day")


@pytest.mark.parametrize(
    ("points", "grid"),
    [(["Jan", "Mar"], [1, 3]), (["week 2", "week 10"], [2, 10]), (["8:30", "10:00"], [8.5, 10])],
)
def test_worded_arguments(load, points, grid):
    assert_array_equal(load(data="id,time,v\nA,{},1\nA,{},2\n".format(*points))["time"], grid)


def test_a_scalar_may_stand_on_one_row_of_its_id(load):
    data = load(data="id,day,x,y\nA,1,1,\nA,2,2,0.1\nB,1,3,0.2\nB,5,4,\n")
    assert_array_equal(data["y"], [0.1, 0.2])
    assert_array_equal(data["x"], [[1, 2, np.nan], [3, np.nan, 4]])


def test_curves_stacked_under_a_name_column(load):
    data = load(data="id,what,day,value\nA,u,1,1\nA,u,2,2\nA,v,1,3\nA,v,7,4\n")
    assert_array_equal(data["v"], [[3, 4]])
    assert_array_equal(data["v_day"], [1, 7])


def test_repeated_lines_merge_only_when_they_agree(load):
    with pytest.warns(CurvesiftWarning, match="'8' repeat"):
        assert load(data=LONG + "B,3,6,0.2\n")["x"].shape == (2, 3)
    with pytest.raises(InputError, match=r"rows 7 and 8 .* values of 'x'"):
        load(data=LONG + "B,3,9,0.2\n")


def test_a_long_table_needs_every_id(load):
    with pytest.raises(InputError, match="row 3, column 'id' is empty"):
        load(data=LONG.replace("A,2", ",2"))


def test_samples_in_columns(load):
    data = load(nir="Wavelength (nm),A,B,C\n404,3,6,9\n402,2,5,8\n400,1,4,7\n", lab=LAB)
    assert_array_equal(data["nir"].sel(obs="B"), [4, 5, 6])
    assert data["y"].sel(obs="B") == 0.2


@pytest.mark.parametrize("id_name", ["sample", "tube", "obs", ""])
def test_files_are_joined_by_id_not_order(load, id_name):
    data = load(nir=NIR.replace("sample", id_name), lab=LAB.replace("sample", id_name.upper()))
    assert_array_equal(data["y"].sel(obs=["A", "B", "C"]), [0.1, 0.2, 0.3])
    assert_array_equal(data["nir"][:, 0], [1, 4, 7])
    assert not {"SAMPLE", "TUBE"} & set(data.coords)


def test_ids_match_without_leading_zeros_or_case(load):
    data = load(a="id,x\n007,1\nb,2\n", b="id,y\nB,4\n7,3\n")
    assert_array_equal(data["y"], [3, 4])


def test_unmatched_ids_are_reported(load):
    with pytest.warns(CurvesiftWarning) as caught:
        data = load(nir=NIR, lab=LAB.replace("C", "D"))
    assert list(data.indexes["obs"]) == ["A", "B"]
    assert [message[-4:] for message in own_messages(caught)] == ["'C'.", "'D'."]


def test_a_repeated_id_takes_its_scalars_from_the_other_file(load):
    with pytest.warns(CurvesiftWarning, match="'sample' repeats"):
        assert_array_equal(load(lab=LAB, nir=NIR + "A,0,0,0\n")["y"], [0.1, 0.2, 0.3, 0.1])


def test_batches_of_samples_are_stacked(load):
    data = load(a="id,t_1,t_2,t_3\nA,1,2,3\n", b="id,t_2,t_3,t_4\nB,4,5,6\n")
    assert_array_equal(data["t"], [[1, 2, 3, np.nan], [np.nan, 4, 5, 6]])


def test_long_files_keep_their_own_grids(load):
    data = load(a=LONG, b="id,day,z\nB,5,1\nB,9,2\nA,5,3\nA,9,4\n")
    assert data["x"].shape == (2, 3)
    assert_array_equal(data["z"], [[3, 4], [1, 2]])


def test_files_without_ids_are_joined_by_order_and_say_so(load):
    with pytest.warns(CurvesiftWarning, match="order of rows"):
        data = load(nir="1,2,3\n5,6,7\n8,9,9\n", y="y\n0,5\n1,5\n")
    assert_array_equal(data["y"], [0.5, 1.5])


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        ({"id": "sampel"}, {"nir": NIR}, "Did you mean 'sample'"),
        ({"argument": "dya"}, {"a": LONG}, "Did you mean 'day'"),
        ({"id": "day", "argument": "day"}, {"a": LONG}, "both the id and the argument"),
        ({}, {"nir": NIR, "lab": "sample,y\nX,1\n"}, "No id is in every table"),
        ({}, {"nir": NIR + "A,0,0,0\n", "lab": LAB + "B,1\n"}, "Ids repeat in both"),
        ({}, {"a": LAB, "b": LAB.replace("0.1", "9")}, "both have 'y'"),
        ({}, {"nir": NIR, "lab": "y\n0.5\n"}, r"lab\.csv has no id"),
        ({}, {"nir": NIR, "lab": LAB + ",4\n"}, "rows with no 'sample'"),
        ({"argument": "day"}, {"a": "id,day,x\nA,,1\nA,,2\n"}, "no values of 'day'"),
        ({}, {"a": "id,day,y\nA,1,5\nA,2,5\n"}, "no column of numbers varies"),
        ({}, {}, "read takes paths"),
    ],
)
def test_what_cannot_be_read_is_named(load, options, files, message):
    with pytest.raises(InputError, match=message):
        load(options, **files)


def test_describe(load):
    data = load(data="id,arm,y,t_1,t_2,t_4\nA,u,1,1,2,3\nB,v,,4,,6\n")
    assert describe(data).splitlines() == [
        "Rows: 2",
        "Curves: 1",
        "  t: 3 points from 1 to 4, holes in 1 row (17% of values)",
        "Scalars: y (1 missing)",
        "Categories: arm (2 levels)",
        "Labels, not covariates: id",
        "How it was read:",
        "  data.csv: a row for each sample, named by 'id'. To change that, pass id=.",
    ]


@pytest.mark.parametrize("options", [{}, {"id": "station", "argument": "month"}])
def test_japan(data_dir, options):
    with pytest.warns(CurvesiftWarning, match="left out 'flagged'"):
        data = read(data_dir / "japan_monthly.csv", data_dir / "japan_stations.csv", **options)
    assert dict(data.sizes) == {"obs": 157, "month": 12}
    assert set(data.coords) == {"obs", "month", "station", "name"}
    assert data["temp"].sel(obs=47401, month=3) == -0.6
    assert data["annual_precip"].sel(obs=47401) == 1109.2


@pytest.mark.parametrize("options", [{}, {"id": "subject"}])
def test_dti(data_dir, options):
    with pytest.warns(CurvesiftWarning, match="'subject' repeats"):
        data = read(data_dir / "dti.csv", **options)
    assert dict(data.sizes) == {"obs": 382, "cca_grid": 93, "rcst_grid": 55}
    assert set(data) == {"case", "sex", "pasat", "cca", "rcst"}
    assert data["pasat"].count() == 340


@pytest.mark.parametrize("options", [{}, {"id": "id", "argument": "day"}])
def test_pbc(data_dir, options):
    data = read(data_dir / "pbcseq.csv", **options)
    assert data.sizes["obs"] == 312
    assert data["bili"].count() == 1945
    assert [k for k in data if data[k].ndim == 1] == ["futime", "status", "trt", "age", "sex"]
    assert "rownames" not in data


def test_a_further_layout_reports_faulty_cells_without_code_of_its_own(load, monkeypatch):
    def read_as_one_curve(table, id_columns):
        ids = Measurements("id", table.labels("id"), is_label=True)
        curve = Measurements("x", table.matrix(["low", "high"]), (Axis("level", np.arange(2)),))
        return Contents(len(table), [ids, curve], "id")

    monkeypatch.setattr(layouts, "LAYOUTS", (SimpleNamespace(read=read_as_one_curve),))
    assert_array_equal(load(a="id,low,high\nA,1,2\nB,3,4\n")["x"], [[1, 2], [3, 4]])
    with pytest.raises(InputError, match="row 3, column 'high': 'x' is not a number"):
        load(a="id,low,high\nA,1,2\nB,3,x\nC,5,6\n")


def test_a_time_too_large_for_a_number_is_refused(load):
    log = "id,time,x\nA,0:00,1\nA,4:00,2\nA,8:00,3\nB,0:00,4\nB,4:00,5\nB,8:00,6\n"
    with pytest.raises(InputError, match="'time' is infinite"):
        load(log=log.replace("B,8", "B," + "3" * 400))
