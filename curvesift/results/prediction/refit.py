"""Fit a model again to part of the rows that it was fitted to.

Cross-validation uses this to leave out a fold, and the check of influential rows to leave out rows
with odd values. A sample may have been measured several times; each such row is a scan. The fit
averages a sample's scans, and a refit starts again from the separate scans.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.folds import assign_folds
from curvesift.data.labels import batch_labels
from curvesift.data.replicates import Samples
from curvesift.data.table import Table, coded_classes, dataset_of
from curvesift.results.prediction.folds import Folds, PartialFit

# The label that tells a refit which rows are scans of one sample.
_SAMPLE = "(sample)"


@dataclass(frozen=True)
class Refit:
    """What a fit keeps, until it is saved or pickled, in order to be fitted again.

    Attributes:
        table: the rows that were fitted, with the scans of each sample averaged.
        fit_without: `api.fit_without`, which this layer may not import.
        options: the arguments of `cs.fit` that describe the model.
        batch: the label whose levels are kept whole within folds, if there is one.
        place: the coordinates of the map whose regions are the folds, if there is one.
    """

    table: Table
    fit_without: Callable[..., PartialFit]
    options: dict[str, Any]
    batch: str | None
    place: tuple[str, str] | None

    @property
    def rows(self) -> Table:
        """The rows as the user gave them, with each scan of a sample apart."""
        return self.table.scans[0] if self.table.scans else self.table

    @property
    def samples(self) -> np.ndarray:
        """The sample of each of `rows`, numbered from 0."""
        return self.table.scans[1] if self.table.scans else np.arange(self.table.n_obs)

    @cached_property
    def data(self) -> xr.Dataset:
        """`rows` as a Dataset that `cs.fit` takes."""
        return dataset_of(self.rows).assign_coords({_SAMPLE: (OBS, self.samples)})

    @property
    def most_folds(self) -> int:
        """The number of batches, or else of samples: neither may be split between folds."""
        if self.batch:
            return np.unique(batch_labels(self.data[self.batch].values)).size
        return self.table.n_obs

    def folds(self, count: int, seed: int) -> Folds:
        """Divide the rows into `count` folds, keeping each sample and each batch whole."""
        samples = Samples(self.samples, _SAMPLE)
        labels = assign_folds(
            self.data, self.rows.renumbered(), samples, count, self.batch, seed, self.place
        )
        return Folds(self.rows, labels, self.samples, coded_classes(self.table))

    def without(
        self, is_left_out: np.ndarray, data: xr.Dataset | None = None, **changes: Any
    ) -> PartialFit:
        """Fit the other rows.

        Args:
            data: the same rows with other covariates, to fit instead of `self.data`.
            changes: arguments of `cs.fit` that replace those in `options`.
        """
        data, roles = self.data if data is None else data, self.table.roles
        # Unless it is listed, a variable that gives the rows' time is not also a covariate.
        covariates = [name for name in data.data_vars if name != roles.response]
        options = vars(roles) | self.options | changes
        return self.fit_without(
            is_left_out, data, covariates=covariates, replicates=_SAMPLE, **options
        )
