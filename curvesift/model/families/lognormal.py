"""Survival times, some right-censored, whose logarithm is the predictor plus normal noise."""

import numpy as np

from curvesift.model.families import _maths as xp
from curvesift.model.families import gaussian
from curvesift.model.families._base import Family, Forecast, Rows
from curvesift.model.families._links import LOG
from curvesift.terms.layout import Array


class LogNormal(Family):
    name = "lognormal"
    values = "positive"
    link = LOG
    role = "event"

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """A censored row gives the log probability that its time is longer than `y`."""
        noise = (xp.log(y) - predictor) / sigma
        of_events = -(noise**2) / 2 - xp.log(sigma * np.sqrt(2 * np.pi)) - xp.log(y)
        return xp.where(rows.censored, xp.log_ndtr(-noise), of_events)

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """The draws are times of events, and are never censored."""
        return xp.exp(predictor + sigma * rng.standard_normal(predictor.shape))

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """The estimate is the median time."""
        return np.exp(gaussian.FAMILY.interval(forecast, tails))

    def forecast_log_density(
        self, forecast: Forecast, y: np.ndarray, censored: np.ndarray
    ) -> np.ndarray:
        """A new log time is Student-t, because sigma is uncertain."""
        from scipy.stats import t

        predictive = t(forecast.freedom, forecast.mean, gaussian.student_scale(forecast))
        return np.where(censored, predictive.logsf(np.log(y)), predictive.logpdf(np.log(y)))

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        return noise_variance


FAMILY = LogNormal()
