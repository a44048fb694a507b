"""Out-of-fold error on real data: `python benchmarks/real.py [linear|flexible] [SET...]`.

It needs the folder `real` in CURVESIFT_DATA: a netCDF file for each set, with the response `y` and
a coordinate `fold`, and `peers.csv` with other methods' errors on those folds.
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


def model_for(name, effects="linear"):
    family = "gaussian" if peers().loc[name, "score"] == "rmse" else "bernoulli"
    return cs.Model(family=family, effects=effects)


def score(name, effects):
    data, started = load(name), time.perf_counter()
    options = {"folds": data["fold"].values, "model": model_for(name, effects), "progress": False}
    held_out = cs.cross_validate(data, "y", **options)
    return {
        effects: held_out.score,
        f"{effects} coverage": held_out.metrics.get("coverage", np.nan),
        f"{effects} seconds": time.perf_counter() - started,
    }


def main(arguments):
    models = [effects for effects in EFFECTS if effects in arguments] or EFFECTS
    table = peers()
    table = table.loc[[name for name in arguments if name not in EFFECTS] or table.index]
    table["best peer"] = table.drop(columns=["score", "released"]).min(axis=1)
    for effects in models:
        scores = in_parallel(score, [(name, effects) for name in table.index], chunksize=1)
        table = table.join(pd.DataFrame(scores, table.index))
    own = [column for column in table if column.startswith(EFFECTS)]
    show(
        "Out-of-fold RMSE or log loss",
        table[[*own, "ridge", "kernel", "best peer", "released"]].reset_index(),
        4,
    )
    continuous = table[table["score"] == "rmse"]
    rows = [
        {"model": effects, "mean coverage": continuous[f"{effects} coverage"].mean()}
        | {
            f"over {peer}": np.exp(np.log(continuous[effects] / continuous[peer]).mean())
            for peer in ("ridge", "kernel", "best peer", "released")
        }
        | {"worst over released": (continuous[effects] / continuous["released"]).max()}
        for effects in models
    ]
    show("Geometric means over the continuous sets", rows)


if __name__ == "__main__":
    quiet()
    main(sys.argv[1:])
