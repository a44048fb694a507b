import datetime
import gzip
import struct
import zipfile

import h5netcdf
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_matrix

import curvesift as cs
from curvesift.data import limits
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import read

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

FRAME = pd.DataFrame(
    {"id": ["A", "B"], "arm": ["u", None], "ill": [True, False], "y": [0.5, 1.234]}
    | {"t_1": [1, 4], "t_2": [2, np.nan], "t_3": [3, 6]}
)
NIR = [["id", 400, 400.5, 401], ["A", 1, 2, 3], ["B", 4, 5, 6]]
LAB = [["id", "y"], ["B", 0.2], ["A", 0.1]]
WRITERS = {
    "data.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "data.parquet": FRAME.to_parquet,
    "indexed.parquet": FRAME.set_index("id").to_parquet,
    "data.csv.gz": lambda path: FRAME.to_csv(path, index=False),
}


@pytest.fixture
def csv(tmp_path):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same(tmp_path, csv, name):
    WRITERS[name](tmp_path / name)
    xr.testing.assert_identical(read(tmp_path / name), read(csv))


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read(path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_round_trip(tmp_path, csv, engine):
    read(csv).to_netcdf(tmp_path / "data.nc", engine=engine)
    xr.testing.assert_equal(read(tmp_path / "data.nc"), read(csv))


def test_netcdf_with_its_own_dimension_joins_a_table(tmp_path, csv):
    stored = xr.Dataset(
        {"nir": (("nm", "sample"), [[1.0, 2], [3, 4], [5, 6]]), "gain": ("nm", [1, 1, 1])},
        coords={"sample": ["B", "A"], "nm": [4, 5, 6]},
    )
    stored.to_netcdf(tmp_path / "nir.nc", engine="h5netcdf")
    with pytest.warns(CurvesiftWarning, match="left out 'gain'"):
        data = read(csv, tmp_path / "nir.nc")
    assert_array_equal(data["nir"], [[2, 4, 6], [1, 3, 5]])
    assert_array_equal(data.indexes["nm"], [4, 5, 6])


def test_sheets_are_joined_and_name_their_curves(workbook):
    data = read(workbook(nir=[["Spectra of 2024"], [], *NIR], lab=LAB))
    assert_array_equal(data["nir_grid"], [400, 400.5, 401])
    assert_array_equal(data["y"], [0.1, 0.2])


@pytest.mark.parametrize("notes", [[["Ask Ann"]], [["key", "value"], ["by", "Ann"], ["at", "UW"]]])
def test_a_sheet_of_notes_is_left_out(workbook, notes):
    with pytest.warns(CurvesiftWarning, match="Left out.*'notes'"):
        assert list(read(workbook(notes=notes, nir=NIR, lab=LAB))) == ["nir", "y"]


def test_sheets_can_be_chosen(workbook):
    path = workbook(nir=NIR, lab=LAB)
    assert list(read(path, sheet="NIR")) == ["nir"]
    with pytest.raises(InputError, match=r"Choose from .*'nir', 'lab'"):
        read(path, sheet="raman")


def test_numbers_typed_as_text_beside_true_numbers(workbook):
    data = read(workbook(lab=[["id", "y"], ["A", "1,5"], ["B", 1.234], ["C", "2,125"]]))
    assert_array_equal(data["y"], [1.5, 1.234, 2.125])


@pytest.mark.parametrize("stray", ["high", datetime.datetime(2024, 5, 1)])
def test_a_stray_cell_names_its_sheet_and_row(workbook, stray):
    with pytest.warns(CurvesiftWarning, match="sheet 'lab', row 5, column 'y'"):
        read(workbook(lab=[[], *LAB, ["C", stray]]))


def test_excel_dates_as_the_argument(workbook):
    days = [datetime.datetime(2024, 2, 1), datetime.datetime(2024, 2, 1, 12)]
    data = read(workbook(a=[["id", "date", "v"], ["A", days[0], 1], ["A", days[1], 2]]))
    assert list(data.indexes["date"]) == days


def test_old_workbooks_and_missing_files_are_named(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    for name, message in [("old.xls", r"Save it as \.xlsx"), ("no.csv", "no file")]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("limit", "what"),
    [
        ("MAX_FILE_BYTES", "bytes"),
        ("MAX_FILE_COLUMNS", "columns"),
        ("MAX_ROWS", "rows"),
        ("MAX_CELLS_IN_MEMORY", "cells"),
        ("MAX_GRID_POINTS", "grid points"),
    ],
)
@pytest.mark.parametrize("name", ["data.xlsx", "data.parquet", "data.csv.gz"])
def test_limits(tmp_path, monkeypatch, name, limit, what):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"{what} in .* above the limit"):
        read(tmp_path / name)


def test_a_grid_that_would_not_fit_is_refused(tmp_path, monkeypatch):
    lines = np.arange(600)
    table = pd.DataFrame({"id": lines // 2, "day": lines / 8, "v": lines % 7})
    table.to_csv(tmp_path / "long.csv", index=False)
    monkeypatch.setattr("curvesift.data.limits.MAX_CELLS_IN_MEMORY", 100_000)
    with pytest.raises(InputError, match="180,000 cells"):
        read(tmp_path / "long.csv")


def test_a_sheet_stretched_by_a_stray_cell_is_refused(workbook):
    with pytest.raises(InputError, match="nearly all empty"):
        read(workbook(a=[{"A": "y", "XFD": "stray"}, *[[0.5]] * 400]))


def test_small_files_that_unpack_hugely_are_refused(tmp_path, workbook):
    filler = b" " * 30_000_000
    path = workbook(nir=NIR)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", filler)
    (tmp_path / "data.csv.gz").write_bytes(gzip.compress(filler))
    for file in (path, tmp_path / "data.csv.gz"):
        with pytest.raises(InputError, match="once unpacked"):
            read(file)


def test_a_failed_formula_is_missing(workbook):
    with pytest.warns(CurvesiftWarning, match="row 4, column 2 holds '#DIV/0!'"):
        assert_array_equal(read(workbook(lab=[*LAB, ["C", "#DIV/0!"]]))["y"], [0.2, 0.1, np.nan])


def test_a_chart_sheet_is_passed_over(workbook):
    book = openpyxl.load_workbook(path := workbook(lab=LAB))
    book.create_chartsheet("chart", 0)
    book.save(path)
    assert_array_equal(read(path)["y"], [0.2, 0.1])


FAR_CELLS = {
    "content.xml": '<table:table><table:table-row table:number-rows-repeated="999999"/>'
    '<table:table-row><table:table-cell table:number-columns-repeated="999"/>'
    '<table:table-cell office:value-type="string"/></table:table-row></table:table>',
    # The records of a row and of a number.
    "xl/worksheets/sheet1.bin": struct.pack("<2BI2B2Id", 0, 4, 999_999, 5, 16, 999, 0, 1.5),
}


@pytest.mark.parametrize("member", FAR_CELLS)
def test_a_far_cell_is_refused_before_the_sheet_is_loaded(tmp_path, member):
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr(member, FAR_CELLS[member])
    with pytest.raises(InputError, match="1,000,000,000 cells, nearly all empty"):
        read(tmp_path / "a.ods")


def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"obs": 30_000, "nm": 30_000}
        file.create_variable("nir", ("obs", "nm"), float, chunks=(10, 10))
    savemat(tmp_path / "a.mat", {"set": {"nir": csc_matrix((900_000_000, 1))}})
    for name in ("a.nc", "a.mat"):
        with pytest.raises(InputError, match="900,000,000 values"):
            read(tmp_path / name)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "months since 2001-01-01"},
        {"units": "days since 2001-01-01", "calendar": "360_day"},
    ],
)
def test_times_on_a_model_calendar_are_numbers(tmp_path, attrs):
    data = xr.Dataset({"x": (("obs", "time"), np.eye(4))}, {"time": ("time", np.arange(4), attrs)})
    data.to_netcdf(tmp_path / "a.nc")
    assert list(cs.read(tmp_path / "a.nc")["time"].values) == [0, 1, 2, 3]


def test_times_and_durations_backed_by_arrow_keep_their_kind():
    times = pd.Series(pd.date_range("2024-03-30 08:00", periods=3, tz="Europe/Paris"))
    frame = pd.DataFrame({"when": times, "wait": times - times[0]})
    arrow = frame.convert_dtypes(dtype_backend="pyarrow")
    xr.testing.assert_equal(*(cs.dataset(dict(own.items())) for own in (frame, arrow)))
