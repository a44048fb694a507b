"""Predictions for new rows, on the response's scale."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special, stats

from curvesift.checks import require_probability
from curvesift.data.columns import Column
from curvesift.design.chunks import delayed_chunks, is_lazy, memory_chunks
from curvesift.design.source import refuse_infinite
from curvesift.design.statistics import compress
from curvesift.design.terms import encode
from curvesift.errors import InputError
from curvesift.inference.posterior import Estimate
from curvesift.inference.structured.quadrature import hermite_rule
from curvesift.results.prediction.new_rows import (
    NEW_GROUP,
    along_rows,
    read_covariates,
    read_roles,
    warn_of_empty_rows,
    with_fitted_layout,
)
from curvesift.results.result import ADDITIVE, CUSTOM, Result

Simulator = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Draws of new responses as (draw, row), from (design matrix, exposure, group)."""

_NODES, _WEIGHTS = hermite_rule(40)
_ROWS_PER_BATCH = 2_000


def mean_predictor(estimate: Estimate, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    mean = matrix @ estimate.coefficients + estimate.intercept
    if estimate.group_effect is not None:
        mean += np.where(group == NEW_GROUP, 0.0, estimate.group_effect[group])
    return mean


def inverse_link(family: str, predictor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    if family == "bernoulli":
        return special.expit(predictor)
    if family in ("poisson", "lognormal"):
        return exposure * np.exp(predictor)
    return predictor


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
        self.sigma = None if draws.sigma is None else draws.sigma.ravel()
        self.noise = None if result.noise is None else result.noise.ravel()

    def moments(self, matrix: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.column_stack([matrix[:, self.used], np.ones(len(matrix))])
        variance = np.sum((rows @ self.root.T) ** 2, axis=1)
        if self.estimate.group_variance is not None:
            known = self.group_variance[group] + 2 * np.sum(rows * self.group_covariance[group], 1)
            variance += np.where(group == NEW_GROUP, self.estimate.group_variance, known)
        return mean_predictor(self.estimate, matrix, group), np.maximum(variance, 1e-300)

    @cached_property
    def freedom(self) -> float:
        """Degrees of freedom of the Student-t that the uncertainty about σ² implies."""
        assert self.sigma is not None
        precision = self.sigma**-2
        return max(
            2 * precision.mean() ** 2 / max(precision.var(), 1e-12 * precision.mean() ** 2), 2.5
        )

    def response_scale(self, variance: np.ndarray) -> np.ndarray:
        """The scale of the Student-t of a new response, or of its logarithm."""
        assert self.estimate.noise_variance is not None
        return np.sqrt((variance + self.estimate.noise_variance) * (1 - 2 / self.freedom))

    def interval(
        self, matrix: np.ndarray, exposure: np.ndarray, group: np.ndarray, prob: float
    ) -> np.ndarray:
        """Estimate, lower and upper as (row, 3)."""
        mean, variance = self.moments(matrix, group)
        tails, sd = np.array([[1 - prob], [1 + prob]]) / 2, np.sqrt(variance)
        if self.family == "bernoulli":
            estimate = special.expit(mean[:, None] + sd[:, None] * _NODES) @ _WEIGHTS
            lower, upper = special.expit(mean + sd * special.ndtri(tails))
            ends = np.stack([np.minimum(lower, estimate), np.maximum(upper, estimate)])
        elif self.family == "poisson":
            # The negative binomial with the mean and variance of a Poisson of log-normal rate.
            estimate = exposure * np.exp(np.minimum(mean + variance / 2, 30))
            size = 1 / np.expm1(np.clip(variance, 1e-9, 30))
            ends = stats.nbinom.ppf(tails, size, size / (size + estimate + 1e-300))
        elif self.family == ADDITIVE:
            estimate, ends = mean, mean + self._additive_quantiles(sd, tails[:, 0])
        else:
            quantile = stats.t.ppf(tails, self.freedom) * self.response_scale(variance)
            estimate = inverse_link(self.family, mean, exposure)
            ends = inverse_link(self.family, mean + quantile, exposure)
        return np.column_stack([estimate, *ends])

    def _additive_quantiles(self, sd: np.ndarray, tails: np.ndarray) -> np.ndarray:
        assert self.noise is not None
        normal = np.random.default_rng(0).normal(size=self.noise.size)
        batches = np.array_split(sd, -(-sd.size // _ROWS_PER_BATCH))
        return np.hstack(
            [np.quantile(self.noise + b[:, None] * normal, tails, axis=1) for b in batches]
        )


class _Chunk:
    """Predicts one chunk of rows."""

    def __init__(self, predictor: Predictor, simulate: Simulator | None, prob: float) -> None:
        self.predictor, self.simulate, self.prob = predictor, simulate, prob

    def __call__(self, columns: list[Column], extra: np.ndarray) -> np.ndarray:
        for column in columns:
            refuse_infinite(column, column.values, extra[:, 0].astype(int))
        rows = encode(self.predictor.terms, columns), extra[:, 1], extra[:, 2].astype(int)
        if self.simulate is None:
            return self.predictor.interval(*rows, self.prob)
        draws = self.simulate(*rows)
        ends = np.quantile(draws, [(1 - self.prob) / 2, (1 + self.prob) / 2], axis=0)
        return np.column_stack([draws.mean(axis=0), *ends])


def predict(
    result: Result, predictor: Predictor, simulate: Simulator | None, data: xr.Dataset, prob: float
) -> xr.Dataset:
    require_probability("prob", prob)
    if result.family == CUSTOM and simulate is None:
        raise InputError(
            "This fit's likelihood is its program's own, and a stored fit holds no program. "
            "Fit it again to predict."
        )
    data = with_fitted_layout(result.terms, data)
    columns, extra = read_covariates(result.terms, data), read_roles(result, data)
    work = _Chunk(predictor, simulate if result.family == CUSTOM else None, prob)
    if is_lazy(columns):
        import dask.array as da

        tasks = delayed_chunks(columns, extra, work)
        values = da.concatenate([da.from_delayed(task, (rows, 3), float) for task, rows in tasks])
    else:
        values = np.vstack([work(*chunk) for chunk in memory_chunks(columns, extra)])
        warn_of_empty_rows(columns)
    variables = {key: values[:, i] for i, key in enumerate(("estimate", "lower", "upper"))}
    return along_rows(data, variables).assign_attrs(response=result.roles.response, prob=prob)
