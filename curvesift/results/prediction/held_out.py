"""Predictions for the rows of a fold, with what their scores need."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.table import Table
from curvesift.families._base import Family
from curvesift.results.classes import CLASS, class_axis
from curvesift.results.prediction.predictor import forecast_of
from curvesift.results.result import Result


def blank_rows(family: Family, table: Table) -> np.ndarray:
    """Room for the `held_out_rows` of all the table's rows."""
    return np.zeros((4, table.n_obs, *[len(table.classes)] * family.has_class_axis))


def held_out_rows(
    result: Result,
    predict: Callable[[xr.Dataset, float], xr.Dataset],
    new: xr.Dataset,
    prob: float,
    observed: np.ndarray,
    censored: np.ndarray,
    classes: tuple[str, ...] = (),
) -> np.ndarray:
    """Estimate, lower, upper and the family's log density, as (4, row), or as (4, row, class).

    `classes` are those of all the rows, of which the fit may lack some.
    """
    if result.family.has_class_axis:
        return _of_all_classes(result, predict(new, prob).to_dataarray().to_numpy(), classes)
    densities = np.zeros(observed.size)
    if result.family.scores_densities:
        densities = result.family.forecast_log_density(forecast_of(result, new), observed, censored)
    return np.vstack([predict(new, prob).to_dataarray(), densities])


def _of_all_classes(result: Result, found: np.ndarray, classes: tuple[str, ...]) -> np.ndarray:
    """A class that the fit has not seen gets the chance that Laplace's rule of succession gives."""
    folded, unseen = [label.casefold() for label in classes], len(classes) - len(result.classes)
    chance = 1 / (result.metrics["n_obs"] + len(classes))
    values = np.full((4, found.shape[1], len(classes)), chance)
    values[:3, :, [folded.index(c.casefold()) for c in result.classes]] = found * (
        1 - unseen * chance
    )
    return values


def as_dataset(values: np.ndarray, table: Table, **by_row: np.ndarray) -> xr.Dataset:
    """The `held_out_rows` of all rows, with what was observed."""
    dims, observed = (OBS, CLASS)[: values.ndim - 1], table.response
    coords = {CLASS: class_axis(table.classes)} if CLASS in dims else {}
    if coords:
        observed = np.array(table.classes, dtype=object)[observed.astype(int)]
    found = {name: (dims, values[i]) for i, name in enumerate(("estimate", "lower", "upper"))}
    return xr.Dataset(
        found | {k: (OBS, v) for k, v in ({"observed": observed} | by_row).items()}, coords
    )
