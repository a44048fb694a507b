"""The command line's reading of files, and its wording of the library's remedies."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import curvesift as cs
from curvesift.cli import main
from curvesift.cli.messages import for_terminal
from curvesift.cli.reading import read_to_fit, read_to_predict
from curvesift.data.columns import read_column
from curvesift.errors import InputError
from curvesift.results.fit import result_of

READING = dict.fromkeys(["id", "argument", "scalars", "sheet", "encoding", "decimal", "dayfirst"])


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Pass exclude=['a', 'b'].", "Pass --exclude a,b."),
        ('Pass id=["site name", "year"].', "Pass --id 'site name,year'."),
        ('Pass replicates=None or order="obs".', "Pass --replicates none or --order obs."),
        ('Pass weights= or align="year";', "Pass --weights or --align year;"),
        ('Use model=cs.Model(noise="student").', "Use --noise student."),
        ('Use cs.Model(effects="flexible").', "Use --flexible."),
        ('Use cs.Model(family="negative-binomial").', "Use --family negative-binomial."),
    ],
)
def test_remedies_name_flags(message, shown):
    assert for_terminal(message) == shown


def test_a_faulty_curve_stops_only_what_uses_it(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("batch,y,n_1,n_2,n_3\n1,0.5,1,2,3\n1,1.5,<3,5,6\n2a,2.5,7,8,9\n")
    data = read_to_fit([path], {**READING, "align": "auto", "group": "batch"})
    assert list(data.coords["batch"]) == ["1", "1", "2a"]
    with pytest.raises(InputError, match=r"row 3, column 'n_1'.*exclude="):
        read_column(data, "n")


def test_rows_to_predict_are_aligned_as_the_fit_was(tmp_path):
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(12, 8))
    days = [pd.date_range(f"{2000 + i}-06-01", periods=8) for i in range(12)]
    data = cs.dataset(temp=list(zip(days, curves, strict=True)), y=curves[:, 2], align="start")
    ids, dates = np.repeat(["A", "B"], 8), np.concatenate(days[:2])
    new = pd.DataFrame({"id": ids, "date": dates, "temp": curves[:2].ravel()})
    new.to_csv(tmp_path / "new.csv", index=False)
    read = read_to_predict(result_of(cs.fit(data, "y")), [tmp_path / "new.csv"], **READING)
    np.testing.assert_array_equal(read["date"], np.arange(8))


def test_a_folder_is_predicted_by_a_fit_of_a_table(tmp_path):
    curves = np.random.default_rng(0).normal(size=(20, 6))
    data = cs.dataset(nir=curves, y=curves.sum(axis=1), grids={"nir": np.arange(400, 406)})
    cs.fit(data, "y").save(tmp_path / "fit.nc")
    (tmp_path / "new").mkdir()
    for name, curve in zip("AB", curves, strict=False):
        pd.Series(curve, range(400, 406)).to_csv(tmp_path / "new" / f"{name}.csv", header=False)
    arguments = ["predict", tmp_path / "fit.nc", tmp_path / "new", "--out", tmp_path / "p.csv"]
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    predicted = pd.read_csv(tmp_path / "p.csv", index_col="sample")["estimate"]
    np.testing.assert_allclose(predicted[["A", "B"]], data["y"][:2], atol=0.3)


def run(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    return done.output


def fit_and_predict(folder, fitted, new, *flags):
    """The fit's output, and its predictions of files that are read with no flag."""
    paths = [folder / f"{i}.csv" for i in range(len(fitted) + len(new))]
    for path, frame in zip(paths, [*fitted, *new], strict=True):
        frame.to_csv(path, index=False)
    options = ["--response", "y", "--no-cross-validate", "--out", folder / "out", *flags]
    output = run("fit", *paths[: len(fitted)], *options)
    run("predict", folder / "out", *paths[len(fitted) :], "--out", folder / "p.csv")
    return output, pd.read_csv(folder / "p.csv")["estimate"]


def test_a_window_and_codes_are_remembered(tmp_path):
    temp, days = np.random.default_rng(0).normal(size=400), np.arange(30, 400, 9)
    dates, y = pd.date_range("2020-01-01", periods=400), temp[days[:, None] - [5, 6, 7]].sum(axis=1)
    station = pd.DataFrame({"date": dates, "temp": temp})
    coded = station.assign(temp=np.where(np.arange(400) == days[0], -999, temp))
    nests = pd.DataFrame({"date": dates[days], "y": y})
    flags = "--window", "14D", "--missing", "-999,n.d."
    output, predicted = fit_and_predict(
        tmp_path, [station, nests], [coded, nests[["date"]]], *flags
    )
    assert "14 points from -13 to 0 days" in output
    np.testing.assert_allclose(predicted, y, atol=0.5)


def test_stretching_is_remembered(tmp_path):
    rng = np.random.default_rng(0)
    y, lengths = rng.normal(size=20), rng.integers(30, 60, 20)
    records = [
        pd.DataFrame({"id": i, "frame": range(n), "v": y[i] * np.linspace(0, 1, n) ** 4, "y": y[i]})
        for i, n in enumerate(lengths)
    ]
    _, predicted = fit_and_predict(tmp_path, [pd.concat(records)], records[:1], "--align", "cycle")
    np.testing.assert_allclose(predicted, y[:1], atol=0.05)


def test_one_new_sample_has_its_variables_in_rows_as_the_fit_had(tmp_path):
    curves = np.random.default_rng(0).normal(size=(40, 4)) + np.tile([[0], [20]], (20, 1))
    frame = pd.DataFrame(curves).add_prefix("m_").assign(y=np.repeat(curves[::2].sum(axis=1), 2))
    frame.insert(0, "what", ["rain", "temp"] * 20)
    frame.insert(0, "plot", np.repeat([f"P{i}" for i in range(20)], 2))
    _, predicted = fit_and_predict(tmp_path, [frame], [frame[:2].drop(columns="y")])
    np.testing.assert_allclose(predicted, frame["y"][:1], atol=0.3)


def test_a_code_with_a_decimal_comma_is_not_taken_for_two():
    done = CliRunner().invoke(main, ["predict", "fit.nc", "a.csv", "--missing", "-99,9"])
    assert done.exit_code == 2 and "as in -99.9" in done.output


def test_a_grid_that_was_fitted_as_numbers_is_not_read_as_dates(tmp_path):
    curves, seconds = np.random.default_rng(0).normal(size=(12, 5)), 1.7e9 + 60 * np.arange(5)
    data = cs.dataset(v=curves, y=curves[:, 2], grids={"v": seconds}).rename(v_grid="time")
    pd.DataFrame({"id": "A", "time": seconds, "v": curves[0]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    new = read_to_predict(result_of(cs.fit(data, "y")), [tmp_path / "a.csv"], **READING)
    np.testing.assert_array_equal(new["time"], seconds)


def test_types_and_values_are_remembered(tmp_path):
    rng = np.random.default_rng(0)
    rain, line = rng.integers(0, 4, (30, 3)), np.tile([1, 2, 3], 10)
    frame = pd.DataFrame(np.where(rain == 0, "T", rain.astype(str))).add_prefix("rain_")
    frame = frame.assign(line=line, y=5 * (line == 2) + rain.sum(axis=1) + rng.normal(0, 0.05, 30))
    flags = "--types", "line=factor", "--values", "T=0"
    output, predicted = fit_and_predict(tmp_path, [frame], [frame[1::3]], *flags)
    assert "line (3 levels)" in output
    np.testing.assert_allclose(predicted, frame["y"][1::3], atol=0.3)


def test_new_columns_are_samples_as_they_were_in_the_fit(tmp_path):
    curves, names = np.random.default_rng(0).normal(size=(6, 20)), [*"abcdefghijklmnopqrsu"]
    plate = pd.DataFrame(curves, pd.RangeIndex(6, name="hour"), [f"st{n}" for n in names])
    lab = pd.DataFrame({"strain": plate.columns, "y": curves.sum(axis=0)})
    new = plate.iloc[:, :2].reset_index()
    _, predicted = fit_and_predict(tmp_path, [plate.reset_index(), lab], [new])
    np.testing.assert_allclose(predicted, lab["y"][:2], atol=0.3)


def test_classes_are_described_as_they_are_fitted(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3))).add_prefix("x_")
    frame.assign(y=["Oak", "oak", "ash"] * 10).to_csv(tmp_path / "a.csv", index=False)
    flags = "--response", "y", "--family", "bernoulli", "--no-cross-validate"
    output = run("fit", tmp_path / "a.csv", *flags, "--out", tmp_path / "out")
    assert "y (2 levels)" in output and "are one class" in output


def test_inspect_shows_kinds_guesses_and_the_next_command(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("id,lot,arm,y,n_1,n_2,n_3\nA,1,1,0.5,1,2,3\nB,1,2,1.5,4,5,6\n")
    output = run("inspect", path, "--types", "arm=factor")
    assert "n: 3 points from 1 to 3" in output
    assert "factor: 'arm'" in output and "label: 'id', 'lot'" in output
    assert "pass --types lot=factor" in output
    assert output.endswith("a.csv --types arm=factor --response y --out results\n")


@pytest.mark.parametrize("flag", [("--types", "arm"), ("--values", "T=0,5")])
def test_a_pair_without_its_sign_is_refused(flag):
    done = CliRunner().invoke(main, ["inspect", "a.csv", *flag])
    assert done.exit_code == 2 and "write" in done.output


def test_inspect_offers_a_command_for_each_piece_of_its_advice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=200)
    log = [(b, t, rng.normal()) for b in range(8) for t in range(20 + b)]
    pd.DataFrame(log, columns=["batch", "time", "temp"]).to_csv("log.csv", index=False)
    pd.DataFrame({"date": days, "rain": rng.random(200)}).to_csv("rain.csv", index=False)
    pd.DataFrame({"date": days[100::5], "milk": rng.random(20)}).to_csv("milk.csv", index=False)
    visits = pd.DataFrame(rng.normal(size=(12, 8)), columns=[f"x_{t}" for t in range(8)])
    visits.insert(0, "patient", [f"P{row // 2}" for row in range(12)])
    visits.to_csv("visits.csv", index=False)
    for files, flag in {
        "log.csv": "--align cycle",
        "rain.csv milk.csv": "--window 60D",
        "visits.csv": "--group patient",
    }.items():
        done = CliRunner().invoke(main, ["inspect", *files.split()])
        assert f"fit {files} --response" in done.stdout
        assert f"fit {files} {flag} --response" in done.stdout
    done = CliRunner().invoke(main, ["inspect", "log.csv", "--align", "cycle"])
    assert done.stdout.count("curvesift fit") == 1


def test_fit_and_predict_name_flags_in_how_files_were_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    pd.DataFrame({"id": [f"S{i}" for i in range(30)], "x": x, "y": y}).to_csv("a.csv", index=False)
    for command in ("fit a.csv --response y --no-cross-validate --out r", "predict r a.csv"):
        output = CliRunner().invoke(main, command.split()).output
        assert "pass --id" in output and "id=" not in output
    assert "say little" in output and "because the fit explains little" in output
