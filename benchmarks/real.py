"""Out-of-fold error on real data: `python benchmarks/real.py [linear|flexible] [SET...]`.

It needs the folder `real` in CURVESIFT_DATA: a netCDF file for each set, with the response `y` and
a coordinate `fold`, and `peers.csv` and `more_peers.csv` with other methods' errors on those folds.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import in_parallel, quiet, show

import curvesift as cs

FOLDER = Path(os.environ.get("CURVESIFT_DATA", "."), "real")
EFFECTS = ("linear", "flexible")


def peers():
    return pd.read_csv(FOLDER / "peers.csv", index_col="name")


def load(name):
    return xr.load_dataset(FOLDER / f"{name}.nc")


def cases():
    """Each response that is a measurement or has two classes, with its peers' errors."""
    first, more = peers().reset_index().assign(target="y"), pd.read_csv(FOLDER / "more_peers.csv")
    more = more[(more["score"] == "rmse") & more["target"].str.match("y($|_)")]
    # The meat's fat is already there as tecator.
    table = pd.concat([first, more[more["target"] != "y_fat"]], ignore_index=True)
    others = ["pls_plain", "pls", "ridge", "mgcv", "kernel", "trees"]
    return table.assign(**{"best peer": table[others].min(axis=1)})


def score(name, target, kind, effects):
    data, started = load(name), time.perf_counter()
    data = data.drop_vars([v for v in data.data_vars if v.startswith("y_") and v != target])
    model = cs.Model(family="gaussian" if kind == "rmse" else "bernoulli", effects=effects)
    # Left in the data, the folds could be taken for batches.
    folds, data = data["fold"].values, data.drop_vars("fold")
    held_out = cs.cross_validate(data, target, folds=folds, model=model, progress=False)
    coverage, seconds = held_out.metrics.get("coverage", np.nan), time.perf_counter() - started
    print(
        f"{name} {target} {effects}: {held_out.score:.4g}, {coverage:.3f}, {seconds:.0f} s",
        flush=True,
    )
    return {effects: held_out.score, f"{effects} coverage": coverage}


def main(arguments):
    models = [effects for effects in EFFECTS if effects in arguments] or EFFECTS
    table, names = cases(), [name for name in arguments if name not in EFFECTS]
    table = table[table["name"].isin(names)] if names else table
    for effects in models:
        jobs = [(*case, effects) for case in table[["name", "target", "score"]].to_numpy()]
        table = table.join(pd.DataFrame(in_parallel(score, jobs, chunksize=1), table.index))
    own = [column for column in table if column.startswith(EFFECTS)]
    show("Out-of-fold RMSE or log loss", table[["name", "target", *own, "best peer"]], 4)
    measured = table[table["score"] == "rmse"]
    sets = measured["name"].replace("tecator_all", "tecator")
    rows = []
    for effects in models:
        by_set = np.exp(np.log(measured[effects] / measured["best peer"]).groupby(sets).mean())
        rows.append(
            {
                "model": effects,
                "geometric mean": np.exp(np.log(by_set).mean()),
                "median": by_set.median(),
                "worst": f"{by_set.max():.3g} ({by_set.idxmax()})",
                "lowest coverage": measured[f"{effects} coverage"].min(),
            }
        )
    show("Error over the best peer's, with each set of measurements counted once", rows)


if __name__ == "__main__":
    quiet()
    main(sys.argv[1:])
