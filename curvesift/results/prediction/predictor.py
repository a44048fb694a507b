"""Predictions and intervals for new rows, on the response's scale: the work of `Fit.predict`.

`predict` reads the new rows and goes through them in chunks. For each row, `Predictor` finds the
posterior mean and variance of the linear predictor, which together with the noise make a
`Forecast`. The response's family turns that into an estimate and an interval. A row far outside the
fitted ones is marked as unusual, and gets a wider interval.

A term is a block of design columns, such as a covariate's linear effect, a bend (a non-linear
effect), a batch effect or a drift in time. An expansion is one basis that gives a term columns.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_probability
from curvesift.data.chunks import delayed_chunks, is_lazy, load, memory_chunks
from curvesift.data.columns import OBS, Column
from curvesift.data.new_rows.unfinished import UNFINISHED
from curvesift.errors import CurvesiftWarning, InputError, listing
from curvesift.model.families._base import Forecast
from curvesift.results.classes import CLASS, class_axis, without_class_name
from curvesift.results.distance import (
    TIMES_THE_FARTHEST,
    fitted_directions,
    shape_distance,
    with_distances,
)
from curvesift.results.prediction.classes import SLOPE, ClassDraws, calibrated
from curvesift.results.prediction.fitted_rows import NEW_GROUP, mean_predictor
from curvesift.results.prediction.new_rows import (
    along_rows,
    read_covariates,
    read_roles,
    read_rows,
    warn_of_empty_rows,
)
from curvesift.results.prediction.stand_ins import unknown_shares
from curvesift.results.result import Result
from curvesift.terms.source import NEW_LEVEL, Source, refuse_infinite
from curvesift.terms.statistics import compress
from curvesift.terms.term import ROW_KINDS, unknown_variance, with_features
from curvesift.terms.variance import VarianceModel

Simulator = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Draws of new responses as (draw, row), from (design matrix, exposure, group)."""

# An interval of this share of the responses' own range tells little that was not known.
_ABOUT_AS_WIDE = 0.8
# Errors of this share of the response's SD leave over half of its variance unexplained.
_LARGE_ERRORS = 0.71
# Smaller holes in a curve are filled well from their neighbours.
_MUCH_MISSING = 0.1
# The quantiles of the fitted lengths at which a record that is still running is supposed to end.
_LENGTHS = (np.arange(8) + 0.5) / 8


class Predictor:
    """Treats each row's predictor as normal, with its posterior mean and variance.

    It holds no draws, so that it is cheap to send to Dask's workers; but for several
    classes it holds some. Several predictors count as equally uncertain.
    """

    def __init__(self, result: Result) -> None:
        # The predictors are pooled, so each needs only its share of the draws.
        step = math.prod(result.family.predictors)
        draws = result.posterior.draws.select(draw=slice(None, None, step))
        self.family = result.family
        self.terms = result.design.terms
        self.estimate = result.posterior.estimate
        # The fitted rows' weights would only have to travel to Dask's workers.
        self.uneven = replace(result.design.variance or VarianceModel(), weights=None)
        coefficients = draws.coefficients.reshape(draws.intercept.size, -1)
        self.usual = result.rows.usual  # Each covariate's range among the fitted rows.
        self.directions, self.index = fitted_directions(result), result.design.index
        self.slope = result.settings.get(SLOPE, 1.0)  # Recalibrates class probabilities.
        self.added_variance = result.rows.added_variance
        self.stand_ins = result.design.stand_ins
        expansions = [each for term in self.terms for each in term.expansions]
        blocks = np.split(coefficients, np.cumsum([each.size for each in expansions])[:-1], axis=1)
        self.amplitudes = [
            each.amplitude(own) for each, own in zip(expansions, blocks, strict=True)
        ]
        factors = (source for source in result.design.modelled if source.kind == "factor")
        self.between_levels = {source.name: _between_levels(result, source) for source in factors}
        of_rows = [term.kind in ROW_KINDS for term in self.terms]
        self.is_covariate = ~np.repeat(of_rows, [term.size for term in self.terms])
        self.used = np.flatnonzero(coefficients.any(axis=0))
        self.classes = ClassDraws(result, self.used) if self.family.has_class_axis else None
        both = np.concatenate([draws.coefficients[..., self.used], draws.intercept[..., None]], -1)
        centred = _centred(both) / np.sqrt(draws.intercept.size - 1)
        # rootᵀ root is the posterior covariance of the used coefficients and the intercept.
        self.root = compress(centred)
        # The largest predictor variance of a fitted row, by which new rows are judged unusual.
        self.usual_variance = np.inf
        if (rows := result.rows.farthest) is not None:
            self.usual_variance = _variance_if_left_out(
                self._variance(rows * self.is_covariate), result
            ).max()
        if draws.group_effect is not None:
            effects = _centred(draws.group_effect)
            self.group_variance = effects.var(axis=0, ddof=1)
            self.group_covariance = effects.T @ centred / np.sqrt(len(centred) - 1)
        self.freedom = np.inf if draws.sigma is None else _freedom(draws.sigma.ravel())

    def _with_ones(self, matrix: np.ndarray) -> np.ndarray:
        return np.column_stack([matrix[:, self.used], np.ones(len(matrix))])

    def _variance(self, matrix: np.ndarray) -> np.ndarray:
        """Returns the posterior variance of each row's predictor, without group effects."""
        return np.sum((self._with_ones(matrix) @ self.root.T) ** 2, axis=1)

    def encode(self, columns: list[Column]) -> tuple[np.ndarray, ...]:
        """Returns the design matrix, two figures for each row, and its distance by covariate.

        One is the predictor's variance from missing values, new levels and the like.
        The other is how many times as far out as the fitted rows its covariates lie.
        """
        by_name, amplitudes = {column.name: column for column in columns}, iter(self.amplitudes)
        blocks = []
        unseen = unknown_variance(self.terms, columns, self.estimate.coefficients)
        excess = np.zeros(unseen.size)
        distances = np.zeros((len(self.index), excess.size))
        for term, features in with_features(self.terms, columns):
            source, name = term.source, term.name
            if term.kind == "linear" and name in self.usual:
                measured = np.where(source.measured, features, np.nan)
                own = self.usual[name].excess(measured)
                excess, shape = (
                    np.maximum(excess, own),
                    shape_distance(self.directions, source, features),
                )
                distances[self.index[name]] = np.maximum(own / TIMES_THE_FARTHEST, shape)
            if term.kind == "linear" and name in self.between_levels:
                # A fit saved without a model of its unknowns takes a missing level for a new one.
                levels = by_name[name].values
                is_new = (levels == NEW_LEVEL) | (pd.isna(levels) & (source.unknowns is None))
                unseen += self.between_levels[name] * is_new
            blocks.append(term.columns(features))
            for expansion in term.expansions:
                amplitude = next(amplitudes)
                if amplitude and (novelty := expansion.novelty(features, source)) is not None:
                    unseen += amplitude * novelty
        return np.hstack(blocks), unseen, excess, distances

    def forecast(
        self, columns: list[Column], roles: np.ndarray
    ) -> tuple[Forecast, np.ndarray, np.ndarray]:
        """Returns each row's forecast, the design matrix, and (distance, farthest covariate).

        `roles` holds each row's number, exposure, group and weight, as `read_roles` gives them.
        Any further columns are variances to add to the predictor's.
        """
        matrix, unseen, excess, distances = self.encode(columns)
        exposure, group, weight = roles[:, 1], roles[:, 2].astype(int), roles[:, 3]
        rows, variance = self._with_ones(matrix), self._variance(matrix)
        # A later time or a new batch is expected, and does not make a row unusual.
        covariates = matrix * self.is_covariate
        own = variance if self.is_covariate.all() else self._variance(covariates)
        times_as_far = np.maximum(excess, np.sqrt(own / self.usual_variance))
        if self.estimate.group_variance is not None:
            known = self.group_variance[group] + 2 * np.sum(rows * self.group_covariance[group], 1)
            variance = variance + np.where(group == NEW_GROUP, self.estimate.group_variance, known)
        noise = 0.0 if self.family.has_own_link else self.estimate.noise_variance or 0.0
        unusual = times_as_far > TIMES_THE_FARTHEST
        distance = np.maximum(times_as_far / TIMES_THE_FARTHEST, distances.max(axis=0))
        # Nothing says that the effects hold so far out. The interval of an unusual row therefore
        # reaches back, at two SDs, by the share of its effect that lies beyond the fitted rows.
        beyond = unusual * (1 - 1 / np.maximum(times_as_far, 1))
        squares = np.mean((np.atleast_2d(self.estimate.coefficients) @ covariates.T) ** 2, axis=0)
        doubt = beyond**2 * (squares / 4 + noise)
        mean = mean_predictor(self.estimate, matrix, group)
        shares = unknown_shares(self.stand_ins, self.terms, columns, group == NEW_GROUP)
        for stand_in, unknown in zip(self.stand_ins, shares, strict=True):
            mean = mean + unknown * (stand_in.intercept + matrix @ stand_in.coefficients)
            unseen = np.maximum(unseen - unknown * stand_in.explained, 0.0)
        unseen = unseen + roles[:, 4:].sum(axis=1)
        further = unseen + doubt + self.added_variance
        further += (group == NEW_GROUP) * (self.estimate.group_variance or 0.0)
        variance = np.maximum(variance + unseen + doubt + self.added_variance, 1e-300)
        if self.uneven.slope is not None:
            weight = weight / self.uneven.of_predictor(mean)
        forecast = Forecast(mean, variance, noise / weight, self.freedom, exposure, weight)
        return (
            forecast._replace(further=further),
            matrix,
            np.column_stack([distance, distances.argmax(axis=0)]),
        )


def _centred(values: np.ndarray) -> np.ndarray:
    """(chain, draw, ..., column) less its mean, with a row for each draw of each predictor."""
    return (values - values.mean(axis=(0, 1))).reshape(-1, values.shape[-1])


def _between_levels(result: Result, source: Source) -> float:
    """The variance of a new level's effect about the mean of a factor's fitted levels."""
    effects = result.design.effect(source, result.posterior.draws.coefficients)
    return float(effects.var(axis=-1, ddof=1).mean() * (1 + 1 / source.labels.size))


def _variance_if_left_out(variance: np.ndarray, result: Result) -> np.ndarray:
    """What fitted rows' predictor variances would be, had each been left out."""
    if not result.family.is_additive or not result.posterior.estimate.noise_variance:
        return variance
    return variance / np.maximum(1 - variance / result.posterior.estimate.noise_variance, 0.01)


def _freedom(sigma: np.ndarray) -> float:
    """Degrees of freedom of the Student-t that the uncertainty about σ² implies."""
    precision = sigma**-2
    return max(2 * precision.mean() ** 2 / max(precision.var(), 1e-12 * precision.mean() ** 2), 2.5)


class _Chunk:
    """Predicts one chunk of rows."""

    def __init__(self, predictor: Predictor, simulate: Simulator | None, prob: float) -> None:
        self.predictor, self.simulate, self.prob = predictor, simulate, prob

    def __call__(self, columns: list[Column], roles: np.ndarray) -> np.ndarray:
        """Returns a matrix whose columns are the estimate, lower, upper, distance and its cause.

        With several classes, each of the first three has a column for every class.
        """
        for column in columns:
            refuse_infinite(column, column.values, roles[:, 0].astype(int))
        forecast, matrix, unusual = self.predictor.forecast(columns, roles)
        tails = np.array([1 - self.prob, 1 + self.prob]) / 2
        if (classes := self.predictor.classes) is not None:
            found = classes.interval(matrix, roles[:, 2].astype(int), forecast.further, tails)
            return np.column_stack([*calibrated(found, self.predictor.slope), unusual])
        if self.simulate is None:
            found = self.predictor.family.interval(forecast, tails[:, None])
            return np.column_stack([*calibrated(found, self.predictor.slope), unusual])
        draws = self.simulate(matrix, roles[:, 1], roles[:, 2].astype(int))
        return np.column_stack([draws.mean(axis=0), *np.quantile(draws, tails, axis=0), unusual])


def predict(
    result: Result, predictor: Predictor, simulate: Simulator | None, data: xr.Dataset, prob: float
) -> xr.Dataset:
    """Returns `estimate`, `lower` and `upper` for each row, with the coordinate `unusual`.

    `simulate` is needed only for a user's likelihood that cannot predict without running its
    program. If `data` is held by Dask, the result is lazy too.
    """
    require_probability("prob", prob)
    if result.family.needs_program and simulate is None:
        raise InputError(
            "Only NUTS can run this fit's likelihood, and a stored fit holds no program. "
            "Fit it again to predict."
        )
    given, data = data, result.design.recipe.apply(data)
    covariates = read_covariates(result.design.modelled, data, result.dispensable)
    columns, roles = covariates + read_rows(result, data), read_roles(result, data)
    if UNFINISHED in data.attrs:
        roles = np.column_stack([roles, _variance_from_lengths(result, predictor, given)])
    work = _Chunk(predictor, simulate if result.family.needs_program else None, prob)
    width = len(result.design.classes) if result.family.has_class_axis else 1
    if is_lazy(columns):
        import dask.array as da

        tasks = delayed_chunks(columns, roles, work)
        values = da.concatenate(
            [da.from_delayed(task, (rows, 3 * width + 2), float) for task, rows in tasks]
        )
    else:
        values = np.vstack([work(*chunk) for chunk in memory_chunks(columns, roles)])
        warn_of_empty_rows(result, covariates)
        is_unusual, farthest = values[:, -2] > 1, values[:, -1].astype(int)
        _warn_of_unusual(data, is_unusual, np.array([*result.design.index])[farthest])
        _warn_of_vague(result, covariates, says_little(result, values[:, 2] - values[:, 1], prob))
    starts = {key: i * width for i, key in enumerate(("estimate", "lower", "upper"))}
    predicted = along_rows(data, {key: values[:, i] for key, i in starts.items()})
    if result.family.has_class_axis:
        each = {key: ((OBS, CLASS), values[:, i : i + width]) for key, i in starts.items()}
        predicted = without_class_name(predicted).assign(each)
        predicted = predicted.assign_coords({CLASS: class_axis(result.design.classes)})
    predicted = with_distances(result, predicted, values[:, -2], values[:, -1])
    return predicted.assign_attrs(response=result.design.roles.response, prob=prob)


def _variance_from_lengths(result: Result, predictor: Predictor, new: xr.Dataset) -> np.ndarray:
    """Returns what it adds to each predictor's variance that a running record's end is unknown.

    A feature that has been seen may lie earlier or later in the cycle than the usual length says.
    """
    usual = _forecast(result, predictor, new)
    errors = []
    for quantile in _LENGTHS:
        other = _forecast(result, predictor, new, quantile)
        squares = ((other.mean - usual.mean) ** 2).reshape(usual.variance.size, -1).mean(axis=1)
        errors.append(squares + other.variance - usual.variance)
    return np.maximum(np.mean(errors, axis=0), 0.0)


def _warn_of_unusual(data: xr.Dataset, is_unusual: np.ndarray, causes: np.ndarray) -> None:
    if (rows := np.flatnonzero(is_unusual)).size:
        warnings.warn(
            f"{rows.size:,} of {causes.size:,} new rows are unlike the fitted ones, and are "
            f"marked as unusual ({_named(data, rows)}). Their predictions may be far "
            f"off: check the units, values and instrument of {listing(pd.unique(causes[rows]))}.",
            CurvesiftWarning,
            stacklevel=4,
        )


def _named(data: xr.Dataset, rows: np.ndarray) -> str:
    """These rows by their ids, as in "batch '58', '67'", or else by their numbers."""
    ids = data[OBS].to_numpy()
    labels = (name for name, own in data.coords.items() if own.dims == (OBS,) and name != OBS)
    name = next((name for name in labels if np.array_equal(data[name], ids)), None)
    if OBS in data.coords and (name or not np.array_equal(ids, np.arange(ids.size))):
        return f"{name or 'id'} {listing(pd.Index(ids[rows]).astype(str))}"
    numbers = listing(rows).replace("'", "")
    return f"row{'s' * (rows.size > 1)} {numbers}, where the first row is 0"


def says_little(result: Result, widths: np.ndarray, prob: float) -> np.ndarray:
    """Whether each interval is about as wide as one from the fitted responses alone would be."""
    observed, _, censored = result.rows.fitted
    if result.family.kind != "measurement" or censored.any():
        return np.zeros(len(widths), dtype=bool)
    return widths > _ABOUT_AS_WIDE * np.ptp(np.quantile(observed, [(1 - prob) / 2, (1 + prob) / 2]))


def explains_little(result: Result) -> bool:
    """Whether even a complete row's interval is not much narrower than the response's spread."""
    observed, estimate, _ = result.rows.fitted
    return result.family.kind == "measurement" and bool(
        np.std(observed - estimate) > _LARGE_ERRORS * np.std(observed)
    )


def _warn_of_vague(result: Result, columns: list[Column], is_vague: np.ndarray) -> None:
    """Warn of rows whose intervals are wide because a part of a selected curve is missing."""
    if not is_vague.any() or explains_little(result):
        return
    lacking = {}
    for source, column in zip(result.design.modelled, columns, strict=True):
        if source.kind == "curve" and result.probability_of(source.name) > 0.5:
            share = pd.isna(column.values).mean(axis=1) - np.mean(~source.measured)
            # A curve that is missing altogether has its own warning.
            is_partial = (share > _MUCH_MISSING) & ~pd.isna(column.values).all(axis=1)
            if (rows := is_vague & is_partial).any():
                lacking[source.name] = rows
    if lacking:
        warnings.warn(
            f"{np.any([*lacking.values()], axis=0).sum():,} of {is_vague.size:,} predictions say "
            f"little yet: their intervals are about as wide as the spread of "
            f"{result.design.roles.response!r} itself, because those rows lack the part of "
            f"{listing(lacking)} that matters.",
            CurvesiftWarning,
            stacklevel=4,
        )


def forecast_of(result: Result, new: xr.Dataset) -> Forecast:
    """The mean and variance of each row's predictor. It is silent, since `predict` has warned."""
    return _forecast(result, Predictor(result), new)


def _forecast(
    result: Result, predictor: Predictor, new: xr.Dataset, length_quantile: float = 0.5
) -> Forecast:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)
        new = result.design.recipe.apply(new, length_quantile)
        columns = read_covariates(result.design.modelled, new, result.dispensable)
        columns, roles = columns + read_rows(result, new), read_roles(result, new)
    return predictor.forecast(load(columns), roles)[0]
