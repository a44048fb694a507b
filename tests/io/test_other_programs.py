"""What R, MATLAB, instruments, LibreOffice and Polars write."""

import struct
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

SPECTRA = np.arange(42.0).reshape(6, 7) ** 1.5
GRID = 900.0 + 5 * np.arange(7)
ASH = np.array([2.5, 1.5, 4.5, 3.5, 0.5, 6.5])


@pytest.mark.parametrize("names", [("1", "2"), ('"oak"', '"elm"')])
def test_row_names_of_r(save, names):
    data = cs.read(save("r.csv", "y,n.1,n.2,n.3\n{},0.5,1,2,3\n{},1.5,4,5,6\n".format(*names)))
    assert_array_equal(data["y"], [0.5, 1.5])
    assert_array_equal(data["n"], [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("content", ["id,y\nA,1,5\nB,2,5\n", "id,y\n1,1.5,7\n2,2.5,8\n"])
def test_other_rows_that_are_too_long_are_not_row_names(save, content):
    with pytest.raises(InputError, match="3 cells but the header has 2"):
        cs.read(save("r.csv", content))


@pytest.mark.parametrize(
    ("header", "grid"),
    [
        ("X.1,X.0.5,X0,X0.5,X1", [-1, -0.5, 0, 0.5, 1]),
        ("X.50,X.40,X.30,X.20,X.10", [-50, -40, -30, -20, -10]),
        ("lag_.2,lag_.1,lag_0,lag_1,lag_2", [-2, -1, 0, 1, 2]),
        ("X.1,X.2,X.3,X.4,X.5", [1, 2, 3, 4, 5]),
    ],
)
def test_minus_signs_of_r(save, header, grid):
    (curve,) = cs.read(save("r.csv", f"{header}\n1,2,3,4,5\n")).data_vars.values()
    assert_array_equal(curve[curve.dims[1]], grid)
    assert_array_equal(curve, [[1, 2, 3, 4, 5]])


@pytest.mark.parametrize(("corner", "options"), [("nm", {}), ("sample", {"argument": "sample"})])
def test_samples_in_columns_with_named_rows(save, corner, options):
    text = f"{corner};A;B\nash;1,5;2,5\nsoil;clay;sand\n400;1;4\n402;2;5\n404;3;6\npH 2;7;8\n"
    data = cs.read(save("nir.csv", text), **options)
    assert_array_equal(data["nir"], [[1, 2, 3], [4, 5, 6]])
    scalars = [data[name].sel(obs="B").item() for name in ("ash", "soil", "pH 2")]
    assert scalars == [2.5, "sand", 8]


def test_samples_in_columns_after_the_index_of_pandas(save):
    data = cs.read(save("nir.csv", ",nm,A,B\n0,400,1,4\n1,402,2,5\n2,404,3,6\n"))
    assert_array_equal(data["nir"].sel(obs="B"), [4, 5, 6])


@pytest.mark.parametrize("name", ["Sr. No.", "serial", "lab_no", "bottle number"])
def test_serial_numbers_are_labels_and_counts_are_not(name):
    numbers = np.array([3, 8, 9, 14, 20, 21, 35, 40])
    data = cs.dataset(pd.DataFrame({"seed_number": np.roll(numbers, 3), name: numbers}))
    assert list(data) == ["seed_number"] and name in data.coords


@pytest.mark.parametrize("twin", ["north.", "ｎｏｒｔｈ", "NORTH"])
def test_categories_that_nearly_agree_are_named(save, twin):
    with pytest.warns(CurvesiftWarning, match=f"'north', '{twin}' in 'site'.*kept apart"):
        cs.read(save("wide.csv", f"id,site\nA,north\nB,{twin}\n"))
    long = f"id,day,v,site\nA,1,1,north\nA,2,2,{twin}\nB,1,1,north\nB,2,3,north\n"
    with pytest.warns(CurvesiftWarning, match=f"'{twin}' in 'site'.*read as one"):
        assert_array_equal(cs.read(save("long.csv", long))["site"], ["north", "north"])


def test_columns_of_arrays(tmp_path):
    frame = pd.DataFrame({"ash": ASH, "nir": list(SPECTRA), "wavelength": [GRID] * 6})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.map(lambda cell: np.asarray(cell).tolist()).to_csv(tmp_path / "a.csv", index=False)
    files = [cs.read(tmp_path / name) for name in ("a.parquet", "a.csv")]
    for data in (*files, cs.dataset(frame), cs.dataset(pl.read_parquet(tmp_path / "a.parquet"))):
        assert list(data) == ["ash", "nir"]
        assert_array_equal(data["nir"], SPECTRA)
        assert_array_equal(data["nir_grid"], GRID)


def test_arrays_of_different_lengths_and_cells_that_are_none():
    frame = pd.DataFrame({"v": [[1, 2, 3], [4], None], "notes": [{"a": 1}] * 3})
    with pytest.warns(CurvesiftWarning, match="left out 'notes'"):
        assert_array_equal(cs.dataset(frame)["v"].count("v_grid"), [3, 1, 0])


def test_polars_is_read_as_pandas_is():
    columns = {"ash": ASH, "soil": list("aabbab"), **{f"n_{j}": SPECTRA[:, j] for j in range(7)}}
    expected, frame = cs.dataset(pd.DataFrame(columns)), pl.DataFrame(columns)
    for given in (frame, frame.lazy(), frame.to_arrow()):
        xr.testing.assert_identical(cs.dataset(given), expected)
    parts = cs.dataset(n=frame.drop("ash", "soil"), ash=frame["ash"], soil=frame["soil"])
    xr.testing.assert_equal(parts, expected)


@pytest.mark.parametrize("form", ["rows", "columns", "structure"])
def test_matlab(tmp_path, form):
    names = np.array([f"S{i}" for i in range(6)], dtype=object)
    stored = {"X": SPECTRA.T if form == "columns" else SPECTRA, "wl": GRID, "ash": np.sort(ASH)}
    stored["sample"] = names
    savemat(tmp_path / "a.mat", {"set": stored} if form == "structure" else stored)
    data = cs.read(tmp_path / "a.mat")
    assert list(data) == ["X", "ash"]
    assert_array_equal(data["X"], SPECTRA)
    assert_array_equal(data["wl"], GRID)
    assert_array_equal(data.coords["sample"], names)


def jcamp(body, count=10, title="a", form="XYDATA=(X++(Y..Y))"):
    head = f"##TITLE={title}\n##XUNITS=1/CM\n##YFACTOR=0.5 $$ a note\n##FIRSTX=10\n##LASTX=1\n"
    return f"{head}##NPOINTS={count}\n##{form}\n{body}\n##END=\n"


VALUES = np.array([1, 2, 3, 3, 2, 1, 0, -1, -2, -3])


@pytest.mark.parametrize(
    "content",
    [
        jcamp("10 1 2 3 3 2\n5 1 0 -1 -2 -3"),
        jcamp("10+1+2+0.3E+1+3+2\n5+1+0-1-2-3"),
        jcamp("10ABCTB\n5A@abc"),
        jcamp("10AJT%j\n6BjW\n1c"),
        jcamp("10AJTCB\n5A@jU"),
        jcamp(";".join(f"{10 - i},{y}" for i, y in enumerate(VALUES)), form="XYPOINTS=(XY..XY)"),
    ],
)
def test_jcamp(save, content):
    data = cs.read(save("ir/S1.jdx", content))
    assert_allclose(data["ir"].sel(obs="S1"), VALUES[::-1] / 2)
    assert_array_equal(data["x"], np.arange(1, 11))
    assert data["x"].attrs["units"] == "cm-1"


def test_jcamp_blocks_are_samples(save):
    blocks = jcamp("10AS0", title="B") + jcamp("10BS0", title="A")
    path = save("ir/all.dx", f"##TITLE=all\n##DATA TYPE=LINK\n{blocks}##END=\n")
    data = cs.read(path, save("lab.csv", "sample,ash\nA,1.5\nB,2.5\n"))
    assert_array_equal(data["ir"][:, 0], [0.5, 1])
    assert_array_equal(data["ash"], [2.5, 1.5])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jdx", jcamp("10AJT%j\n6CjW"), "check value"),
        ("a.jdx", jcamp("10 1 2 3"), "3 points where ##NPOINTS says 10"),
        ("a.jdx", jcamp("10As999999999999"), "more points"),
        ("a.jdx", jcamp("1,2", form="PEAK TABLE=(XY..XY)"), "peak tables"),
        ("a.0", b"\x0a\x0a\xfe\xfe\0\0", "Bruker OPUS"),
        ("a.spc", b"\0\x4b\0\1", "GRAMS SPC"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.rds", b"\x1f\x8b\x08\0\0", "R data file"),
        ("a.zip", b"PK\x03\x04\0", "archive"),
        ("a.json", '{"a": [1, 2]}', "JSON"),
    ],
)
def test_what_is_not_read_is_named(save, name, content, message):
    with pytest.raises(InputError, match=message):
        cs.read(save(name, content))


def test_open_document(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    rows = [["Scans"], ["id", "ash", 400, 402, 404], ["A", "1,5", 1, 2, 3], ["B", 2.5, 4, 5, 6]]
    cells = ("".join(cell(value) + "</table:table-cell>" for value in row) for row in rows)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="nir">{body}</table:table>')
    data = cs.read(tmp_path / "a.ods")
    assert_array_equal(data["nir"], [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(data["ash"], [1.5, 2.5])


def compound_file(stream):
    """The container of an .xls: a header, sectors of chains and of names, then the stream."""
    end, free = -2, -1
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10i", 0, 1, 1, 0, 4096, end, 0, end, 0, 0)
    chains = struct.pack("<10i", -3, end, *range(3, 10), end).ljust(512, b"\xff")
    names = b""
    for name, kind, child, start, size in (
        ("Root Entry", 5, 1, end, 0),
        ("Workbook", 2, free, 2, 4096),
    ):
        links = 2 * len(name) + 2, kind, 1, free, free, child, start, size
        names += struct.pack("<64sH2B3i36xiQ", name.encode("utf-16-le"), *links)
    return (header.ljust(512, b"\xff") + chains + names.ljust(512, b"\0")) + stream.ljust(
        4096, b"\0"
    )


def test_a_workbook_of_excel_97(tmp_path):
    def record(kind, body=b""):
        return struct.pack("<2H", kind, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<3H", row, column, 0)
        if isinstance(value, str):
            return record(
                0x204, place + struct.pack("<HB", len(value), 1) + value.encode("utf-16-le")
            )
        return record(0x203, place + struct.pack("<d", value))

    def part(kind, body):
        return record(0x809, struct.pack("<2H12x", 0x600, kind)) + body + record(0x0A)

    def book(start):
        return part(
            5, record(0x85, struct.pack("<I4B", start, 0, 0, 3, 1) + "nir".encode("utf-16-le"))
        )

    rows = [["Scans"], ["id", "ash", 400, 402, 404], ["Å", "1,5", 1, 2, 3], [7, 2.5, 4, 5, 6.25]]
    cells = (cell(i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row))
    stream = book(len(book(0))) + part(0x10, b"".join(cells))
    (tmp_path / "a.xls").write_bytes(compound_file(stream))
    data = cs.read(tmp_path / "a.xls")
    assert_array_equal(data["nir"], [[1, 2, 3], [4, 5, 6.25]])
    assert_array_equal(data["ash"], [1.5, 2.5])
    assert_array_equal(data["id"], ["Å", "7"])


def test_matlab_objects_are_named_and_left_out(tmp_path):
    def element(kind, body):
        return struct.pack("<2I", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<2I", kind, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<2i", 1, 1)), element(1, b""), element(6, bytes(4)))
    names = (element(1, name) for name in (b"lab", b"MCOS", b"table"))
    savemat(path := tmp_path / "a.mat", {"X": SPECTRA, "ash": ASH})
    path.write_bytes(path.read_bytes() + matrix(17, *names, handle))
    with pytest.warns(CurvesiftWarning, match="left out the table 'lab'.*use writetable"):
        assert_array_equal(cs.read(path)["X"], SPECTRA)
