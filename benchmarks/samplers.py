"""VEM against Gibbs, at default settings: `python benchmarks/samplers.py [PART...]`."""

import time

import numpy as np
import real
from common import data_sets, run, show

import curvesift as cs
from curvesift.studies import designs

CORRELATED_DATA_SETS = 10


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
    for name in ("sugar", "japan", "impedance", "chicago"):
        data = real.load(name).drop_vars("fold")
        (fit, seconds), (gibbs, gibbs_seconds) = timed_fit(data, "vem"), timed_fit(data, "gibbs")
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
    run([real_sets, correlated])
