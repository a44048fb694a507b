"""Predictions for new rows, on the response's scale."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from curvesift.checks import require_probability
from curvesift.data.columns import Column
from curvesift.design.chunks import delayed_chunks, is_lazy, memory_chunks
from curvesift.design.matrix import design_matrix
from curvesift.design.source import refuse_infinite
from curvesift.design.statistics import compress
from curvesift.design.terms.term import encode
from curvesift.errors import InputError
from curvesift.families._base import Forecast
from curvesift.inference.posterior import Estimate
from curvesift.results.prediction.new_rows import (
    NEW_GROUP,
    along_rows,
    read_covariates,
    read_roles,
    warn_of_empty_rows,
    with_fitted_layout,
)
from curvesift.results.result import Result

Simulator = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Draws of new responses as (draw, row), from (design matrix, exposure, group)."""


# New data may lack a covariate below this probability.
_HARDLY_MATTERS = 0.1


def mean_predictor(estimate: Estimate, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    mean = matrix @ estimate.coefficients + estimate.intercept
    if estimate.group_effect is not None:
        mean += np.where(group == NEW_GROUP, 0.0, estimate.group_effect[group])
    return mean


class Predictor:
    """Treats each row's predictor as normal, with its posterior mean and variance.

    It holds no draws, so that it is cheap to send to Dask's workers.
    """

    def __init__(self, result: Result) -> None:
        draws = result.draws
        self.family, self.terms, self.estimate = result.family, result.terms, result.estimate
        coefficients = draws.coefficients.reshape(draws.intercept.size, -1)
        self.used = np.flatnonzero(coefficients.any(axis=0))
        centred = np.column_stack([coefficients[:, self.used], draws.intercept.ravel()])
        centred = (centred - centred.mean(axis=0)) / np.sqrt(len(centred) - 1)
        self.root = compress(centred)
        if draws.group_effect is not None:
            effects = draws.group_effect.reshape(len(centred), -1)
            self.group_variance = effects.var(axis=0, ddof=1)
            self.group_covariance = effects.T @ centred / np.sqrt(len(centred) - 1)
        self.freedom = np.inf if draws.sigma is None else _freedom(draws.sigma.ravel())

    def forecast(self, matrix: np.ndarray, exposure: np.ndarray, group: np.ndarray) -> Forecast:
        rows = np.column_stack([matrix[:, self.used], np.ones(len(matrix))])
        variance = np.sum((rows @ self.root.T) ** 2, axis=1)
        if self.estimate.group_variance is not None:
            known = self.group_variance[group] + 2 * np.sum(rows * self.group_covariance[group], 1)
            variance += np.where(group == NEW_GROUP, self.estimate.group_variance, known)
        mean, noise = mean_predictor(self.estimate, matrix, group), self.estimate.noise_variance
        return Forecast(mean, np.maximum(variance, 1e-300), noise or 0.0, self.freedom, exposure)


def _freedom(sigma: np.ndarray) -> float:
    """Degrees of freedom of the Student-t that the uncertainty about σ² implies."""
    precision = sigma**-2
    return max(2 * precision.mean() ** 2 / max(precision.var(), 1e-12 * precision.mean() ** 2), 2.5)


class _Chunk:
    """Predicts one chunk of rows."""

    def __init__(self, predictor: Predictor, simulate: Simulator | None, prob: float) -> None:
        self.predictor, self.simulate, self.prob = predictor, simulate, prob

    def __call__(self, columns: list[Column], extra: np.ndarray) -> np.ndarray:
        for column in columns:
            refuse_infinite(column, column.values, extra[:, 0].astype(int))
        rows = encode(self.predictor.terms, columns), extra[:, 1], extra[:, 2].astype(int)
        tails = np.array([1 - self.prob, 1 + self.prob]) / 2
        if self.simulate is None:
            return self.predictor.family.interval(self.predictor.forecast(*rows), tails[:, None]).T
        draws = self.simulate(*rows)
        return np.column_stack([draws.mean(axis=0), *np.quantile(draws, tails, axis=0)])


def predict(
    result: Result, predictor: Predictor, simulate: Simulator | None, data: xr.Dataset, prob: float
) -> xr.Dataset:
    require_probability("prob", prob)
    if result.family.needs_program and simulate is None:
        raise InputError(
            "This fit's likelihood is its program's own, and a stored fit holds no program. "
            "Fit it again to predict."
        )
    data = with_fitted_layout(result.modelled, data)
    columns, extra = (
        read_covariates(result.modelled, data, _dispensable(result)),
        read_roles(result, data),
    )
    work = _Chunk(predictor, simulate if result.family.needs_program else None, prob)
    if is_lazy(columns):
        import dask.array as da

        tasks = delayed_chunks(columns, extra, work)
        values = da.concatenate([da.from_delayed(task, (rows, 3), float) for task, rows in tasks])
    else:
        values = np.vstack([work(*chunk) for chunk in memory_chunks(columns, extra)])
        warn_of_empty_rows(columns)
    variables = {key: values[:, i] for i, key in enumerate(("estimate", "lower", "upper"))}
    return along_rows(data, variables).assign_attrs(response=result.roles.response, prob=prob)


def _dispensable(result: Result) -> list[str]:
    return [name for name, j in result.index.items() if result.inclusion[j] < _HARDLY_MATTERS]


def forecast_of(result: Result, new: xr.Dataset) -> Forecast:
    columns, extra = read_covariates(result.modelled, new), read_roles(result, new)
    matrix = design_matrix(result.terms, columns)
    return Predictor(result).forecast(matrix, extra[:, 1], extra[:, 2].astype(int))
