"""Scores of predictions for rows that the fit had not seen.

Which scores are given depends only on the kind of response, and not on its family. So a Poisson, a
negative binomial and a user's own likelihood for counts are scored alike, and can be compared.
`SCORES` lists the kinds. In each the first score is the main one, and is better when it is lower.

The error of a censored measurement is known only to lie beyond some value. The errors' mean and
variance are then those of the normal distribution that fits them best, censored ones included.
Without censoring, that rule gives the usual mean and variance.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import kl_div, log_ndtr

Kind = Literal[
    "measurement", "count", "successes", "time", "two classes", "classes", "ordered classes"
]
# A probability of exactly 0 for the observed class would make the log loss infinite.
_LEAST_PROBABILITY = 1e-15


class HeldOut(NamedTuple):
    """Rows that the fit had not seen, with their predictions.

    Attributes:
        observed: the responses. Classes are coded 0, 1, ...
        estimate: the predictions. For two classes it is the probability of class 1, and for
            several it holds each class's probability, as (row, class).
        lower, upper: the ends of the prediction intervals.
        censored: as in `Rows`: true or 1 above the observed value, and −1 below it.
        log_density: for survival times, the values of `Family.forecast_log_density`.
    """

    observed: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    censored: np.ndarray
    log_density: np.ndarray

    @property
    def squared_error(self) -> float:
        mean, sd = mean_and_sd(self.observed - self.estimate, self.censored)
        return mean**2 + sd**2

    @property
    def coverage(self) -> float:
        """A censored row counts by the probability that its true value is in the interval."""
        inside = ((self.lower <= self.observed) & (self.observed <= self.upper)).astype(float)
        if (some := self.censored != 0).any():
            mean, sd = mean_and_sd(self.observed - self.estimate, self.censored)
            ends = np.stack([self.observed, self.lower, self.upper]) - self.estimate - mean
            # These are the log probabilities of lying beyond the limit, and beyond each end.
            limit, *logs = log_ndtr(-(ends * self.censored)[:, some] / sd)
            inside[some] = np.ptp(np.exp(np.minimum(logs - limit, 0)), axis=0)
        return float(inside.mean())


def mean_and_sd(values: np.ndarray, censored: np.ndarray) -> tuple[float, float]:
    """Return the maximum-likelihood estimates of a normal, from values of which some are limits.

    Both are NaN if no value is exact.
    """
    centre, unit = values.mean(), values.std()
    if np.all(censored):
        return np.nan, np.nan
    if not np.any(censored) or unit == 0:
        return centre, unit
    from scipy.optimize import minimize

    def loss(mean_and_log_sd: np.ndarray) -> float:
        mean, log_sd = mean_and_log_sd
        return -_normal_log_densities((values - centre) / unit, censored, mean, log_sd).mean()

    mean, log_sd = minimize(loss, [0.0, 0.0]).x
    return centre + unit * mean, unit * np.exp(log_sd)


def _normal_log_densities(
    values: np.ndarray, censored: np.ndarray, mean: float, log_sd: float
) -> np.ndarray:
    """A censored value gets the log probability of its side of the limit."""
    standardised = (values - mean) / np.exp(log_sd)
    of_exact = -(standardised**2 + np.log(2 * np.pi)) / 2 - log_sd
    return np.where(censored, log_ndtr(-standardised * censored), of_exact)


def _of_measurements(rows: HeldOut) -> dict[str, float]:
    r2 = 1 - rows.squared_error / mean_and_sd(rows.observed, rows.censored)[1] ** 2
    return {"rmse": rows.squared_error**0.5, "r2": r2, "coverage": rows.coverage}


def _of_counts(rows: HeldOut) -> dict[str, float]:
    return {
        "deviance": 2 * kl_div(rows.observed, rows.estimate).mean(),
        "rmse": rows.squared_error**0.5,
        "coverage": rows.coverage,
    }


def _of_successes(rows: HeldOut) -> dict[str, float]:
    return {"rmse": rows.squared_error**0.5, "coverage": rows.coverage}


def _of_times(rows: HeldOut) -> dict[str, float]:
    return {
        "log_loss": -rows.log_density.mean(),
        "concordance": concordance(rows.observed, rows.estimate, rows.censored),
    }


def _of_two_classes(rows: HeldOut) -> dict[str, float]:
    chance = np.where(rows.observed == 1, rows.estimate, 1 - rows.estimate)
    counts = confusion(rows)
    specificity, sensitivity = counts.diagonal() / np.maximum(counts.sum(axis=1), 1)
    return {
        "log_loss": -np.log(chance.clip(_LEAST_PROBABILITY)).mean(),
        "auc": concordance(rows.observed, rows.estimate, np.zeros(chance.size, dtype=bool)),
        "brier": rows.squared_error,
        "sensitivity": sensitivity,
        "specificity": specificity,
    }


def _of_classes(rows: HeldOut) -> dict[str, float]:
    chances = rows.estimate
    is_observed = rows.observed[:, None] == np.arange(chances.shape[1])
    return {
        "log_loss": -np.log(chances[is_observed].clip(_LEAST_PROBABILITY)).mean(),
        "accuracy": confusion(rows).trace() / len(chances),
        "brier": np.sum((chances - is_observed) ** 2, axis=1).mean(),
    }


def _of_ordered_classes(rows: HeldOut) -> dict[str, float]:
    expected_code = rows.estimate @ np.arange(rows.estimate.shape[1])
    order = concordance(rows.observed, expected_code, np.zeros(expected_code.size, dtype=bool))
    return _of_classes(rows) | {"concordance": order}


SCORES: dict[Kind, Callable[[HeldOut], dict[str, float]]] = {
    "measurement": _of_measurements,
    "count": _of_counts,
    "successes": _of_successes,
    "time": _of_times,
    "two classes": _of_two_classes,
    "classes": _of_classes,
    "ordered classes": _of_ordered_classes,
}


def guess(kind: Kind, rows: HeldOut, exposure: np.ndarray) -> HeldOut:
    """Return the same rows as predicted without any covariate. A useful fit must score better."""
    if kind == "time":
        return _guess_times(rows)
    if rows.estimate.ndim == 2:
        shares = confusion(rows).sum(axis=1) / rows.observed.size
        return rows._replace(estimate=np.broadcast_to(shares, rows.estimate.shape))
    if rows.censored.any():
        mean = mean_and_sd(rows.observed, rows.censored)[0]
        return rows._replace(estimate=np.full(rows.observed.size, mean))
    return rows._replace(estimate=exposure * rows.observed.sum() / exposure.sum())


def _guess_times(rows: HeldOut) -> HeldOut:
    """Fit one log-normal to all rows, because the plain mean of censored times is too low."""
    logs = np.log(rows.observed)
    mean, sd = mean_and_sd(logs, rows.censored)
    densities = _normal_log_densities(logs, rows.censored, mean, np.log(sd))
    return rows._replace(estimate=np.full(logs.size, np.exp(mean)), log_density=densities)


def confusion(rows: HeldOut) -> np.ndarray:
    """Count the rows by their observed class (down) and their most probable class (across)."""
    if rows.estimate.ndim == 1:
        count, predicted = 2, rows.estimate > 0.5
    else:
        count, predicted = rows.estimate.shape[1], rows.estimate.argmax(axis=1)
    cells = count * rows.observed.astype(int) + predicted
    return np.bincount(cells, minlength=count**2).reshape(count, count)


def concordance(observed: np.ndarray, estimate: np.ndarray, censored: np.ndarray) -> float:
    """Return Harrell's C: of the pairs whose order is known, the share put in that order."""
    agreeing = pairs = 0.0
    for value in np.unique(observed[~censored]):
        first = estimate[(observed == value) & ~censored]
        later = np.sort(estimate[(observed > value) | ((observed == value) & censored)])
        below = np.searchsorted(later, first, "left") + np.searchsorted(later, first, "right")
        agreeing += np.sum(later.size - below / 2)
        pairs += first.size * later.size
    return agreeing / pairs if pairs else 0.5
