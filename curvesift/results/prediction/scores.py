"""Scores of predictions for rows that the fit has not seen."""

import numpy as np
import xarray as xr
from scipy import special, stats

from curvesift.design.prepare import design_matrix
from curvesift.results.prediction.new_rows import read_covariates, read_roles
from curvesift.results.prediction.predictor import Predictor
from curvesift.results.result import Result


def out_of_sample_scores(
    family: str,
    observed: np.ndarray,
    values: np.ndarray,
    censored: np.ndarray,
    densities: np.ndarray,
) -> dict[str, float]:
    """`values` is (estimate, lower, upper); `densities` are those of survival times."""
    estimate, lower, upper = values
    covered = np.mean((lower <= observed) & (observed <= upper))
    squared_error = np.mean((observed - estimate) ** 2)
    if family == "bernoulli":
        chance = np.where(observed == 1, estimate, 1 - estimate).clip(1e-15)
        area = concordance(observed, estimate, np.zeros(observed.size, dtype=bool))
        scores = {"log_loss": -np.log(chance).mean(), "auc": area, "brier": squared_error}
    elif family == "lognormal":
        scores = {
            "log_loss": -densities.mean(),
            "concordance": concordance(observed, estimate, censored),
        }
    elif family == "poisson":
        deviance = 2 * special.kl_div(observed, estimate).mean()
        scores = {"deviance": deviance, "rmse": squared_error**0.5, "coverage": covered}
    else:
        scores = {
            "rmse": squared_error**0.5,
            "r2": 1 - squared_error / observed.var(),
            "coverage": covered,
        }
    return {name: float(score) for name, score in scores.items()}


def concordance(observed: np.ndarray, estimate: np.ndarray, censored: np.ndarray) -> float:
    """Harrell's C: of the pairs whose order is known, the share that the estimates order alike."""
    agreeing = pairs = 0.0
    for value in np.unique(observed[~censored]):
        first = estimate[(observed == value) & ~censored]
        later = np.sort(estimate[(observed > value) | ((observed == value) & censored)])
        below = np.searchsorted(later, first, "left") + np.searchsorted(later, first, "right")
        agreeing += np.sum(later.size - below / 2)
        pairs += first.size * later.size
    return agreeing / pairs if pairs else 0.5


def time_log_density(
    result: Result, new: xr.Dataset, times: np.ndarray, censored: np.ndarray
) -> np.ndarray:
    """The predictive log density of each log time, or its log survival where it is censored."""
    columns, extra = read_covariates(result.terms, new), read_roles(result, new)
    predictor = Predictor(result)
    mean, variance = predictor.moments(
        design_matrix(result.terms, columns), extra[:, 2].astype(int)
    )
    predictive = stats.t(predictor.freedom, mean, predictor.response_scale(variance))
    return np.where(censored, predictive.logsf(np.log(times)), predictive.logpdf(np.log(times)))
