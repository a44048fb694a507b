"""Time and memory against peers: `make benchmarks`, with nothing else running."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import one_size
import pandas as pd
import real
from common import run, show
from plain_numpy import algorithm_1

import curvesift as cs
from curvesift.design.shapes import SHAPES
from curvesift.inference.threads import single_threaded_blas
from curvesift.studies import designs

HERE = Path(__file__).parent
ADELIE = os.environ.get("ADELIE_PYTHON", HERE.parent / ".venv-adelie" / "bin" / "python")
COMMAND = Path(sys.executable).with_name("curvesift")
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


def adelie_time(fit):
    """On the design that our fit chose, with each curve in its most probable basis."""
    design, blocks, start = fit.design, [], 0
    for widths, chosen in zip(design.terms.widths, design.terms.chosen // len(SHAPES), strict=True):
        first = start + sum(widths[:chosen])
        blocks.append(design.matrix[:, first : first + widths[chosen]])
        start += sum(widths)
    with tempfile.TemporaryDirectory() as folder:
        path, starts = (
            Path(folder, "design.npz"),
            np.cumsum([0, *(b.shape[1] for b in blocks[:-1])]),
        )
        np.savez(path, matrix=np.hstack(blocks), y=fit.y, starts=starts)
        return json.loads(output_of(ADELIE, HERE / "peer_adelie.py", path))


def timed(data, **options):
    """Data to summary: the median of three runs, or one if it is long."""
    first = seconds(lambda: cs.fit(data, "y", progress=False, **options).summary(), 1, warm=False)
    return (
        first
        if first > 5
        else seconds(lambda: cs.fit(data, "y", **options).summary(), 3, warm=False)
    )


def against_adelie():
    peers, rows = real.peers(), []
    sets = {name: real.load(name) for name in peers.index[peers["score"] == "rmse"]}
    cs.fit(sets["peach"], "y")
    for name, data in (sets | {"wide": designs.wide().data}).items():
        fit = cs.fit(data, "y", progress=False)
        ours = timed(data)
        theirs, flexible = adelie_time(fit), timed(data, model=cs.Model(effects="flexible"))
        rows.append({"data": name, "default": ours, "adelie": theirs, "flexible": flexible})
    table = pd.DataFrame(rows)
    table["default / adelie"], table["flexible / default"] = (
        table.default / table.adelie,
        table.flexible / table.default,
    )
    show("Data to summary, in seconds", table, 2)
    show("Geometric means", [np.exp(np.log(table.iloc[:, -2:]).mean())], 2)


def variants():
    """What each thing costs, against the same design without it."""
    data, rng = designs.wide(n=1000, n_curves=6).data, np.random.default_rng(0)
    many = designs.wide(n=1000).data
    parts = [many[f"x{j}"].mean("t") / many[f"x{j}"].mean("t").std() for j in range(1, 51)]
    few, fifty = (many.assign(y=sum(parts[:k]) + rng.normal(size=1000)) for k in (5, 50))
    holed = data.map(lambda v: v.where(rng.random(v.shape) > 0.01) if v.ndim == 2 else v)
    timed(data)
    plain = timed(data)
    ratios = {
        "Two classes": timed(
            data.assign(y=data.y > data.y.median()), model=cs.Model(family="bernoulli")
        )
        / plain,
        "Holes in 1% of the points": timed(holed) / plain,
        "Student-t noise": timed(data, model=cs.Model(noise="student")) / plain,
        "Time order": timed(data, order="obs") / plain,
        "Flexible effects": timed(data, model=cs.Model(effects="flexible")) / plain,
        "50 relevant curves of 100, against 5": timed(fifty) / timed(few),
    }
    show("Ratios of time", [{"with": name, "ratio": ratio} for name, ratio in ratios.items()], 2)


def against_samplers():
    sugar = cs.datasets.load_sugar()

    def fitting(method):
        return lambda: cs.fit(sugar, "ash", method=method, progress=False).summary()

    times = {"vem": seconds(fitting("vem")), "gibbs": seconds(fitting("gibbs"), 1)}
    times["nuts"] = seconds(fitting("nuts"), 1, warm=False)
    show(
        "Sugar", [{"method": k, "seconds": v, "/ vem": v / times["vem"]} for k, v in times.items()]
    )


def mean_field():
    sugar, sizes = cs.datasets.load_sugar(), [5, 6, 10, 12]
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
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(20, 30)).cumsum(axis=1)).add_prefix("nir_")
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "small.csv"), Path(folder, "out")
        table.assign(ash=table["nir_9"] + rng.normal(size=20)).to_csv(file, index=False)
        cases = {
            "fit": (
                ("fit", file, "--response", "ash", "--out", out),
                "numpyro, xarray, matplotlib.figure",
            ),
            "predict": (("predict", out, file), "xarray, h5netcdf, scipy.special"),
        }
        rows = []
        for name, (arguments, modules) in cases.items():
            ours = seconds(partial(output_of, COMMAND, *arguments), 3)
            floor = seconds(partial(output_of, sys.executable, "-c", f"import {modules}"), 3)
            rows.append({"command": name, "seconds": ours, "imports": floor, "ratio": ours / floor})
    show("A new process, on 20 rows", rows, 2)


def measured(function, *arguments):
    call = json.dumps([function.__name__, *arguments], default=str)
    return json.loads(output_of(sys.executable, HERE / "one_size.py", call))


def scaling():
    pairs = {
        "rows, 10,000 to 100,000": [(10_000, 10, 81), (100_000, 10, 81)],
        "grid points, 500 to 5,000": [(500, 10, 500), (500, 10, 5000)],
        "curves, 30 to 300": [(200, 30, 81), (200, 300, 81)],
    }
    rows = [
        {"growth": label, "fit": variant, **measured(one_size.growth, variant, *sizes)}
        for label, sizes in pairs.items()
        for variant in one_size.VARIANTS
    ]
    show("Ratios at ten times the size", rows, 2)


def large():
    rows = {"1,000 curves, 500 rows": measured(one_size.once, "default", 500, 1000, 81)}
    with tempfile.TemporaryDirectory() as folder:
        data, file, store = one_size.simulate(300, 3, 20_000), Path(folder, "a.csv"), f"{folder}/z"
        pd.DataFrame(data.x1.values).add_prefix("x_").assign(y=data.y).round(5).to_csv(
            file, index=False
        )
        rows["300 rows of 20,000 points, by the command"] = measured(
            one_size.command, COMMAND, "fit", file, "--response", "y", "--out", f"{folder}/out"
        )
        measured(one_size.write_store, store, 1_000_000, 10, 100)
        for variant in one_size.VARIANTS:
            rows[f"1,000,000 rows from Zarr, {variant}"] = measured(
                one_size.from_zarr, variant, store
            )
    show(
        "Large data; peak memory of the whole process in GB",
        [{"case": k, **v} for k, v in rows.items()],
    )


if __name__ == "__main__":
    run([against_adelie, variants, against_samplers, mean_field, new_process, scaling, large])
