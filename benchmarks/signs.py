"""Whether the signs of stretches are true: `python benchmarks/signs.py`.

A sign is wrong unless the true coefficient's sum over the stretch has it. Every sign of a U-shaped
effect is wrong. The words "stronger" and "weaker" are judged against the rest of their stretch.
"""

import re

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from locating import CURVES, curves_of

import curvesift as cs

EFFECTS = ("stretches", "wave", "weaker part", "stronger part", "reversed part", "U-shape")
SIGNS = {"positive": 1, "negative": -1}
HEIGHTS = {"weaker part": 0.3, "stronger part": 3.0, "reversed part": -1.5}


def coefficient(effect, t, rng):
    def part(low, high):
        width = rng.uniform(0.05, 0.2)
        start = rng.uniform(low, high - width)
        return (t >= start) & (t <= start + width)

    if effect == "stretches":
        return sum(rng.choice([-1.0, 1.0]) * part(low, low + 0.5) for low in (0, 0.5))
    if effect == "wave":
        return np.sin(np.pi * (rng.uniform(1, 3) * t + rng.uniform(0, 2)))
    if effect == "U-shape":
        return 1.0 * part(0, 1)
    return rng.choice([-1, 1]) * np.where(part(0, 1), HEIGHTS[effect], 1.0)


def judge(seed):
    rng, effect = np.random.default_rng(seed), EFFECTS[seed % len(EFFECTS)]
    x = curves_of(CURVES[seed // len(EFFECTS) % len(CURVES)], rng)
    beta, is_bent = coefficient(effect, np.linspace(0, 1, x.shape[1]), rng), effect == "U-shape"
    signal = (x - x.mean(axis=0)) @ beta
    signal = (signal - np.median(signal)) ** 2 if is_bent else signal
    y = rng.choice([1.5, 3, 10]) * signal / signal.std() + rng.normal(size=len(x))
    model = cs.Model(effects="flexible" if is_bent else "linear")
    data = cs.dataset(x=x, y=y, grids={"x": np.arange(beta.size)})
    found = cs.fit(data, "y", model=model, replicates=None, progress=False).locate().stretches
    truths, covered = [], np.zeros(beta.size, int)
    for row in found.itertuples():
        own = np.isin(np.arange(beta.size), np.arange(row.start, row.end + 1))
        covered += own
        claims = [(row.effect, own)]
        for word, start, end in re.findall(r"(\w+) at (\d+)(?: to (\d+))?", row.note):
            claims.append(
                (word, np.isin(np.arange(beta.size), range(int(start), int(end or start) + 1)))
            )
        for word, place in claims:
            if word in SIGNS:
                truths.append(SIGNS[word] * beta[place].sum() > 0 and not is_bent)
            elif word in ("stronger", "weaker"):
                excess = abs(beta[place].mean()) - abs(beta[own & ~place].mean())
                truths.append(excess * (1 if word == "stronger" else -1) > 1e-9)
    counts = {"stretches": len(found), "signs": len(truths), "wrong": truths.count(False)}
    return {"effect": effect, "data sets": 1, **counts, "overlapping": int(covered.max() > 1)}


def signs():
    rows = pd.DataFrame(in_parallel(judge, [(seed,) for seed in range(data_sets(200))]))
    table = rows.groupby("effect", sort=False).sum()
    table.loc["all"] = table.sum()
    show("Printed signs, and how many are wrong", table.reset_index())


if __name__ == "__main__":
    run([signs])
