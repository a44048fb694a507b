"""Rows that are replicated, in time or wrong: `python benchmarks/robustness.py [PART...]`."""

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from simulations import DESIGNS, as_dataset, drifting, selection

import curvesift as cs

NEW_ROWS = 200
SCAN_NOISE = 0.15


def simulate(design, seed, rho=0.0):
    """The truth, a generator, and each row's signal. The last rows are new ones."""
    truth = DESIGNS[design](DESIGNS[design](2, 0).rows + NEW_ROWS, seed)
    truth.curves[:, : truth.rows] = drifting(truth.curves[:, : truth.rows], rho, axis=1)
    return truth, np.random.default_rng([seed, 1]), truth.parts().sum(axis=0)


def score(truth, signal, new, data, **options):
    fit = cs.fit(data, "y", progress=False, **options)
    predicted = fit.predict(new)
    return selection(fit, truth.relevant) | {
        "coverage": float(((predicted.lower <= new.y) & (new.y <= predicted.upper)).mean()),
        "error": float(np.mean((predicted.estimate.values - signal[truth.rows :]) ** 2) ** 0.5),
        "unusual": float(predicted.unusual.mean()),
        "any check fails": not fit.checks["passed"].all(),
        "order advised": any("order=" in warning for warning in fit.warnings),
        "Student-t": fit.settings["noise"] == "student",
        "rows": fit.metrics["n_obs"],
    }


def split(truth, y, curves=None):
    data = as_dataset(truth.curves if curves is None else curves, y)
    return data.isel(obs=slice(truth.rows, None)), data.isel(obs=slice(truth.rows))


def replicated(design, seed):
    """Each scan adds white noise and an offset, each of 0.15 of the curves' SD."""
    truth, rng, signal = simulate(design, seed)
    y, shape = signal + truth.noise * rng.normal(size=signal.size), (3, *truth.curves.shape)
    noise = rng.normal(size=shape) + rng.normal(size=(*shape[:-1], 1))
    scans = truth.curves + SCAN_NOISE * truth.curves.std() * noise
    new, single = split(truth, y, scans[0])
    sample = np.tile(np.arange(truth.rows), 3)
    data = as_dataset(np.hstack(scans[:, :, : truth.rows]), y[sample])
    data = data.assign_coords(sample=("obs", sample)).isel(obs=rng.permutation(sample.size))
    return {
        "one row a sample": score(truth, signal, new, single),
        "an id": score(truth, signal, new, data),
        "group=": score(truth, signal, new, data, group="sample"),
        "neither": score(truth, signal, new, data.drop_vars("sample")),
    }


def in_time(design, seed):
    rows = {}
    for rho in (0.5, 0.9):
        truth, rng, signal = simulate(design, seed, rho)
        noise = rng.normal(size=signal.size)
        noise[: truth.rows] = drifting(noise[: truth.rows], rho)
        parts = split(truth, signal + truth.noise * noise)
        rows[f"{rho}, order="] = score(truth, signal, *parts, order="obs")
        rows[f"{rho}, without"] = score(truth, signal, *parts)
    return rows


def gross_noise(rng, truth, count):
    noise = rng.normal(size=count)
    wrong = rng.choice(truth.rows, round(0.05 * truth.rows), replace=False)
    noise[wrong] += 15 * rng.choice([-1, 1], wrong.size)
    return noise


def wrong(design, seed):
    truth, rng, signal = simulate(design, seed)
    noises = {
        "clean": np.random.default_rng([seed, 1]).normal(size=signal.size),
        "5% off by 15 SDs": gross_noise(rng, truth, signal.size),
        "t₂": rng.standard_t(2, signal.size),
    }
    return {
        k: score(truth, signal, *split(truth, signal + truth.noise * v)) for k, v in noises.items()
    }


def study(title, function, columns):
    rows = []
    for design in DESIGNS:
        found = in_parallel(function, [(design, seed) for seed in range(data_sets(100))])
        for case in found[0]:
            means = pd.DataFrame([each[case] for each in found]).mean()
            rows.append(
                {"design": design, "case": case, **means[["found", "others", "coverage", *columns]]}
            )
    show(title, rows)


def replicates():
    study("Three scans a sample", replicated, ["error", "rows"])


def time_order():
    study("Curves and noise AR(1)", in_time, ["order advised"])


def gross_values():
    study("Heavy tails", wrong, ["error", "Student-t", "any check fails", "unusual"])


def gaps_from_gibbs(case, seed):
    """With a third of the signal, so that probabilities are not all 0 or 1."""
    truth, rng, signal = simulate("correlated", seed, 0.7 * ("order" in case))
    noise, options = rng.normal(size=signal.size), {}
    if "Student" in case:
        noise, options["model"] = rng.standard_t(2, signal.size), cs.Model(noise="student")
    if "order" in case:
        noise, options["order"] = drifting(noise, 0.7), "obs"
    weights = rng.lognormal(size=signal.size) if case == "weights" else np.ones(signal.size)
    data = split(truth, signal / 3 + truth.noise * noise / np.sqrt(weights))[1]
    if case == "weights":
        data, options["weights"] = data.assign(w=("obs", weights[: truth.rows])), "w"
    gibbs = cs.fit(data, "y", method=cs.Gibbs(chains=2, extensions=1), progress=False, **options)
    return (cs.fit(data, "y", **options).inclusion - gibbs.inclusion).abs().to_numpy()


def against_gibbs():
    rows = []
    for case in ("weights", "order", "Student-t", "order and Student-t"):
        gaps = np.concatenate([gaps_from_gibbs(case, seed) for seed in range(data_sets(5))])
        rows.append({"noise": case, "mean gap": gaps.mean(), "worst gap": gaps.max()})
    show("Distance from Gibbs", rows, 2)


if __name__ == "__main__":
    run([replicates, time_order, gross_values, against_gibbs])
