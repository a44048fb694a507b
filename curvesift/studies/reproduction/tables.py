"""Turn the results of a rerun study into tables, with the published numbers beside ours.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856). A `Record` is a dictionary of result
arrays. A simulation study has one for each `Scenario` (a sample size and a noise variance), stacked
over its data sets, and an analysis of real data has one for each method. For both kinds, a `_table`
function makes the data frame that is saved as CSV, and a `_text` function lays it out for a
terminal. EMISE is the mean integrated squared error of a coefficient curve, and K the number of
basis functions per curve.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curvesift.studies import metrics
from curvesift.studies.reproduction import published
from curvesift.studies.reproduction.analyses import N_FOLDS, RealStudy
from curvesift.studies.reproduction.methods import LABELS, METHODS, WITH_BANDS
from curvesift.studies.reproduction.records import Record
from curvesift.studies.reproduction.scenarios import Scenario

_NOTABLE_GAP = 3
# The paper prints four decimals.
_ROUNDING = 5e-5

_SIMULATION_KEY = """\
Each cell is the mean over {count} data sets (standard error) [the paper's figure].
* marks a gap of more than three of our standard errors; the paper's figure has an error too.
MSE is in-sample: on the curves that were fitted, or by integrating the raw, unsmoothed curves.
Coverage is the share of the grid at which the 95% band holds the truth."""

_ANALYSIS_KEY = """\
Brackets hold the paper's figures, and parentheses standard errors.
Adjusted R2 is in-sample. It charges K for each selected curve, but the default its effective
parameters. RMSE is out of {folds} folds, with all scaling learnt on the training folds.
Converged counts the fit to every row and those of the folds; for BGLSS, that two chains agree."""


def stack(records: Sequence[Record]) -> Record:
    """One record whose arrays have the data set on their first axis."""
    return {key: np.stack([record[key] for record in records]) for key in records[0]}


def simulation_table(results: Mapping[Scenario, Record]) -> pd.DataFrame:
    """A row for each scenario, method and measure. `gap` is ours less the paper's, in our SEs."""
    rows = []
    for scenario, stacked in results.items():
        for method in METHODS:
            figures = _published_measures(scenario.published.get(method))
            for measure, values in _measures(scenario, stacked, method):
                row = {"n": scenario.n, "noise_variance": scenario.noise_variance}
                summary = summarise(values, figures.get(measure, np.nan))
                rows.append(row | {"method": method, "measure": measure} | summary)
    return pd.DataFrame(rows)


def summarise(values: np.ndarray, paper: float) -> dict[str, Any]:
    """The mean over data sets, its standard error, and how many of those it lies from `paper`."""
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(values.size)
    difference, scale = mean - paper, error
    if values.dtype == bool:
        # A share of 0 or 1 has no spread of its own, so the paper's share supplies one.
        scale = max(error, np.sqrt(paper * (1 - paper) / values.size))
    gap = 0.0 if abs(difference) <= _ROUNDING else difference / max(scale, _ROUNDING)
    return {"ours": mean, "standard_error": error, "paper": paper, "gap": gap}


def _measures(scenario: Scenario, stacked: Record, method: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name of each measure of one method, with its value on every data set."""
    truth = scenario.simulate(0)
    yield "MSE", stacked[f"{method}.mse"]
    yield "MSE, raw curves", stacked[f"{method}.raw_mse"]
    for name, effect in truth.coefficients.items():
        estimates = stacked[f"{method}.estimate.{name}"].reshape(-1, effect.size)
        label = "EMISE" if effect.ndim else "squared error"
        yield f"{label} {name}", metrics.integrated_squared_error(effect, estimates)
    for name in truth.coefficients:
        yield f"selects {name}", stacked[f"{method}.selected.{name}"]
    for name in truth.relevant:
        if method in WITH_BANDS and truth.coefficients[name].ndim:
            band = (stacked[f"{method}.{end}.{name}"] for end in ("lower", "upper"))
            yield f"coverage {name}", metrics.pointwise_coverage(truth.coefficients[name], *band)
    yield "converged", stacked[f"{method}.converged"]


def _published_measures(figures: published.Figures | None) -> dict[str, float]:
    if figures is None:
        return {}
    return (
        {"MSE, raw curves": figures.mse}
        | {f"EMISE {name}": value for name, value in figures.emise.items()}
        | {f"selects {name}": value for name, value in figures.selected.items()}
    )


def simulation_text(study: int, table: pd.DataFrame, data_sets: int) -> str:
    blocks = [f"Study {study}", _SIMULATION_KEY.format(count=data_sets)]
    for (n, noise_variance), rows in table.groupby(["n", "noise_variance"], sort=False):
        cells = rows.assign(cell=[_cell(row) for row in rows.itertuples()])
        wide = cells.pivot(index="measure", columns="method", values="cell")
        wide = wide.loc[rows["measure"].unique()].fillna("").rename_axis(index=None, columns=None)
        blocks.append(f"n = {n}, noise variance {noise_variance}")
        # Three methods side by side fit a terminal.
        for methods in (METHODS[:3], METHODS[3:]):
            part = wide[list(methods)].rename(columns=LABELS)
            blocks.append(part[(part != "").any(axis=1)].to_string())
    return "\n\n".join(blocks)


def _cell(row: Any) -> str:
    """Format one measure as "mean (standard error) [paper]", with a star if the gap is notable."""
    is_share = row.measure.startswith(("selects", "coverage", "converged"))
    if is_share:
        decimals = 2
    elif row.ours < 1:
        decimals = 4
    else:
        decimals = 2 if row.ours < 100 else 0
    text = f"{row.ours:.{decimals}f} ({row.standard_error:.{decimals}f})"
    if np.isnan(row.paper):
        return text
    star = "*" if abs(row.gap) > _NOTABLE_GAP else ""
    return f"{text} [{row.paper:.{decimals}f}]{star}"


def analysis_table(study: RealStudy, results: Mapping[str, Record]) -> pd.DataFrame:
    """A row for each method."""
    rows = []
    for method, record in results.items():
        squares = record["out_of_fold_errors"] ** 2
        rmse, paper = np.sqrt(squares.mean()), study.published.get(method)
        inclusion = {key: float(p) for key, p in record.items() if key.startswith("inclusion.")}
        row = {
            "method": method,
            "n_basis": int(record["n_basis"]),
            "selected": " ".join(record["selected"]),
            "paper_selected": " ".join(paper.selected) if paper else "",
            "r2": float(record["r2"]),
            "adjusted_r2": float(record["adjusted_r2"]),
            "paper_adjusted_r2": paper.adjusted_r2 if paper else np.nan,
            "rmse": rmse,
            # The delta method, with the rows' errors taken as independent.
            "rmse_standard_error": squares.std(ddof=1) / np.sqrt(squares.size) / (2 * rmse),
            "converged_fits": int(record["converged"] + record["folds_converged"].sum()),
        }
        rows.append(row | inclusion)
    return pd.DataFrame(rows)


def analysis_text(study: RealStudy, table: pd.DataFrame) -> str:
    scores, selections = {}, []
    for row in table.itertuples():
        label, in_paper = LABELS[row.method], bool(row.paper_selected)
        paper_r2 = f" [{row.paper_adjusted_r2:.4f}]" if in_paper else ""
        scores[label] = {
            "K": row.n_basis,
            "adjusted R2": f"{row.adjusted_r2:.4f}{paper_r2}",
            "RMSE": f"{row.rmse:.4g} ({row.rmse_standard_error:.2g})",
            "converged": f"{row.converged_fits} of {N_FOLDS + 1}",
        }
        selections.append(f"{label:12} selects  {row.selected or 'nothing'}")
        if in_paper:
            selections.append(f"{'':21}[{row.paper_selected}]")
    return "\n\n".join(
        [
            f"{study.name.capitalize()}. {study.caveat}",
            _ANALYSIS_KEY.format(folds=N_FOLDS),
            pd.DataFrame(scores).T.to_string(),
            "\n".join(selections),
        ]
    )
