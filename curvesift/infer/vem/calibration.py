"""Estimate the power that calibrates a fit's class probabilities, by leave-one-out prediction.

The prior knows nothing of a gap between classes. Where they have one, the posterior holds many
boundaries that cut through it, and even its exact predictions are less confident than they could
be. So predicted probabilities are raised to a power s and scaled to sum to 1. That s is Cox's
(1958) calibration slope. It is estimated here, once, when the result of a fit is assembled.

No row is refitted. The variational fit `q` treats the likelihood as weighted least squares, and
gives a row's linear predictor a normal posterior with mean m and variance v. If the row has the
weight w and the working response z, taking it out leaves (Opper and Winther 2000)

    v' = v / (1 − wv),     m' = m − v' w (z − m).
"""

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtri, softmax

from curvesift.infer.vem.sweeps import Component
from curvesift.model.families._base import Rows

# The prior gives half its mass to a slope of 1. Otherwise the slope's logarithm is normal with
# this SD, which puts it mostly between 0.4 and 2.7.
_LOG_SLOPE_SD = 0.5
# Quantiles of that normal, close enough for a likelihood that is smooth in the slope.
_STANDARD = ndtri((np.arange(40) + 0.5) / 40)
# Draws of each predictor: enough for a probability of 0.01, below which a row hardly counts.
_DRAWS = 200
# The floor on 1 − wv, which rounding can take to zero if a row alone determines its predictor.
_LEAST_LEFT = 0.01


def calibration_slope(q: Component, cutpoints: np.ndarray | None) -> float:
    """Return 1, unless the left-out rows favour another slope; then its posterior geometric mean.

    `q` must have no random intercepts. `cutpoints` are those of ordered classes, if any.
    """
    logs, y = left_out_log_probabilities(q, cutpoints), q.joint.prepared.y.astype(int)
    log_slopes = np.append(0.0, _LOG_SLOPE_SD * _STANDARD)
    plain, *others = (
        log_softmax(np.exp(each) * logs, axis=1)[np.arange(y.size), y].sum() for each in log_slopes
    )
    if logsumexp(others, b=1 / len(others)) < plain:
        return 1.0
    return float(np.exp(softmax(others) @ log_slopes[1:]))


def left_out_log_probabilities(q: Component, cutpoints: np.ndarray | None) -> np.ndarray:
    """Return, as (row, class), each row's log predictive probabilities with that row left out."""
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
