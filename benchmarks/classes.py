"""Several classes: `python benchmarks/classes.py [linear|flexible|selection|speed|two_classes]`.

The parts on real data need the folder `real` in CURVESIFT_DATA, with `more_peers.csv`.
"""

import time

import numpy as np
import pandas as pd
import xarray as xr
from common import data_sets, in_parallel, run, show
from real import FOLDER, load

import curvesift as cs

SETS = ("mayonnaise", "phoneme", "robot", "vowels")
GRID = np.linspace(0, 1, 50)
ROWS, CURVES, TRUE_CURVES = 200, 8, 3


def held_out(data, model):
    """Each row's probabilities, on the set's own folds."""
    options = {"folds": data["fold"].values, "model": model, "progress": False}
    return cs.cross_validate(data.drop_vars("fold"), "y", **options).predictions["estimate"]


def scores(chances, observed):
    """Of single scans, as the peers are scored."""
    return {
        "log loss": float(-np.log(chances.sel({"class": observed})).mean()),
        "accuracy": float((chances.sel({"class": observed}) == chances.max("class")).mean()),
    }


def on_real_set(name, effects):
    data, started = load(name), time.process_time()
    chances = held_out(data, cs.Model(family="categorical", effects=effects))
    return scores(chances, data["y"]) | {"seconds": time.process_time() - started}


def against_peers(effects, peers):
    table = pd.DataFrame(in_parallel(on_real_set, [(name, effects) for name in SETS], 1), SETS)
    known = pd.read_csv(FOLDER / "more_peers.csv", index_col="name").query("score == 'log_loss'")
    table["peer"] = known[peers].min(axis=1)
    table["ratio"] = table["log loss"] / table["peer"]
    table.loc["geometric mean", "ratio"] = np.exp(np.log(table["ratio"]).mean())
    show(f"Out of fold, {effects} effects against {', '.join(peers)}", table.reset_index())


def linear():
    against_peers("linear", ["ridge"])


def flexible():
    against_peers("flexible", ["pls", "ridge", "kernel", "trees"])


def two_classes():
    """Each oil of mayonnaise against the rest, with the probabilities scaled to sum to 1."""
    data, model = load("mayonnaise"), cs.Model(family="bernoulli")
    oils = pd.Index(np.unique(data["y"]), name="class")
    each = in_parallel(held_out, [(data.assign(y=data["y"] == oil), model) for oil in oils], 1)
    chances = xr.concat(each, oils)
    show("Mayonnaise by two classes at a time", [scores(chances / chances.sum("class"), data["y"])])


def simulate(seed, classes=4, rows=ROWS):
    """Correlated random walks. Each true curve adds a part of SD 1.5 to one class's logit."""
    rng = np.random.default_rng(seed)
    walks = rng.normal(size=(CURVES + 1, rows, GRID.size)).cumsum(axis=2)
    curves, logits = walks[1:] + 0.7 * walks[0], np.zeros((rows, classes))
    for j, centre in enumerate(np.linspace(0.25, 0.75, TRUE_CURVES)):
        part = curves[j] @ np.exp(-(((GRID - centre) / 0.1) ** 2))
        logits[:, j % classes] += 1.5 * part / part.std()
    y = np.array(list("abcdef"))[np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)]
    variables = {f"x{j}": (("obs", "t"), curve) for j, curve in enumerate(curves)}
    return xr.Dataset(variables | {"y": ("obs", y)}, {"t": GRID})


def selected(seed):
    data, model = simulate(seed, rows=ROWS + 1_000), cs.Model(family="categorical")
    fitted, new = data.isel(obs=slice(ROWS)), data.isel(obs=slice(ROWS, None))
    fit = cs.fit(fitted, "y", model=model, progress=False)
    names = dict(zip("abcd", np.random.default_rng(seed).permutation(list("wxyz")), strict=True))
    renamed = fitted.assign(y=("obs", [names[label] for label in fitted["y"].values]))
    again = cs.fit(renamed, "y", model=model, progress=False)
    chances = fit.predict(new)["estimate"]
    moved = again.predict(new)["estimate"].sel({"class": list(names.values())}) - chances.values
    return {
        "true curves found": np.mean(fit.inclusion[:TRUE_CURVES] > 0.5),
        "others selected": np.mean(fit.inclusion[TRUE_CURVES:] > 0.5),
        "mean top probability": float(chances.max("class").mean()),
        "accuracy": scores(chances, new["y"])["accuracy"],
        "a check fails": not fit.checks["passed"].all(),
        "change by renaming": max(
            (again.inclusion - fit.inclusion).abs().max(), abs(moved).max().item()
        ),
    }


def selection():
    table = pd.DataFrame(in_parallel(selected, [(seed,) for seed in range(data_sets(40))]))
    means = table.mean().to_dict() | {"change by renaming": table["change by renaming"].max()}
    show(f"Four classes, {CURVES} curves and {ROWS} rows, in {len(table)} data sets", [means])


def speed():
    def seconds(data, family):
        started = time.process_time()
        cs.fit(data, "y", model=cs.Model(family=family), progress=False)
        return time.process_time() - started

    times = [
        [seconds(simulate(seed, 2), "bernoulli"), seconds(simulate(seed, 6), "categorical")]
        for seed in range(data_sets(10) + 1)
    ]
    two, six = np.sum(times[1:], axis=0) / len(times[1:])  # The first also probes the program.
    show("Seconds for a fit", [{"two classes": two, "six classes": six, "ratio": six / two}])


if __name__ == "__main__":
    run([linear, flexible, two_classes, selection, speed])
