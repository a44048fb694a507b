import base64
import io
import pickle
import re
import signal
from html.parser import HTMLParser
from xml.etree import ElementTree

import click
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from support import only_own_warnings

import curvesift as cs
from curvesift.cli import main, outputs
from curvesift.cli.messages import for_terminal


def run(*arguments):
    """Without the cross-validation, which has tests of its own."""
    arguments += ("--no-cross-validate",) * (arguments[0] == "fit")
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
        "equation.csv",
        "stretches.csv",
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


@pytest.mark.slow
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
@only_own_warnings
def test_bad_input_gives_one_line_and_no_output(sheet, tmp_path, arguments, message):
    result = run("fit", sheet, *arguments, "--out", tmp_path / "out")
    assert result.exit_code != 0 and not (tmp_path / "out").exists()
    [line] = result.stderr.splitlines()
    assert line.startswith("Error: ") and message in line


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("folder", [".", "new/results"])
@only_own_warnings
def test_a_stop_while_writing_changes_nothing(fit, sheet, monkeypatch, number, folder):
    class Finaliser:
        def __del__(self):
            signal.raise_signal(number)

    def dump(*arguments, **options):
        Finaliser()  # As in h5py, where Python would drop the exception.

    own = pickle.loads(pickle.dumps(fit))  # The command writes its notes into the fit.
    (sheet.parent / "summary.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in sheet.parent.iterdir()}
    monkeypatch.setattr(cs, "fit", lambda *arguments, **options: own, raising=False)
    monkeypatch.setattr(xr.Dataset, "dump_to_store", dump)
    result = run("fit", sheet, "--response", "y", "--out", sheet.parent / folder)
    assert result.stderr == f"Error: Stopped by {number.name}.\n"
    assert result.exit_code == 128 + number
    assert {path: path.read_bytes() for path in sheet.parent.iterdir()} == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_optional_files_of_an_earlier_run_go_but_the_users_own_stay(data, tmp_path):
    fit = cs.fit(data, "y")  # The shared one may have been cross-validated.
    held_out = b"observed,estimate\n1,2\n"
    (tmp_path / "plot.png").write_bytes(b"the user's")
    made = {"fit.nc": b"", "report.html": b""}
    assert "held_out.csv" in outputs.write_all(fit, tmp_path, made | {"held_out.csv": held_out})
    assert (tmp_path / "held_out.csv").read_bytes() == held_out
    names = outputs.write_all(fit, tmp_path, made)
    assert "held_out.csv" not in names
    assert {path.name for path in tmp_path.iterdir()} == {*names, "plot.png"}


def test_predictions_keep_their_ids_on_a_narrow_console(data, fit, sheet, tmp_path):
    fit.save(tmp_path / "fit.nc")
    as_table(data).head(2).assign(sample=["样品", "é"]).to_csv(sheet, index=False)
    result = CliRunner("cp1252").invoke(main, ["predict", str(tmp_path), str(sheet)])
    assert list(pd.read_csv(io.BytesIO(result.stdout_bytes))["sample"]) == ["样品", "é"]


def test_standard_output_on_a_full_disk_fails_once(fit, sheet, monkeypatch):
    class Full(io.BytesIO):
        def flush(self):
            if self.tell():
                raise OSError(28, "No space left on device")

    fit.save(sheet.with_name("fit.nc"))
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(Full(), "utf-8"))
    with pytest.raises(click.ClickException, match="No space left"):
        main(["predict", str(sheet.parent), str(sheet)], standalone_mode=False)
    assert stream.closed, "or Python reports the error again at exit"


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
    assert len(pictures) == 4
    for picture in pictures:
        drawing = ElementTree.fromstring(
            base64.b64decode(picture.removeprefix("data:image/svg+xml;base64,"))
        )
        assert not any(element.tag.endswith("script") for element in drawing.iter())


@only_own_warnings
def test_demo(tmp_path):
    result = run("demo", "--out", tmp_path)
    assert result.exit_code == 0 and result.stderr == ""
    assert cs.load(tmp_path / "fit.nc").selected == ["x1", "x3"]
    assert "On new samples" in result.stdout and (tmp_path / "held_out.csv").exists()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    outputs.write_all(cs.load(tmp_path / "fit.nc"), tmp_path, {"fit.nc": b"", "report.html": b""})
    assert not (tmp_path / "plot.png").exists()


@pytest.mark.slow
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
    # Patients with a healthier tract score higher, but its changes in one patient say little.
    assert fit.metrics["n_obs"] == 340 and "'cca' between the levels" in " ".join(fit.warnings)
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
