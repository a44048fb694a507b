"""A measurement: the predictor plus normal noise."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from curvesift.design.layout import Array
from curvesift.families._base import Family, Forecast, Rows


class Gaussian(Family):
    name = "gaussian"
    is_additive = True
    is_conjugate = True

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        import numpyro.distributions as dist

        return dist.Normal(predictor, sigma)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        return log_normal(y - predictor, sigma)

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        return predictor + sigma * rng.standard_normal(predictor.shape)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        ends = forecast.mean + stdtrit(forecast.freedom, tails) * student_scale(forecast)
        return np.vstack([forecast.mean, ends])


def log_normal(residual: Array, sd: Array) -> np.ndarray:
    return -((residual / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def student_scale(forecast: Forecast) -> np.ndarray:
    """A new value is Student-t, because σ² is uncertain. This scale gives it its variance."""
    return np.sqrt((forecast.variance + forecast.noise_variance) * (1 - 2 / forecast.freedom))


FAMILY = Gaussian()
