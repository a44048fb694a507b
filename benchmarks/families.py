"""Binary, count and survival responses, and random intercepts: `python benchmarks/families.py`."""

import numpy as np
import pandas as pd
from common import in_parallel, run, show
from scipy.special import expit

import curvesift as cs
from curvesift.studies import designs, metrics

ROWS, GROUPS = 400, 80
OPTIONS = {
    "bernoulli": {"model": cs.Model(family="bernoulli")},
    "poisson": {"model": cs.Model(family="poisson"), "exposure": "exposure"},
    "negative-binomial": {"model": cs.Model(family="negative-binomial")},
    "lognormal": {"model": cs.Model(family="lognormal"), "event": "event"},
    "random intercepts": {"group": "subject"},
}


def simulate(case, seed):
    """The correlated design, with each true curve's part of the predictor scaled to a set SD."""
    simulation, rng = designs.correlated(n=ROWS, seed=seed), np.random.default_rng([seed, 1])
    data, spread = (
        simulation.data,
        {"bernoulli": 1.0, "poisson": 0.3, "negative-binomial": 0.3}.get(case, 0.5),
    )
    truth, predictor = {}, 0.0
    for name in simulation.relevant:
        part = (data[name] * simulation.coefficients[name]).integrate("t").values
        truth[name] = simulation.coefficients[name] * spread / part.std()
        predictor = predictor + spread * (part - part.mean()) / part.std()
    y = predictor + rng.normal(size=ROWS)
    if case == "bernoulli":
        y = rng.random(ROWS) < expit(predictor)
    elif case == "poisson":
        data["exposure"] = ("obs", rng.uniform(1, 3, ROWS))
        y = rng.poisson(data["exposure"] * np.exp(predictor))
    elif case == "negative-binomial":
        mean = 5 * np.exp(predictor)  # The variance is four times this.
        y = rng.negative_binomial(mean / 3, 1 / 4)
    elif case == "lognormal":
        end = rng.normal(0.8, 1, ROWS)
        data["event"], y = ("obs", y < end), np.exp(np.minimum(y, end))
    else:
        data["subject"] = ("obs", np.arange(ROWS) % GROUPS)
        y = y + rng.normal(size=GROUPS)[data["subject"]]
    return data.assign(y=("obs", y)), truth


def score(case, seed):
    data, truth = simulate(case, seed)
    fit = cs.fit(data, "y", **OPTIONS[case])
    found, false = metrics.selection_rates(fit.inclusion > 0.5, fit.inclusion.index.isin(truth))
    bands = {name: fit.coefficient(name) for name in truth}
    covered = [metrics.pointwise_coverage(truth[n], b.lower, b.upper) for n, b in bands.items()]
    return {
        "found": found,
        "false": false,
        "coverage": np.mean(covered),
        "converged": fit.converged,
    }


def recovery():
    jobs = [(case, seed) for case in OPTIONS for seed in range(50)]
    scores = pd.DataFrame(in_parallel(score, jobs)).assign(case=[case for case, _ in jobs])
    show("Over 50 data sets", scores.groupby("case", sort=False).mean().reset_index())


def against_nuts():
    """With 120 of the rows, so that some probabilities are far from 0 and 1."""
    rows = []
    for case, options in OPTIONS.items():
        data = simulate(case, 0)[0].isel(obs=slice(120))
        nuts = cs.fit(data, "y", method=cs.NUTS(chains=2, extensions=0), progress=False, **options)
        gaps = (cs.fit(data, "y", **options).inclusion - nuts.inclusion).abs()
        rows.append({"case": case, "mean gap": gaps.mean(), "worst gap": gaps.max()})
        rows[-1] |= {"NUTS converged": nuts.converged, "R-hat": nuts.metrics["r_hat"]}
        rows[-1]["NUTS probabilities"] = " ".join(f"{p:.2f}" for p in nuts.inclusion)
    show("Distance from NUTS", rows, 4)


if __name__ == "__main__":
    run([recovery, against_nuts])
