import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import curvesift as cs
from curvesift.cli import main
from curvesift.cli.messages import for_terminal


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def as_table(data):
    curves = {f"{name}_{t:g}": data[name].sel(t=t) for name in "ab" for t in data.t.values}
    ids = [f"s{i}" for i in range(data.sizes["obs"])]
    return pd.DataFrame({"sample": ids, "y": data.y, "dose": data.dose} | curves)


@pytest.fixture
def sheet(data, tmp_path):
    as_table(data).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_fit_then_predict(data, fit, sheet, tmp_path):
    out = tmp_path / "new" / "results"
    printed = run("fit", sheet, "--response", "Y", "--out", out)
    assert printed.exit_code == 0 and printed.stdout.index("Curves: 2") < printed.stdout.index(
        "vem"
    )
    assert {path.name for path in out.iterdir()} == {
        "summary.csv",
        "coefficients.csv",
        "fit.nc",
        "report.html",
    }
    summary = pd.read_csv(out / "summary.csv", index_col="covariate")["inclusion_probability"]
    np.testing.assert_allclose(summary[fit.inclusion.index], fit.inclusion, atol=1e-4)
    coefficients = pd.read_csv(out / "coefficients.csv").query("covariate == 'a'")
    np.testing.assert_allclose(coefficients["estimate"], fit.coefficient("a").estimate, atol=1e-3)

    as_table(data).drop(columns="y").head(3).rename(columns=str.upper).to_csv(sheet, index=False)
    predicted = pd.read_csv(io.StringIO(run("predict", out, sheet).stdout))
    assert list(predicted["SAMPLE"]) == ["s0", "s1", "s2"]
    np.testing.assert_allclose(predicted["estimate"], fit.predict(data).estimate[:3], atol=1e-3)
    assert run("predict", out / "fit.nc", sheet, "--out", tmp_path / "p.csv").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "p.csv"), predicted)
    assert "would be overwritten" in run("predict", out, sheet, "--out", sheet).stderr


def test_paper_and_family_flags(data, sheet, tmp_path):
    run(
        "fit",
        sheet,
        "--response",
        "y",
        "--paper",
        "--n-basis",
        "4",
        "--covariates",
        "a, b",
        "--out",
        tmp_path,
    )
    fit = cs.load(tmp_path / "fit.nc")
    assert (fit.method, fit.settings["scaling"], list(fit.inclusion.index)) == (
        "mean-field",
        "paper",
        ["a", "b"],
    )
    as_table(data).assign(y=np.where(data.y > 3, "yes", "no")).to_csv(sheet, index=False)
    run("fit", sheet, "--response", "y", "--family", "bernoulli", "--out", tmp_path)
    assert cs.load(tmp_path / "fit.nc").classes == ("no", "yes")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--response", "ash"], "no response named 'ash'"),
        (["--response", "y", "absent.csv"], "absent.csv"),
        (["--response", "y", "--method", "magic"], "--method"),
        (["--response", "y", "--family", "poisson"], "whole numbers"),
        ([], "--response"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(sheet, tmp_path, arguments, message):
    result = run("fit", sheet, *arguments, "--out", tmp_path / "out")
    assert result.exit_code != 0 and not (tmp_path / "out").exists()
    [line] = result.stderr.splitlines()
    assert line.startswith("Error: ") and message in line


def test_a_failure_while_writing_keeps_all_earlier_output(sheet, tmp_path, monkeypatch):
    def fail(self, path):
        raise OSError("No space left on device")

    out = tmp_path / "out"
    run("fit", sheet, "--response", "y", "--out", out)
    before = {path: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr(cs.Fit, "report", fail)
    assert run("fit", sheet, "--response", "dose", "--out", out).exit_code == 1
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_names_from_the_file_stay_text(data, tmp_path):
    markup, formula = "<script>alert(1)</script>$\\x$", "=SUM(A1)"
    table = as_table(data).rename(columns=lambda name: re.sub("^a_", lambda _: markup + "_", name))
    table.rename(columns={"dose": formula, "y": "<b>灰分"}).to_csv(
        tmp_path / "data.csv", index=False
    )
    assert (
        run("fit", tmp_path / "data.csv", "--response", "<b>灰分", "--out", tmp_path).exit_code == 0
    )
    for name in ("summary.csv", "coefficients.csv"):
        assert "'" + formula in set(pd.read_csv(tmp_path / name)["covariate"])
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "report.html").read_text("utf-8"))
    assert markup in texts and not {"script", "link"} & {tag for tag, _ in tags}
    pictures = [attributes["src"] for tag, attributes in tags if tag == "img"]
    assert len(pictures) == 2
    for picture in pictures:
        drawing = ElementTree.fromstring(
            base64.b64decode(picture.removeprefix("data:image/svg+xml;base64,"))
        )
        assert not any(element.tag.endswith("script") for element in drawing.iter())


def test_demo(tmp_path):
    result = run("demo", "--out", tmp_path)
    assert result.exit_code == 0 and result.stderr == ""
    assert cs.load(tmp_path / "fit.nc").selected == ["x1", "x3"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_real_files_fit_in_one_command(data_dir, tmp_path):
    japan = data_dir / "japan_monthly.csv", data_dir / "japan_stations.csv"
    run(
        "fit",
        *japan,
        "--response",
        "annual_precip",
        "--covariates",
        "temp,humid,light",
        "--out",
        tmp_path,
    )
    assert "light" in cs.load(tmp_path / "fit.nc").selected
    run("fit", data_dir / "dti.csv", "--response", "pasat", "--out", tmp_path)
    fit = cs.load(tmp_path / "fit.nc")
    assert fit.metrics["n_obs"] == 340 and "cca" in fit.selected
    assert "repeats" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Check id= and argument=, or pass sheet=.", "Check --id and --argument, or pass --sheet."),
        ("Pass decimal='.' or decimal=','.", "Pass --decimal '.' or --decimal ','."),
        ("Pass dayfirst=True or dayfirst=False.", "Pass --dayfirst or --monthfirst."),
        ('Lower n_basis, or\nuse method="nuts".', "Lower --n-basis, or use --method nuts."),
        ("A row's 'x id= n_basis' is odd. Pass id=", "A row's 'x id= n_basis' is odd. Pass --id"),
    ],
)
def test_remedies_name_flags(message, shown):
    assert for_terminal(message) == shown


def test_two_classes_are_pointed_to_the_family_flag(data, sheet, tmp_path):
    as_table(data).assign(y=np.where(data.y > 3, "yes", "no")).to_csv(sheet, index=False)
    assert (
        "pass --family bernoulli." in run("fit", sheet, "--response", "y", "--out", tmp_path).stderr
    )


def test_a_single_new_row_keeps_its_name(data, sheet, tmp_path):
    table = as_table(data).rename(columns={"sample": "Wheel"})
    table = table.rename(columns=lambda name: re.sub(r"^a_(.*)", r"a \1 nm", name))
    table.to_csv(sheet, index=False)
    assert "from 0 to 1 nm" in run("fit", sheet, "--response", "y", "--out", tmp_path).stdout
    assert cs.load(tmp_path / "fit.nc").coefficient("a").a_grid.units == "nm"
    table.iloc[[7]].drop(columns="y").to_csv(sheet, index=False)
    assert run("predict", tmp_path, sheet).stdout.splitlines()[1].startswith("s7,")
