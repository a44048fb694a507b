"""A file for each sample, and batches of samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import own_messages

from curvesift.data import limits
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import read
from curvesift.io.tables.ids import loose

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

GRID = 400.0 + 2 * np.arange(8)
SPECTRA = {"S1": GRID / 100 + 0.125, "S2": GRID / 50 + 0.125, "S10": GRID / 25 + 0.125}
LAB = "sample,ash\nS10,3.5\nS1,1.5\nS2,2.5\n"


def lines(values, separator=",", grid=GRID):
    return "".join(f"{x:g}{separator}{y:.4f}\n" for x, y in zip(grid, values, strict=True))


def only_curve(data):
    (curve,) = (item for item in data.data_vars.values() if item.ndim == 2)
    return curve


EXPORTS = {
    "bare": lines,
    "header": lambda y: "Wavelength (nm),Abs\n" + lines(y),
    "unusual header": lambda y: "shift,signal\n" + lines(y),
    "own header": lambda y: f"nm,scan {y[0]}\n" + lines(y),
    "descending": lambda y: lines(y[::-1], "\t", GRID[::-1]),
    "decimal commas": lambda y: lines(y, ";").replace(".", ","),
    "spaces and decimal commas": lambda y: lines(y, "  ").replace(".", ","),
    "utf-16 with a title": lambda y: ("Export of a scan\n\n" + lines(y, "\t")).encode("utf-16"),
    "notes around": lambda y: f"TITLE,a\nXUNITS,NM\nNPOINTS,8\nXYDATA\n{lines(y)}\nDate,today\n",
    "two lines of words": lambda y: "New dataset,by me\ncm-1,%T\n" + lines(y),
    "trailing commas": lambda y: lines(y).replace("\n", ",\r\n"),
}


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
def test_a_folder_is_joined_by_the_names_of_its_files(save, export):
    paths = [save(f"nir/{name}.txt", export(values)) for name, values in SPECTRA.items()]
    save("nir/.DS_Store", b"\0\0\0\1")
    for given in (paths[0].parent, paths, paths[0].parent / "*.txt"):
        data = read(given, save("lab.csv", LAB))
        curve = only_curve(data)
        assert_array_equal(data["sample"], list(SPECTRA))
        assert_array_equal(data["ash"], [1.5, 2.5, 3.5])
        assert_allclose(curve, list(SPECTRA.values()))
        assert_array_equal(curve[curve.dims[1]], GRID)


@pytest.mark.parametrize("form", ["bare", "header", "notes around"])
def test_one_export_is_one_sample(save, form):
    data = read(save("S2.csv", EXPORTS[form](SPECTRA["S2"])))
    assert_allclose(only_curve(data).sel(obs="S2"), SPECTRA["S2"])


def test_replicate_files_keep_the_id_of_their_sample(save):
    for name, values in SPECTRA.items():
        for scan in (1, 2):
            path = save(f"nir/run_{name}_{scan}.csv", lines(values + scan))
    with pytest.warns(CurvesiftWarning) as caught:
        data = read(path.parent, save("lab.csv", LAB.replace("sample", "vial")))
    assert "'S1' from 'run_S1_1'" in own_messages(caught)[0]
    assert_array_equal(data.coords["vial"], np.repeat(list(SPECTRA), 2))
    assert_array_equal(data["ash"], np.repeat([1.5, 2.5, 3.5], 2))
    assert_allclose(data["nir"][3], SPECTRA["S2"] + 2)


def test_two_folders_are_two_curves_or_two_batches(save, tmp_path):
    for name, values in SPECTRA.items():
        for folder, own in (("nir", name), ("uv", name), ("later", name + "b")):
            save(f"{folder}/{own}.csv", "nm,absorbance\n" + lines(values + len(folder)))
    both = read(tmp_path / "nir", tmp_path / "uv")
    assert_allclose(both["nir"] - both["uv"], 1)
    assert read(tmp_path / "nir", tmp_path / "later")["nir"].shape == (6, 8)


def test_the_table_and_other_things_may_lie_in_the_folder(save):
    for name, values in SPECTRA.items():
        save(f"nir/{name}.csv", lines(values))
    save("nir/plot.png", b"\x89PNG\r\n\x1a\n\0")
    with pytest.warns(CurvesiftWarning, match="plot.png is a picture"):
        data = read(save("nir/lab.csv", LAB).parent)
    assert data["ash"].sel(obs="S2") == 2.5 and data["nir"].shape == (3, 8)


@pytest.mark.parametrize(("shift", "said"), [(0.01, None), (0.7, "interpolated")])
@pytest.mark.filterwarnings("always")
def test_shifted_grids_become_one(save, recwarn, shift, said):
    for i, name in enumerate(SPECTRA):
        grid = GRID + shift * (i > 0)
        path = save(f"nir/{name}.csv", lines(grid / 100, grid=grid))
    curve = read(path.parent)["nir"]
    assert curve.shape == (3, 8)
    assert_allclose(curve[:, 1:], [GRID[1:] / 100] * 3, atol=2e-4)
    assert [said in message for message in own_messages(recwarn)] == [True] * bool(said)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("S3.csv", lines(GRID).replace("404.0000", "over"), r"S3\.csv, row 3.*'over'"),
        ("S3.csv", lines(GRID, grid=GRID / 1000), r"S3\.csv has nothing in common"),
        ("S1.txt", lines(GRID), "'S1' twice"),
    ],
)
def test_a_faulty_file_is_named(save, name, content, message):
    for sample, values in SPECTRA.items():
        save(f"nir/{sample}.csv", lines(values))
    with pytest.raises(InputError, match=message):
        read(save(f"nir/{name}", content).parent)


def test_a_logger_file_for_each_site_is_cut_into_years(save):
    dates = pd.to_datetime([f"{year}-06-{day}" for year in (2021, 2022) for day in range(11, 16)])
    for i, site in enumerate("AB"):
        frame = pd.DataFrame({"date": dates, "temp": np.arange(10.0) + 10 * i, "rain": dates.day})
        path = save(f"weather/{site}.csv", frame)
    crops = save("crops.csv", "site,year,crop\nB,2022,4.5\nA,2021,1.5\nA,2022,2.5\nB,2021,3.5\n")
    data = read(path.parent, crops, align="year")
    assert_array_equal(data["temp"], np.arange(20).reshape(4, 5))
    assert_array_equal(data["crop"], [1.5, 2.5, 3.5, 4.5])


def test_numbered_tables_of_laboratory_values_are_not_samples(save):
    nir = pd.DataFrame({"tube": range(1, 13), **{f"n_{j}": np.arange(12) / j for j in (1, 2, 3)}})
    lab = pd.DataFrame({"tube": range(1, 13), "ash": np.arange(12) / 8})
    data = read(save("nir.csv", nir), save("lab1.csv", lab[:6]), save("lab2.csv", lab[6:]))
    assert_array_equal(data["ash"], lab["ash"])


@pytest.mark.parametrize(("limit", "value"), [("MAX_FILES", 2), ("MAX_FOLDER_BYTES", 100)])
def test_a_folder_past_a_limit_is_refused_unopened(save, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    paths = [save(f"nir/{name}.xlsx", b"PK\x03\x04" * 20) for name in SPECTRA]
    with pytest.raises(InputError, match=f"limit of {value}"):
        read(paths[0].parent)


@pytest.mark.parametrize("lead", ["sample,", ",", ""])
def test_batches_of_a_nameless_curve_are_stacked(save, lead):
    ids = {"sample,": ("A,", "B,"), ",": ("1,", "1,"), "": ("", "")}[lead]
    monday = save("monday.csv", f"{lead}ash,400,410,420\n{ids[0]}1.5,1,2,3\n")
    tuesday = save("tuesday.csv", f"{lead}ash,400.02,410.02,420.02\n{ids[1]}2.5,4,5,6\n")
    data = read(monday, tuesday)
    assert_array_equal(data["monday"], [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(data["ash"], [1.5, 2.5])


def test_batches_of_two_curves_on_one_grid_go_by_their_names(save):
    rows = {"temp_a": "A,1,1,1", "rain_a": "A,2,2,2", "rain_b": "B,3,3,3", "temp_b": "B,4,4,4"}
    data = read(save(f"{name}.csv", f"id,1,2,3\n{row}\n") for name, row in rows.items())
    assert_array_equal(data["temp_a"][:, 0], [1, 4])
    assert_array_equal(data["rain_a"][:, 0], [2, 3])


def test_a_batch_may_lack_a_scalar(save):
    first, second = "id,ash,oil,1,2,3\nA,1.5,7,1,2,3\n", "id,ash,1,2,3\nB,2.5,4,5,6\n"
    with pytest.warns(CurvesiftWarning, match=r"b\.csv lacks 'oil'"):
        assert_array_equal(read(save("a.csv", first), save("b.csv", second))["oil"], [7, np.nan])


def test_numbered_files_with_samples_in_columns_stay_curves(save):
    paths = [save(f"ex{i}.csv", f"nm,A,B\n400,1,{i}\n402,3,4\n404,5,6\n") for i in (1, 2)]
    assert list(read(paths)) == ["ex1", "ex2"]


def test_the_table_may_list_the_files_with_their_endings(save):
    paths = [save(f"nir/{name}.txt", lines(values)) for name, values in SPECTRA.items()]
    data = read(paths, save("lab.csv", "scan,ash\nS2.txt,2.5\nS1.txt,1.5\nS10.txt,3.5\n"))
    assert_array_equal(data["ash"], [1.5, 2.5, 3.5])


def test_a_sheet_for_each_sample(tmp_path, save):
    with pd.ExcelWriter(tmp_path / "nir.xlsx") as book:
        for name, values in SPECTRA.items():
            pd.DataFrame({"nm": GRID, "Abs": values}).to_excel(book, sheet_name=name, index=False)
    data = read(tmp_path / "nir.xlsx", save("lab.csv", LAB))
    assert_allclose(data["Abs"].sel(obs="S2"), SPECTRA["S2"])


def test_files_are_never_joined_by_their_order(save):
    paths = [save(f"nir/{name}.txt", lines(values)) for name, values in SPECTRA.items()]
    with pytest.raises(InputError, match=r"No column of lab\.csv .*'S1'"):
        read(paths, save("lab.csv", "oil,ash\n0.1,2.5\n0.2,1.5\n0.3,3.5\n"))


@pytest.mark.parametrize("name", ["S{:03}_{}", "S{:03}{}", "S{:03}-rep{}", "S{:03}#{}", "S{}-{}"])
@pytest.mark.parametrize("listed", ["S{:03}", "s{}", "S-{}", "{}"])
def test_replicates_find_their_sample_however_it_is_spelt(save, name, listed):
    samples = [1, 2, 3, 7, 12]
    for sample in samples:
        for scan in "ab" if name[-3] in "_}" else "12":
            path = save(f"nir/{name.format(sample, scan)}.csv", lines(GRID + sample))
    lab = pd.DataFrame({"sample": map(listed.format, samples), "ash": np.add(samples, 0.5)})
    with pytest.warns(CurvesiftWarning) as caught:
        data = read(path.parent, save("lab.csv", lab[::-1]))
    [message] = own_messages(caught)
    assert "are its replicates" in message
    assert_allclose(data["nir"][:, 0] - 400, np.repeat(samples, 2))
    assert_allclose(data["ash"], np.repeat(samples, 2) + 0.5)


def test_the_number_of_a_replicate_is_not_taken_for_an_id(save):
    for sample in ("oat", "rye", "corn", "rice", "teff"):
        for scan in (1, 2):
            path = save(f"nir/{sample}_{scan}.csv", lines(GRID))
    lab = pd.DataFrame({"sample": range(1, 6), "ash": np.arange(5) + 0.5})
    with pytest.raises(InputError, match="No id is in every table"):
        read(path.parent, save("lab.csv", lab))


def test_ids_are_alike_but_for_their_spelling():
    assert len(set(map(loose, ["A_2011.0", "a_2011", "A-02011", "A 2011"]))) == 1
    assert len(set(map(loose, ["S0", "S1", "S10", "S1_1", "S11", "S1.1", "S1.01"]))) == 7


def test_a_folder_may_have_the_name_of_the_id(save):
    paths = [save(f"sample/{name}.txt", lines(values)) for name, values in SPECTRA.items()]
    assert read(paths, save("lab.csv", LAB))["sample_curve"].shape == (3, 8)
