"""Counts, whose log rate is the predictor."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div

from curvesift.data.outcome import refuse_rows
from curvesift.model.families._base import Family, Forecast, HeldOut, Rows
from curvesift.model.families._words import ScoreWords, amount, factor
from curvesift.terms.layout import Array

# Keeps a wild extrapolation finite: e³⁰ is past any real count.
_LARGEST_LOG = 30
# Overdispersion is reported from this ratio, which would inflate a test statistic by a quarter,
# and from this score, which chance passes once in 160 fits.
_HARMFUL_RATIO = 1.25
_CLEAR_SCORE = 2.5


class Poisson(Family):
    name = "poisson"
    scale = "the logarithm of the rate"
    role = "exposure"
    values = "counts"
    variance_site: str | None = None
    # A standard deviation of 1 in a log rate is a far larger effect than in log-odds.
    effect_variance = 0.1
    score_words: ClassVar[dict[str, ScoreWords]] = Family.score_words | {
        "deviance": ScoreWords("deviance", amount, "Per row; about 1 if only chance is left."),
    }

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        counts, _ = super().read(values, name)
        wrong = (counts < 0) | (np.abs(counts - np.round(counts)) > 0)
        refuse_rows(wrong, counts, name, "Counts must be whole numbers and not negative.")
        return counts, ()

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        import numpyro.distributions as dist

        return dist.Poisson(self.inverse_link(predictor, rows.exposure), validate_args=False)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        log_mean = predictor + np.log(rows.exposure)
        return y * log_mean - np.exp(log_mean) - gammaln(y + 1)

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        return rng.poisson(np.exp(np.minimum(predictor + np.log(rows.exposure), _LARGEST_LOG)))

    def rough_predictor(self, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return np.log((y + 0.5) / exposure)

    def inverse_link(self, predictor: Array, exposure: Array) -> Array:
        return exposure * predictor.__array_namespace__().exp(predictor)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """Of the negative binomial with the mean and variance of a count of log-normal rate."""
        from scipy.stats import nbinom

        log_rate = np.minimum(forecast.mean + forecast.variance / 2, _LARGEST_LOG)
        estimate = forecast.exposure * np.exp(log_rate)
        spread = forecast.variance + np.log1p(forecast.noise_variance)
        size = 1 / np.expm1(np.clip(spread, 1e-9, _LARGEST_LOG))
        return np.vstack([estimate, nbinom.ppf(tails, size, size / (size + estimate + 1e-300))])

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        return {
            "deviance": 2 * kl_div(held_out.observed, held_out.estimate).mean(),
            "rmse": held_out.squared_error**0.5,
            "coverage": held_out.coverage,
        }

    def verdict(self, held_out: HeldOut, guessed: HeldOut, response: str) -> str:
        own, plain = self.scores(held_out), self.scores(guessed)
        return (
            f"the typical error in {response} is {amount(own['rmse'])}, against "
            f"{amount(plain['rmse'])} by guessing the mean rate (deviance "
            f"{amount(own['deviance'])} against {amount(plain['deviance'])})"
        )

    def change(self, effect: np.ndarray, response: str) -> str:
        return f"the rate of {response} is multiplied by {factor(effect)}"

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        return np.log1p(1 / response_mean + noise_variance)

    def misfit(self, y: np.ndarray, fitted: np.ndarray, parameters: float) -> list[tuple[str, str]]:
        """Pearson's ratio says how much, and Dean and Lawless's score that it is not chance."""
        squares = (y - fitted) ** 2
        ratio = np.sum(squares / np.maximum(fitted, 1e-12)) / max(y.size - parameters, 1)
        score = np.sum(squares - y) / np.sqrt(2 * np.sum(fitted**2))
        if ratio < _HARMFUL_RATIO or score < _CLEAR_SCORE:
            return []
        found = (
            f"The counts are overdispersed: they vary {ratio:.1f} times as much as Poisson counts, "
            "which invites false selections."
        )
        return [(found, 'Pass model=cs.Model(family="negative-binomial").')]


FAMILY = Poisson()
