"""A measurement: the predictor plus noise that is normal, or Student-t if some values are gross.

With weights or in time order, that is the distribution of each row's innovation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, stdtrit

from curvesift.model.families._base import Family, Forecast, Rows
from curvesift.terms.layout import Array
from curvesift.terms.serial import accumulate

# Lange, Little and Taylor's (1989) choice. A gross value then has next to no say, and normal rows
# lose under a tenth of their information.
_FREEDOM = 4.0


@dataclass(frozen=True)
class Gaussian(Family):
    freedom: float | None = None

    name = "gaussian"
    is_additive = True
    is_conjugate = True

    def with_heavy_tails(self) -> Family:
        return Gaussian(_FREEDOM)

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        import numpyro.distributions as dist

        from curvesift.model.distributions import Autoregressive, LightStudentT

        scale = sigma / rows.weights**0.5
        if rows.carry is not None:
            return Autoregressive(predictor, scale, rows.carry, rows.previous, self.freedom)
        if self.freedom is None:
            return dist.Normal(predictor, scale)
        return LightStudentT(self.freedom, predictor, scale)

    def recognise(self, distribution: Any) -> Family | None:
        import numpyro.distributions as dist

        from curvesift.model.distributions import Autoregressive, LightStudentT

        if type(distribution) not in (dist.Normal, dist.StudentT, LightStudentT, Autoregressive):
            return None
        freedom = getattr(distribution, "df", None)
        return self if freedom is None else Gaussian(float(np.ravel(freedom)[0]))

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        """In time order, of each row given the one before."""
        scale = sigma / rows.weights**0.5
        score = (y - predictor) / scale
        if rows.carry is not None:
            fresh = np.sqrt(1 - rows.carry**2)
            score, scale = (score - rows.carry * score[..., rows.previous]) / fresh, scale * fresh
        if (nu := self.freedom) is None:
            return log_normal(score, 1.0) - np.log(scale)
        normaliser = betaln(0.5, nu / 2) + np.log(scale * np.sqrt(nu))
        return -(nu + 1) / 2 * np.log1p(score**2 / nu) - normaliser

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        shape, nu = predictor.shape, self.freedom
        noise = rng.standard_normal(shape) if nu is None else rng.standard_t(nu, shape)
        if rows.carry is not None:
            noise = accumulate(noise, rows.carry, rows.previous)
        return predictor + sigma / rows.weights**0.5 * noise

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        if self.freedom is not None:
            # Quantiles add about as variances do; a normal's of this variance is the Student-t's.
            stretch = stdtrit(self.freedom, tails[-1]) / stdtrit(np.inf, tails[-1])
            forecast = forecast._replace(noise_variance=forecast.noise_variance * stretch**2)
        ends = forecast.mean + stdtrit(forecast.freedom, tails) * student_scale(forecast)
        return np.vstack([forecast.mean, ends])

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "freedom": self.freedom}

    def restore(self, description: dict[str, Any]) -> Family:
        return Gaussian(description.get("freedom"))


def log_normal(residual: Array, sd: Array) -> np.ndarray:
    return -((residual / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def student_scale(forecast: Forecast) -> np.ndarray:
    """A new value is Student-t, because σ² is uncertain. This scale gives it its variance."""
    return np.sqrt((forecast.variance + forecast.noise_variance) * (1 - 2 / forecast.freedom))


FAMILY = Gaussian()
