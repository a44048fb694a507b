import os
from pathlib import Path

import pytest


def _folder(relative):
    root = os.environ.get("CURVESIFT_DATA")
    folder = Path(root, relative).resolve() if root else None
    if folder is None or not folder.is_dir():
        pytest.skip("needs CURVESIFT_DATA, the folder of real data, with reference/ beside it")
    return folder


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data."""
    return _folder(".")


@pytest.fixture(scope="session")
def reference_dir():
    """Results of the paper's R code and of grpreg and MBSGS."""
    return _folder("../reference")
