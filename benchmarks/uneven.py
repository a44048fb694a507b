"""Uneven noise and missing values, with no option named: `python benchmarks/uneven.py [PART...]`.

Every design has six correlated random walks on 120 fitted rows, of which the first three matter.
"""

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from simulations import as_dataset, rough

import curvesift as cs

ROWS, NEW_ROWS = 120, 400
ALL = ROWS + NEW_ROWS
POISSON = {"model": cs.Model(family="poisson")}


def walks(seed):
    """The curves, and the signal of the first three with a mean of 0 and an SD of 1."""
    truth = rough(ALL, seed)
    signal = truth.parts().sum(axis=0)
    return truth.curves[:6], (signal - signal.mean()) / signal.std()


# Each design returns its rows, a mask of the hardest among them, and the options of its fit.


def clean(rng, curves, signal):
    data = as_dataset(curves, 2 * signal + 0.7 * rng.normal(size=ALL))
    return data.assign_coords(label=("obs", rng.integers(4, size=ALL))), np.ones(ALL, bool), {}


def clean_counts(rng, curves, signal):
    return as_dataset(curves, rng.poisson(8 * np.exp(0.8 * signal))), np.ones(ALL, bool), POISSON


def dispersed(rng, curves, signal, effect=1.5):
    """Counts near 8 with the variance μ + μ²/2."""
    counts = rng.poisson(8 * np.exp(effect * signal) * rng.gamma(2, 0.5, ALL))
    return as_dataset(curves, counts), np.ones(ALL, bool), POISSON


def dispersed_noise(rng, curves, signal):
    return dispersed(rng, curves, signal, effect=0.0)


def extra_zeros(rng, curves, signal):
    counts = rng.poisson(8 * np.exp(0.8 * signal)) * (rng.random(ALL) > 0.3)
    return as_dataset(curves, counts), np.ones(ALL, bool), POISSON


def missing_age(rng, curves, signal):
    """Age moves the response and two irrelevant curves, and 15% of the ages are missing."""
    age, is_missing = rng.normal(size=ALL), rng.random(ALL) < 0.15
    curves[3:5] += 1.5 * curves.std() * age[:, None]
    data = as_dataset(curves, 2 * signal + 3 * age + 0.7 * rng.normal(size=ALL))
    return data.assign(age=("obs", np.where(is_missing, np.nan, age))), is_missing, {}


def noisy_group(rng, curves, signal):
    """A labelled quarter has four times the noise, and irrelevant curves three times as large."""
    site = rng.integers(4, size=ALL)
    curves[3:, site == 0] *= 3
    data = as_dataset(curves, 2 * signal + 0.7 * np.where(site, 1, 4) * rng.normal(size=ALL))
    return data.assign_coords(site=("obs", site)), site == 0, {}


def growing_noise(rng, curves, signal):
    """The noise's SD is exp(0.6 × the signal)."""
    y = 2 * signal + 0.7 * np.exp(0.6 * signal) * rng.normal(size=ALL)
    return as_dataset(curves, y), signal > np.quantile(signal, 0.8), {}


def survey_weights(rng, curves, signal):
    """Weights that the errors do not follow."""
    data, weights = clean(rng, curves, signal)[0], rng.lognormal(0, 1.2, ALL)
    return data.assign(w=("obs", weights)), weights > np.quantile(weights, 0.8), {"weights": "w"}


def half_a_curve(rng, curves, signal, first=25):
    """The new rows lack the second half of a curve that matters."""
    curves[0, ROWS:, first:] = np.nan
    return clean(rng, curves, signal)


def a_whole_curve(rng, curves, signal):
    return half_a_curve(rng, curves, signal, first=0)


def fitted_holes(rng, curves, signal):
    """A quarter of all rows, fitted and new, lack the second half of every curve."""
    is_short = rng.random(ALL) < 0.25
    curves[:, is_short, 25:] = np.nan
    return clean(rng, curves, signal)[0], is_short, {}


DESIGNS = [clean, clean_counts, dispersed, dispersed_noise, extra_zeros, missing_age, noisy_group]
DESIGNS += [growing_noise, survey_weights, half_a_curve, a_whole_curve, fitted_holes]


def covered(predicted, y):
    return ((predicted.lower <= y) & (y <= predicted.upper)).values


def error(predicted, y):
    return float(((predicted.estimate - y) ** 2).mean() ** 0.5)


def score(design, seed):
    data, is_hard, options = design(np.random.default_rng([seed, 1]), *walks(seed))
    fit = cs.fit(data.isel(obs=slice(ROWS)), "y", progress=False, **options)
    new = data.isel(obs=slice(ROWS, None))
    chances, predicted = fit.inclusion.to_numpy()[:6], fit.predict(new)
    relevant = 0 if design is dispersed_noise else 3
    return {
        "found": np.mean(chances[:3] > 0.5) if relevant else np.nan,
        "others": np.mean(chances[relevant:] > 0.5),
        "others above 0.95": np.mean(chances[relevant:] > 0.95),
        "coverage of the hardest": covered(predicted, new.y)[is_hard[ROWS:]].mean(),
        "error": error(predicted, new.y),
        "takes any": bool(fit.settings.get("variance")) or fit.settings["noise"] != "normal",
    }


def designs():
    rows = []
    for design in DESIGNS:
        found = in_parallel(score, [(design, seed) for seed in range(data_sets(100))])
        rows.append({"design": design.__name__, **pd.DataFrame(found).mean()})
    show("Uneven noise and missing values", rows)


def score_running(seed):
    data = clean(np.random.default_rng([seed, 1]), *walks(seed))[0]
    fitted, new = data.isel(obs=slice(ROWS)), data.isel(obs=slice(ROWS, None))
    fit, rows = cs.fit(fitted, "y", progress=False), []
    for seen in (0.1, 0.25, 0.5, 0.75):
        predicted = fit.predict(new.drop_vars("y").where(new.t <= seen))
        refit = cs.fit(fitted, "y", keep=[(0, seen)], progress=False).predict(new)
        rows.append(
            {
                "seen": seen,
                "coverage": covered(predicted, new.y).mean(),
                "error over a refit's": error(predicted, new.y) / error(refit, new.y),
            }
        )
    return pd.DataFrame(rows)


def running():
    found = pd.concat(in_parallel(score_running, [(seed,) for seed in range(data_sets(100))]))
    show("Batches that are still running", found.groupby("seen").mean().reset_index())


if __name__ == "__main__":
    run([designs, running])
