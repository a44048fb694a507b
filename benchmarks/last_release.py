"""Time one job in a process of its own, with today's package or with that of the last release.

`speed.py` compares the two. This file uses only what both versions have.
"""

import io
import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import real
from common import quiet

import curvesift as cs
from curvesift.cli import main as cli

RELEASE, VERSION = "7d60e24", "0.3.0"
ROOT = Path(__file__).parent.parent


@contextmanager
def released():
    """Gives a folder that holds the last release's package, which is taken from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "curvesift"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def seconds_with(source, job, argument, patience=0):
    """Of `job(argument)` with the package in `source`; None if it outlasts a given `patience`."""
    call = [sys.executable, __file__, json.dumps([job.__name__, argument, patience])]
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run(call, env=environment, stdout=subprocess.PIPE, check=False)
    if done.returncode == -signal.SIGALRM:
        return None
    done.check_returncode()
    return float(done.stdout)


def command(name):
    """`curvesift fit`, with its folds, its locating and its report."""
    unread = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(unread), redirect_stderr(unread):
        real.load(name).drop_vars("fold").to_netcdf(file := f"{folder}/data.nc", engine="h5netcdf")
        cli(["fit", file, "--response", "y", "--out", f"{folder}/out"], standalone_mode=False)


def gibbs(order):
    data = real.load("sugar").drop_vars("fold")
    cs.fit(data, "y", method="gibbs", order=order, progress=False).summary()


if __name__ == "__main__":
    quiet()
    job, argument, patience = json.loads(sys.argv[1])
    command("canada")  # A small job first, so that imports do not count.
    signal.setitimer(signal.ITIMER_REAL, patience)
    started = time.perf_counter()
    globals()[job](argument)
    print(time.perf_counter() - started)
