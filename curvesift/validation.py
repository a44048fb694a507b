"""`cs.cross_validate`: out-of-fold predictions, with everything learnt on the training folds."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm

from curvesift.api import fit, read_samples, response_family
from curvesift.checks import require_count, require_probability
from curvesift.data.columns import OBS, as_labels, check_dataset, one_per_row
from curvesift.data.outcome import Roles, read_groups
from curvesift.data.table import Table
from curvesift.design.replicates import Samples
from curvesift.errors import CurvesiftWarning, InputError, listing
from curvesift.families._base import HeldOut
from curvesift.model import Model
from curvesift.results.fit import Fit, result_of
from curvesift.results.prediction.predictor import forecast_of


@dataclass(frozen=True)
class CrossValidation:
    """What `cs.cross_validate` returns.

    Attributes:
        metrics: scores over all held-out rows. The first is the one that fits the family: "rmse",
            "log_loss" (binary and survival) or "deviance" (counts). Lower is better.
        predictions: `estimate`, `lower`, `upper`, `observed` and `fold` along `obs`.
        inclusion: each covariate's probability in each fold.
        unconverged: the folds whose fit did not converge.
    """

    metrics: dict[str, float]
    predictions: xr.Dataset
    inclusion: pd.DataFrame
    unconverged: list[Any]

    @property
    def score(self) -> float:
        """The first of `metrics`."""
        return next(iter(self.metrics.values()))

    def __repr__(self) -> str:
        scores = ", ".join(f"{name} {value:.4g}" for name, value in self.metrics.items())
        doubt = f"; not converged in folds {self.unconverged}" * bool(self.unconverged)
        return f"{self.inclusion.shape[1]}-fold cross-validation: {scores}{doubt}"


def cross_validate(
    data: xr.Dataset,
    response: str,
    *,
    folds: int | Sequence[Any] = 5,
    by: str | None = None,
    prob: float = 0.95,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> CrossValidation:
    """Fit without each fold in turn, and predict it.

    Args:
        folds: how many, or a label for each row.
        by: a variable whose levels are kept whole within folds; by default the fit's `group`.
            Scans of one sample always share a fold, and with `order` folds are runs of time.
        options: passed to `cs.fit`.
    """
    require_count("seed", seed, 0)
    require_probability("prob", prob)
    data = check_dataset(data)
    roles = Roles(response, *map(options.get, ("event", "exposure", "group", "order", "weights")))
    family = response_family(options.get("model") or Model(), data, roles)
    if by in data.data_vars and by not in roles.names:
        data = data.set_coords(by)  # It labels rows, so it is no candidate unless it is listed.
    listed = (options.get(key) for key in ("covariates", "always", "exclude"))
    table, samples = read_samples(data, roles, family, *listed, options.get("replicates", "auto"))  # type: ignore[call-arg]
    kept = np.isin(np.arange(data.sizes[OBS]), table.positions)
    labels = assign_folds(data, table, samples, folds, by or roles.group, seed)
    data = data.assign_coords({OBS: data[OBS]}).isel({OBS: np.flatnonzero(kept)})
    observed, censored = table.response, table.censored

    values, densities = np.zeros((3, observed.size)), np.zeros(observed.size)
    inclusion, unconverged = {}, []
    for fold in tqdm(
        np.unique(labels).tolist(), "Folds", disable=not progress, leave=False, delay=5
    ):
        held = labels == fold
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CurvesiftWarning)
            try:
                fitted = fit(
                    data.isel({OBS: ~held}), response, seed=seed, progress=False, **options
                )
            except InputError as error:
                raise type(error)(f"Without fold {fold}: {error}") from error
            new = _without_unseen_categories(fitted, data.isel({OBS: held}))
            values[:, held] = fitted.predict(new, prob).to_dataarray()
            result = result_of(fitted)
            forecast = forecast_of(result, new)
            densities[held] = result.family.forecast_log_density(
                forecast, observed[held], censored[held]
            )
        inclusion[fold] = fitted.inclusion
        unconverged += [fold] * (not fitted.converged)
    if unconverged:
        message = (
            f"The fit did not converge in folds {listing(unconverged)}. Fit them alone to see why."
        )
        warnings.warn(message, CurvesiftWarning, stacklevel=2)
    columns = zip(
        ("estimate", "lower", "upper", "observed", "fold"), (*values, observed, labels), strict=True
    )
    scores = result.family.scores(HeldOut(observed, *values, censored, densities))  # type: ignore[call-arg]
    return CrossValidation(
        metrics={name: float(score) for name, score in scores.items()},
        predictions=xr.Dataset({name: (OBS, v) for name, v in columns}, {OBS: data[OBS].variable}),
        inclusion=pd.DataFrame(inclusion).rename_axis(columns="fold"),
        unconverged=unconverged,
    )


def assign_folds(
    data: xr.Dataset,
    table: Table,
    samples: Samples | None,
    folds: int | Sequence[Any],
    by: str | None,
    seed: int,
) -> np.ndarray:
    """The fold of each of the table's rows."""
    kept = np.isin(np.arange(data.sizes[OBS]), table.positions)
    units = np.arange(table.n_obs) if samples is None else samples.codes
    if not isinstance(folds, Integral):
        labels = np.asarray(folds)
        if labels.shape != kept.shape or pd.isna(labels).any() or np.unique(labels[kept]).size < 2:
            raise InputError(
                f"folds must be a number, or one label for each of the {kept.size} rows with at "
                "least two different ones."
            )
        return _with_whole_samples(labels[kept], units)
    if by is not None:
        units = _joined(units, pd.factorize(read_groups(data, by, kept)[kept])[0])
    count = units.max(initial=-1) + 1
    if not 2 <= int(folds) <= count:
        what = f"levels of {by!r}" if by else "rows" if samples is None else "samples"
        raise InputError(f"folds is {folds}. Choose from 2 to {count}, the number of {what}.")
    if table.roles.order is not None and by is None:
        times = np.bincount(units, table.time) / np.bincount(units)
        return (np.argsort(np.argsort(times, kind="stable")) * int(folds) // count)[units]
    return (np.random.default_rng(seed).permutation(count) % int(folds))[units]


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Codes that are the same for rows that share either code."""
    size = first.size
    graph = coo_array((np.ones(size), (first, size + second)), shape=(2 * size, 2 * size))
    return pd.factorize(connected_components(graph, directed=False)[1][first])[0]


def _with_whole_samples(labels: np.ndarray, units: np.ndarray) -> np.ndarray:
    whole = labels[np.unique(units, return_index=True)[1]][units]
    if moved := int(np.sum(whole != labels)):
        if np.unique(whole).size < 2:
            raise InputError(
                "The folds split the scans of every sample. Give each sample one fold, or pass "
                "replicates=None."
            )
        message = (
            f"The folds split scans of one sample, so {moved:,} rows were moved to the fold of "
            "their sample's first scan. Pass replicates=None to keep them as given."
        )
        warnings.warn(message, CurvesiftWarning, stacklevel=4)
    return whole


def _without_unseen_categories(fitted: Fit, data: xr.Dataset) -> xr.Dataset:
    """A rare category may lie wholly in the held-out fold, where it counts as missing."""
    for source in result_of(fitted).modelled:
        if source.kind == "factor":
            labels = as_labels(one_per_row(data, source.name, "covariate"))
            labels[~pd.Series(labels).isin(source.labels).to_numpy()] = None
            data = data.assign({source.name: (OBS, labels)})
    return data
