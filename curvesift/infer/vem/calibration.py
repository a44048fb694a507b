"""How far a fit's class probabilities are from calibrated, by its rows left out one at a time.

The prior knows nothing of a gap between classes. Where they have one, the posterior holds many
boundaries that cut through it, and even its exact predictions are far less sure than they may be.
So probabilities are raised to a power and scaled to sum to 1: Cox's (1958) calibration slope.

No row is refitted. Taking its weight w out of the Gaussian factor leaves its predictor with the
variance v' = v / (1 − wv) and the mean m − v' × slope (Opper and Winther 2000).
"""

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtri, softmax

from curvesift.infer.vem.sweeps import Component
from curvesift.model.families._base import Rows

# The slope is 1, or as probably its logarithm is normal with this SD: mostly from 0.4 to 2.7.
_LOG_SLOPE_SD = 0.5
# Quantiles of that normal, close enough for a likelihood that is smooth in the slope.
_STANDARD = ndtri((np.arange(40) + 0.5) / 40)
# Enough for a probability of 0.01, below which a row hardly counts.
_DRAWS = 200
# Rounding can leave a row with all the say about its own predictor.
_LEAST_LEFT = 0.01


def calibration_slope(q: Component, cutpoints: np.ndarray | None) -> float:
    """1, unless the rows make another more probable than not. `q` must have no group."""
    logs, y = left_out_log_probabilities(q, cutpoints), q.joint.prepared.y.astype(int)
    log_slopes = np.append(0.0, _LOG_SLOPE_SD * _STANDARD)
    plain, *others = (
        log_softmax(np.exp(each) * logs, axis=1)[np.arange(y.size), y].sum() for each in log_slopes
    )
    if logsumexp(others, b=1 / len(others)) < plain:
        return 1.0
    return float(np.exp(softmax(others) @ log_slopes[1:]))


def left_out_log_probabilities(q: Component, cutpoints: np.ndarray | None) -> np.ndarray:
    """As (row, class)."""
    family, normal, columns = q.joint.hierarchy.family, q.fit.normal, q.joint.columns(q.roots)
    assert q.parameters.rows is not None
    weights, weighted_responses = q.parameters.rows[0], q.parameters.rows[1:]
    mean, spread = np.atleast_2d(normal.mean) @ columns.T, normal.times_root(columns)
    variance = np.vecdot(spread, spread)
    variance /= np.maximum(1 - weights * variance, _LEAST_LEFT)
    mean = mean - variance * (weighted_responses - weights * mean)
    # Evenly spaced quantiles, in another order for each predictor.
    quantiles = np.tile(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS), (len(mean), 1))
    noise = np.random.default_rng(0).permuted(quantiles, axis=1).T[:, None]
    predictor = mean.T + noise * np.sqrt(variance)[:, None]
    predictor = predictor.reshape(_DRAWS, -1, *family.predictors)
    logs = family.log_probabilities(predictor, Rows(1.0, False, cutpoints=cutpoints))
    return np.log(np.exp(logs).mean(axis=0) + 1e-300)
