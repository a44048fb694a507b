"""`cs.cross_validate`: out-of-fold predictions, with everything learnt on the training folds."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.api import fit_again, fit_without, request_of
from curvesift.checks import require_count, require_probability
from curvesift.data.columns import OBS, check_dataset
from curvesift.data.folds import assign_folds
from curvesift.data.labels import (
    batch_labels,
    possible_batches,
    possible_times,
    values_of,
    with_order,
)
from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning, InputError, listing
from curvesift.model.families._base import HeldOut
from curvesift.report.display import html_tables
from curvesift.request import Request
from curvesift.results.classes import CLASS, class_axis
from curvesift.results.fit import result_of
from curvesift.results.prediction.folds import Folds


@dataclass(frozen=True)
class CrossValidation:
    """What `cs.cross_validate` returns.

    Attributes:
        metrics: scores over all held-out samples, each counted once. The first is the one that fits
            the family: "rmse", "log_loss" (binary and survival) or "deviance" (counts). Lower is
            better.
        predictions: `estimate`, `lower`, `upper`, `observed` and `fold` along `obs`. If some
            responses are limits, `censored` is −1 below the `observed` one, 1 above it, and else 0.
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

    def _repr_html_(self) -> str:
        # As text, since an error in the response's units may be too small for three decimals.
        scores = pd.DataFrame({"held out": {k: f"{v:.4g}" for k, v in self.metrics.items()}})
        tables = [("Scores", scores), ("Probabilities in each fold", self.inclusion)]
        notes = [f"Not converged in folds {listing(self.unconverged)}."] if self.unconverged else []
        return html_tables(f"{self.inclusion.shape[1]}-fold cross-validation", tables, notes)


def _may_find_batches_or_time(request: Request, table: Table) -> bool:
    """Whether a fit might take some variable as a batch or a time that the user did not name."""
    open_roles = request.open_roles
    has_factor = any(column.kind == "factor" for column in table.columns)
    may_find_batches = open_roles.group and (has_factor or possible_batches(table))
    # Without a time, the errors may follow the order of the rows.
    may_find_time = open_roles.order and (
        possible_times(table) or not request.family.has_class_axis
    )
    return bool(may_find_batches or may_find_time)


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
        by: a variable whose levels are kept whole within folds; by default the batches that a
            fit of all rows has. Without batches, folds are runs of time if that fit has a time.
            If it has a place, they are regions of the map.
            Scans of one sample always share a fold.
        options: passed to `cs.fit`. With a `landmark`, only the rows still at risk are predicted,
            and their times, observed and predicted, are counted from it.
    """
    require_count("seed", seed, 0)
    require_probability("prob", prob)
    if isinstance(response, list | tuple):
        raise InputError(
            "cross_validate takes one response. Call it for each, and exclude the rest."
        )
    request = request_of(data, response, **options)
    # Every fold takes the family of all the rows, even if its own rows would not imply it.
    options["model"] = request.program
    roles, open_roles = request.roles, request.open_roles
    if by in check_dataset(data).data_vars and by not in roles.names:
        data = data.set_coords(by)  # It labels rows, so it is no candidate unless it is listed.
    table, samples, _ = replace(request, data=data).read()
    kept = np.isin(np.arange(data.sizes[OBS]), table.positions)
    by = by or roles.group
    place = None
    may_find = open_roles.place or (by is None and _may_find_batches_or_time(request, table))
    if may_find and isinstance(folds, Integral):
        # Folds must keep batches, runs of time and regions whole. A fit of all rows finds those.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CurvesiftWarning)
            whole = result_of(fit_again(data, response, seed=seed, **options))
        place = whole.settings["place"]
        if whole.design.roles.order and not roles.order:
            table = with_order(table, whole.design.roles.order)
        if by is None and (by := whole.batch):
            folds = min(int(folds), np.unique(batch_labels(values_of(table, by))).size)
    labels = assign_folds(data, table, samples, folds, by, seed, place)
    data = data.assign_coords({OBS: data[OBS]}).isel({OBS: np.flatnonzero(kept)})
    sample_numbers = np.arange(table.n_obs) if samples is None else samples.codes
    [out_of_fold] = Folds(table, labels, sample_numbers, table.classes).cross_validate(
        lambda is_held_out: [fit_without(is_held_out, data, response, seed=seed, **options)],
        prob,
        progress_title="Folds" if progress else None,
    )
    if unconverged := out_of_fold.unconverged:
        message = (
            f"The fit did not converge in folds {listing(unconverged)}. Fit them alone to see why."
        )
        warnings.warn(message, CurvesiftWarning, stacklevel=2)
    predictions = _as_dataset(out_of_fold.rows, table.classes).assign(fold=(OBS, labels))
    if request.family.takes_limits:
        predictions["censored"] = (OBS, table.censored.astype(int))
    return CrossValidation(
        metrics=out_of_fold.scores,
        predictions=predictions.assign_coords({OBS: data[OBS].variable}),
        inclusion=out_of_fold.inclusion,
        unconverged=unconverged,
    )


def _as_dataset(rows: HeldOut, classes: tuple[str, ...]) -> xr.Dataset:
    """Predictions that have a probability for each class get the dimension "class"."""
    dims, observed, coords = (OBS, CLASS)[: rows.estimate.ndim], rows.observed, {}
    if CLASS in dims:
        observed = np.array(classes, dtype=object)[observed.astype(int)]
        coords[CLASS] = class_axis(classes)
    predicted = {name: (dims, getattr(rows, name)) for name in ("estimate", "lower", "upper")}
    return xr.Dataset({**predicted, "observed": (OBS, observed)}, coords)
