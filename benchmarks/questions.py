"""The questions that follow a fit: `python benchmarks/questions.py [PART...]`.

All parts but `absence` use the folder `real` in CURVESIFT_DATA, as `real.py` does.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from real import FOLDER, load

import curvesift as cs

SPECTRA = ("gasoline", "corn", "beer", "peach", "tecator", "cassava")
FAMILIES = {"ecg": "bernoulli", "sofa": "bernoulli"}
FAMILIES |= dict.fromkeys(["mayonnaise", "phoneme", "robot", "vowels"], "categorical")


def simulated(seed, n):
    """Six correlated random walks and two scalars, and each one's true share of the variance.

    Each covariate matters with a probability of 0.3. A curve's effect is then a bump at a random
    place. An effect's SD is between 0.2 and 1.2 times that of the noise.
    """
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 20)
    walks = rng.normal(size=(7, n, grid.size)).cumsum(axis=2)
    covariates = {f"curve{j}": walks[j] + 0.5 * walks[6] for j in range(6)}
    covariates |= {f"scalar{j}": rng.normal(size=n) for j in range(2)}
    parts = {}
    for name, values in covariates.items():
        bump = np.exp(-(((grid - rng.random()) / 0.15) ** 2))
        part = values @ bump if values.ndim > 1 else values
        size = (rng.random() < 0.3) * rng.choice([-1, 1]) * rng.uniform(0.2, 1.2)
        parts[name] = size * part / part.std()
    y = sum(parts.values()) + rng.normal(size=n)
    return cs.dataset(covariates, y=y), pd.DataFrame(parts).var(ddof=0) / y.var()


def one_absence(seed):
    data, shares = simulated(seed, 40)
    fit = cs.fit(data, "y")
    table, found = fit.summary(), fit.select(fdr=0.1)
    missed = (shares > 0) & ~table["selected"]
    effects = [fit.coefficient(name, if_included=True) for name in shares.index]
    false = int((shares[found] == 0).sum())
    return {
        "missed true effects": int(missed.sum()),
        "of them, above ruled_out": int((missed & (shares > table["ruled_out"])).sum()),
        "bands": len(effects),
        "of them, with no width somewhere": sum(bool((e.upper <= e.lower).any()) for e in effects),
        "discoveries": len(found),
        "of them, false": false,
    }


def absence():
    found = pd.DataFrame(in_parallel(one_absence, [(seed,) for seed in range(data_sets(200))]))
    show(f"{len(found)} data sets of 40 rows", [found.sum().to_dict()])


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def one_sensitivity(kind, data, family="gaussian"):
    model = cs.Model(family=family)
    fit, fitting = timed(lambda: cs.fit(data, "y", model=model))
    table, varying = timed(fit.sensitivity)
    b = 1 / fit.summary()["prior_probability"].max() - 1
    others = {
        "narrower": replace(model, slab_scale=1 / 3),
        "wider": replace(model, slab_scale=3.0),
        "sparser": replace(model, inclusion_prior=(1, 3 * b)),
        "denser": replace(model, inclusion_prior=(1, b / 3)),
    }
    refits = pd.DataFrame({k: cs.fit(data, "y", model=own).inclusion for k, own in others.items()})
    gap = (table[list(others)] - refits).abs().to_numpy().max()
    return {"data": kind, "gap": gap, "fits": varying / fitting}


def sensitivity():
    cs.fit(simulated(0, 40)[0], "y")  # The first fit also pays for imports.
    jobs = [(f"{n} rows", simulated(s, n)[0]) for n in (40, 120) for s in range(data_sets(20))]
    for name in ("japan", "sugar", "soybean", "chicago", "bikes", "potato", "ecg", "sofa"):
        if FOLDER.is_dir():
            jobs.append((name, load(name).drop_vars("fold"), FAMILIES.get(name, "gaussian")))
    found = pd.DataFrame([one_sensitivity(*job) for job in jobs]).groupby("data", sort=False)
    table = found.agg(["median", "max"])
    table.columns = [" ".join(pair) for pair in table.columns]
    table["over 0.05"] = found["gap"].agg(lambda gaps: int((gaps > 0.05).sum()))
    show("The largest gap from refits, and the time in fits", table.reset_index(), 2)


def one_cost(name):
    cost = cs.fit(load(name).drop_vars("fold"), "y").locate().cost()
    whole, cheap = cost["rmse"].iloc[0], cost[cost["share_of_points"] <= 0.1 + 1e-9]
    enough = cheap[cheap["rmse"] <= 1.25 * whole]
    row = enough.iloc[0] if len(enough) else cheap.loc[cheap["rmse"].idxmin()]
    found = {"data": name, "whole": whole, "row": row.name, "points": row["share_of_points"]}
    return found | {"ratio": row["rmse"] / whole, "best ratio": cheap["rmse"].min() / whole}


def bands():
    rows = in_parallel(one_cost, [(name,) for name in SPECTRA], chunksize=1)
    show("The first row with at most a tenth of the points and 1.25 times the error", rows)


def flagged(data, others, family="gaussian"):
    """The share of held-out rows that is unusual, in five random folds, for each of `others`."""
    folds, counts = np.random.default_rng(0).permutation(data.sizes["obs"]) % 5, 0
    for fold in range(5):
        fit = cs.fit(
            data.isel(obs=folds != fold), "y", model=cs.Model(family=family), progress=False
        )
        held_out = (other.isel(obs=folds == fold) for other in others)
        counts += np.array([int(fit.predict(rows).unusual.sum()) for rows in held_out])
    return counts / folds.size


def one_held_out(name):
    data = load(name)
    responses = [own for own in data.data_vars if own.startswith("y_")]
    data = data.rename({responses[0]: "y"}).drop_vars(responses[1:]) if responses else data
    data = data.drop_vars(["fold", "unit", "time"], errors="ignore")
    return {"data": name, "unusual": flagged(data, [data], FAMILIES.get(name, "gaussian"))[0]}


def transfer():
    corn = load("corn_transfer")
    each = {
        name: cs.dataset(nir=corn[name].values, y=corn["y"].values) for name in ("m5", "mp5", "mp6")
    }
    rows = [
        {"fitted on": name} | dict(zip(each, flagged(data, each.values()), strict=True))
        for name, data in each.items()
    ]
    show("Corn: the share of held-out samples that is unusual on each instrument", rows)


def distance():
    names = sorted(path.stem for path in FOLDER.glob("*.nc"))
    show("Held-out rows", in_parallel(one_held_out, [(name,) for name in names], chunksize=1), 2)


if __name__ == "__main__":
    run([absence, sensitivity, bands, transfer, distance])
