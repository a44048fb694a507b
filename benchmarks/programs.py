"""Users' own likelihoods under VEM, against NUTS: `python benchmarks/programs.py [NAME...]`."""

import runpy
import sys
import time
from pathlib import Path

import numpy as np
from common import quiet, show
from scipy.special import expit

import curvesift as cs
from curvesift.studies import designs

MODELS = Path(__file__).parent.parent / "models"
NAMES = ("gamma", "proportion", "weibull", "quantile", "student_t")
# Few enough that some probabilities are far from 0 and 1.
ROWS = 100
OPTIONS = {"n_basis": 6, "progress": False}
NUTS = cs.NUTS(chains=2, warmup=200, draws=600, extensions=0)


def simulate(name, seed=0):
    """The correlated design, in which each true curve adds a part of SD 0.2 to the predictor."""
    simulation, rng = designs.correlated(n=ROWS, seed=seed), np.random.default_rng([seed, 1])
    data, predictor = simulation.data, 0.0
    for curve in simulation.relevant:
        part = (data[curve] * simulation.coefficients[curve]).integrate("t").values
        predictor = predictor + 0.2 * (part - part.mean()) / part.std()
    y = {
        "gamma": rng.gamma(4, 10 * np.exp(predictor) / 4),
        "proportion": rng.beta(20 * expit(predictor - 1), 20 * expit(1 - predictor)),
        "weibull": 100 * np.exp(predictor) * rng.weibull(2, ROWS),
        "quantile": 50 + 10 * predictor + 4 * rng.normal(size=ROWS),
        "student_t": 50 + 10 * predictor + 4 * rng.standard_t(3, ROWS),
    }[name]
    if name != "weibull":
        return data.assign(y=("obs", y)), {}
    end = rng.uniform(50, 250, ROWS)
    return data.assign(y=("obs", np.minimum(y, end)), died=("obs", y < end)), {"event": "died"}


def compare(name):
    (data, options), program = simulate(name), runpy.run_path(str(MODELS / f"{name}.py"))["program"]
    seconds, fits = {}, {}
    for label, method in [("first VEM", "vem"), ("VEM", "vem"), ("NUTS", "nuts")]:
        started = time.process_time()
        engine = NUTS if method == "nuts" else method
        fits[method] = cs.fit(data, "y", model=program, method=engine, **OPTIONS, **options)
        seconds[f"{label} seconds"] = time.process_time() - started
    vem, nuts = (fits[method].to_arviz(max_values=1).posterior for method in ("vem", "nuts"))
    own = [site for site in ("shape", "precision", "scale", "sigma", "freedom") if site in vem]
    places = [float((nuts[site] < vem[site].mean()).mean()) for site in own]
    return {
        "program": name,
        "worst gap": (fits["vem"].inclusion - fits["nuts"].inclusion).abs().max(),
        "NUTS probabilities": " ".join(f"{p:.2f}" for p in fits["nuts"].inclusion),
        "VEM's parameters as quantiles of NUTS's": " ".join(f"{p:.2f}" for p in places),
        "its error": fits["nuts"].summary()["monte_carlo_error"].max(),
        "VEM converged": fits["vem"].converged,
        "R-hat": fits["nuts"].metrics["r_hat"],
    } | seconds


if __name__ == "__main__":
    quiet()
    show("Distance from NUTS", [compare(name) for name in sys.argv[1:] or NAMES])
