"""Why the reproduction differs from the paper where it does: `python benchmarks/gaps.py`."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import in_parallel, run, show
from scipy.integrate import trapezoid

import curvesift as cs
from curvesift.results.fit import result_of
from curvesift.studies import metrics
from curvesift.studies.comparators import bglss, penalised
from curvesift.studies.reproduction.analyses import REAL_STUDIES
from curvesift.studies.reproduction.methods import fit_method
from curvesift.studies.reproduction.scenarios import Scenario, scenarios_of

SUGAR = REAL_STUDIES["sugar"]
SUGAR_GROUPS = np.repeat(np.arange(7), 6)


def integrated(data, effects):
    products = (data[name].values * np.asarray(effect) for name, effect in effects.items())
    return sum(trapezoid(x, data.t.values) if x.ndim == 2 else x for x in products)


def emise(simulation, fit):
    return metrics.integrated_squared_error(
        simulation.coefficients["x1"], fit.coefficient("x1").estimate
    )


def least_squares_row(scenario, index):
    fit = fit_method(
        "vem", scenario.simulate(index).data[["y", "x1", "x3"]], "y", scenario.protocol, 0
    )
    matrix, readout = fit.design.matrix, result_of(fit).design.terms[0].readout
    size = readout.shape[1]
    covariance = scenario.noise_variance * np.linalg.inv(matrix.T @ matrix)[:size, :size]
    error = np.mean(np.sum(readout @ covariance * readout, axis=1))
    return {"expected EMISE x1": error, "condition number": np.linalg.cond(matrix[:, :size])}


def least_squares():
    rows = []
    for scenario in scenarios_of(2):
        each = pd.DataFrame(least_squares_row(scenario, index) for index in range(100))
        rows.append({"n": scenario.n, "σ²": scenario.noise_variance, **each.mean()})
    show("Study 2: least squares on the two true curves", rows, 4)


def with_curves_held(scenario, index, redraws=10):
    simulation, rng = scenario.simulate(index), np.random.default_rng(index)
    drivers = simulation.raw if scenario.study == 1 else simulation.data
    signal = simulation.intercept + integrated(drivers, simulation.coefficients)
    scores = []
    for _ in range(redraws):
        y = rng.normal(signal, np.sqrt(scenario.noise_variance))
        fit = fit_method("vem", simulation.data.assign(y=("obs", y)), "y", scenario.protocol, 0)
        effects = {name: fit.coefficient(name).estimate for name in simulation.coefficients}
        fitted = fit.intercept + integrated(simulation.raw, effects)
        scores.append([metrics.mean_squared_error(y, fitted), emise(simulation, fit)])
    return np.mean(scores, axis=0)


def held_curves():
    rows = []
    for scenario in scenarios_of(1) + scenarios_of(3):
        means = np.array(in_parallel(with_curves_held, [(scenario, i) for i in range(20)]))
        paper = scenario.published["vem"]
        for name, ours, theirs in zip(
            ("MSE", "EMISE"), means.T, (paper.mse, paper.emise["x1"]), strict=True
        ):
            rows.append({"study": scenario.study, "n": scenario.n, "σ²": scenario.noise_variance})
            rows[-1] |= {"figure": name, "least": ours.min(), "most": ours.max(), "paper": theirs}
            rows[-1]["inside"] = bool(ours.min() <= theirs <= ours.max())
    show("The paper's VEM on each of 20 sets of curves, over ten draws of the noise", rows)


def true_basis():
    rows = []
    for scenario in (Scenario(1, 100, 0.1), Scenario(3, 100, 0.1)):
        options = {"n_basis": scenario.protocol.n_basis, "scaling": "curve"}
        simulations = map(scenario.simulate, range(20))
        errors = [emise(each, cs.fit(each.data, "y", **options)) for each in simulations]
        rows.append({"study": scenario.study, "EMISE x1": np.mean(errors)})
    show("The default model, given the true basis", rows)


def sugar_starts():
    data, protocol = SUGAR.load(), SUGAR.protocol
    fits = {seed: fit_method("vem", data, "ash", protocol, seed) for seed in range(10)}
    engine = replace(protocol.engine, starts=[[0, 0, 0, 1, 0, 1, 1]])
    fits["published start"] = cs.fit(data, "ash", model=protocol.model, method=engine, n_basis=6)
    rows = [
        {"seed": seed, "K": fit.settings["n_basis"]["ex230"], "selected": " ".join(fit.selected)}
        | {key: fit.metrics[key] for key in ("elbo", "adjusted_r2")}
        for seed, fit in fits.items()
    ]
    show("The paper's sugar protocol", rows, 6)


def r_results():
    """The R packages' design, response and folder of results, kept beside the data."""
    folder = Path(os.environ["CURVESIFT_DATA"]).parent / "reference" / "sugar"
    return *(np.loadtxt(folder / f"{name}.csv", delimiter=",") for name in "Wy"), folder


def against_grpreg():
    matrix, y, folder = r_results()
    rows = []
    for penalty, name in {"lasso": "grLasso", "mcp": "grMCP", "scad": "grSCAD"}.items():
        theirs = np.loadtxt(folder / f"{name}_beta.csv", delimiter=",")
        ours = penalised.path(matrix, y - y.mean(), SUGAR_GROUPS, penalty).predict(matrix)
        gap = np.abs(ours - theirs[:, :1] - theirs[:, 1:] @ matrix.T).max()
        rows.append({"penalty": penalty, "largest gap in SDs": gap / y.std()})
    show("Fitted values along grpreg's paths", rows, 2)


def bglss_seeds():
    matrix, y, folder = r_results()
    theirs = json.loads((folder / "comparators.json").read_text())["BGLSS"]["pos_mean"]
    fits = [bglss.fit(matrix, y, SUGAR_GROUPS, seed=seed) for seed in range(32)]
    r2 = [1 - np.var(y - matrix @ fit.median) / y.var() for fit in fits]
    gaps = [np.std(matrix @ (fit.mean - theirs)) / y.std() for fit in fits]
    row = {"selections": len({tuple(fit.selected) for fit in fits})}
    row |= {"least R²": min(r2), "most R²": max(r2), "median gap from MBSGS": np.median(gaps)}
    show("BGLSS on sugar over 32 seeds", [row])


if __name__ == "__main__":
    run([least_squares, held_curves, true_basis, sugar_starts, against_grpreg, bglss_seeds])
