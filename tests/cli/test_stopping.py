"""Ctrl-C and SIGTERM end a command and leave the old results, wherever they land."""

import gc
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import pandas as pd
import pytest
from click.testing import CliRunner
from support import only_own_warnings

import curvesift as cs
from curvesift.cli import main

pytestmark = only_own_warnings
each_signal = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])


@pytest.fixture
def arguments(data, tmp_path):
    """Of a fit into a folder that has results already."""
    table = pd.DataFrame(data.a.values).add_prefix("a_").assign(y=data.y)
    table.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fit.nc").write_text("earlier")
    return ["fit", str(tmp_path / "data.csv"), "--response", "y", "--out", str(tmp_path / "out")]


def assert_stopped(number, status, errors, tmp_path):
    assert (status, errors) == (128 + number, f"Error: Stopped by {number.name}.\n")
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [b"earlier"]


def lose_in_the_garbage_collector(number):
    """As JAX's callback does."""
    gc.callbacks.append(lambda *_: signal.raise_signal(number))
    try:
        gc.collect(0)
    finally:
        gc.callbacks.pop()


def lose_in_a_bare_except(number):
    with suppress(BaseException):
        signal.raise_signal(number)


def turn_into_another_error(number):
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


@each_signal
@pytest.mark.parametrize(
    "lose", [lose_in_the_garbage_collector, lose_in_a_bare_except, turn_into_another_error]
)
def test_a_stop_that_a_library_loses_counts(fit, arguments, tmp_path, monkeypatch, number, lose):
    def fitting(*_, **__):
        lose(number)
        return own

    own = pickle.loads(pickle.dumps(fit))  # The command writes its notes into the fit.
    monkeypatch.setattr(cs, "fit", fitting, raising=False)
    monkeypatch.setattr(sys, "unraisablehook", sys.__unraisablehook__)  # It prints a traceback.
    done = CliRunner().invoke(main, [*arguments, "--no-cross-validate"])
    assert_stopped(number, done.exit_code, done.stderr, tmp_path)


@each_signal
def test_a_lost_stop_does_not_wait_for_the_fit(arguments, tmp_path, monkeypatch, number):
    def long_fit(*_, **__):
        lose_in_the_garbage_collector(number)
        for _ in range(3000):
            threading.Event().wait(0.01)
        finished.append(True)

    finished = []
    monkeypatch.setattr(cs, "fit", long_fit, raising=False)
    done = CliRunner().invoke(main, arguments)
    assert_stopped(number, done.exit_code, done.stderr, tmp_path)
    assert not finished


# Counts the garbage collections from the start of the command, and signals in the chosen one.
SIGNALLED = """
import gc, signal, sys
from curvesift.cli import main
number, left = int(sys.argv.pop(1)), int(sys.argv.pop(1))
def count(phase, _):
    global left
    if phase == "start" and signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        left -= 1
        if left == 0:
            signal.raise_signal(number)
gc.callbacks.append(count)
main(sys.argv[1:])
"""


@pytest.mark.slow
@each_signal
@pytest.mark.parametrize("collection", [1, 100, 300, 500])
def test_a_real_fit_stops(arguments, tmp_path, number, collection):
    command = [sys.executable, "-c", SIGNALLED, str(number.value), str(collection), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert_stopped(number, done.returncode, done.stderr, tmp_path)
