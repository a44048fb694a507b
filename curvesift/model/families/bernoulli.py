"""Two classes, whose log-odds is the predictor."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, ndtri

from curvesift.data.columns import as_labels
from curvesift.data.outcome import NEGATIVE_LABELS, POSITIVE_LABELS
from curvesift.errors import InputError, listing
from curvesift.model.families._base import (
    Family,
    Forecast,
    HeldOut,
    Rows,
    hermite_rule,
    too_many_classes,
)
from curvesift.model.families._ranking import concordance
from curvesift.model.families._words import ScoreWords, amount, factor, fraction, percent
from curvesift.terms.layout import Array

_NODES, _WEIGHTS = hermite_rule(40)


class Bernoulli(Family):
    name = "bernoulli"
    scale = "the log-odds"
    values = "classes"
    variance_site = None
    score_words: ClassVar[dict[str, ScoreWords]] = {
        "log_loss": ScoreWords("log loss", amount, "Punishes confident mistakes; lower is better."),
        "auc": ScoreWords("AUC", fraction, "How often a row of each class is put in order."),
        "brier": ScoreWords("Brier score", amount, "Squared error of the probabilities."),
        "sensitivity": ScoreWords("sensitivity", percent, "Of the second class, those found."),
        "specificity": ScoreWords("specificity", percent, "Of the first class, those cleared."),
    }

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        labels = pd.Series(as_labels(values), dtype=object)
        folded = labels.str.casefold()
        classes = list(folded.dropna().unique())
        if len(classes) > 2:
            raise too_many_classes(name, labels.dropna().unique())
        if len(classes) < 2:
            raise InputError(
                f"The response {name!r} has a single class ({listing(labels.dropna().unique())}), "
                "and the family 'bernoulli' needs rows of exactly two. Recode it, or add rows."
            )
        if values.dtype.kind in "iuf":
            classes.sort(key=float)
        else:
            classes.sort(key=lambda c: ((c in POSITIVE_LABELS) - (c in NEGATIVE_LABELS), c))
        coded = np.where(labels.isna(), np.nan, folded == classes[1])
        return coded, tuple(labels[folded == level].iloc[0] for level in classes)

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        import numpyro.distributions as dist

        return dist.BernoulliLogits(predictor)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        # np.logaddexp, several times faster.
        return y * predictor - np.maximum(predictor, 0) - np.log1p(np.exp(-np.abs(predictor)))

    def log_probabilities(self, predictor: np.ndarray, rows: Rows) -> np.ndarray:
        return log_expit(predictor[..., None] * [-1.0, 1.0])

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        return (rng.random(predictor.shape) < expit(predictor)).astype(int)

    def rough_predictor(self, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return 2 * y - 1

    def inverse_link(self, predictor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return expit(predictor)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """For the probability, since a new response is 0 or 1."""
        mean, sd = forecast.mean, np.sqrt(forecast.variance)
        estimate = expit(mean[:, None] + sd[:, None] * _NODES) @ _WEIGHTS
        lower, upper = expit(mean + sd * ndtri(tails))
        return np.stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        observed, estimate = held_out.observed, held_out.estimate
        chance = np.where(observed == 1, estimate, 1 - estimate).clip(1e-15)
        area = concordance(observed, estimate, np.zeros(observed.size, dtype=bool))
        counts = _confusion(held_out)
        specificity, sensitivity = counts.diagonal() / np.maximum(counts.sum(axis=1), 1)
        return {
            "log_loss": -np.log(chance).mean(),
            "auc": area,
            "brier": held_out.squared_error,
            "sensitivity": sensitivity,
            "specificity": specificity,
        }

    def verdict(self, held_out: HeldOut, guessed: HeldOut, response: str) -> str:
        scores = self.scores(held_out)
        own, plain = (_confusion(each).trace() for each in (held_out, guessed))
        return (
            f"{own:,} of {held_out.observed.size:,} samples get the right {response}, against "
            f"{plain:,} by guessing the commoner class (AUC {fraction(scores['auc'])}, sensitivity "
            f"{percent(scores['sensitivity'])}, specificity {percent(scores['specificity'])})"
        )

    def counts(self, held_out: HeldOut, classes: tuple[str, ...]) -> pd.DataFrame:
        labels = list(classes or ("0", "1"))
        return pd.DataFrame(_confusion(held_out), labels, labels)

    def change(self, effect: np.ndarray, response: str) -> str:
        return f"the odds of {response} are multiplied by {factor(effect)}"

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        return np.pi**2 / 3


def _confusion(held_out: HeldOut) -> np.ndarray:
    """Counts by observed class, then by the class that was the more probable."""
    cells = 2 * held_out.observed.astype(int) + (held_out.estimate > 0.5)
    return np.bincount(cells, minlength=4).reshape(2, 2)


FAMILY = Bernoulli()
