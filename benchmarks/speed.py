"""Time and memory against peers: `make benchmarks`, with nothing else running."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from common import run, show
from plain_numpy import algorithm_1
from scipy.linalg import lapack

import curvesift as cs
from curvesift.design.statistics import summarise
from curvesift.inference.mean_field import sweep as mean_field_sweep
from curvesift.inference.reading.reader import read_program
from curvesift.inference.threads import single_threaded_blas
from curvesift.studies import designs

HERE = Path(__file__).parent
ADELIE = os.environ.get("ADELIE_PYTHON", HERE.parent / ".venv-adelie" / "bin" / "python")
PAPER = cs.Model.paper(noise_prior=(0.1, 0.1))


def seconds(function, repeats=5, warm=True):
    if warm:
        function()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def adelie_times(fit):
    with tempfile.TemporaryDirectory() as folder:
        path, starts = Path(folder, "design.npz"), np.cumsum([0, *fit.design.sizes[:-1]])
        np.savez(path, matrix=fit.design.matrix, y=fit.y, starts=starts)
        return json.loads(output_of(ADELIE, HERE / "peer_adelie.py", path))


def against_adelie():
    rows = []
    for name, data, response in [
        ("sugar", cs.datasets.load_sugar(), "ash"),
        ("wide", designs.wide().data, "y"),
    ]:
        ours = seconds(lambda: cs.fit(data, response).summary())  # noqa: B023
        for ratio, (theirs, at_edge) in adelie_times(cs.fit(data, response)).items():
            rows.append({"data": name, "ours": ours, "path to": ratio, "adelie": theirs})
            rows[-1] |= {"ours / adelie": ours / theirs, "best λ is the last": at_edge}
    show("Default fit, data to summary, in seconds", rows)


def against_samplers():
    sugar = cs.datasets.load_sugar()

    def fitting(method):
        return lambda: cs.fit(sugar, "ash", method=method, progress=False).summary()

    times = {"vem": seconds(fitting("vem")), "gibbs": seconds(fitting("gibbs"), 1)}
    times["nuts"] = seconds(fitting("nuts"), 1, warm=False)
    show(
        "Sugar", [{"method": k, "seconds": v, "/ vem": v / times["vem"]} for k, v in times.items()]
    )


def sweep_row(sugar, size, count=2000):
    fit = cs.fit(sugar, "ash", model=PAPER, n_basis=size, method=cs.MeanField(starts=1))
    hierarchy = read_program(PAPER, fit.design, fit.y)
    constants = mean_field_sweep.constants_of(hierarchy, summarise(fit.design.matrix, fit.y))
    arguments = (
        constants,
        np.ones((1, 7)),
        np.array([count]),
        np.full(7, 100.0),
        np.float64(14),
        -1e9,
    )
    precision = np.asfortranarray(constants.gram + 100 * np.eye(7 * size))

    def sweeps():
        mean_field_sweep.run_starts(*arguments).elbo.block_until_ready()

    def factor_and_invert():
        for _ in range(count):
            lapack.dpotri(lapack.dpotrf(precision, lower=True)[0], lower=True, overwrite_c=True)

    with jax.enable_x64(True), single_threaded_blas():
        assert mean_field_sweep.run_starts(*arguments).sweeps[0] == count
        # In turns, so that a slow spell of the machine falls on both.
        turns = [
            [seconds(f, 1, warm=False) for f in (sweeps, factor_and_invert)] for _ in range(25)
        ]
    ours, floor = np.median(turns, axis=0)
    micro = 1e6 / count
    return {
        "columns": 7 * size,
        "sweep": ours * micro,
        "floor": floor * micro,
        "ratio": ours / floor,
    }


def mean_field():
    sugar, sizes = cs.datasets.load_sugar(), [5, 6, 10, 12]
    show("A sweep and LAPACK's factor and inverse, in µs", [sweep_row(sugar, k) for k in (6, 12)])
    starts = np.random.default_rng(0).integers(2, size=(50, 7)).tolist()
    method = cs.MeanField(starts=starts, initial_lambda2=100)
    fits = {k: cs.fit(sugar, "ash", model=PAPER, n_basis=k, method=method) for k in sizes}

    def transcription():
        for size, fit in fits.items():
            matrix, y = fit.design.matrix, fit.y - fit.y.mean()
            best = max(algorithm_1(matrix, y, size, start)[0] for start in starts)
            assert abs(best - fit.metrics["elbo"]) < 1e-6

    ours = seconds(lambda: cs.fit(sugar, "ash", model=PAPER, n_basis=sizes, method=method))
    with single_threaded_blas():
        plain = seconds(transcription, 1, warm=False)
    show(
        "The paper's sugar protocol, in seconds",
        [{"ours": ours, "NumPy": plain, "ratio": plain / ours}],
    )


def new_process():
    scripts = {
        "imports": "import numpyro, xarray, arviz",
        "fit": "import curvesift as cs; print(cs.fit(cs.datasets.load_sugar(), 'ash').summary())",
    }
    times = {
        k: seconds(lambda c=code: output_of(sys.executable, "-c", c)) for k, code in scripts.items()
    }
    show("A new process, in seconds", [times | {"ratio": times["fit"] / times["imports"]}])


def measured(*arguments):
    return json.loads(output_of(sys.executable, HERE / "one_size.py", *map(str, arguments)))


def scaling():
    pairs = {
        "rows, 10,000 to 100,000": [(10_000, 10, 81), (100_000, 10, 81)],
        "grid points, 500 to 5,000": [(500, 10, 500), (500, 10, 5000)],
        "curves, 30 to 300": [(200, 30, 81), (200, 300, 81)],
    }
    rows = []
    for label, sizes in pairs.items():
        small, large = (measured("memory", *size) for size in sizes)
        rows.append({"growth": label, "from s": small["seconds"], "to s": large["seconds"]})
        rows[-1] |= {f"{key} ratio": large[key] / small[key] for key in ("seconds", "allocated")}
    show("Scaling", rows)


def large():
    rows = [
        {"case": "1,000 curves, 500 rows", **measured("once", 500, 1000, 81)},
        {"case": "1,000,000 rows from Zarr", **measured("zarr", 1_000_000, 10, 100)},
    ]
    show("Large data; peak memory of the whole process in GB", rows)


if __name__ == "__main__":
    run([against_adelie, against_samplers, mean_field, new_process, scaling, large])
