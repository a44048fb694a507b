"""Guesses that decide what the data means are checked against the data, and stated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import describe

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

RNG = np.random.default_rng(0)
PLOTS = [f"P{i}" for i in range(8)]
RAIN, TEMP = RNG.normal(3, 1, (8, 4)).round(3), RNG.normal(15, 1, (8, 4)).round(3)
CROPS = pd.DataFrame({"plot": PLOTS, "crop": np.arange(8) + 0.5})
MONTHS = ["Jan", "Feb", "Mar", "Apr"]


def variable_rows(key, levels=("rain", "temp"), curves=(RAIN, TEMP)):
    parts = [pd.DataFrame(curve, columns=MONTHS).assign(plot=PLOTS) for curve in curves]
    frame = pd.concat(
        part.assign(**{key: level}) for part, level in zip(parts, levels, strict=True)
    )
    return frame[["plot", key, *MONTHS]]


def test_a_row_for_each_variable_is_a_curve_for_each(save):
    frame = variable_rows("PARAMETER")
    frame = frame.assign(unit=np.repeat(["mm", "C"], 8), total=frame[MONTHS].sum(axis=1))
    for data in (
        cs.read(save("w.csv", frame), save("c.csv", CROPS[::-1])),
        cs.dataset(frame.merge(CROPS)),
    ):
        assert set(data) == {"rain", "temp", "rain_total", "temp_total", "crop"}
        assert_allclose([data["rain"], data["temp"]], [RAIN, TEMP])
        assert_allclose(data["temp_total"], TEMP.sum(axis=1))
        assert_array_equal(data["crop"], CROPS["crop"])
    assert "each 'PARAMETER' was read as a curve" in describe(cs.read(save("w.csv", frame)))
    assert cs.read(save("w.csv", frame), scalars="parameter").sizes["obs"] == 16


@pytest.mark.parametrize(("levels", "name"), [(("rain", "temp"), "temp"), ((45, 10), "what_10")])
def test_rows_that_differ_in_kind_are_curves_under_any_name(save, levels, name):
    with pytest.warns(CurvesiftWarning, match="each 'what' was read as a curve"):
        data = cs.read(save("w.csv", variable_rows("what", levels).merge(CROPS)))
    assert_allclose(data[name], TEMP)


def test_a_variable_may_be_misspelt_and_a_response_given_once(save):
    frame = variable_rows("variable").merge(CROPS)
    frame.loc[0, ["variable", "crop"]] = "Rain.", np.nan
    with pytest.warns(CurvesiftWarning, match=r"'Rain\.', 'rain' in 'variable'.*read as one"):
        data = cs.read(save("w.csv", frame))
    assert_allclose(data["rain"], RAIN)
    assert_array_equal(data["crop"], CROPS["crop"])


def test_scans_and_rows_with_their_own_response_stay_rows(save):
    scans = variable_rows("side", ("top", "bottom"), (RAIN, RAIN + 0.1)).merge(CROPS)
    own = variable_rows("what").assign(crop=np.arange(16) + 0.5)
    one_spectrum = variable_rows("analyte", curves=(RAIN, RAIN)).assign(y=np.arange(16) + 0.5)
    for frame in (scans, own, one_spectrum):
        assert cs.read(save("w.csv", frame)).sizes["obs"] == 16


def test_rows_that_may_be_either_are_named(save):
    with pytest.warns(CurvesiftWarning, match="differ about as much as samples"):
        cs.read(save("w.csv", variable_rows("what", curves=(RAIN, TEMP - 12)).merge(CROPS)))


@pytest.mark.parametrize("key", ["parameter_cd", "code"])
@pytest.mark.parametrize("is_first", [False, True])
def test_a_long_table_may_name_its_variables_by_codes(save, key, is_first):
    lines = variable_rows(key, (45, 10)).melt(
        [key, "plot"] if is_first else ["plot", key], var_name="month"
    )
    for paths in (
        [save("w.csv", lines), save("c.csv", CROPS)],
        [save("a.csv", lines.merge(CROPS))],
    ):
        data = cs.read(paths)
        assert_allclose([data[f"{key}_45"], data[f"{key}_10"]], [RAIN, TEMP])


def test_a_variable_in_the_id_is_still_a_curve(save):
    lines = variable_rows("parameter_cd", (45, 10)).melt(["plot", "parameter_cd"], var_name="month")
    data = cs.read(save("w.csv", lines), save("c.csv", CROPS), id="plot,parameter_cd")
    assert_allclose(data["parameter_cd_10"], TEMP)


def test_scans_that_disagree_in_a_category_are_named():
    rng, samples = np.random.default_rng(0), np.repeat(np.arange(12), 3)
    variety = np.where(samples % 2, "early", "late")
    variety[13] = "early"
    own = {"x": rng.normal(size=(36, 6)), "y": rng.normal(size=12)[samples], "variety": variety}
    data = cs.dataset(own, sample=[f"P{i}" for i in samples])
    with pytest.warns(CurvesiftWarning) as caught:
        cs.fit(data, "y")
    assert any("scans of 'P4' disagree in 'variety'" in str(each.message) for each in caught)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_rows_changes_no_role(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"year": np.arange(1981, 2001), "plant_no": np.r_[1:11, 14:24]})
    frame["seed_number"] = np.sort(rng.choice(900, 20, replace=False))
    for rows in (frame, frame.sample(frac=1, random_state=seed).reset_index(drop=True)):
        assert list(cs.dataset(rows)) == ["seed_number"]


@pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")
def test_years_beside_curves_are_not_suspected_to_be_a_grid(save):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 4)))
    frame.columns = ["harvest", "temp_1", "temp_2", "temp_3"]
    frame.insert(0, "year", np.arange(1990, 1998))
    assert cs.read(save("a.csv", frame)).sizes["obs"] == 8
    with pytest.raises(CurvesiftWarning, match="pass argument='year'"):
        cs.read(save("b.csv", frame.set_axis(["year", "s1", "s2", "s3", "s4"], axis=1)))


@pytest.mark.parametrize(("form", "first"), [("{}/01/2024", "day"), ("01/{}/2024", "month")])
def test_the_order_of_day_and_month_is_stated(save, form, first):
    lines = "".join(f"{i},{form.format(day)},{day}.5\n" for i in "AB" for day in range(11, 15))
    notes = cs.read(save("a.csv", "id,date,temp\n" + lines)).encoding["notes"]
    assert f"Dates such as '{form.format(13)}' were read with the {first} first." in notes


SPECTRA = pd.DataFrame(RAIN, columns=[400, 402, 404, 406])


def two_tables(save, lead, values, names=("name", "name")):
    """The second lists the samples backwards."""
    spectra = pd.concat([pd.DataFrame({lead: values, names[0]: PLOTS}), SPECTRA], axis=1)
    lab = pd.DataFrame({lead: values, names[1]: PLOTS[::-1], "ash": np.arange(8)[::-1] + 0.5})
    return save("nir.csv", spectra), save("lab.csv", lab)


@pytest.mark.parametrize(
    ("lead", "values"), [("ID", range(1, 9)), ("", range(8)), ("operator_id", list("abababab"))]
)
def test_a_column_that_names_no_sample_does_not_join(save, lead, values):
    with pytest.warns(CurvesiftWarning, match="joined by 'name', since"):
        data = cs.read(two_tables(save, lead, values))
    assert_array_equal(data["ash"], np.arange(8) + 0.5)
    assert "joined by 'name'" in describe(data)


def test_a_pairing_that_other_names_contradict_is_refused(save):
    paths = two_tables(save, "ID", range(1, 9), ("probe", "tube"))
    with pytest.raises(InputError, match=r"'probe' 'P0' of nir\.csv beside 'tube' 'P7'.*id="):
        cs.read(paths)
    with pytest.warns(CurvesiftWarning, match="8 rows disagree"):
        cs.read(paths, id="ID")


@pytest.mark.parametrize("has_ids", [False, True])
def test_stations_with_other_columns_are_stacked(save, has_ids):
    for i, (name, columns) in enumerate(
        {"A": ["rain"], "B": ["rain", "snow"], "C": ["rain"]}.items()
    ):
        frame = pd.DataFrame({"station": name, "date": pd.date_range("2020-01-01", periods=4)})
        frame = frame.assign(**dict.fromkeys(columns, RAIN[i]))
        path = save(f"w/{name}.csv", frame if has_ids else frame.drop(columns="station"))
    data = cs.read(path.parent, save("y.csv", "station,y\nC,3.5\nB,2.5\nA,1.5\n"))
    assert_allclose(data["rain"], RAIN[:3])
    assert_array_equal(data["snow"].count("date"), [0, 4, 0])
    assert_array_equal(data["y"], [1.5, 2.5, 3.5])


def test_batches_may_lack_a_curve(save):
    first, second = "id,r_1,r_2,r_3\nA,1,2,3\n", "id,r_1,r_2,r_3,s_1,s_2,s_3\nB,4,5,6,7,8,9\n"
    with pytest.warns(CurvesiftWarning, match=r"a\.csv lacks 's'"):
        data = cs.read(save("a.csv", first), save("b.csv", second))
    assert_array_equal(data["s"], [[np.nan] * 3, [7, 8, 9]])


def test_names_of_files_match_with_their_accents_decomposed(save):
    for name, level in (("E\u0301rable", 1), ("Che\u0302ne", 2)):
        path = save(f"nir/{name}.csv", "".join(f"{400 + i},{level}.5\n" for i in range(6)))
    data = cs.read(path.parent, save("lab.csv", "sample,ash\nÉrable,1.5\nChêne,2.5\n"))
    assert_array_equal(data["nir"][:, 0], data["ash"])
    assert set(data["sample"].values) == {"Érable", "Chêne"}


def test_a_sorted_response_is_no_grid(tmp_path):
    spectra, ash = RNG.normal(size=(20, 30)), np.sort(RNG.normal(size=20))
    savemat(tmp_path / "a.mat", {"X": spectra, "ash": ash})
    assert_array_equal(cs.read(tmp_path / "a.mat")["X"], spectra)
    savemat(tmp_path / "a.mat", {"X": spectra, "v": np.linspace(4, 9, 20)})
    assert_array_equal(cs.read(tmp_path / "a.mat")["X"], spectra.T)


def test_percentages_among_fractions_are_on_one_scale(save):
    with pytest.warns(CurvesiftWarning, match=r"row 3, column 'y': '5\.17%' was read as 0\.0517"):
        data = cs.read(save("a.csv", "id,y\nA,0.0766\nB,5.17%\nC,0.031\n"))
    assert_allclose(data["y"], [0.0766, 0.0517, 0.031])
    assert_allclose(cs.read(save("a.csv", "id,y\nA,7.66\nB,5.17%\n"))["y"], [7.66, 5.17])
    with pytest.warns(CurvesiftWarning, match="may or may not be.*a fit cannot use 'y'"):
        cs.read(save("a.csv", "id,y\nA,0.5\nB,5%\nC,0.4\n"))
