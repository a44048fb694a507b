"""A measurement that is fitted on another scale, and reported in its own units.

The engines see only the transformed response. This family then replaces the Gaussian in the
result, and takes densities, draws and intervals back to the response's own scale.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from curvesift.model.families._base import Forecast, Rows
from curvesift.model.families.gaussian import Gaussian
from curvesift.terms.layout import Array
from curvesift.terms.transforms import TRANSFORMS


@dataclass(frozen=True)
class Transformed(Gaussian):
    transform: str = "log"

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        """This includes the Jacobian, so that ArviZ can compare fits on different scales."""
        own = TRANSFORMS[self.transform]
        # A zero under the square root would have an infinite density, so it counts as half the
        # smallest positive response. A fitted response always has one.
        slope = own.log_slope(np.maximum(y, y[y > 0].min() / 2))
        return super().log_density(own.forward(y), predictor, sigma, rows) + slope

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        return TRANSFORMS[self.transform].inverse(super().sample(rng, predictor, sigma, rows))

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """Return the estimate and the interval's ends, as (3, row), in the response's units.

        The estimate is the mean over the noise, taken as normal even if it is Student-t, under
        which no mean would exist. It leaves out the posterior variance of the predictor, which
        would raise the estimate of an unusual row without bound.
        """
        own, ends = TRANSFORMS[self.transform], super().interval(forecast, tails)[1:]
        return np.vstack([own.mean(forecast.mean, forecast.noise_variance), own.inverse(ends)])

    def describe(self) -> dict[str, Any]:
        return {"name": "transformed", "freedom": self.freedom, "transform": self.transform}
