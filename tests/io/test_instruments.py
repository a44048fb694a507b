"""The table among an instrument's notes, the quantity of a spectrum, and surfaces."""

import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from support import own_messages

import curvesift as cs
from curvesift.data.remembered import read_alike
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import describe

LAB = "sample,ash\nC,3.5\nA,1.5\nB,2.5\n"
GRID = 400.0 + 5 * np.arange(12)
SPECTRA = np.random.default_rng(0).uniform(0.1, 0.9, (3, 12)).round(4)


def lines(form, values, grid=GRID):
    """`form` has the point, the value, and two other readings."""
    return "".join(
        form.format(x, y, 900 + x, 40 * y) + "\n" for x, y in zip(grid, values, strict=True)
    )


# Notes above, the form of a line, and notes below. The spectrum is the last curve.
EXPORTS = {
    "no header, wide notes": (
        "name= a\ngain= 5.0, 8.0, 6.0, 1.0\ntime= 2, 2\ndata=\n",
        "{0}  {2}  {3}  {1}",
        "",
    ),
    "a header after a mark": (
        "Id: a\nHeat (C): 25,8,-5\nData:\nWvl\tDN (a)\tDN (b)\tRefl. %\n",
        " {0}\t{2}\t{3}\t  {1}",
        "",
    ),
    "tabs and padding": (
        "A conversion\nupper leaf\nSmart Detector\nWavelength\ta.asd\n",
        "{0}\t {1} ",
        "",
    ),
    "a column named sample": (
        "Scans: 10\nWave ;Sample ;Dark ;Refl\n[nm] ;[n] ;[n] ;[%]\n\n",
        " {0}; {3}; {2}; {1}",
        "",
    ),
    "a header in a comment": ("# Made by: me\n# x,dark,y\n", "{0},{2},{1}", ""),
    "three bare columns": ("", "{0} {2} {1}", ""),
    "notes below": ("nm,dark,Abs\n", "{0},{2},{1}", "\nOperator,Ann\nLamp hours,310\n"),
    "a percent sign": ("cm-1,%T\n", "{0},{1}", ""),
}


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
def test_the_table_is_found_by_its_shape(save, export):
    for name, values in zip("ABC", SPECTRA, strict=True):
        path = save(f"scans/{name}.txt", export[0] + lines(export[1], values) + export[2])
    data = cs.read(path.parent, save("lab.csv", LAB))
    curve = [item for item in data.data_vars.values() if item.ndim == 2][-1]
    assert_allclose(curve, SPECTRA)
    assert_array_equal(curve[curve.dims[1]], GRID)
    assert_array_equal(data["ash"], [1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    "above",
    [
        "date,temp\nyyyy-mm-dd,degC\n",
        "# Provisional\ndate,temp\n20d,14n\n",
        "lat,lon,zone\n52.5,13.4,GMT\n\ndate,temp\n",
        "TOA5,a,CR1000\ndate,temp\nTS,Deg C\n,Avg\n",
        "Station,Oslo\ndate,temp\n",
    ],
)
def test_a_station_may_write_anything_around_its_header(save, above):
    days = "".join(f"{2020 + i // 4}-05-1{i % 4},{i}.5\n" for i in range(12))
    data = cs.read(save("w.csv", above + days), save("y.csv", "year,y\n2020,1\n2021,2\n2022,3\n"))
    assert_array_equal(data["temp"], np.arange(12).reshape(3, 4) + 0.5)


def test_a_row_of_types_is_left_out_but_a_faulty_sample_is_not(save):
    table = "sample,y,1,2,3\n{}\nK2,2.5,4,5,6\nK3,3.5,7,8,9\n"
    with pytest.warns(CurvesiftWarning, match="row 2, which seems to hold units or types"):
        assert cs.read(save("a.csv", table.format("string" + ",float" * 4))).sizes["obs"] == 2
    with pytest.raises(InputError, match="row 2, column '1': 'lost'"):
        cs.read(save("a.csv", table.format("K1" + ",lost" * 4)))


def test_a_warning_that_every_file_gives_is_summed_up(save):
    for name in "ABCDEF":
        path = save(
            f"scans/{name}.csv", "nm,a,b\n[nm],[n],[n]\n" + lines("{0},{1},{2}", SPECTRA[0])
        )
    with pytest.warns(CurvesiftWarning) as caught:
        cs.read(path.parent)
    assert own_messages(caught)[3:] == ["3 more tables have a row of units."]


def test_counts_with_no_header_or_times_are_refused(save):
    counts = "".join(f"{i % 3},{i % 3},{i % 5}\n" for i in range(30))
    with pytest.raises(InputError, match="export with headers and timestamps"):
        cs.read(save("a.csv", "--- A logger ---\nStart Time 09:00:00\n------\n" + counts))


def test_a_monitor_may_list_its_settings_among_its_readings(save):
    for i, name in enumerate("ABC"):
        readings = "".join(
            f"2023-03-1{i} 08:{m}0,Phone,{'Low' if (i, m) == (1, 2) else 90 + m}\n"
            for m in range(6)
        )
        path = save(f"cgm/{name}.csv", f"Timestamp,Device ID,Glucose\n,,\n,Phone,250\n{readings}")
    with pytest.raises(InputError, match=r"B\.csv, row 6, column 'Glucose': 'Low'.*missing="):
        cs.read(path.parent, save("lab.csv", LAB))
    with pytest.warns(CurvesiftWarning, match="rows '3', which have no 'Timestamp'"):
        data = cs.read(path.parent, save("lab.csv", LAB), missing="low")
    assert_array_equal(data["Glucose"][1], [90, 91, np.nan, 93, 94, 95])


def test_several_spectra_in_a_file_are_samples(save):
    rows = "".join(
        "".join(f"{x},{y}," for y in ys) + "\n" for x, ys in zip(GRID, SPECTRA.T, strict=True)
    )
    beside = "A,,B,,C,,\n" + "Wavelength (nm),Abs," * 3 + f"\n{rows}\nA,\nTime: 9:00 AM\n"
    parts = [
        f"[Head]\nSize = 12\nTitle = {n}\n[Data]\n" + lines("{0}\t{1}", y)
        for n, y in zip("ABC", SPECTRA, strict=True)
    ]
    for text in (beside, "Version = 1\n" + "\n".join(parts)):
        data = cs.read(save("all.txt", text), save("lab.csv", LAB))
        assert_allclose(next(iter(data.data_vars.values())), SPECTRA)
        assert_array_equal(data["ash"], [1.5, 2.5, 3.5])
    with pytest.raises(InputError, match="holds 3 spectra, and no line that gives each a name"):
        cs.read(save("all.txt", parts[0] * 3))


def block(title, unit, values, mark="."):
    rows = (" ".join(map(str, [GRID[i], *values[i : i + 4]])) for i in (0, 4, 8))
    head = f"##TITLE={title}\n##YUNITS={unit}\n##FIRSTX=400\n##LASTX=455\n##NPOINTS=12\n"
    return head + "##XYDATA=(X++(Y..Y))\n" + "\n".join(rows).replace(".", mark) + "\n##END=\n"


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("form", ["jcamp", "header", "notes"])
def test_transmittance_among_absorbance_is_converted(save, scale, form):
    for name, values in zip("ABC", SPECTRA, strict=True):
        unit, values = ("Transmittance", scale * 10**-values) if name == "B" else ("Abs", values)
        above = f"nm,{unit}\n" if form == "header" else f"YUNITS,{unit}\nNPOINTS,12\nXYDATA\n"
        path = save(
            f"ir/{name}.txt",
            block(name, unit, values) if form == "jcamp" else above + lines("{0},{1}", values),
        )
    with pytest.warns(CurvesiftWarning, match=r"\('B'\) hold transmittance"):
        assert_allclose(cs.read(path.parent)["ir"], SPECTRA)


def test_other_quantities_are_not_mixed(save):
    text = block("A", "ABSORBANCE", SPECTRA[0]) * 1 + block("B", "REFLECTANCE", SPECTRA[1])
    with pytest.raises(InputError, match=r"'B' in all\.dx holds reflectance.*absorbance"):
        cs.read(save("all.dx", text + block("C", "ABSORBANCE", SPECTRA[2])))


def test_percent_among_fractions_is_brought_to_one_scale(save):
    blocks = (
        block(n, "REFLECTANCE", y * s) for n, y, s in zip("ABC", SPECTRA, (1, 100, 1), strict=True)
    )
    with pytest.warns(CurvesiftWarning, match=r"\('B'\) hold reflectance in percent"):
        assert_allclose(cs.read(save("ir/all.dx", "".join(blocks)))["ir"], SPECTRA)


def test_batches_and_new_rows_get_the_quantity_of_the_rest(save):
    old = save("old/A.dx", block("A", "ABSORBANCE", SPECTRA[0]))
    new = save("new/B.dx", block("B", "TRANSMITTANCE", 10 ** -SPECTRA[1]))
    assert_allclose(cs.read(old, new)["old"], SPECTRA[:2])
    assert_allclose(read_alike(cs.read(new), cs.read(old).attrs["reading"])["new"], SPECTRA[1:2])
    with pytest.raises(InputError, match="holds absorbance, unlike"):
        read_alike(cs.read(old), cs.read(new).attrs["reading"])


def test_jcamp_with_decimal_commas(save):
    points = "##TITLE=a\n##XYPOINTS=(XY..XY)\n" + lines("{0}; {1}", SPECTRA[0]).replace(".", ",")
    for text in (block("a", "", SPECTRA[0], mark=","), points.replace(";", ",")):
        data = cs.read(save("ir/a.jdx", text))
        assert_allclose(data["ir"], SPECTRA[:1])
        assert_array_equal(data["x"], GRID)


def test_jcamp_lines_out_of_order_fail_the_check_of_x(save):
    rows = block("a", "", SPECTRA[0]).splitlines()
    rows[-2], rows[-3] = rows[-3], rows[-2]
    with pytest.raises(InputError, match=r"the X that begins the line '440\.0"):
        cs.read(save("a.jdx", "\n".join(rows)))


def test_jcamp_with_very_many_empty_lines_is_read(save):
    text = block("a", "", SPECTRA[0]).replace("##END=", "\n" * 300_000)
    assert_allclose(cs.read(save("ir/a.jdx", text))["ir"], SPECTRA[:1])


def test_blocks_of_different_kinds_are_curves_of_one_sample(save):
    for name, y in zip("ABC", SPECTRA, strict=True):
        path = save(f"ir/{name}.jdx", block("s", "ABSORBANCE", y) + block("b", "COUNTS", 9 * y))
    data = cs.read(path.parent, save("lab.csv", LAB))
    assert_allclose([data["absorbance"], data["counts"]], [SPECTRA, 9 * SPECTRA])
    for name, y in zip("ABC", SPECTRA, strict=True):
        save(f"ir/{name}.jdx", block("s", "ABSORBANCE", y) + block("b", "ABSORBANCE", y))
    with pytest.raises(InputError, match=r"B\.jdx holds the spectra 's', 'b'"):
        cs.read(path.parent)


@pytest.mark.parametrize("name", ["Ft-ir.spc", "RAMAN.SPC"])
def test_spc_has_the_values_of_its_text_export(data_dir, name):
    curve = cs.read(data_dir / "instruments" / name)["instruments"]
    expected = np.loadtxt(data_dir / "instruments" / f"{name}.txt")[::-1]
    assert_allclose(np.c_[curve["x"], curve[0]], expected, rtol=1e-9)


def test_an_spc_file_may_hold_many_spectra(data_dir):
    assert cs.read(data_dir / "instruments" / "nir.spc")["instruments"].shape == (20, 700)


@pytest.mark.parametrize(
    ("name", "quantity", "points", "last"),
    [
        ("BF_lo_01_soil_cal.1", "absorbance", 1716, 0.123978),
        ("test_spectra.0", "reflectance", 4819, 0.524343),
    ],
)
def test_opus_gives_its_final_spectrum(data_dir, name, quantity, points, last):
    curve = cs.read(data_dir / "instruments" / name)["instruments"]
    assert curve.shape == (1, points) and curve.attrs["quantity"] == quantity
    assert curve[0, -1] == pytest.approx(last, abs=1e-6) and curve["x"].attrs["units"] == "cm-1"


def test_a_missing_library_is_named_with_its_extra(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "brukeropus", None)
    with pytest.raises(InputError, match=r"pip install 'curvesift\[instruments\]'"):
        cs.read(save("a.0", b"\x0a\x0a\xfe\xfe\0\0"))


SURFACES = SPECTRA[:, :, None] * [1, 2, 3, 4]


@pytest.mark.parametrize(("corner", "is_turned"), [("", False), ("0", False), ("Em/Ex", True)])
def test_a_matrix_for_each_sample_is_a_surface(save, corner, is_turned):
    for name, matrix in zip("ABC", SURFACES, strict=True):
        cells = np.block([[0, np.arange(250, 290, 10)], [GRID[:, None], matrix]])
        text = "\n".join(",".join(map(str, row)) for row in (cells.T if is_turned else cells))
        path = save(f"eem/{name}.csv", "Mode: emission\n" + corner + text.removeprefix("0.0"))
    for data in (cs.read(path.parent, save("lab.csv", LAB)), cs.read(path.parent)):
        surface = data["eem"].sortby("obs")
        assert_allclose(surface, SURFACES.swapaxes(1, 2) if is_turned else SURFACES)
        assert_array_equal(surface["eem_grid_2" if is_turned else "eem_grid_1"], GRID)
        assert "4 points from 250 to 280" in describe(data)
        assert "is one sample's surface" in describe(data)


def test_batches_with_numbered_rows_are_no_surfaces(save):
    for batch in range(3):
        rows = "".join(f"{3 * batch + i},1,2,{i}\n" for i in range(3))
        path = save(f"nir/{batch}.csv", f",400,402,404\n{rows}")
    lab = "".join(f"{i},{i}.5\n" for i in range(9))
    assert cs.read(path.parent, save("lab.csv", f",ash\n{lab}")).sizes["obs"] == 9


def test_an_axis_of_names_gives_a_curve_for_each(tmp_path):
    axes = {"t": GRID, "sensor": list("wxyz")}
    xr.Dataset({"force": (("obs", "t", "sensor"), SURFACES)}, axes).to_netcdf(tmp_path / "a.nc")
    assert_allclose(cs.read(tmp_path / "a.nc")["force_y"], SURFACES[:, :, 2])


def test_batches_of_surfaces_are_stacked(tmp_path):
    axes = {"em": GRID, "ex": [250.0, 260, 270, 280], "sample": ("obs", list("ABC"))}
    whole = xr.Dataset({"eem": (("obs", "em", "ex"), SURFACES)}, axes)
    whole.isel(obs=[0, 1]).to_netcdf(tmp_path / "a.nc")
    whole.isel(obs=[2]).transpose("obs", "ex", "em").to_netcdf(tmp_path / "b.nc")
    assert_allclose(cs.read(tmp_path / "a.nc", tmp_path / "b.nc")["eem"], SURFACES)


def test_stored_surfaces(tmp_path):
    excitation = [250.0, 260, 270, 280]
    xr.Dataset({"eem": (("obs", "em", "ex"), SURFACES)}, {"em": GRID, "ex": excitation}).to_netcdf(
        tmp_path / "a.nc"
    )
    assert_allclose(cs.read(tmp_path / "a.nc")["eem"].sel(ex=270), SURFACES[:, :, 2])
    savemat(tmp_path / "a.mat", {"eem": SURFACES.T, "em": GRID, "ash": [1.5, 0.5, 2.5]})
    data = cs.read(tmp_path / "a.mat")
    assert_allclose(data["eem"].transpose("obs", "em", ...), SURFACES)
    assert_array_equal(data["em"], GRID)
