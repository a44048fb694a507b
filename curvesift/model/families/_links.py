"""Link functions, which tie the linear predictor to the response's mean, median or probability."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from curvesift.model.families import _maths as xp


class Link(NamedTuple):
    """One link function.

    Attributes:
        name: the report words an effect by it, for example as a factor if the name is "log".
        inverse: takes the predictor to the scale of the response, for one unit of exposure.
        first_guess: takes the responses and their exposures to a finite, rough value of each row's
            predictor. VEM starts from there.
    """

    name: str
    inverse: Callable[[np.ndarray], np.ndarray]
    first_guess: Callable[[np.ndarray, np.ndarray], np.ndarray]


def _unchanged(values: np.ndarray, exposure: np.ndarray | None = None) -> np.ndarray:
    return values


def _exp(predictor: np.ndarray) -> np.ndarray:
    return xp.exp(predictor)


def _expit(predictor: np.ndarray) -> np.ndarray:
    return xp.expit(predictor)


def _log_of_positive(y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return np.log(y / exposure)


def _log_of_count(y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return np.log((y + 0.5) / exposure)


def _empirical_logit(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
    return np.log((y + 0.5) / (trials - y + 0.5))


def _plus_or_minus_one(y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return 2 * y - 1


# The response is the predictor plus noise.
IDENTITY = Link("identity", _unchanged, _unchanged)
# The predictor is the logarithm of a positive response's mean or median.
LOG = Link("log", _exp, _log_of_positive)
# The predictor is the logarithm of the expected count per unit of exposure.
LOG_RATE = Link("log", _exp, _log_of_count)
# The predictor is a log-odds.
LOGIT = Link("logit", _expit, _plus_or_minus_one)
# The predictor is the log-odds of a success in each of several trials.
LOGIT_OF_SHARE = Link("logit", _expit, _empirical_logit)
# The link is inside a user's program, and only that program knows it.
UNKNOWN = Link("unknown", _unchanged, _unchanged)
