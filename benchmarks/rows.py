"""Batches and time, with no option named: `python benchmarks/rows.py [PART...]`.

The real parts need the folder `real` in CURVESIFT_DATA.
"""

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from real import load
from scipy.signal import lfilter
from simulations import as_dataset, drifting, rough, selection

import curvesift as cs

DECOY_ROWS = 200


def dates(count):
    return "obs", pd.date_range("2020-01-01", periods=count).to_numpy()


def batches(rng, seed):
    """Fifteen fitted rows in each of ten batches, which shift the curves and the response."""
    truth, batch = rough(300, seed), np.arange(300) // 15
    truth.curves[:] += 0.7 * truth.curves.std() * rng.normal(size=(8, 20, 1))[:, batch]
    signal = truth.parts().sum(axis=0)
    noise = rng.normal(size=20)[batch] + truth.noise * rng.normal(size=300)
    return truth, signal, noise, {"batch": ("obs", batch)}


def trend(rng, seed):
    """Forty-five years in which the response and two irrelevant curves rise, and five more."""
    truth, rise = rough(50, seed)._replace(rows=45), np.linspace(-1.7, 1.7, 50)
    truth.curves[3:5] += 2 * truth.curves.std() * rise[:, None]
    signal = truth.parts().sum(axis=0) + 2 * rise
    return truth, signal, 0.3 * rng.normal(size=50), {"year": ("obs", 1975 + np.arange(50))}


def autoregression(rng, seed):
    """Curves and noise AR(1) at 0.9 over 150 days, and the 50 days after."""
    truth = rough(200, seed)
    truth.curves[:] = drifting(truth.curves, 0.9, axis=1)
    noise = truth.noise * drifting(rng.normal(size=200), 0.9)
    return truth, truth.parts().sum(axis=0), noise, {"date": dates(200)}


def clean(rng, seed):
    """With a label and a date that mean nothing."""
    truth, labels = rough(300, seed), {"label": ("obs", rng.integers(10, size=300))}
    noise = truth.noise * rng.normal(size=300)
    return truth, truth.parts().sum(axis=0), noise, labels | {"date": dates(300)}


def score(design, seed, options):
    truth, signal, noise, labels = design(np.random.default_rng([seed, 1]), seed)
    data = as_dataset(truth.curves, signal + noise).assign_coords(labels)
    fit = cs.fit(data.isel(obs=slice(truth.rows)), "y", progress=False, **options)
    new = data.isel(obs=slice(truth.rows, None))
    predicted = fit.predict(new)
    return selection(fit, truth.relevant) | {
        "coverage": float(((predicted.lower <= new.y) & (new.y <= predicted.upper)).mean()),
        "error": float(np.mean((predicted.estimate.values - signal[truth.rows :]) ** 2) ** 0.5),
        "takes any": bool(fit.settings["group"] or fit.settings["order"]),
        "warns": bool(fit.warnings),
    }


def simulated():
    rows = []
    for design in (batches, trend, autoregression, clean):
        for name, options in {"default": {}, "none": {"group": None, "order": None}}.items():
            found = in_parallel(score, [(design, s, options) for s in range(data_sets(100))])
            means = pd.DataFrame(found).mean().drop("any")
            rows.append({"design": design.__name__, "fit": name, **means})
    show("Batches and time", rows)


def undated_case(family, design, seed, rows=120):
    """Whether each of two curves is selected. Only the first can matter."""
    rng = np.random.default_rng(seed)
    rho = 0.9 if design.startswith("serial") else 0.0
    series = lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=(rows, 21)), axis=0)
    a, b, error = series[:, :10], series[:, 10:20], series[:, 20]
    effect = a.sum(axis=1) / 10**0.5
    level = error + effect * (design != "serial, no effect")
    y = level > 0 if family == "bernoulli" else rng.poisson(np.exp(0.5 + 0.7 * level))
    key = {"sorted by the response": y, "sorted by the effect": effect}.get(design, np.arange(rows))
    data = cs.dataset(a=a, b=b, y=y).isel(obs=np.argsort(key, kind="stable"))
    return cs.fit(data, "y", model=cs.Model(family=family), progress=False).inclusion > 0.5


def undated():
    designs = ["clean", "serial", "serial, no effect", "sorted by the response"]
    rows = []
    for family in ("bernoulli", "poisson"):
        for design in [*designs, "sorted by the effect"]:
            found = in_parallel(undated_case, [(family, design, s) for s in range(data_sets(40))])
            rows.append({"family": family, "rows": design, **pd.DataFrame(found).mean()})
    show("Undated classes and counts: how often each curve is selected", rows)


def decoy_chances(host, guest, seed):
    """The probabilities of one set's curves, in a run of another set's rows."""
    rng, runs = np.random.default_rng(seed), []
    for data in (load(host), load(guest)):
        start = rng.integers(data.sizes["obs"] - DECOY_ROWS)
        runs.append(data.reset_coords(drop=True).isel(obs=slice(start, start + DECOY_ROWS)))
    names = [name for name in runs[1].data_vars if runs[1][name].ndim == 2]
    decoys = runs[1][names].rename({name: f"decoy {name}" for name in runs[1][names].variables})
    data = runs[0].merge(decoys).assign_coords(date=dates(DECOY_ROWS))
    return cs.fit(data, "y", progress=False).inclusion[list(decoys.data_vars)].to_numpy()


def decoys():
    names = ("bikes", "chicago", "sugar")
    jobs = [(a, b, seed) for a in names for b in names if a != b for seed in range(data_sets(4))]
    chances = np.concatenate(in_parallel(decoy_chances, jobs))
    shares = {"selected": np.mean(chances > 0.5), "above 0.95": np.mean(chances > 0.95)}
    show("Real decoys", [{"decoys": chances.size, **shares}])


if __name__ == "__main__":
    run([simulated, undated, decoys])
