"""Fit one data set in a process of its own, so that its peak memory can be read."""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import xarray as xr
from common import quiet

import curvesift as cs

CHUNK = 10_000


def simulate(rows, curves, points, seed=0):
    """The wide design on any grid: correlation 0.3, with x1 and x3 relevant."""
    rng, grid, orders = np.random.default_rng(seed), np.linspace(0, 1, points), np.arange(10)
    waves = np.where(orders == 0, 1, 2**0.5)[:, None] * np.cos(np.pi * np.outer(orders, grid))
    common, data = rng.normal(size=(rows, 10)), {}
    for j in range(curves):
        scores = 0.7**0.5 * rng.normal(size=(rows, 10)) + 0.3**0.5 * common
        data[f"x{j + 1}"] = (("obs", "t"), 5 * scores / (1 + orders) @ waves)
    effect = data["x1"][1] * 2 * np.sin(np.pi * grid) + data["x3"][1] * 1.25 * np.sin(
        3 * np.pi * grid
    )
    return xr.Dataset(
        data | {"y": ("obs", np.trapezoid(effect, grid) + rng.normal(size=rows))}, {"t": grid}
    )


def write_store(folder, rows, curves, points):
    first = simulate(CHUNK, curves, points)
    plain = {name: {"chunks": array.shape, "compressors": None} for name, array in first.items()}
    first.to_zarr(folder, encoding=plain, consolidated=False)
    for seed in range(1, rows // CHUNK):
        simulate(CHUNK, curves, points, seed).to_zarr(folder, append_dim="obs", consolidated=False)


def timed_fit(data):
    started = time.perf_counter()
    fit = cs.fit(data, "y", progress=False)
    assert set(fit.summary().query("selected").index) == {"x1", "x3"}, fit.inclusion
    return fit, time.perf_counter() - started


def main(mode, *size):
    quiet()
    if mode == "zarr":
        with tempfile.TemporaryDirectory() as folder:
            writer = multiprocessing.get_context("spawn").Process(
                target=write_store, args=(folder, *size)
            )
            writer.start()
            writer.join()
            data = xr.open_zarr(folder, consolidated=False)
            fit, seconds = timed_fit(data)
            assert float((fit.predict(data).estimate - data.y).std()) < 1.01
    else:
        data = simulate(*size)
        seconds = timed_fit(data)[1]
    if mode != "memory":
        return {
            "seconds": seconds,
            "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        }
    seconds = float(np.median([timed_fit(data)[1] for _ in range(3)]))
    tracemalloc.start()
    timed_fit(data)
    return {"seconds": seconds, "allocated": tracemalloc.get_traced_memory()[1]}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], *map(int, sys.argv[2:]))))
