import os
import signal
from pathlib import Path

import jax
import pytest
from support import small_data

import curvesift as cs

os.environ["MPLBACKEND"] = "Agg"
# Compiling is most of the tests' time. The examples run in other processes, fully optimised.
jax.config.update("jax_disable_most_optimizations", True)


def _folder(relative):
    root = os.environ.get("CURVESIFT_DATA")
    folder = Path(root, relative).resolve() if root else None
    if folder is None or not folder.is_dir():
        pytest.skip("needs CURVESIFT_DATA, the folder of real data, with reference/ beside it")
    return folder


# A run started in the background inherits an ignored Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data."""
    return _folder(".")


@pytest.fixture(scope="session")
def reference_dir():
    """Results of the paper's R code and of grpreg and MBSGS."""
    return _folder("../reference")


@pytest.fixture(scope="session")
def data():
    return small_data()


@pytest.fixture(scope="session")
def fit(data):
    return cs.fit(data, "y")


@pytest.fixture(scope="session")
def doubtful():
    """Data so weak that every probability is far from 0 and 1."""
    return small_data(seed=8, n=25, strength=0.3, noise=0.6)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CURVESIFT_FORBID_SKIPS"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI: {report.longrepr}"
    return report
