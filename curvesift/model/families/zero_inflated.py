"""Poisson counts of which some are replaced by zeros, as when a trap fails.

The odds of such an extra zero are inferred, and are sigma² here. The predictor is the logarithm of
the mean of all counts, extra zeros included, so effects are read as under the other families of
counts. The variance is then μ + odds × μ².
"""

import numpy as np

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Forecast, Rows
from curvesift.model.families.poisson import Poisson
from curvesift.terms.layout import Array


class ZeroInflated(Poisson):
    name = "zero-inflated"
    wider = ()
    variance_site = "zero_odds"
    # This is nearly flat in the log odds from 0.001 up, below which counts are as good as Poisson.
    variance_prior = (0.1, 0.001)
    is_log_concave = False

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        log_total = xp.log1p(sigma**2)
        counted = super().log_density(y, predictor + log_total, sigma, rows)
        return xp.where(y == 0, xp.logaddexp(counted, 2 * xp.log(sigma)), counted) - log_total

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        is_counted = rng.random(predictor.shape) * (1 + sigma**2) < 1
        return is_counted * super().sample(rng, predictor + xp.log1p(sigma**2), sigma, rows)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """The extra zeros are the lowest share of the counts, and the rest are Poisson."""
        total = 1 + forecast.noise_variance
        counted = forecast._replace(mean=forecast.mean + np.log(total), noise_variance=0.0)
        found = super().interval(counted, np.maximum(1 - (1 - tails) * total, 1e-300))
        return np.vstack([found[0] / total, found[1:] * ((1 - tails) * total < 1)])


FAMILY = ZeroInflated()
