"""Two classes, coded 0 and 1. The predictor is the log-odds of class 1."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from curvesift.data.columns import as_labels
from curvesift.data.outcome import NEGATIVE_LABELS, POSITIVE_LABELS
from curvesift.errors import InputError, listing
from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Family, Forecast, Rows, hermite_rule, too_many_classes
from curvesift.model.families._links import LOGIT
from curvesift.terms.layout import Array

_NODES, _WEIGHTS = hermite_rule(40)


class Bernoulli(Family):
    name = "bernoulli"
    values = "classes"
    link = LOGIT
    variance_site = None

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        """Class 1 is the larger number, or a word such as "yes", or else the later label."""
        labels = pd.Series(as_labels(values), dtype=object)
        folded = labels.str.casefold()
        classes = list(folded.dropna().unique())
        if len(classes) > 2:
            refusal = too_many_classes(name, labels.dropna().unique())
            raise InputError(f"{refusal}{_binomial_advice(values)}")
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

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        return y * predictor - xp.softplus(predictor)

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        return (rng.random(predictor.shape) < xp.expit(predictor)).astype(int)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """The interval is for the probability of class 1, since a new response is just 0 or 1."""
        mean, sd = forecast.mean, np.sqrt(forecast.variance)
        estimate = expit(mean[:, None] + sd[:, None] * _NODES) @ _WEIGHTS
        lower, upper = expit(mean + sd * ndtri(tails))
        return np.stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        """Return the variance of the standard logistic distribution."""
        return np.pi**2 / 3


def _binomial_advice(values: pd.Series) -> str:
    """Return advice for a response that may be counts or shares of successes, and else ""."""
    numbers = pd.to_numeric(values.dropna(), errors="coerce")
    how = 'pass model=cs.Model(family="binomial") and name the number of trials with trials=.'
    if (numbers >= 0).all() and (numbers % 1 == 0).all():
        return f" If it counts successes, {how}"
    if numbers.between(0, 1).all():
        return f" If it is a share of successes, give their count as the response instead, {how}"
    return ""


FAMILY = Bernoulli()
