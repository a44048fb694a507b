"""Stretches of the time before a response, in words."""

import numpy as np
import pytest

from curvesift.results.summaries.places import stretch


@pytest.mark.parametrize(
    ("start", "end", "unit", "words"),
    [
        (-26, -13, "days", "26 to 13 days before"),
        (-5, 0, "hours", "5 to 0 hours before"),
        (-1, -1, "months", "1 month before"),
        (-3, 2, "days", "-3 to 2 days"),
        (-26, -13, "mV", "-26 to -13 mV"),
    ],
)
def test_lags_count_backwards(start, end, unit, words):
    assert stretch(*np.array([start, end]), unit) == words
