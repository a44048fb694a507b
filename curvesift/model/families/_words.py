"""Scores and effects as a report words them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class ScoreWords(NamedTuple):
    label: str
    write: Callable[[float], str]
    meaning: str


def amount(value: float) -> str:
    """Three digits, and no exponent for a number of ordinary size."""
    return f"{float(f'{value:.3g}') + 0.0:,.9g}"


def fraction(value: float) -> str:
    # Two decimals would show a good calibration as a perfect one.
    return f"{round(value, 3) + 0.0:.3f}"


def percent(value: float) -> str:
    return f"{value:.0%}"


def with_interval(values: np.ndarray) -> str:
    return "{} (95% interval {} to {})".format(*map(amount, values))


def factor(effect: np.ndarray) -> str:
    """Of an effect on a logarithm."""
    with np.errstate(over="ignore"):
        return with_interval(np.exp(effect))
