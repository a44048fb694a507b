"""Where along a curve: `python benchmarks/locating.py [PART...]`."""

import time

import numpy as np
import pandas as pd
import real
from common import data_sets, in_parallel, run, show
from scipy.ndimage import gaussian_filter1d
from sklearn.cross_decomposition import PLSRegression

import curvesift as cs

ROWS, POINTS = 150, 100
CURVES = ("smooth noise", "random walks", "real spectra")
SPECTRA = ("tecator", "soil", "cassava")
INTERVALS = 20


def curves_of(kind, rng):
    if kind == "real spectra":
        data = real.load(rng.choice(SPECTRA))
        [values] = (array.values for array in data.data_vars.values() if array.ndim == 2)
        return values[rng.permutation(len(values))[:ROWS]].astype(float)
    steps = rng.normal(size=(ROWS, POINTS))
    return gaussian_filter1d(steps, 2.0) if kind == "smooth noise" else steps.cumsum(axis=1)


def simulate(kind, seed, truth="stretches"):
    """One to three stretches, 3% to 15% of the curve wide, each adding twice the noise's SD."""
    rng = np.random.default_rng(seed)
    x, masks = curves_of(kind, rng), []
    t, signal = np.linspace(0, 1, x.shape[1]), np.zeros(ROWS)
    for third in rng.permutation(3)[: rng.integers(1, 4) * (truth == "stretches")]:
        width = rng.uniform(0.03, 0.15)
        start = third / 3 + rng.uniform(0.02, 1 / 3 - width - 0.02)
        masks.append((t >= start) & (t <= start + width))
    for effect in [np.sin(np.pi * (t + rng.uniform(-0.3, 0.3)))] if truth == "smooth" else masks:
        signal += rng.choice([-2, 2]) * (x @ effect) / (x @ effect).std()
    return cs.dataset(x=x, y=signal + rng.normal(size=ROWS), grids={"x": t}), masks


def forward_interval_pls(data):
    """Equal intervals, added for as long as the five-fold error of PLS falls by a hundredth."""
    x, y, t = data.x.values, data.y.values, data.x[data.x.dims[1]].values
    parts, folds = np.array_split(np.arange(t.size), INTERVALS), np.arange(ROWS) % 5

    def error(chosen):
        columns, total = x[:, np.concatenate([parts[i] for i in chosen])], 0.0
        for held in (folds == fold for fold in range(5)):
            model = PLSRegression(1 + len(chosen), scale=False).fit(columns[~held], y[~held])
            total += np.sum((model.predict(columns[held]) - y[held]) ** 2)
        return total

    chosen, best = [], y.var() * ROWS
    while len(chosen) < 6:
        errors = {i: error([*chosen, i]) for i in range(INTERVALS) if i not in chosen}
        if min(errors.values()) > 0.99 * best:
            break
        chosen, best = [*chosen, min(errors, key=errors.get)], min(errors.values())
    return pd.DataFrame(
        [(t[parts[i][0]], t[parts[i][-1]]) for i in chosen], columns=["start", "end"]
    )


def judge(kind, seed):
    data, masks = simulate(kind, seed)
    fit, t = cs.fit(data, "y", replicates=None), np.linspace(0, 1, masks[0].size)
    found = {
        "locate": fit.locate().stretches,
        "pointwise band": fit.regions(),
        "simultaneous band": fit.regions(band="simultaneous"),
    }
    if seed < 10:  # It takes far longer than the rest.
        found["forward interval PLS"] = forward_interval_pls(data)
    rows = []
    for method, table in found.items():
        spans = [
            (t >= start) & (t <= end)
            for start, end in zip(table["start"], table["end"], strict=True)
        ]
        met = [sum(m.sum() for m in masks if (span & m).any()) for span in spans]
        row = {"curves": kind, "method": method, "stretches": len(spans), "empty": met.count(0)}
        row |= {
            "true": len(masks),
            "hit": sum(any((span & m).any() for span in spans) for m in masks),
        }
        rows.append(
            row
            | {"widths": [span.sum() / size for span, size in zip(spans, met, strict=True) if size]}
        )
    return rows


def stretches():
    found = in_parallel(judge, [(kind, seed) for kind in CURVES for seed in range(data_sets(100))])
    sums = (
        pd.DataFrame([row for rows in found for row in rows])
        .groupby(["curves", "method"], sort=False)
        .sum()
    )
    table = sums[["stretches"]].assign(
        empty=sums["empty"] / sums["stretches"],
        hit=sums["hit"] / sums["true"],
        width=sums["widths"].map(np.median),
    )
    show(
        "Shares of empty stretches and of true ones hit; median relative width",
        table.reset_index(),
    )


def misleads(kind, seed, truth):
    """With no signal, whether there is a stretch; with a smooth one, whether all are narrow."""
    found = cs.fit(simulate(kind, seed, truth)[0], "y", replicates=None).locate().stretches
    is_narrow = (found["end"] - found["start"]).sum() < 0.5 and not found["note"].any()
    return len(found) > 0 and (truth == "none" or is_narrow)


def no_stretches():
    rows = []
    for kind in CURVES:
        shares = (
            np.mean(in_parallel(misleads, [(kind, s, truth) for s in range(data_sets(100))]))
            for truth in ("none", "smooth")
        )
        rows.append(
            dict(zip(("curves", "no signal", "smooth effect"), (kind, *shares), strict=True))
        )
    show(
        "Shares of data sets with a stretch from nothing, or only narrow ones from a wide effect",
        rows,
    )


def against_gibbs():
    rows, method = [], cs.Gibbs(chains=2, draws=500, extensions=0)
    for kind in CURVES:
        gaps = []
        for data in (simulate(kind, seed)[0] for seed in range(data_sets(2))):
            fits = (
                cs.fit(data, "y", method=m, replicates=None, progress=False)
                for m in ("vem", method)
            )
            first, second = (fit.locate().probability("x") for fit in fits)
            gaps.append(float(abs(first - second).mean()))
        rows.append({"curves": kind, "mean gap": np.mean(gaps), "worst data set": max(gaps)})
    show("Distance from Gibbs along the grid", rows, 2)


def speed():
    rows = []
    cs.fit(real.load("peach"), "y").locate()
    for name in ("tecator", "gasoline", "corn", "soil", "fishoil", "peach", "cassava", "sugar"):
        fit, started = cs.fit(real.load(name), "y"), time.perf_counter()
        fit.locate()
        rows.append(
            {"set": name, "fit": fit.metrics["seconds"], "locate": time.perf_counter() - started}
        )
    show("Seconds", rows, 2)


if __name__ == "__main__":
    run([stretches, no_stretches, against_gibbs, speed])
