"""Take a fit of a transformed response back to the response's own units."""

import numpy as np

from curvesift.model.families._transformed import Transformed
from curvesift.results.result import Fitted, Result
from curvesift.terms.transforms import TRANSFORMS


def in_own_units(result: Result, transform: str, y: np.ndarray, fitted: np.ndarray) -> None:
    """`y` and `fitted` are of the design's rows, on the scale that was fitted."""
    own, metrics, noise = TRANSFORMS[transform], result.metrics, result.estimate.noise_variance
    result.family = Transformed(result.family.freedom, transform)
    observed, estimate, censored = result.fitted
    result.fitted = Fitted(own.inverse(observed), own.mean(estimate, noise), censored)
    measured = own.inverse(y)
    # The errors grow by one factor, and their share of the response's variance by another.
    growth = np.mean((measured - own.mean(fitted, noise)) ** 2) / np.mean((y - fitted) ** 2)
    metrics |= {"rmse": metrics["rmse"] * growth**0.5, "gcv": metrics["gcv"] * growth}
    for name in ("r2", "adjusted_r2"):
        metrics[name] = 1 - (1 - metrics[name]) * growth * y.var() / measured.var()
    slopes = own.log_slope(np.maximum(measured, measured[measured > 0].min() / 2))
    for name in metrics.keys() & {"elbo", "log_evidence"}:
        metrics[name] += (metrics["n_obs"] - 1) * slopes.mean()
