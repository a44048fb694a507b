"""Counts of mean μ and variance μ + φμ², with the dispersion φ inferred."""

from typing import Any

import numpy as np
from scipy.special import betaln

from curvesift.model.families._base import Rows
from curvesift.model.families.poisson import Poisson
from curvesift.terms.layout import Array


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    variance_site = "dispersion"
    # Nearly flat in log φ from 0.001 up, below which counts are as good as Poisson.
    variance_prior = (0.1, 0.001)

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        import numpyro.distributions as dist

        mean = self.inverse_link(predictor, rows.exposure)
        return dist.NegativeBinomial2(mean, sigma**-2, validate_args=False)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        size = sigma**-2
        log_odds = predictor + np.log(rows.exposure / size)
        normaliser = betaln(size, y + 1) + np.log(size + y)
        return y * log_odds - (size + y) * np.log1p(np.exp(log_odds)) - normaliser

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        frailty = rng.gamma(sigma**-2, sigma**2, predictor.shape)
        return super().sample(rng, predictor + np.log(frailty + 1e-300), sigma, rows)

    def parameters(self, sigma: np.ndarray) -> dict[str, np.ndarray]:
        return {"dispersion": sigma**2}

    def misfit(self, y: np.ndarray, fitted: np.ndarray, parameters: float) -> list[tuple[str, str]]:
        return []


FAMILY = NegativeBinomial()
