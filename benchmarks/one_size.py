"""Fit one data set in a process of its own, so that its peak memory can be read."""

import json
import re
import resource
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import xarray as xr
from common import quiet

import curvesift as cs

CHUNK = 10_000
BATCHES = 50
# Each has its options, and what it is shown of the rows.
VARIANTS = {
    "default": ({}, None),
    "Student-t": ({"model": cs.Model(noise="student")}, None),
    "time order": ({"order": "obs"}, None),
    "batches": ({}, "batch"),
    "drift": ({}, "date"),
    "place": ({}, "place"),
    "uneven noise": ({}, "noise"),
    "treatment": ({"treatment": "dose"}, "dose"),
    "flexible": ({"model": cs.Model(effects="flexible")}, None),
}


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


def labelled(data, variant):
    """With the batch, date, place, treatment or noisy site that the variant is to find."""
    label, share = VARIANTS[variant][1], np.arange(data.sizes["obs"]) / data.sizes["obs"]
    rng = np.random.default_rng(0)
    if label == "place":
        north, east = 10 * rng.random((2, share.size))
        data = data.assign_coords(latitude=("obs", north), longitude=("obs", east))
        return data.assign(y=data.y + np.sin(north / 2) + np.cos(east / 2))
    if label in ("dose", "noise"):
        is_one = rng.random(share.size) < 0.25
        added = is_one * (0.5 if label == "dose" else 3 * rng.normal(size=share.size))
        return data.assign({"y": data.y + added, label: ("obs", np.where(is_one, "b", "a"))})
    if label == "batch":
        values = (share * BATCHES).astype(int).astype(str)
        shift = rng.normal(size=BATCHES)[values.astype(int)]
    elif label == "date":
        values, shift = np.datetime64("2020-01-01") + (1000 * share).astype(int), np.sin(9 * share)
    else:
        return data
    return data.assign(y=data.y + shift).assign_coords({label: ("obs", values)})


def timed_fit(data, variant):
    started, (options, label) = time.perf_counter(), VARIANTS[variant]
    fit = cs.fit(data, "y", progress=False, **options)
    assert {"x1", "x3"} <= set(fit.selected), fit.inclusion
    taken = {"batch": "group", "date": "order", "place": "place", "noise": "variance"}
    assert label not in taken or fit.settings[taken[label]], fit.settings
    return fit, time.perf_counter() - started


def peak():
    """In GB, on Linux. `getrusage` would start from the peak of the process that began this one."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def once(variant, *size):
    return {"seconds": timed_fit(labelled(simulate(*size), variant), variant)[1], "peak": peak()}


def from_zarr(variant, folder):
    data = labelled(xr.open_zarr(folder, consolidated=False), variant)
    fit, seconds = timed_fit(data, variant)
    noise_sd = (1 + 9 / 4 * (variant == "uneven noise")) ** 0.5
    assert float((fit.predict(data).estimate - data.y).std()) < 1.01 * noise_sd
    return {"seconds": seconds, "peak": peak()}


def growth(small, large):
    """For each variant, ratios of the time and of the memory that the fit allocates."""
    sets, ratios = [simulate(*small), simulate(*large)], {}
    for variant in VARIANTS:
        figures = []
        timed_fit(labelled(sets[0], variant), variant)
        for data, repeats in zip((labelled(each, variant) for each in sets), (3, 1), strict=True):
            tracemalloc.start()
            timed_fit(data, variant)
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            seconds = np.median([timed_fit(data, variant)[1] for _ in range(repeats)])
            figures.append(np.array([seconds, memory]))
        ratios[variant] = dict(zip(("time", "memory"), figures[1] / figures[0], strict=True))
    return ratios


def command(*arguments):
    started = time.perf_counter()
    subprocess.run(arguments, check=True, capture_output=True)
    kilobytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return {"seconds": time.perf_counter() - started, "peak": kilobytes * 1024 / 1e9}


if __name__ == "__main__":
    quiet()
    name, *arguments = json.loads(sys.argv[1])
    print(json.dumps(globals()[name](*arguments)))
