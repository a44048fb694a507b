"""From a calibration to its use: the equation, a test file, several responses and `--out`."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from support import smooth_curves

import curvesift as cs
from curvesift.cli import main

NM = np.arange(1100, 1300, 10)
QUICK = "--n-basis", 5, "--no-cross-validate"


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def samples(seed, n=40):
    rng = np.random.default_rng(seed)
    nir, age = smooth_curves(rng, n, np.linspace(0, 1, NM.size)), rng.normal(50, 5, n)
    farm = rng.choice(["north", "south", "west"], n)
    fat = 9 + 3 * nir[:, 2] + 0.2 * age + (farm == "west") + 0.2 * rng.normal(size=n)
    columns = {"sample": [f"=s{i}" for i in range(n)], "age": age, "farm": farm, "fat": fat}
    columns["water, %"] = nir[:, 5] + 0.1 * rng.normal(size=n)
    return pd.DataFrame(columns | {f"nir_{nm}": nir[:, i] for i, nm in enumerate(NM)})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    samples(0).to_csv(folder / "train.csv", index=False)
    samples(1).to_csv(folder / "test.csv", index=False)
    flags = "--response", "FAT,water, %", "--keep", "NIR=:1170,1200:1250", "--out", folder / "out"
    assert run("fit", folder / "train.csv", *flags, *QUICK).exit_code == 0
    return folder


def by_equation(path, table):
    total = np.zeros(len(table))
    for name, position, weight in pd.read_csv(path, dtype={"position": str}).to_numpy():
        if name == "nir":
            total += weight * table[f"nir_{float(position):g}"]
        elif name != "intercept":
            total += weight * (table[name] == position if name == "farm" else table[name])
        else:
            total += weight
    return total


def test_each_response_has_a_folder_and_an_equation_that_repeats_its_predictions(folder):
    out = folder / "out"
    assert list(pd.read_csv(out / "summary.csv")) == ["covariate", "fat", "water, %"]
    assert 'href="water%2C%20%25/report.html"' in (out / "report.html").read_text("utf-8")
    assert "uses only 1100 to 1170 and 1200 to 1250" in (out / "fat/report.html").read_text("utf-8")
    done = run("predict", out, folder / "test.csv")
    predicted, new = pd.read_csv(io.StringIO(done.stdout)), samples(1)
    for name in ("fat", "water, %"):
        estimate = by_equation(out / name / "equation.csv", new)
        np.testing.assert_allclose(predicted[f"{name}_estimate"], estimate, atol=1e-9)
        np.testing.assert_allclose(predicted[f"{name}_observed"], new[name])
        rmse = np.mean((estimate - new[name]) ** 2) ** 0.5
        assert f"{name} in 40 samples: RMSEP {rmse:.3g}, bias " in done.stderr
        assert "RMSEP is the typical error" in done.stderr and "RPD is the" in done.stderr


def test_the_equation_has_the_groups_and_a_later_flexible_fit_removes_it(folder, tmp_path):
    flags = "fit", folder / "train.csv", "--response", "fat", "--out", tmp_path, *QUICK
    run(*flags, "--group", "farm")
    predicted = pd.read_csv(io.StringIO(run("predict", tmp_path, folder / "test.csv").stdout))
    estimate = by_equation(tmp_path / "equation.csv", samples(1))
    np.testing.assert_allclose(predicted["estimate"], estimate, atol=1e-9)
    run(*flags, "--flexible", "--covariates", "age")
    assert not (tmp_path / "equation.csv").exists()
    assert pd.read_csv(tmp_path / "coefficients.csv")["note"].str.contains("average slope").all()


def test_a_curve_that_is_named_after_its_file_is_cut_again(tmp_path):
    for name in ("first", "second"):
        table = samples(0).filter(regex="fat|nir").rename(columns=lambda c: c.removeprefix("nir_"))
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    table.iloc[:, :6].to_csv(tmp_path / "cut.csv", index=False)
    flags = "--response", "fat", "--keep", "1100:1140", "--out", tmp_path / "out", *QUICK
    run("fit", tmp_path / "first.csv", *flags)
    runs = [run("predict", tmp_path / "out", tmp_path / f"{n}.csv") for n in ("second", "cut")]
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(each.stdout)) for each in runs))


def test_a_faulty_response_costs_only_the_scores(folder, tmp_path):
    new = samples(1).astype({"fat": object})
    new.loc[3, "fat"] = "pending"
    new.to_csv(tmp_path / "new.csv", index=False)
    done = run("predict", folder / "out" / "fat", tmp_path / "new.csv")
    assert "not scored" in done.stderr and "pending" in done.stderr
    predicted = pd.read_csv(io.StringIO(done.stdout))
    assert len(predicted) == 40 and list(predicted["observed"].isna()[2:5]) == [False, True, False]


def test_out_writes_what_its_suffix_says(folder, tmp_path):
    command = "predict", folder / "out" / "fat", folder / "test.csv", "--out"
    assert [run(*command, tmp_path / f"p.{end}").exit_code for end in ("csv", "XLSX")] == [0, 0]
    cell = openpyxl.load_workbook(io.BytesIO((tmp_path / "p.XLSX").read_bytes())).active["A2"]
    assert (cell.value, cell.data_type) == ("=s0", "s")
    book, text = (
        pd.read_excel(tmp_path / "p.XLSX", engine="calamine"),
        pd.read_csv(tmp_path / "p.csv"),
    )
    pd.testing.assert_frame_equal(book.iloc[:, 1:], text.iloc[:, 1:])
    assert ".csv or .xlsx" in run(*command, tmp_path / "p.ods").stderr
    assert not (tmp_path / "p.ods").exists()


@pytest.mark.parametrize(("first", "kind"), [(20240131083015000, str), (10**15 - 9, str), (7, int)])
def test_a_workbook_keeps_every_digit_of_an_id(folder, tmp_path, first, kind):
    ids = range(first, first + 40)
    samples(1).assign(sample=ids).to_csv(tmp_path / "new.csv", index=False)
    run("predict", folder / "out" / "fat", tmp_path / "new.csv", "--out", tmp_path / "p.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "p.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["sample", *map(kind, ids)]


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_no_table_begins_as_a_sylk_file_does(folder, tmp_path, suffix, separator):
    samples(1).rename(columns={"sample": "ID"}).to_csv(tmp_path / "new.csv", index=False)
    out = tmp_path / f"p.{suffix}"
    run("predict", folder / "out" / "fat", tmp_path / "new.csv", "--out", out)
    assert out.read_text().startswith(f'"ID"{separator}')
    assert pd.read_csv(out, sep=separator).columns[0] == "ID"


@pytest.mark.skipif(os.name == "nt", reason="needs /dev/stdout")
def test_out_appends_to_a_redirected_standard_output(folder, tmp_path):
    arguments = "predict", folder / "out" / "fat", folder / "test.csv"
    (tmp_path / "all.csv").write_text("earlier\n")
    with (tmp_path / "all.csv").open("a") as appended:
        command = [sys.executable, "-m", "curvesift", *arguments, "--out", "/dev/stdout"]
        subprocess.run(command, stdout=appended, check=True)
    assert (tmp_path / "all.csv").read_text() == "earlier\n" + run(*arguments).stdout


def test_the_results_of_a_response_that_is_no_longer_fitted_go(folder, tmp_path):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    (out / "fat" / "notes.txt").write_text("the user's")
    flags = "--response", "fat", "--out", out, *QUICK
    assert "is an input" in run("fit", out / "fat" / "summary.csv", *flags).stderr
    assert run("fit", folder / "train.csv", *flags).exit_code == 0
    assert [path.name for path in out.glob("*/*")] == ["notes.txt"]
    assert not (out / "water, %").exists() and isinstance(cs.load(out), cs.Fit)


@pytest.mark.parametrize("named", ["in", "in/*.csv", "in/../in/summary.csv", "link.csv"])
def test_no_input_is_overwritten_however_it_is_named(folder, tmp_path, named):
    (tmp_path / "in").mkdir()
    own, content = tmp_path / "in" / "summary.csv", (folder / "test.csv").read_bytes()
    own.write_bytes(content)
    os.link(own, tmp_path / "link.csv")
    for command in (
        ("fit", tmp_path / named, "--response", "fat", "--out", own.parent),
        ("fit", tmp_path / named, "--response", "fat,age", "--out", tmp_path / "in"),
        ("predict", folder / "out", tmp_path / named, "--out", own),
    ):
        assert "would be overwritten" in run(*command).stderr and own.read_bytes() == content


def test_nor_is_one_in_the_folder_of_a_response(folder, tmp_path):
    (tmp_path / "fat").mkdir()
    (tmp_path / "fat" / "equation.csv").write_bytes((folder / "test.csv").read_bytes())
    done = run("fit", tmp_path / "fat", "--response", "fat,age", "--out", tmp_path)
    assert "would be overwritten" in done.stderr
    saved = folder / "out" / "fat" / "fit.nc"
    assert (
        "overwritten" in run("predict", folder / "out", folder / "test.csv", "--out", saved).stderr
    )


def test_a_result_that_is_open_in_excel_is_found_before_the_fit(folder, tmp_path, monkeypatch):
    def locked(path, mode="r", *others, **options):
        if path.name == "summary.csv" and "+" in mode:
            raise PermissionError(13, "Permission denied")
        return usual(path, mode, *others, **options)

    usual = Path.open
    (tmp_path / "summary.csv").write_text("earlier")
    monkeypatch.setattr(Path, "open", locked)
    monkeypatch.setattr(cs, "fit", lambda *_, **__: pytest.fail("It fitted."), raising=False)
    done = run("fit", folder / "train.csv", "--response", "fat", "--out", tmp_path)
    assert "summary.csv" in done.stderr and "such as Excel, close it" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]


@pytest.mark.parametrize("keep", ["1100-1200", "1100:1150,nir=1200:1250"])
def test_a_bad_range_is_refused(folder, tmp_path, keep):
    done = run("fit", folder / "train.csv", "--response", "fat", "--keep", keep, "--out", tmp_path)
    assert done.exit_code == 2 and "--keep" in done.stderr
