"""A measurement: the predictor plus noise that is normal, or Student-t if some values are gross.

A row of weight w has the scale sigma / √w. For rows in time order the noise is a first-order
autoregression, and it is the innovations that are normal or Student-t. An innovation is the part of
a row's noise that the row before it does not predict.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, stdtrit

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Family, Forecast, Rows
from curvesift.terms.layout import Array
from curvesift.terms.serial import accumulate


@dataclass(frozen=True)
class Gaussian(Family):
    freedom: float | None = None

    name = "gaussian"
    is_conjugate = True

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """In time order this is each row's density given the row before, so the sum is joint."""
        scale = sigma / rows.weights**0.5
        noise = (y - predictor) / scale
        if rows.carry is not None:
            fresh = xp.sqrt(1 - rows.carry**2)
            noise = (noise - rows.carry * xp.take(noise, rows.previous, axis=-1)) / fresh
            scale = scale * fresh
        if (nu := self.freedom) is None:
            return -(noise**2) / 2 - xp.log(scale * np.sqrt(2 * np.pi))
        normaliser = betaln(0.5, nu / 2) + xp.log(scale * np.sqrt(nu))
        return -(nu + 1) / 2 * xp.log1p(noise**2 / nu) - normaliser

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        shape, nu = predictor.shape, self.freedom
        noise = rng.standard_normal(shape) if nu is None else rng.standard_t(nu, shape)
        if rows.carry is not None:
            noise = accumulate(noise, rows.carry, rows.previous)
        return predictor + sigma / rows.weights**0.5 * noise

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        if self.freedom is not None:
            # Student-t noise is replaced by normal noise that has the same upper quantile.
            stretch = stdtrit(self.freedom, tails[-1]) / stdtrit(np.inf, tails[-1])
            forecast = forecast._replace(noise_variance=forecast.noise_variance * stretch**2)
        ends = forecast.mean + stdtrit(forecast.freedom, tails) * student_scale(forecast)
        return np.vstack([forecast.mean, ends])


def student_scale(forecast: Forecast) -> np.ndarray:
    """Return the scale of a new value, which is Student-t because sigma is uncertain."""
    return np.sqrt((forecast.variance + forecast.noise_variance) * (1 - 2 / forecast.freedom))


FAMILY = Gaussian()
# Four degrees of freedom are the choice of Lange, Little and Taylor (1989). A gross value then has
# next to no say, and normal rows lose under a tenth of their information.
STUDENT = Gaussian(freedom=4.0)
