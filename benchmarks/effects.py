"""Flexible effects, narrow peaks and weak effects: `python benchmarks/effects.py [PART...]`."""

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from simulations import Truth, as_dataset, random_walks, rough, selection

import curvesift as cs

NEW_ROWS = 200
ROWS = 150


def through(change):
    """The first relevant curve of the rough design acts through `change`, with an SD of 1."""

    def design(truth, rng):
        parts = truth.parts()
        parts[0] = change(parts[0]) / change(parts[0]).std()
        return truth.curves, parts.sum(axis=0), truth.relevant, {}

    return design


def no_signal(truth, rng):
    return truth.curves, 0 * truth.parts()[0], truth.relevant & False, {}


def product(truth, rng):
    first, second, third = truth.parts()[:3]
    return truth.curves, first * second / np.std(first * second) + third, truth.relevant, {}


def varieties(truth, rng):
    """The first curve acts with opposite signs in two varieties."""
    parts, sign = truth.parts(), rng.choice([-1, 1], truth.curves.shape[1])
    parts[0] *= sign
    variety = {"variety": ("obs", np.where(sign > 0, "early", "late"))}
    return truth.curves, parts.sum(axis=0), np.append(truth.relevant, True), variety


def tone(truth, rng):
    """Five noisy records hold a tone of random strength and phase. That in the first matters."""
    shape, t = (5, truth.curves.shape[1], 1), np.linspace(0, 1, 128)
    strength, phase = rng.uniform(0.5, 2.5, shape), rng.uniform(0, 2 * np.pi, shape)
    records = strength * np.sin(2 * np.pi * rng.uniform(8, 40) * t + phase)
    records += rng.normal(size=records.shape) / 2
    return records, strength[0, :, 0] / strength[0].std(), np.arange(5) == 0, {}


def hours_above(truth, rng):
    """The time that the first curve spends above a level."""
    parts, first = truth.parts(), truth.curves[0]
    parts[0] = np.mean(first > first.std() / 2, axis=1)
    parts[0] /= parts[0].std()
    return truth.curves, parts.sum(axis=0), truth.relevant, {}


TRUTHS = {
    "linear": through(lambda part: part),
    "no signal": no_signal,
    "an optimum": through(lambda part: -(part**2)),
    "a threshold": through(lambda part: np.maximum(part - 0.5, 0)),
    "a product of two curves": product,
    "opposite in two varieties": varieties,
    "the strength of a tone": tone,
    "time above a level": hours_above,
}


def fitted(case, seed):
    truth, rng = rough(ROWS + NEW_ROWS, seed), np.random.default_rng([seed, 1])
    curves, signal, relevant, more = TRUTHS[case](truth, rng)
    data = as_dataset(curves, signal + truth.noise * rng.normal(size=signal.size)).assign(more)
    rows = []
    for effects in ("linear", "flexible"):
        model = cs.Model(effects=effects)
        fit = cs.fit(data.isel(obs=slice(ROWS)), "y", model=model, progress=False)
        errors = fit.predict(data.isel(obs=slice(ROWS, None))).estimate.values - signal[ROWS:]
        row = {"truth": case, "effects": effects, **selection(fit, relevant)}
        row["error"] = np.mean(errors**2) ** 0.5
        row["flexible advised"] = not fit.checks.loc["linear effects", "passed"]
        further = fit.summary().filter(regex="bend|rhythm").to_numpy().ravel()
        row["further terms"] = np.sum(np.append(further, fit.interactions["probability"]) > 0.5)
        rows.append(row)
    return rows


def flexible():
    found = in_parallel(fitted, [(case, seed) for case in TRUTHS for seed in range(data_sets(100))])
    table = pd.DataFrame([row for rows in found for row in rows])
    show("Flexible effects", table.groupby(["truth", "effects"], sort=False).mean().reset_index())


def log_normal_cover(seed):
    truth, rng = rough(ROWS + NEW_ROWS, seed), np.random.default_rng([seed, 1])
    y = np.exp((truth.parts().sum(axis=0) + truth.noise * rng.normal(size=ROWS + NEW_ROWS)) / 2)
    data, model = as_dataset(truth.curves, y), cs.Model(effects="flexible")
    fit = cs.fit(data.isel(obs=slice(ROWS)), "y", model=model, progress=False)
    new = fit.predict(data.isel(obs=slice(ROWS, None)))
    is_inside = ((new.lower <= y[ROWS:]) & (y[ROWS:] <= new.upper)).values
    return {
        "logarithm taken": fit.settings["transform"] == "log",
        "cover": is_inside.mean(),
        "of the highest fifth": is_inside[np.argsort(new.estimate.values)[-NEW_ROWS // 5 :]].mean(),
    }


def log_normal():
    found = pd.DataFrame(in_parallel(log_normal_cover, [(seed,) for seed in range(data_sets(100))]))
    show("A log-normal response, under flexible effects", [found.mean()])


def peak_found(seed, rows=70, points=400):
    """A peak with an SD of 2 points, on a background and broad bands that vary 25 times as much."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    bands = np.exp(-(((t - rng.random((6, 1))) / 0.12) ** 2))
    background = rng.normal(size=(rows, 9)) @ np.vstack([t**0, t, t**2, bands])
    amount, peak = (
        rng.normal(size=rows),
        np.exp(-(((t - rng.uniform(0.1, 0.9)) * points / 2) ** 2) / 2),
    )
    spectra = background + 0.06 * np.outer(amount, peak) + 0.003 * rng.normal(size=(rows, points))
    fit = cs.fit(as_dataset(spectra[None], amount + 0.2 * rng.normal(size=rows)), "y")
    return fit.inclusion.iloc[0] > 0.95


def narrow_peak():
    found = in_parallel(peak_found, [(seed,) for seed in range(data_sets(100))])
    show("A narrow peak", [{"probability above 0.95": np.mean(found)}])


def peak_under_bumps(sd, noise, seed, rows=70, points=900):
    """Whether it is found under 45 broad bumps whose heights vary 2.5 times as much; and the share
    of the variance of its height that the best filter could recover, given unlimited rows.
    """
    rng, t = np.random.default_rng(seed), np.arange(points)
    bumps = np.exp(-(((t - np.linspace(0, points, 45)[:, None]) / 25) ** 2))
    amount, place = rng.normal(size=rows), rng.uniform(0.2, 0.8) * points
    spectra = 2.5 * rng.normal(size=(rows, 45)) @ bumps + noise * rng.normal(size=(rows, points))
    peak = np.exp(-(((t - place) / sd) ** 2) / 2)
    spectra += np.outer(amount, peak)
    overlap = bumps @ peak
    hidden = overlap @ np.linalg.solve(bumps @ bumps.T + (noise / 2.5) ** 2 * np.eye(45), overlap)
    signal_to_noise = (peak @ peak - hidden) / noise**2
    fit = cs.fit(cs.dataset(x=spectra, y=amount + 0.3 * rng.normal(size=rows)), "y", progress=False)
    return fit.inclusion["x"] > 0.95, signal_to_noise / (1 + signal_to_noise)


def peak_widths():
    """The first peak is exp(−(d/3)²). From an SD of about 18 on, a peak is as wide as the bumps."""
    cases = [(3 / 2**0.5, 0.01, 100), *((sd, 0.01, 20) for sd in (1, 3, 5, 10, 15, 20))]
    cases += [(sd, 0.1, 20) for sd in (1, 3, 10)]
    rows = []
    for sd, noise, count in cases:
        jobs = [(sd, noise, seed) for seed in range(data_sets(count))]
        found, recoverable = zip(*in_parallel(peak_under_bumps, jobs), strict=True)
        row = {"SD in points": sd, "noise of a point": noise, "data sets": len(found)}
        rows.append(row | {"probability above 0.95": sum(found), "best R²": np.mean(recoverable)})
    show("A peak under broad bumps", rows)


def weak(seed):
    rng, t, effects = np.random.default_rng(seed), np.linspace(0, 1, 50), np.zeros((40, 50))
    effects[:14] = np.sin(np.pi * (rng.integers(1, 3, (14, 1)) * t + 2 * rng.random((14, 1))))
    truth = Truth(random_walks(rng, 40, 400), effects, 1.0, 400)
    effects[:14] *= 0.25 / truth.parts()[:14].std(axis=1, keepdims=True)
    data = as_dataset(truth.curves, truth.parts().sum(axis=0) + rng.normal(size=400))
    fit = cs.fit(data, "y", progress=False)
    return selection(fit, truth.relevant) | {
        "converged": fit.converged,
        "seconds": fit.metrics["seconds"],
    }


def many_weak():
    found = pd.DataFrame(in_parallel(weak, [(seed,) for seed in range(data_sets(60))]))
    show("14 weak curves among 40", [found.drop(columns="any").mean()])


if __name__ == "__main__":
    run([flexible, log_normal, narrow_peak, peak_widths, many_weak])
