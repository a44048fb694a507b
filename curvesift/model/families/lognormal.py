"""Times, some right-censored, whose logarithm is the predictor plus normal noise."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from curvesift.data.outcome import refuse_rows
from curvesift.model.families import gaussian
from curvesift.model.families._base import Family, Forecast, HeldOut, Rows
from curvesift.model.families._ranking import concordance
from curvesift.model.families._words import ScoreWords, amount, factor, fraction, percent
from curvesift.terms.layout import Array


class LogNormal(Family):
    name = "lognormal"
    scale = "the logarithm of the time"
    role = "event"
    values = "positive"
    scores_densities = True
    score_words: ClassVar[dict[str, ScoreWords]] = {
        "log_loss": ScoreWords("log loss", amount, "Counts censored times too; lower is better."),
        "concordance": ScoreWords("concordance", fraction, "Pairs of times put in order."),
    }

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        times, _ = super().read(values, name)
        refuse_rows(times <= 0, times, name, "Times must be positive.")
        return times, ()

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        from curvesift.model.distributions import CensoredLogNormal

        return CensoredLogNormal(predictor, sigma, rows.censored)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        residual = np.log(y) - predictor
        density = gaussian.log_normal(residual, sigma) - np.log(y)
        return np.where(rows.censored, log_ndtr(-residual / sigma), density)

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        return rng.lognormal(predictor, sigma)

    def rough_predictor(self, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return np.log(y)

    def inverse_link(self, predictor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return np.exp(predictor)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        return np.exp(gaussian.FAMILY.interval(forecast, tails))

    def forecast_log_density(
        self, forecast: Forecast, y: np.ndarray, censored: np.ndarray
    ) -> np.ndarray:
        """Of each log time, or its log survival where it is censored."""
        from scipy.stats import t

        predictive = t(forecast.freedom, forecast.mean, gaussian.student_scale(forecast))
        return np.where(censored, predictive.logsf(np.log(y)), predictive.logpdf(np.log(y)))

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        return {
            "log_loss": -held_out.log_density.mean(),
            "concordance": concordance(held_out.observed, held_out.estimate, held_out.censored),
        }

    def guess(self, held_out: HeldOut, exposure: np.ndarray) -> HeldOut:
        """The likeliest one log-normal for all rows: a mean of censored times would be too low."""
        from scipy.optimize import minimize

        y, rows, logs = (
            held_out.observed,
            Rows(exposure, held_out.censored),
            np.log(held_out.observed),
        )

        def densities(values: np.ndarray) -> np.ndarray:
            # Of the log times, as `forecast_log_density` is.
            return self.log_density(y, values[0], np.exp(values[1]), rows) + logs * ~rows.censored

        best = minimize(lambda v: -densities(v).mean(), [logs.mean(), np.log(logs.std())]).x
        median = np.full(y.size, np.exp(best[0]))
        return held_out._replace(estimate=median, log_density=densities(best))

    def verdict(self, held_out: HeldOut, guessed: HeldOut, response: str) -> str:
        own, plain = self.scores(held_out), self.scores(guessed)
        return (
            f"{percent(own['concordance'])} of pairs are put in the right order of {response}, "
            f"against 50% by guessing (log loss {amount(own['log_loss'])} against "
            f"{amount(plain['log_loss'])})"
        )

    def change(self, effect: np.ndarray, response: str) -> str:
        return f"the median of {response} is multiplied by {factor(effect)}"

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        return noise_variance


FAMILY = LogNormal()
