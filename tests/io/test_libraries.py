"""Places where a library's defaults, or a format's rarer forms, would give wrong values."""

import datetime
import decimal
import struct
import zipfile

import h5netcdf
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from scipy.io import savemat
from scipy.sparse import csc_array

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

SPECTRA = np.random.default_rng(0).uniform(0.1, 0.9, (4, 6)).astype("f4")
MULTIPLE, RANDOM_TIMES, ORDERED_TIMES, LABELLED = 0x04, 0x08, 0x10, 0x20


def spc(spectra, flags=0, y_type=2, labels=b"", log=None, padding=0):
    """A GRAMS SPC file of floats, whose Z falls as in a cooling run."""
    count, points = spectra.shape
    flags |= MULTIPLE * (count > 1)
    header = struct.pack("<3BbIddI2B", flags, 0x4B, 0, -128, points, 400, 410, count, 3, y_type)
    body = b"".join(
        struct.pack("<BbHff20x", 0, -128, i, 90 - i, 89 - i) + row.tobytes()
        for i, row in enumerate(spectra)
    )
    header = header.ljust(218, b"\0") + labels.ljust(30, b"\0")
    if log is not None:
        header += struct.pack("<I", 512 + len(body) + padding)
        body += bytes(padding) + struct.pack("<5I44x", 64 + len(log), 4096, 64, 0, 0) + log
    return header.ljust(512, b"\0") + body


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"flags": ORDERED_TIMES},
        {"flags": RANDOM_TIMES},
        {"log": b"COMMENT=T=25C\r\n\0"},
        {"log": b"A=1\r\n\0", "padding": 40},
    ],
)
def test_spc_spectra_keep_the_order_of_their_file(save, form):
    data = cs.read(save("ir/run.spc", spc(SPECTRA, **form)))
    assert_array_equal(data["ir"].sel(obs=[f"run_{i}" for i in (1, 2, 3, 4)]), SPECTRA)


@pytest.mark.parametrize("form", [{"y_type": 1}, {"flags": LABELLED, "labels": b"\0Volts\0"}])
def test_an_spc_file_of_another_quantity_is_refused(save, form):
    save("ir/A.spc", spc(SPECTRA[:1]))
    with pytest.raises(InputError, match=r"B\.spc holds (interferogram|volts)"):
        cs.read(save("ir/B.spc", spc(SPECTRA[1:2], **form)).parent)


def test_spc_labels_overrule_the_codes(save):
    labels = b"Wavenumber (cm-1)\0%T\0"
    curve = cs.read(save("ir/A.spc", spc(SPECTRA[:1], LABELLED, labels=labels)))["ir"]
    assert curve.attrs["quantity"] == "transmittance" and curve["x"].attrs["units"] == "cm-1"


def jcamp_folder(save, unit):
    for name, own in (("A", "ABSORBANCE"), ("B", unit)):
        text = f"##TITLE={name}\n##YUNITS={own}\n##XYPOINTS=(XY..XY)\n1 10\n2 10\n3 100\n##END=\n"
        path = save(f"ir/{name}.jdx", text)
    return path.parent


@pytest.mark.parametrize("unit", ["ARBITRARY UNITS", "(micromol/mol)-1m-1 (base 10)"])
def test_an_unknown_unit_is_a_quantity_of_its_own(save, unit):
    with pytest.raises(InputError, match=r"B\.jdx holds .* Export all as one quantity"):
        cs.read(jcamp_folder(save, unit))


def test_percent_transmittance_is_converted(save):
    with pytest.warns(CurvesiftWarning, match="read as absorbance"):
        assert_allclose(cs.read(jcamp_folder(save, "PERCENT TRANSMITTANCE"))["ir"][1], [1, 1, 0])


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("i2", -32767, {"scale_factor": 1.0}),
        ("f8", 500, {"valid_max": 100.0}),
        ("f8", -5, {"valid_min": 0.0, "missing_value": -1.0}),
        ("i4", 500, {"valid_range": np.array([0, 100], "i4")}),
    ],
)
def test_what_netcdf_calls_missing_is_missing(tmp_path, dtype, stored, attrs):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"obs": 2, "t": 3}
        values = np.array([[1, stored, 3], [4, 5, 6]], dtype)
        file.create_variable("x", ("obs", "t"), data=values).attrs.update(attrs)
    assert_array_equal(cs.read(tmp_path / "a.nc")["x"], [[1, np.nan, 3], [4, 5, 6]])


def test_netcdf_with_64_bit_data_is_named(save):
    with pytest.raises(InputError, match=r"CDF-5.*netCDF-4"):
        cs.read(save("a.nc", b"CDF\x05" + bytes(40)))


def workbook(path, rows, edit=(b"", b""), shown=None, epoch=None):
    """Save the rows, with a number format for column B and one replacement in the XML."""
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"] if shown else ():
        cell.number_format = shown
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(*edit))
    return path


FORMULAS = [["id", "ash"], ["A", 0], ["B", "=1+1"], ["C", 3]]


@pytest.mark.parametrize("edit", [(b"", b""), (b"</f>", b"</f><v>0</v>")])
def test_a_formula_that_was_never_calculated_is_named(tmp_path, edit):
    with pytest.warns(CurvesiftWarning, match="'B3'.*save it in a spreadsheet"):
        data = cs.read(workbook(tmp_path / "a.xlsx", FORMULAS, edit))
    assert_array_equal(data["ash"], [0, np.nan, 3])


def test_a_stored_result_is_read(tmp_path):
    path = workbook(tmp_path / "a.xlsx", FORMULAS, (b"</f>", b"</f><v>2</v>"))
    assert_array_equal(cs.read(path)["ash"], [0, 2, 3])


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
@pytest.mark.parametrize("hours", [[0, 12, 24, 36], [24, 30, 48], [0, 720, 1464]])
def test_hours_past_a_day_are_hours(tmp_path, hours, epoch):
    rows = [["id", "time", "v"], *(["A", hour / 24, hour] for hour in hours)]
    data = cs.read(workbook(tmp_path / "a.xlsx", rows, shown="h:mm", epoch=epoch))
    assert_array_equal(data["time"], hours)


def test_the_day_that_excel_made_up_is_refused(tmp_path):
    rows = [["id", "time", "v"], *(["A", day, day] for day in (0, 30, 60))]
    with pytest.raises(InputError, match=r"row 4, column 2 .*\[h\]:mm"):
        cs.read(workbook(tmp_path / "a.xlsx", rows, shown="h:mm"))


def test_a_record_that_begins_in_1900_keeps_its_dates(tmp_path):
    rows = [["id", "date", "v"], *(["A", datetime.date(y, 5, 1), y] for y in (1900, 1901, 1904))]
    assert_array_equal(cs.read(workbook(tmp_path / "a.xlsx", rows))["date"].dt.year[0], 1900)


def test_escaped_characters_in_a_workbook_are_decoded(tmp_path):
    rows = [["id", "ash"], ["S1_x000D_", 1.5], ["S2", 2.5]]
    assert_array_equal(cs.read(workbook(tmp_path / "a.xlsx", rows))["id"], ["S1", "S2"])


@pytest.mark.parametrize("written", ["map_x0010_y", "map_x005F_x0010_y"])
def test_a_name_that_only_looks_escaped_is_kept(tmp_path, written):
    """pandas writes such a name as it is, and Excel escapes its underscore."""
    rows = [["id", "gain_x1000_raw"], [written, 1.5], ["S2", 2.5]]
    data = cs.read(workbook(tmp_path / "a.xlsx", rows))
    assert_array_equal(data["id"], ["map_x0010_y", "S2"])
    assert list(data) == ["gain_x1000_raw"]


def test_a_strict_workbook_is_named(tmp_path):
    edit = b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
    with pytest.raises(InputError, match=r"Strict Open XML.*Save it as"):
        cs.read(workbook(tmp_path / "a.xlsx", FORMULAS, edit))


@pytest.mark.parametrize("between", [", ", " "])
def test_a_cell_may_hold_a_long_spectrum(save, between):
    values = np.random.default_rng(0).normal(size=(3, 8192))
    cells = ["[" + between.join(map(str, row)) + "]" for row in values]
    frame = pd.DataFrame({"id": list("ABC"), "y": [1.5, 2.5, 3.5], "nmr": cells})
    assert_array_equal(cs.read(save("a.csv", frame))["nmr"], values)


def log(times):
    return pd.DataFrame({"id": "A", "time": times, "v": range(len(times))})


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-10 01:00 EST", "2024-03-10 03:00 EDT", "2024-03-10 04:00 EDT"],
        ["2024-03-31 01:00 CET", "2024-03-31 03:00 CEST", "2024-03-31 04:00 CEST"],
        ["2024-01-10 01:00 PST", "2024-01-10 02:00 -08:00", "2024-01-10 11:00 UTC"],
    ],
)
def test_zones_in_letters_have_their_offsets(save, times):
    assert_array_equal(cs.read(save("a.csv", log(times)), align="start")["time"], [0, 1, 2])


def test_an_unknown_zone_beside_another_is_named(save):
    times = ["2024-03-10 01:00 UTC", "2024-03-10 03:00 IST", "2024-03-10 04:00 IST"]
    with pytest.warns(CurvesiftWarning, match="unknown zones 'IST'"):
        cs.read(save("a.csv", log(times)), align="start")


def test_a_fraction_of_a_second_may_follow_a_comma(save):
    data = cs.read(save("a.csv", log([f"2024-03-10 10:00:15,{i}" for i in (0, 5, 7)])))
    assert_array_equal(data["time"].dt.microsecond, [0, 500_000, 700_000])


def test_iso_durations_may_have_large_parts(save):
    data = cs.read(save("a.csv", log(["PT0S", "PT90M", "P1D", "PT100H"])))
    assert_array_equal(data["time"], [0, 1.5, 24, 100])


@pytest.mark.parametrize("kind", [pa.decimal128(38, 0), pa.int64()])
def test_long_ids_in_parquet_stay_apart(tmp_path, kind):
    ids = [2**60 + i for i in range(3)]
    stored = ids if kind == pa.int64() else list(map(decimal.Decimal, ids))
    table = pa.table({"id": pa.array([*stored, None], kind), "y": [1.5, 2.5, 3.5, 4.5]})
    pq.write_table(table, tmp_path / "a.parquet")
    assert list(map(str, cs.read(tmp_path / "a.parquet")["id"].values[:3])) == list(map(str, ids))


def test_a_dataset_of_the_pls_toolbox_names_its_samples(tmp_path, save):
    label, scale, include = (np.empty((2, 1), dtype=object) for _ in range(3))
    label[:, 0] = [np.array(["A", "B", "C", "D"]), np.zeros(0)]
    scale[:, 0] = [np.zeros(0), 400.0 + np.arange(6)]
    include[:, 0] = [np.array([1, 2, 4]), np.arange(1, 7)]
    fields = {"data": SPECTRA, "label": label, "axisscale": scale, "include": include}
    savemat(tmp_path / "a.mat", {"nir": fields})
    with pytest.warns(CurvesiftWarning, match="excludes rows '3'"):
        data = cs.read(tmp_path / "a.mat", save("lab.csv", "id,y\nD,4.5\nC,3.5\nA,1.5\nB,2.5\n"))
    assert_array_equal(data["y"], [1.5, 2.5, 3.5, 4.5])
    assert_array_equal(data["nir"], SPECTRA)


def test_netcdf_arrays_of_characters_are_text(tmp_path, save):
    """C and Fortran write text as characters, which xarray gives as bytes. Fortran pads it."""
    stored = xr.Dataset(
        {"emg": (("obs", "side", "t"), np.stack([SPECTRA, 2 * SPECTRA], axis=1))},
        {"obs": [b"A ", b"B ", b"C ", "Å".encode()], "side": [b"left ", b"right"], "t": range(6)},
    )
    stored.to_netcdf(tmp_path / "a.nc", engine="scipy")
    values = save("b.csv", pd.DataFrame({"id": list("ÅCBA"), "y": [4.5, 3.5, 2.5, 1.5]}))
    data = cs.read([tmp_path / "a.nc", values]).sel(obs=list("ABCÅ"))
    assert_array_equal(data["emg_left"], SPECTRA)
    assert_array_equal(data["y"], [1.5, 2.5, 3.5, 4.5])


@pytest.mark.filterwarnings("error:.*spmatrix:DeprecationWarning")
def test_a_sparse_matlab_matrix_is_read_without_a_warning_from_scipy(tmp_path):
    savemat(tmp_path / "a.mat", {"X": csc_array(SPECTRA.astype(float)), "y": [2.5, 1.5, 4.5, 3.5]})
    assert_array_equal(cs.read(tmp_path / "a.mat")["X"], SPECTRA)
