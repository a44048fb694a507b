"""Predictions for the rows of a fold, with what their scores need."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from curvesift.results.prediction.predictor import forecast_of
from curvesift.results.result import Result


def held_out_rows(
    result: Result,
    predict: Callable[[xr.Dataset, float], xr.Dataset],
    new: xr.Dataset,
    prob: float,
    observed: np.ndarray,
    censored: np.ndarray,
) -> np.ndarray:
    """Estimate, lower, upper and the family's log density, as (4, row)."""
    densities = np.zeros(observed.size)
    if result.family.scores_densities:
        densities = result.family.forecast_log_density(forecast_of(result, new), observed, censored)
    return np.vstack([predict(new, prob).to_dataarray(), densities])
