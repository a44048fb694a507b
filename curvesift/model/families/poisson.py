"""Poisson counts. A row's mean is its exposure times exp(predictor)."""

import numpy as np

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Family, Forecast, Rows
from curvesift.model.families._links import LOG_RATE
from curvesift.terms.layout import Array

# This cap on a log mean keeps a wild extrapolation finite: e³⁰ is past any real count.
_LARGEST_LOG = 30


class Poisson(Family):
    name = "poisson"
    values = "counts"
    link = LOG_RATE
    role = "exposure"
    variance_site: str | None = None
    # A standard deviation of 1 is a far larger effect on a log rate than on a log-odds.
    effect_variance = 0.1
    wider: tuple[str, ...] = ("negative-binomial", "zero-inflated")

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        log_mean = predictor + xp.log(rows.exposure)
        return y * log_mean - xp.exp(log_mean) - xp.gammaln(y + 1.0)

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        return rng.poisson(xp.exp(xp.minimum(predictor + xp.log(rows.exposure), _LARGEST_LOG)))

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """A new count has a log-normal rate. Use the negative binomial of its mean and variance."""
        from scipy.stats import nbinom

        log_rate = np.minimum(forecast.mean + forecast.variance / 2, _LARGEST_LOG)
        estimate = forecast.exposure * np.exp(log_rate)
        spread = forecast.variance + np.log1p(forecast.noise_variance)
        size = 1 / np.expm1(np.clip(spread, 1e-9, _LARGEST_LOG))
        return np.vstack([estimate, nbinom.ppf(tails, size, size / (size + estimate + 1e-300))])

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        """Return the log-scale variance of a log-normal that varies as much as a typical count."""
        return np.log1p(1 / response_mean + noise_variance)


FAMILY = Poisson()
