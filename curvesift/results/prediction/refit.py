"""Fitting a fit's own rows again, some at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.labels import batch_labels
from curvesift.data.table import Table, coded_classes, dataset_of
from curvesift.design.folds import assign_folds
from curvesift.design.replicates import Samples
from curvesift.families._base import Family, HeldOut
from curvesift.results.prediction.held_out import held_out_rows
from curvesift.results.result import Result

Refitted: TypeAlias = tuple[Result, Callable[[xr.Dataset, float], xr.Dataset]]

_SAMPLE = "(sample)"


@dataclass(frozen=True)
class Refit:
    """`fit` is `cs.fit`, giving a `Result` and its predict; `options` are those of the model.

    Folds keep the levels of the label `batch` whole.
    """

    table: Table
    fit: Callable[..., Refitted]
    options: dict[str, Any]
    batch: str | None
    family: Family

    @property
    def rows(self) -> Table:
        """As the user gave them: each scan of a sample apart."""
        return self.table.scans[0] if self.table.scans else self.table

    @property
    def samples(self) -> np.ndarray:
        return self.table.scans[1] if self.table.scans else np.arange(self.table.n_obs)

    @cached_property
    def data(self) -> xr.Dataset:
        return dataset_of(self.rows).assign_coords({_SAMPLE: (OBS, self.samples)})

    @property
    def most_folds(self) -> int:
        return (
            np.unique(batch_labels(self.data[self.batch].values)).size
            if self.batch
            else self.table.n_obs
        )

    def folds(self, count: int, seed: int) -> list[np.ndarray]:
        """For each fold, which of `rows` it holds."""
        samples = Samples(self.samples, _SAMPLE)
        labels = assign_folds(self.data, self.rows.renumbered(), samples, count, self.batch, seed)
        return [labels == fold for fold in range(count)]

    def without(self, held: np.ndarray, data: xr.Dataset, **changes: Any) -> Refitted:
        """Fit the other rows of `data`, which is `self.data` or has other covariates."""
        roles = self.table.roles
        # Listed, or the time of the rows would not count where it is a covariate too.
        covariates = [name for name in data.data_vars if name != roles.response]
        options = vars(roles) | self.options | changes
        return self.fit(
            data.isel({OBS: ~held}), covariates=covariates, replicates=_SAMPLE, **options
        )

    def predicted(self, fitted: Refitted, held: np.ndarray, data: xr.Dataset) -> np.ndarray:
        """`held_out_rows`, with 95% intervals."""
        truth = self.rows.response[held], self.rows.censored[held]
        return held_out_rows(
            *fitted, data.isel({OBS: held}), 0.95, *truth, coded_classes(self.table)
        )

    def held_out(self, values: np.ndarray) -> HeldOut:
        """From what `predicted` gave for all rows."""
        estimate, lower, upper, log_density = values
        return HeldOut(self.rows.response, estimate, lower, upper, self.rows.censored, log_density)
