"""How far the default fit can be trusted: `python benchmarks/accuracy.py [PART...]`."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from numpyro import handlers
from numpyro.infer import Predictive

import curvesift as cs
from curvesift.studies import designs, metrics
from curvesift.studies.reproduction import published

NEW_ROWS = 200


def score(generate, n, seed):
    simulation = generate(n=n + NEW_ROWS, seed=seed)
    data, new = simulation.data.isel(obs=slice(n)), simulation.data.isel(obs=slice(n, None))
    fit = cs.fit(data, "y", progress=False)
    names = list(simulation.coefficients)
    found, false = metrics.selection_rates(
        np.isin(names, fit.selected), np.isin(names, simulation.relevant)
    )
    predicted = fit.predict(new)
    row = {"found": found, "false": false, "any": bool(fit.selected)}
    row["prediction"] = float(((predicted.lower <= new.y) & (new.y <= predicted.upper)).mean())
    pointwise, whole = [], []
    for name in simulation.relevant:
        truth = simulation.coefficients[name]
        band, outer = (fit.coefficient(name, band=band) for band in ("pointwise", "simultaneous"))
        pointwise.append(metrics.pointwise_coverage(truth, band.lower, band.upper))
        whole.append(metrics.whole_curve_coverage(truth, outer.lower, outer.upper))
        row[name] = float(metrics.integrated_squared_error(truth, band.estimate))
    return row | ({"pointwise": np.mean(pointwise), "whole": np.mean(whole)} if whole else {})


@cache
def averages(name, n, count=100, **options):
    generate = partial(getattr(designs, name), **options)
    return pd.DataFrame(
        in_parallel(score, [(generate, n, seed) for seed in range(data_sets(count))])
    ).mean()


def selection():
    cases = [("correlated", 60, 100), ("wide", 200, 20), ("null", 60, 100)]
    rows = [
        {
            "design": name,
            "data sets": data_sets(count),
            **averages(name, n, count)[["found", "false", "any"]],
        }
        for name, n, count in cases
    ]
    show("Shares of true curves found, of others selected, and of data sets selecting any", rows)


def estimation():
    rows = []
    for (n, noise), methods in published.STUDY2.items():
        ours, row = averages("study2", n, noise_variance=noise), {"n": n, "σ²": noise}
        for name in ("x1", "x3"):
            best = min(figures.emise[name] for figures in methods.values())
            row |= {f"EMISE {name}": ours[name], f"best published {name}": best}
        rows.append(row)
    show("Study 2", rows)


def other_studies():
    rows = []
    for name, cells in {"study1": published.STUDY1, "study3": published.STUDY3}.items():
        for n, noise in cells:
            ours = averages(name, n, noise_variance=noise)
            rows.append({"study": name, "n": n, "σ²": noise, **ours[["x1", "false", "pointwise"]]})
    show("EMISE of x1, share of the others selected, and pointwise coverage", rows)


def coverage():
    cases = {
        f"study 2 as worded, n = {n}, σ² = {noise}": averages(
            "study2", n, noise_variance=noise, as_worded=True
        )
        for n, noise in published.STUDY2
    }
    cases["correlated"] = averages("correlated", 60, 100)
    rows = [{"design": k, **v[["pointwise", "whole", "prediction"]]} for k, v in cases.items()]
    show("Coverage of 95% bands and prediction intervals", rows)


def real_data():
    rows = []
    for data, response in [
        (cs.datasets.load_sugar(), "ash"),
        (cs.datasets.load_japan(), "annual_precip"),
    ]:
        rows.append(
            {"response": response, **cs.cross_validate(data, response, progress=False).metrics}
        )
    show("Five-fold cross-validation", rows, 4)


def from_the_prior(seed, count=100):
    """Probabilities and truths of data sets whose response the default program draws."""
    rng = np.random.default_rng(seed)
    data = designs.correlated(n=int(rng.integers(15, 40)), seed=seed).data
    data = data.drop_vars("x5").assign(s1=("obs", rng.normal(size=data.sizes["obs"])))
    known = cs.fit(data, "y", n_basis=14)
    # Everything scales with σ, so holding it loses nothing.
    prior = Predictive(handlers.substitute(known.model, {"sigma2": 1.0}), num_samples=count)
    with jax.enable_x64(True):
        drawn = jax.device_get(jax.jit(prior)(jax.random.key(seed), known.design))
    fits = (cs.fit(data.assign(y=("obs", y)), "y") for y in drawn["y"])
    return np.concatenate([fit.inclusion for fit in fits]), drawn["z"].ravel()


def calibration():
    chances, truths = np.hstack(
        in_parallel(from_the_prior, [(seed,) for seed in range(data_sets(40))])
    )
    table = pd.DataFrame({"probability": chances, "relevant": truths})
    fifths = table.groupby(np.minimum(chances * 5, 4).astype(int))
    show(f"Calibration over {chances.size:,} covariates", fifths.mean().assign(count=fifths.size()))


def with_holes(n, noise, seed):
    data = designs.study2(n, noise, seed, as_worded=True).data
    rng = np.random.default_rng(seed)
    holed = data.map(lambda v: v.where(rng.random(v.shape) > 0.2) if v.ndim == 2 else v)
    return cs.fit(data, "y").selected == cs.fit(holed, "y").selected


def holes():
    rows = []
    for n, noise in published.STUDY2:
        same = in_parallel(with_holes, [(n, noise, seed) for seed in range(data_sets(100))])
        rows.append({"n": n, "σ²": noise, "unchanged": np.mean(same)})
    show("Share of selections unchanged when a fifth of the points is removed", rows)


if __name__ == "__main__":
    run([selection, estimation, other_studies, coverage, real_data, calibration, holes])
