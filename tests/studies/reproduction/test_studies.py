"""Running the paper's studies, from the fits to the tables and figures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import curvesift as cs
from curvesift.studies.reproduction import analyses, figures, published, runner, scenarios, tables
from curvesift.studies.reproduction.methods import METHODS
from curvesift.studies.reproduction.runner import run_study
from curvesift.studies.reproduction.scenarios import Scenario, scenarios_of

SCENARIO = Scenario(1, 100, 0.1)


@pytest.mark.slow
def test_a_simulation_study_is_written_and_extended(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "scenarios_of", lambda study: [SCENARIO])
    text = run_study("1", tmp_path, data_sets=2, jobs=1)
    assert "[0.1165]" in text and text.startswith((tmp_path / "study1.txt").read_text("utf-8"))
    pictures = list(tmp_path.glob("study1-*.png"))
    assert len(pictures) == len(METHODS) + 1 and all(imread(p).std() > 0.05 for p in pictures)

    measured, measure = [], scenarios.measure
    monkeypatch.setattr(scenarios, "measure", lambda s, i: measured.append(i) or measure(s, i))
    monkeypatch.setattr(figures, "simulation_figures", lambda results: [])
    assert run_study("1", tmp_path, data_sets=2, jobs=1) == text
    assert "over 3 data sets" in run_study("1", tmp_path, data_sets=3, jobs=1)
    assert measured == [2]

    table = pd.read_csv(tmp_path / "study1.csv").set_index(["measure", "method"]).sort_index()
    assert set(table.loc["MSE"].index) == set(METHODS)
    assert table.loc["MSE", "ours"].between(0.07, 0.13).all()
    raw = table.loc["MSE, raw curves", "ours"]
    assert (raw > table.loc["MSE", "ours"]).all() and raw["vem"] == pytest.approx(0.1165, rel=0.25)
    assert table.loc["EMISE x1", "ours"].between(0.001, 0.2).all()
    assert (table.loc["selects x1", "ours"] == 1).all()
    assert table.loc["EMISE x1", "paper"].dropna().to_dict() == {"vem": 0.0278}


@pytest.mark.slow
def test_an_analysis_agrees_with_fit_and_cross_validate(tmp_path, monkeypatch):
    data = SCENARIO.simulate(0).data
    paper = {"vem": published.Analysis(("x2",), 0.1234)}
    study = analyses.RealStudy("sugar", lambda: data, "y", SCENARIO.protocol, paper, "A caveat.")
    monkeypatch.setitem(analyses.REAL_STUDIES, "sugar", study)
    text = run_study("sugar", tmp_path, jobs=1)
    assert all(part in text for part in ("A caveat.", "[0.1234]", "[x2]"))
    assert len(list(tmp_path.glob("sugar-*.png"))) == len(METHODS) + 1

    table = pd.read_csv(tmp_path / "sugar.csv", index_col="method")
    validated = cs.cross_validate(data, "y", progress=False)
    assert table.loc["default", "rmse"] == pytest.approx(validated.metrics["rmse"])
    mcp = cs.studies.fit_comparator(data, "y", "mcp", n_basis=4)
    squares = ((data.y - mcp.predict(data).estimate) ** 2).sum().item()
    adjusted = 1 - squares / (100 - 4 * len(mcp.selected)) / data.y.var(ddof=1).item()
    assert table.loc["mcp", "adjusted_r2"] == pytest.approx(adjusted)


def test_the_scenarios_are_the_papers_and_share_no_data():
    every = [scenario for study in (1, 2, 3) for scenario in scenarios_of(study)]
    firsts = {s.simulate(index).raw.x2.values[0, 0] for s in every for index in (0, 1)}
    assert len(every) == 14 and len(firsts) == 28


def test_other_data_or_settings_make_other_records(tmp_path):
    sugar, data = analyses.REAL_STUDIES["sugar"], SCENARIO.simulate(0).data
    fewer_starts = replace(sugar.protocol, engine=cs.MeanField(starts=3))
    runs = [
        sugar.tasks(data),
        sugar.tasks(data.assign(y=data.y + 1)),
        replace(sugar, protocol=fewer_starts).tasks(data),
    ]
    assert len({task.path(tmp_path) for tasks in runs for task in tasks}) == 3 * 6 * len(METHODS)


def test_gaps_are_counted_in_standard_errors():
    summary = tables.summarise(np.array([1.0, 3.0]), paper=-2.0)
    assert summary == pytest.approx({"ours": 2, "standard_error": 1, "paper": -2, "gap": 4})
    never = np.zeros(100, dtype=bool)
    assert tables.summarise(never, paper=0.1)["gap"] == pytest.approx(-0.1 / 0.03)
    assert tables.summarise(never, paper=0.0)["gap"] == 0
    assert tables.summarise(np.full(100, 4e-5), paper=0.0)["gap"] == 0
    assert np.isnan(tables.summarise(never, paper=np.nan)["gap"])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sugr", {}, "Did you mean 'sugar'"),
        ("1", {"data_sets": 1}, "at least 2"),
        ("1", {"jobs": 0}, "at least 1"),
    ],
)
def test_bad_options_are_refused(tmp_path, name, options, message):
    with pytest.raises(cs.InputError, match=message):
        run_study(name, tmp_path, **options)


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(cs.InputError, match="Cannot make"):
        run_study("1", tmp_path / "taken")
