"""What the benchmarks share: worker processes, and tables in Markdown."""

import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import curvesift as cs


def quiet() -> None:
    warnings.simplefilter("ignore", cs.CurvesiftWarning)


def in_parallel(function, jobs, chunksize=2):
    """`function(*job)` for each job, on every core unless JOBS says how many."""
    workers = int(os.environ.get("JOBS", os.cpu_count()))
    if workers == 1:
        return [function(*job) for job in jobs]
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, initializer=quiet) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True), chunksize=chunksize))


def data_sets(usual):
    """How many to simulate; DATA_SETS lowers it for a quick look."""
    return min(usual, int(os.environ.get("DATA_SETS", usual)))


def show(title, rows, digits=3):
    table = pd.DataFrame(rows)
    print(f"\n{title}\n\n| {' | '.join(map(str, table.columns))} |\n|{'---|' * table.shape[1]}")
    for row in table.itertuples(index=False):
        cells = (f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run(parts, on_request=()):
    """Run the parts named on the command line, or all but those that run only on request."""
    quiet()
    by_name = {part.__name__: part for part in (*parts, *on_request)}
    for name in sys.argv[1:] or [part.__name__ for part in parts]:
        by_name[name]()
