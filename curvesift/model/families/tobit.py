"""A measurement with normal noise, of which some values are known only to lie beyond a limit.

Such a value is written as in "<1.5" or ">200". Its row has the limit as its response, and
`Rows.censored` is −1 if the true value is below the limit and 1 if it is above. The row contributes
the probability of that side. Predictions are of the true value, so they may lie beyond a limit.
"""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from curvesift.data.outcome import split_limits
from curvesift.model.families import _maths as xp
from curvesift.model.families import gaussian
from curvesift.model.families._base import Family, Forecast, Rows
from curvesift.terms.layout import Array


class Tobit(Family):
    name = "tobit"
    takes_limits = True

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        return super().read(split_limits(values)[0], name)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        noise = (y - predictor) / sigma
        of_exact = -(noise**2) / 2 - xp.log(sigma * np.sqrt(2 * np.pi))
        return xp.where(rows.censored == 0, of_exact, xp.log_ndtr(-noise * rows.censored))

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """The draws are true values, and are never censored."""
        return predictor + sigma * rng.standard_normal(predictor.shape)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        return gaussian.FAMILY.interval(forecast, tails)

    def residuals(
        self, y: np.ndarray, fitted: np.ndarray, sigma: float, censored: np.ndarray
    ) -> np.ndarray:
        """A censored row's residual is drawn from the noise, given the side that it lies on.

        If the model holds, all residuals are then normal, and every check can read them as usual.
        """
        log_shares = -np.random.default_rng(0).exponential(size=y.size)
        log_beyond = log_ndtr(censored * (fitted - y) / sigma)
        drawn = -sigma * censored * ndtri_exp(log_beyond + log_shares)
        return np.where(censored == 0, y - fitted, drawn)

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        """The recorded responses vary less than the true ones, so shares are not taken of them."""
        return noise_variance


FAMILY = Tobit()
