"""VEM against Gibbs, at default settings: `python benchmarks/samplers.py`."""

import numpy as np
from common import run, show

import curvesift as cs
from curvesift.results.arviz.groups import import_arviz
from curvesift.studies import designs

CORRELATED_DATA_SETS = 10


def width(fit, name):
    band = fit.coefficient(name)
    return float((band.upper - band.lower).mean())


def agreement():
    cases = {
        "sugar": ([cs.datasets.load_sugar()], "ash"),
        "Japan": ([cs.datasets.load_japan()], "annual_precip"),
        "correlated": ([designs.correlated(seed=s).data for s in range(CORRELATED_DATA_SETS)], "y"),
    }
    rows, health = [], []
    for label, (data_sets, response) in cases.items():
        sampled = [cs.fit(data, response, method="gibbs", progress=False) for data in data_sets]
        for method in ("vem", "mean-field"):
            pairs = [
                (cs.fit(d, response, method=method), g)
                for d, g in zip(data_sets, sampled, strict=True)
            ]
            gaps = np.concatenate([(fit.inclusion - gibbs.inclusion).abs() for fit, gibbs in pairs])
            ratios = [
                width(fit, n) / width(gibbs, n) for fit, gibbs in pairs for n in gibbs.selected
            ]
            rows.append(
                {"data": label, "guide": method, "mean gap": gaps.mean(), "worst gap": gaps.max()}
            )
            rows[-1]["band width ratio"] = np.mean(ratios)
        r_hat = import_arviz().rhat(sampled[0].idata)
        health.append(
            {
                "data": label,
                "R-hat": max(fit.metrics["r_hat"] for fit in sampled),
                "ArviZ's R-hat, first data set": max(
                    float(v.max()) for v in r_hat.data_vars.values()
                ),
                "Monte Carlo error": max(fit.metrics["monte_carlo_error"] for fit in sampled),
            }
        )
    show("Distance from Gibbs, under the default priors", rows, 2)
    show("Gibbs at its worst", health, 4)


if __name__ == "__main__":
    run([agreement])
