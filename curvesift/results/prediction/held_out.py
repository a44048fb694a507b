"""Predictions for the rows of a fold, with what their scores need."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, as_labels, one_per_row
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
    new = _without_unseen_categories(result, new)
    densities = np.zeros(observed.size)
    if result.family.scores_densities:
        densities = result.family.forecast_log_density(forecast_of(result, new), observed, censored)
    return np.vstack([predict(new, prob).to_dataarray(), densities])


def _without_unseen_categories(result: Result, data: xr.Dataset) -> xr.Dataset:
    """A rare category may lie wholly in the held-out fold, where it counts as missing."""
    for source in result.modelled:
        if source.kind == "factor":
            labels = as_labels(one_per_row(data, source.name, "covariate"))
            labels[~pd.Series(labels).isin(source.labels).to_numpy()] = None
            data = data.assign({source.name: (OBS, labels)})
    return data
