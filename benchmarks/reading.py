"""How reading grows with its input: `python benchmarks/reading.py [PART...]`.

Each part reads files of one shape at two sizes, the second ten times the first. It should take at
most 11 times the CPU time and the memory, which is the peak that tracemalloc sees in a further run.
"""

import gc
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import run

import curvesift as cs

RNG = np.random.default_rng(0)


def wide_frame(rows, points, first=0):
    spectra = pd.DataFrame(RNG.normal(size=(rows, points)).round(4)).add_prefix("nir_")
    ids = pd.DataFrame({"id": [f"S{first + i}" for i in range(rows)], "y": RNG.normal(size=rows)})
    return pd.concat([ids, spectra], axis=1)


def cpu_seconds(paths):
    gc.collect()
    start = time.process_time()
    cs.read(paths)
    return time.process_time() - start


def peak_megabytes(paths):
    gc.collect()
    tracemalloc.start()
    cs.read(paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(title, size, write):
    """Print one row of a table. `write(folder, size)` fills a folder with the files to read."""
    seconds, megabytes = [], []
    for count in (size, 10 * size):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), count)
            paths = sorted(Path(folder).iterdir())
            seconds.append(min(cpu_seconds(paths) for _ in range(3 if count == size else 2)))
            megabytes.append(peak_megabytes(paths))
    times = f"{seconds[0]:.2f} to {seconds[1]:.2f} s, {seconds[1] / seconds[0]:.1f} times"
    peaks = f"{megabytes[0]:.1f} to {megabytes[1]:.1f} MB, {megabytes[1] / megabytes[0]:.1f} times"
    print(f"| {title} | {size:,} to {10 * size:,} | {times} | {peaks} |", flush=True)


def rows():
    def write(folder, count):
        wide_frame(count, 100).to_csv(folder / "wide.csv", index=False)

    compare("Rows of a wide CSV with 100 points", 2000, write)


def columns():
    def write(folder, count):
        wide_frame(20, count).to_csv(folder / "wide.csv", index=False)

    compare("Columns of a wide CSV with 20 rows", 2000, write)


def lines():
    def write(folder, count):
        visits = pd.wide_to_long(wide_frame(count // 50, 50), "nir_", "id", "day").sort_index()
        visits.to_csv(folder / "long.csv")

    compare("Lines of a long CSV with 50 for each sample", 30_000, write)


def workbook():
    def write(folder, count):
        wide_frame(count, 50).to_excel(folder / "wide.xlsx", index=False)

    compare("Rows of a workbook with 50 points", 400, write)


def spectra():
    def write(folder, count):
        (folder / "nir").mkdir()
        for i in range(count):
            spectrum = pd.DataFrame({"nm": 400 + np.arange(200), "Abs": RNG.random(200).round(4)})
            spectrum.to_csv(folder / "nir" / f"S{i}.csv", index=False)
        wide_frame(count, 0).to_csv(folder / "lab.csv", index=False)

    compare("Files with a spectrum of 200 points", 50, write)


def batches():
    def write(folder, count):
        for i in range(count):
            # An id that is not named like one is the harder case.
            batch = wide_frame(10, 20, first=10 * i).rename(columns={"id": "code"})
            batch.to_csv(folder / f"day{i}.csv", index=False)

    compare("Files with a batch of 10 samples", 20, write)


if __name__ == "__main__":
    run([rows, columns, lines, workbook, spectra, batches])
