"""A fit's figures on its own rows, such as R², always in the response's own units."""

from typing import Any

import numpy as np

from curvesift.infer.choosing.gcv import generalised_cross_validation, residual_sum_of_squares
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.terms.transforms import TRANSFORMS


def goodness_of_fit(problem: Problem, posterior: Posterior) -> dict[str, float]:
    """Of a measurement, on the scale that was fitted."""
    n, total = problem.prepared.statistics.n_obs, float(problem.design.response_sd**2)
    squares = float(residual_sum_of_squares(problem, posterior))
    charged = posterior.counted_parameters
    if charged >= n:
        charged = min(posterior.effective_parameters, n - 1)
    return {
        "r2": 1 - squares / (n - 1) / total,
        "adjusted_r2": float(1 - squares / (n - charged) / total),
        "rmse": (squares / n) ** 0.5,
        "gcv": float(generalised_cross_validation(problem, posterior)),
        "effective_parameters": float(posterior.effective_parameters),
    }


def in_own_units(
    metrics: dict[str, Any], transform: str, y: np.ndarray, fitted: np.ndarray, noise: Any
) -> dict[str, Any]:
    """The `metrics` of a transformed response, taken back to the scale that it was measured on.

    `y` and `fitted` are on the transformed scale, where the noise has the variance `noise`.
    """
    own = TRANSFORMS[transform]
    measured = own.inverse(y)
    # The errors grow by one factor, and their share of the response's variance by another.
    growth = np.mean((measured - own.mean(fitted, noise)) ** 2) / np.mean((y - fitted) ** 2)
    changed = {"rmse": metrics["rmse"] * growth**0.5, "gcv": metrics["gcv"] * growth}
    for name in ("r2", "adjusted_r2"):
        changed[name] = 1 - (1 - metrics[name]) * growth * y.var() / measured.var()
    # A density changes by the Jacobian of the transform.
    log_slopes = own.log_slope(np.maximum(measured, measured[measured > 0].min() / 2))
    for name in metrics.keys() & {"elbo", "log_evidence"}:
        changed[name] = metrics[name] + (metrics["n_obs"] - 1) * log_slopes.mean()
    return metrics | changed
