"""The expected log of a logistic probability, when its log-odds is normal.

The logistic distribution is within 0.00005 of a mixture of three centred normals (Monahan and
Stefanski 1992). Under each of those the expectation has a closed form. Unlike quadrature it stays
smooth and concave at any variance, as it must where classes are far apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

_SHARES = np.array([0.252201578098282, 0.585225059235736, 0.162573362665982])
_VARIANCES = np.array([[0.907930837449693], [0.577787276140136], [0.364037729479770]]) ** -2


class Logistic(NamedTuple):
    """E[log expit(x)] for a normal x, its slope in the mean of x, and minus its curvature.

    The slope in the variance of x is half the curvature.
    """

    value: np.ndarray
    slope: np.ndarray
    information: np.ndarray


def expected_log_expit(mean: np.ndarray, variance: np.ndarray) -> Logistic:
    sd = np.sqrt(variance + _VARIANCES)
    score = mean / sd
    density = np.exp(-np.minimum(score**2 / 2, 500.0)) / np.sqrt(2 * np.pi)
    slope = _SHARES @ ndtr(-score)
    return Logistic(mean * slope - _SHARES @ (sd * density), slope, _SHARES @ (density / sd))
