"""VEM against Gibbs, at default settings: `python benchmarks/samplers.py [PART...]`."""

import time

import numpy as np
import pandas as pd
import real
import simulations
from common import data_sets, in_parallel, run, show

import curvesift as cs
from curvesift.studies import designs

CORRELATED_DATA_SETS, HARD_DATA_SETS = 10, 20
SEVERAL_COVARIATES = "sugar japan soybean bikes chicago impedance potato hydraulic"
# Gibbs takes minutes on these, so it runs shorter chains than by default.
SHORTER = {
    "hydraulic": cs.Gibbs(chains=2, warmup=50, draws=300, extensions=0),
    "many_weak": cs.Gibbs(chains=2, warmup=100, draws=3000, extensions=0),
}


def width(fit, name):
    band = fit.coefficient(name)
    return float((band.upper - band.lower).mean())


def distance(fit, gibbs):
    """The gaps between probabilities, and the ratios of the selected curves' band widths."""
    curves = [name for name in gibbs.selected if gibbs.coefficient(name).estimate.size > 1]
    ratios = [width(fit, name) / width(gibbs, name) for name in curves]
    return (fit.inclusion - gibbs.inclusion).abs().to_numpy(), ratios


def timed_fit(data, method):
    started = time.process_time()
    return cs.fit(data, "y", method=method, progress=False), time.process_time() - started


def real_sets():
    rows = []
    for name in SEVERAL_COVARIATES.split():
        data = real.load(name).drop_vars("fold")
        fit, seconds = timed_fit(data, "vem")
        gibbs, gibbs_seconds = timed_fit(data, SHORTER.get(name, "gibbs"))
        gaps, ratios = distance(fit, gibbs)
        rows.append(
            {
                "data": name,
                "largest gap": gaps.max(),
                "lowest width ratio": min(ratios, default=np.nan),
                "highest width ratio": max(ratios, default=np.nan),
                "VEM's seconds": seconds,
                "Gibbs's seconds": gibbs_seconds,
                "Gibbs's R-hat": f"{gibbs.metrics['r_hat']:.3f}",
                "Gibbs's Monte Carlo error": gibbs.metrics["monte_carlo_error"],
            }
        )
    show("VEM against Gibbs on real sets; seconds are of the processor", rows)


def hard_case(name, seed):
    data = getattr(simulations, name)(seed)
    gaps, ratios = distance(*(timed_fit(data, m)[0] for m in ("vem", SHORTER.get(name, "gibbs"))))
    return gaps.max(), min(ratios, default=np.nan), max(ratios, default=np.nan)


def hard_designs():
    rows = []
    for name in ("near_copies", "fifteen_rows", "many_weak"):
        found = in_parallel(hard_case, [(name, seed) for seed in range(data_sets(HARD_DATA_SETS))])
        gap, lowest, highest = (own for _, own in pd.DataFrame(found).items())
        row = {"design": name, "mean": gap.mean(), "worst": gap.max()}
        rows.append(row | {"lowest width ratio": lowest.min(), "highest": highest.max()})
    show("Each data set's largest gap between VEM and Gibbs", rows, 2)


def correlated():
    found = {"vem": [], "mean-field": []}
    for seed in range(data_sets(CORRELATED_DATA_SETS)):
        data = designs.correlated(seed=seed).data
        gibbs = timed_fit(data, "gibbs")[0]
        for method, own in found.items():
            own.append(distance(timed_fit(data, method)[0], gibbs))
    rows = []
    for method, own in found.items():
        gaps, ratios = map(np.concatenate, zip(*own, strict=True))
        row = {"guide": method, "mean gap": gaps.mean(), "largest gap": gaps.max()}
        rows.append(row | {"mean width ratio": ratios.mean()})
    show("Both guides against Gibbs on the design *correlated*", rows, 2)


if __name__ == "__main__":
    run([real_sets, hard_designs, correlated])
