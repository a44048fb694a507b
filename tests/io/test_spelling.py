"""The same table, saved in the ways that people save it, is the same Dataset."""

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from curvesift.data.columns import read_column
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import read

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

WIDE = """id,site,y,nir_400,nir_400.5,nir_401
A,Zürich,1250.5,0.1,0.2,0.3
B,Genève,-2.25,0.4,,0.6
C,Zürich,3.5,0.7,0.8,0.9
"""
LONG = """id,day,site,y,temp
A,1,Zürich,1250.5,0.1
A,2.5,Zürich,1250.5,0.2
B,1,Genève,-2.25,0.4
B,2.5,Genève,-2.25,
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "semicolons": lambda text: text.replace(",", ";"),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "decimal commas": european,
    "quoted decimal commas": lambda text: re.sub(r"([\w-]+)\.(\d+)", r'"\1,\2"', text),
    "thousands": lambda text: text.replace("1250.5", '"1,250.5"'),
    "European thousands": lambda text: european(text).replace("1250,5", "1.250,5"),
    "spaced thousands": lambda text: european(text).replace("1250,5", "1\u202f250,5"),
    "typeset minus": lambda text: text.replace("-", "−"),
    "negatives in brackets": lambda text: text.replace("-2.25", "(2.25)"),
    "trailing minus": lambda text: text.replace("-2.25", "2.25-"),
    "full-width digits": lambda text: text.replace("1250.5", "１２５０．５"),
    "NUL padding": lambda text: text.replace("Genève", "Genève\0"),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308"),
    "padding": lambda text: text.replace(",", " , "),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,,\n"),
    "empty columns": lambda text: re.sub(r"(?m)^(.+)$", r",\1,,", text),
    "title": lambda text: "Trial 4, spring\nExported:,2024-01-31\n\n" + text,
    "comments": lambda text: "# made by hand\n" + text.replace("\nB", "\n# checked\nB"),
    "repeated header": lambda text: text.replace("\nB", f"\n{text.split()[0]}\nB"),
    **{
        f"missing as {word}": lambda text, word=word: re.sub(r",(?=[,\n])", f",{word}", text)
        for word in ("NA", "n/a", "#N/A", "NULL", "None", "-", ".")
    },
}


@pytest.mark.parametrize("clean", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("way", SAVED)
def test_the_way_of_saving_changes_nothing(load, clean, way):
    xr.testing.assert_identical(load(SAVED[way](clean)), load(clean))


def test_the_clean_table(load):
    data = load(WIDE)
    assert list(data) == ["site", "y", "nir"]
    assert_array_equal(data["nir_grid"], [400, 400.5, 401])
    assert_array_equal(data["nir"].sel(obs="B"), [0.4, np.nan, 0.6])
    assert_array_equal(data["y"], [1250.5, -2.25, 3.5])


def test_letter_case_is_kept_but_not_needed_in_options(load):
    data = load(LONG.upper(), id="id", argument="Day")
    assert data["TEMP"].dims == ("obs", "DAY")


def test_a_guessed_code_page_is_reported(load):
    with pytest.warns(CurvesiftWarning, match="read as cp1252.*Zürich"):
        xr.testing.assert_identical(load(WIDE.encode("cp1252")), load(WIDE))


def test_a_file_of_two_encodings_shows_what_was_misread(load):
    with pytest.warns(CurvesiftWarning, match="read as cp1252. If 'ZÃ¼rich' looks wrong"):
        load(WIDE.encode().replace("è".encode(), b"\xe8"))


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        *[("九夹炒荚九夹", "gbk"), ("男", "gbk"), ("東京", "cp932"), ("男", "cp932")],
        *[("サンプル", "cp932"), ("서울", "cp949"), ("Москва", "cp1251")],
    ],
)
def test_another_script_is_refused_until_its_code_page_is_named(load, word, encoding):
    content = LONG.replace("Zürich", word).replace("è", "e").encode(encoding)
    with pytest.raises(InputError, match=f"row 2 .*encoding=.*{encoding}"):
        load(content)
    assert word in load(content, encoding=encoding)["site"].values


@pytest.mark.parametrize("word", ["Conceição", "Jyväskylää", "“A”", "µg/m³", "±5°", "été", "——x"])
def test_western_words_are_not_taken_for_another_script(load, word):
    with pytest.warns(CurvesiftWarning, match="read as cp1252"):
        assert word in load(LONG.replace("Zürich", word).encode("cp1252"))["site"].values


@pytest.mark.parametrize(
    ("clean", "units"), [(WIDE, ",,mg,-,-,-"), (LONG, ",d,,mg,°C"), (LONG, ",-,,-,-")]
)
def test_a_row_of_units_is_left_out(load, clean, units):
    with pytest.warns(CurvesiftWarning, match="row 2, which seems to hold units"):
        data = load(clean.replace("\n", f"\n{units}\n", 1))
    xr.testing.assert_identical(data, load(clean))


def test_a_date_that_became_a_number_is_still_a_label(load):
    assert list(load("id,scan_date,y\nA,45300,1\nB,45310,2\n")) == ["y"]


def test_an_encoding_can_be_given(load):
    content = WIDE.replace("Zürich", "稚内").replace("è", "e").encode("shift_jis")
    assert load(content, encoding="shift_jis")["site"][0] == "稚内"
    with pytest.raises(InputError, match="not valid utf-8"):
        load(content, encoding="utf-8")


@pytest.mark.parametrize("last", ["Total,,1251.75,1.2,1.0,1.8", "Source: our laboratory"])
def test_a_footer_is_left_out_and_reported(load, last):
    with pytest.warns(CurvesiftWarning, match="row 5"):
        xr.testing.assert_identical(load(WIDE + last), load(WIDE))


def test_a_table_from_r_has_no_header_for_its_row_names(load):
    data = load('"y" "t_1" "t_2" "t_3"\n"1" 0.5 1 2 3\n"2" 0.7 4 5 6\n')
    assert_array_equal(data["y"], [0.5, 0.7])
    assert list(data) == ["y", "t"]


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [('id,y\nA,"1,234"\nB,987\n', ".", 1234), ("id;y\nA;1.234\nB;987\n", ",", 1234)],
)
def test_thousands_or_decimals_is_asked(load, content, decimal, expected):
    with pytest.raises(InputError, match=r"row 2, column 'y'.*decimal="):
        load(content)
    assert load(content, decimal=decimal)["y"][0] == expected


@pytest.mark.parametrize("day", ["13/02/2024", "2/13/2024", "13.02.24", "13 Feb 2024"])
def test_dates_as_the_argument(load, day):
    data = load(LONG.replace(",1,", ",2024-02-01,").replace(",2.5,", f",{day},"))
    assert_array_equal(data["day"], np.array(["2024-02-01", "2024-02-13"], dtype="datetime64"))


def test_day_or_month_first_is_asked(load):
    content = LONG.replace(",1,", ",01/02/2024,").replace(",2.5,", ",01/03/2024,")
    with pytest.raises(InputError, match=r"row 2.*dayfirst="):
        load(content)
    assert load(content, dayfirst=True)["day"][1] == np.datetime64("2024-03-01")


def test_ids_and_categories_stay_as_written(load):
    data = load("id,pain,test,y\n007,None,-,1.5\n7,Mild,+,2.5\n")
    assert list(data.indexes["obs"]) == ["007", "7"]
    assert data["pain"][0] == "None"
    assert data["test"][0] == "-"


def test_categories_that_differ_in_case_are_reported(load):
    with pytest.warns(CurvesiftWarning, match="only in letter case"):
        load(WIDE.replace("C,Zürich", "C,zürich"))


@pytest.mark.parametrize("form", ["{}%", "${}", "{} €", "{} mg/L"])
def test_a_unit_is_dropped(load, form):
    assert_array_equal(load(f"id,y\nA,{form.format(1.5)}\nB,{form.format(12)}\n")["y"], [1.5, 12])


def test_a_short_row_is_reported(load):
    with pytest.warns(CurvesiftWarning, match="'4' are shorter"):
        assert np.isnan(load(WIDE.removesuffix(",0.9\n"))["nir"][2, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + WIDE.replace("0.7", "O.7"), r"row 6, column 'nir_400': 'O\.7'"),
        (LONG.replace("0.4", "high"), "row 4, column 'temp': 'high'"),
        (WIDE.replace("3.5", "3,5"), "row 4 has 7 cells but the header has 6"),
        (WIDE.replace("Genève", '"Genève'), "row 3 opens a quote"),
        (WIDE.replace("site", "y"), "two columns named 'y'"),
        (WIDE.replace("nir_401", "nir_400.0"), "repeat a point"),
        (WIDE.split("\n", 1)[1], "no header"),
        ("0.3,0.1,0.7,0.2\n0.5,0.6,0.1,0.2\n", "no header"),
        (WIDE.split("\n")[0], "no rows"),
        ("\n\n", "is empty"),
        (b"\0\0\0\r" + bytes(range(1, 200)), "is not a CSV"),
    ],
)
def test_faults_are_named_in_one_line(load, content, message):
    with pytest.raises(InputError, match=message) as error:
        load(content)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("3.5", "<LOD"), r"data\.csv, row 4, column 'y': '<LOD' is not a number"),
        (WIDE.replace("3.5", "inf"), "row 4, column 'y': 'inf'"),
        (WIDE.replace("3.5", "3_5"), "'3_5' is not a number"),
    ],
)
def test_a_faulty_cell_is_named_and_refused_only_where_it_is_used(load, content, message):
    with pytest.warns(CurvesiftWarning, match=message):
        data = load(content)
    with pytest.raises(InputError, match=message + r".*exclude=\['y'\]"):
        read_column(data, "y")
    assert read_column(data.isel(obs=np.isfinite(data["y"].to_numpy())), "y").kind == "scalar"
