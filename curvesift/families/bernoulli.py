"""Two classes, whose log-odds is the predictor."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from curvesift.data.columns import as_labels
from curvesift.data.outcome import NEGATIVE_LABELS, POSITIVE_LABELS
from curvesift.design.layout import Array
from curvesift.errors import InputError, listing
from curvesift.families._base import Family, Forecast, HeldOut, Rows, hermite_rule, too_many_classes
from curvesift.families._ranking import concordance

_NODES, _WEIGHTS = hermite_rule(40)


class Bernoulli(Family):
    name = "bernoulli"
    scale = "the log-odds"
    values = "classes"
    variance_site = None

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
        return {"log_loss": -np.log(chance).mean(), "auc": area, "brier": held_out.squared_error}

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        return np.pi**2 / 3


FAMILY = Bernoulli()
