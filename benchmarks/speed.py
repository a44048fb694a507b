"""Time and memory against peers and targets: `make benchmarks`, with nothing else running.

`python benchmarks/speed.py PART...` runs some parts. `other_methods` and `extremes` run only so.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import last_release
import numpy as np
import one_size
import pandas as pd
import real
import xarray as xr
from common import run, show
from plain_numpy import algorithm_1

import curvesift as cs
from curvesift.studies import designs
from curvesift.threads import single_threaded_blas

HERE = Path(__file__).parent
ADELIE = os.environ.get("ADELIE_PYTHON", HERE.parent / ".venv-adelie" / "bin" / "python")
COMMAND = Path(sys.executable).with_name("curvesift")
RELEASED = last_release.VERSION
SLOWEST = ("soil", "bikes", "sugar", "soybean", "hydraulic")
PAPER = cs.Model.paper(noise_prior=(0.1, 0.1))
FLEXIBLE = cs.Model(effects="flexible")
TARGETS = []


def target(figure, measured, limit):
    met = "yes" if measured <= limit else "no"
    TARGETS.append({"figure": figure, "measured": float(measured), "at most": limit, "met": met})


def geometric_mean(values):
    return np.exp(np.log(values).mean())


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


def adelie_times(sets):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.npz") for name in sets]
        for path, data in zip(paths, sets.values(), strict=True):
            covariates = (v.values.reshape(len(v), -1) for v in data.drop_vars("y").values())
            np.savez(path, *(values.astype(float) for values in (data.y.values, *covariates)))
        return json.loads(output_of(ADELIE, HERE / "peer_adelie.py", *paths))


def median_seconds(function):
    """Of three runs after a first, which probes the program; but a long first run stands."""
    first = seconds(function, 1, warm=False)
    return first if first > 3 else seconds(function, 3 if first < 1 else 1, warm=False)


def timed(data, response="y", **options):
    """From data to the probabilities, with all checks."""
    return median_seconds(lambda: cs.fit(data, response, progress=False, **options).inclusion)


def real_set(name):
    return real.load(name).drop_vars("fold")


def alike(rows=180, curves=15):
    """Curves with a correlation of 0.9 and a little noise, of which two matter."""
    rng, grid, orders = np.random.default_rng(0), np.linspace(0, 1, 100), np.arange(20)
    waves = np.cos(np.pi * np.outer(orders, grid)) / (1 + orders[:, None])
    common, values = rng.normal(size=(rows, orders.size)), []
    for _ in range(curves):
        scores = 0.9**0.5 * common + 0.1**0.5 * rng.normal(size=common.shape)
        values.append(scores @ waves + 0.02 * rng.normal(size=(rows, grid.size)))
    effect = values[0] * np.sin(np.pi * grid) + values[2] * np.sin(3 * np.pi * grid)
    y = np.trapezoid(effect, grid)
    data = {f"x{j + 1}": (("obs", "t"), each) for j, each in enumerate(values)}
    return xr.Dataset(data | {"y": ("obs", y + y.std() / 2 * rng.normal(size=rows))}, {"t": grid})


def with_gross_values(name):
    """One response in a hundred is ten SDs too high."""
    data = real_set(name)
    is_gross = np.random.default_rng(0).random(data.y.size) < 0.01
    return data.assign(y=data.y + 10 * data.y.std() * data.y.copy(data=is_gross))


def against_adelie():
    peers = real.peers()
    names = list(peers.index[peers["score"] == "rmse"])
    gross = {f"{name}, gross": with_gross_values(name) for name in ("bikes", "chicago")}
    sets = {name: real_set(name) for name in names} | gross | {"alike": alike()}
    table = pd.DataFrame({"adelie": adelie_times(sets)}, pd.Index(sets, name="data"))
    table["default"] = [timed(data) for data in sets.values()]
    table["flexible"] = [timed(data, model=FLEXIBLE) for data in sets.values()]
    for model, limits in {"default": (0.5, 3), "flexible": (1.2, 15)}.items():
        ratios = table[f"{model} / adelie"] = table[model] / table["adelie"]
        target(f"{model} / adelie, geometric mean", geometric_mean(ratios[names]), limits[0])
        target(f"{model} / adelie, worst ({ratios.idxmax()})", ratios.max(), limits[1])
    show("Seconds from data to probabilities", table.reset_index())


def against_last_release():
    jobs = {f"`curvesift fit` on {name}": (last_release.command, name, 0.33) for name in SLOWEST}
    jobs["Gibbs on sugar"] = last_release.gibbs, "auto", 0.5
    # The last release did not allow for serial noise unasked, so this is the same model.
    jobs["Gibbs on sugar, with order=None"] = last_release.gibbs, None, 0.5
    rows = []
    with last_release.released() as source:
        for label, (job, argument, limit) in jobs.items():
            now = last_release.seconds_with(HERE.parent, job, argument)
            # It can take an hour, so it is stopped once the target is met.
            then = last_release.seconds_with(source, job, argument, patience := now / limit + 1)
            rows.append({"job": label, "seconds": now, RELEASED: then or f"over {patience:.0f}"})
            target(f"{label} / {RELEASED}", now / (then or patience), limit)
            print(*rows[-1].values(), file=sys.stderr)
    show("Seconds beside the last release, imports aside", rows)


def what_follows():
    """What users call after a fit, each timed once on a new fit."""
    cases = {name: (real_set(name), "gaussian") for name in ("tecator", "soil", "japan")}
    cases |= {"ecg": (real_set("ecg"), "bernoulli")}
    cases |= {"mayonnaise": (real_set("mayonnaise"), "categorical")}
    cases |= {"medfly": (real_set("medfly"), "negative-binomial")}
    rows = [after_a_fit(data, family) | {"data": name} for name, (data, family) in cases.items()]
    show("Seconds of each call", pd.DataFrame(rows).set_index("data").reset_index(), 2)


def after_a_fit(data, family):
    model, once = cs.Model(family=family), partial(seconds, repeats=1, warm=False)
    times = {"family": family, "fit": timed(data, model=model)}
    fit = cs.fit(data, "y", model=model, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        return times | {
            "predict": once(lambda: fit.predict(data)),
            "print": once(lambda: str(fit)),
            "report": once(lambda: fit.report(Path(folder, "report.html"))),
            "cross_validate": once(
                lambda: cs.cross_validate(data, "y", model=model, progress=False)
            ),
        }


def shared_work():
    """Several classes or responses, against one fit."""
    corn, responses = real_set("corn_all"), ["y_moisture", "y_oil", "y_protein", "y_starch"]
    each = [timed(corn[["nir", name]], name) for name in responses]
    target("four responses / one (corn)", timed(corn, responses) / np.mean(each), 2.5)
    oils = real_set("mayonnaise")
    six = timed(oils, model=cs.Model(family="categorical"))
    halves = oils.assign(y=oils.y.isin(np.unique(oils.y)[:3]))
    two = timed(halves, model=cs.Model(family="bernoulli"))
    target("six classes / two (mayonnaise)", six / two, 3)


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
        "Flexible effects": timed(data, model=FLEXIBLE) / plain,
        "50 relevant curves of 100, against 5": timed(fifty) / timed(few),
    }
    show("Ratios of time", [{"with": name, "ratio": ratio} for name, ratio in ratios.items()], 2)


def other_methods():
    sugar = cs.datasets.load_sugar()

    def fitting(method):
        return lambda: cs.fit(sugar, "ash", method=method, progress=False).summary()

    times = {"vem": seconds(fitting("vem")), "gibbs": seconds(fitting("gibbs"), 1)}
    times["nuts"] = seconds(fitting("nuts"), 1, warm=False)
    show(
        "Sugar", [{"method": k, "seconds": v, "/ vem": v / times["vem"]} for k, v in times.items()]
    )
    mean_field()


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
    """The commands on 20 rows, against those of the last release in the same environment."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(20, 30)).cumsum(axis=1)).add_prefix("nir_")
    with tempfile.TemporaryDirectory() as folder, last_release.released() as old:
        table.assign(ash=table["nir_9"] + rng.normal(size=20)).to_csv(
            file := f"{folder}/small.csv", index=False
        )
        rows = []
        for arguments in (
            ("fit", file, "--response", "ash", "--out", "out"),
            ("predict", "out", file),
        ):
            ours, released = (
                seconds(partial(run_command, source, Path(folder, name), *arguments), 3)
                for name, source in {"now": HERE.parent, "then": old}.items()
            )
            rows.append({"command": arguments[0], "seconds": ours, RELEASED: released})
            target(f"new `curvesift {arguments[0]}` / {RELEASED}", ours / released, 1)
    show("A new process, on 20 rows", rows, 2)


def run_command(source, place, *arguments):
    """From the package in the folder `source`, which keeps its bytecode as if installed."""
    place.mkdir(exist_ok=True)
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(
        [COMMAND, *arguments], cwd=place, env=environment, capture_output=True, check=True
    )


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
        {"growth": label, "fit": variant, **ratios}
        for label, sizes in pairs.items()
        for variant, ratios in measured(one_size.growth, *sizes).items()
    ]
    show("Ratios at ten times the size", rows, 2)
    for cost in ("time", "memory"):
        worst = max(rows, key=lambda row: row[cost])
        case = f"{worst['growth'].split(',')[0]}, {worst['fit']}"
        target(f"{cost} at ten times the size, worst ({case})", worst[cost], 11)


def million_rows():
    with tempfile.TemporaryDirectory() as folder:
        measured(one_size.write_store, store := f"{folder}/z", 1_000_000, 10, 100)
        # Flexible effects hold all that the default does, and time order all that drift does.
        fits = [variant for variant in one_size.VARIANTS if variant not in ("default", "drift")]
        rows = [{"fit": fit, **measured(one_size.from_zarr, fit, store)} for fit in fits]
    show("1,000,000 rows from Zarr; peak memory of the whole process in GB", rows, 2)
    worst = max(rows, key=lambda row: row["peak"])
    target(f"GB for a million rows, worst ({worst['fit']})", worst["peak"], 1.5)


def own_times(subjects=600, visits=80):
    """The size of the results folder, for subjects who are each measured at times of their own."""
    rng = np.random.default_rng(0)
    times, scores = np.sort(rng.random((subjects, visits))), rng.normal(size=(4, subjects, 1))
    values = sum(score * np.cos(np.pi * k * times) for k, score in enumerate(scores))
    columns = {
        "id": np.arange(subjects)[:, None],
        "time": times,
        "x": values + 0.1 * rng.normal(size=times.shape),
        "y": scores[1] + 0.5 * rng.normal(size=(subjects, 1)),
    }
    table = pd.DataFrame({k: np.broadcast_to(v, times.shape).ravel() for k, v in columns.items()})
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(file := Path(folder, "visits.csv"), index=False)
        output_of(COMMAND, "fit", file, "--response", "y", "--out", out := Path(folder, "out"))
        size = sum(each.stat().st_size for each in out.iterdir())
    target(f"MB written for {subjects} subjects with {visits} times", size / 1e6, 15)


def extremes():
    rows = {"1,000 curves, 500 rows": measured(one_size.once, "default", 500, 1000, 81)}
    with tempfile.TemporaryDirectory() as folder:
        data, file = one_size.simulate(300, 3, 20_000), Path(folder, "a.csv")
        pd.DataFrame(data.x1.values).add_prefix("x_").assign(y=data.y).round(5).to_csv(
            file, index=False
        )
        rows["300 rows of 20,000 points, by the command"] = measured(
            one_size.command, COMMAND, "fit", file, "--response", "y", "--out", f"{folder}/out"
        )
    show(
        "Wide data; peak memory of the whole process in GB",
        [{"case": k, **v} for k, v in rows.items()],
    )


if __name__ == "__main__":
    usual = [against_adelie, against_last_release, what_follows, shared_work, variants]
    usual += [scaling, million_rows, own_times, new_process]
    run(usual, on_request=[other_methods, extremes])
    if TARGETS:
        show("Targets", TARGETS)
