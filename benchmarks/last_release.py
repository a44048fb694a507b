"""Seconds beside the last release: `python benchmarks/last_release.py`, with nothing else running.

It takes that release from git, and times both in processes of their own, in turn.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import real
from common import quiet, show

import curvesift as cs

RELEASE, ROOT = "7d60e24", Path(__file__).parent.parent
CLASSES = ("mayonnaise", "phoneme", "robot", "vowels")
FLEXIBLE = ("tecator", "soil", "japan", "bikes", "chicago", "sugar", "soybean", "ecg", "robot")
# A quick fit is repeated until this many seconds have passed, and its shortest time counts.
PATIENCE = 1.0


def scalars(count, rows=200):
    """Five of them matter."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(count, rows))
    y = 0.5 * values[:5].sum(axis=0) + rng.normal(size=rows)
    return cs.dataset({f"s{j}": own for j, own in enumerate(values)}, y=y)


def cases():
    table = real.cases()
    table = table[table["target"] == "y"]
    scores = zip(table["name"], table["score"], strict=True)
    families = {name: "gaussian" if score == "rmse" else "bernoulli" for name, score in scores}
    families |= dict.fromkeys(CLASSES, "categorical")
    for effects, names in {"linear": families, "flexible": FLEXIBLE}.items():
        for name in names:
            model = cs.Model(family=families[name], effects=effects)
            yield f"{name}, {effects}", real.load(name).drop_vars("fold"), model
    for count in (200, 2000):
        yield f"{count} scalars", scalars(count), cs.Model()


def seconds(data, model):
    """To the probabilities, and on to the first band, which needs the draws."""
    times = []
    while sum(whole for _, whole in times) < PATIENCE:
        started = time.process_time()
        fit = cs.fit(data, "y", model=model, progress=False)
        fitted = time.process_time() - started
        fit.coefficient(fit.inclusion.idxmax())
        times.append((fitted, time.process_time() - started))
    return np.min(times, axis=0).tolist()


def times_of(source):
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "alone"]
    return json.loads(subprocess.check_output(command, env=environment))


def main():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "curvesift"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        now, then = times_of(ROOT), times_of(folder)
    rows = [
        {"case": case, "seconds": fit, "with bands": whole}
        | {"ratio": fit / then[case][0], "ratio with bands": whole / then[case][1]}
        for case, (fit, whole) in now.items()
    ]
    show("Seconds of the processor, and their ratios to the last release's", rows)


if __name__ == "__main__":
    quiet()
    if sys.argv[1:] == ["alone"]:
        print(json.dumps({case: seconds(data, model) for case, data, model in cases()}))
    else:
        main()
