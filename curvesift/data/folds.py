"""Assign the rows to folds for cross-validation, keeping rows that belong together in one fold.

A model would look better than it is if it were tested on near-copies of its training rows. So
repeated scans of one sample always share a fold, and so do the rows of one group if a group is
given. Rows on a map are divided into regions. Without a group, rows that are ordered in time are
cut into consecutive runs. Otherwise the folds are random.
"""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from curvesift.data.columns import OBS, one_per_row
from curvesift.data.labels import batch_labels
from curvesift.data.places import coordinates_of, is_on_globe, map_points, regions
from curvesift.data.replicates import Samples
from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning, InputError


def assign_folds(
    data: xr.Dataset,
    table: Table,
    samples: Samples | None,
    folds: int | Sequence[Any],
    by: str | None,
    seed: int,
    place: Sequence[str] | None = None,
) -> np.ndarray:
    """Returns the fold of each of the table's rows.

    Args:
        data: the user's Dataset, which also has the rows that lack a response.
        table: its checked rows, with scans not yet merged.
        samples: the sample that each row is a scan of, if any were scanned repeatedly.
        folds: the number of folds, or the user's own fold for every row of `data`.
        by: the variable whose levels must each stay in one fold.
        place: the two coordinates of the rows, if the response varies over the map.
    """
    kept = np.isin(np.arange(data.sizes[OBS]), table.positions)
    # A unit is a set of rows that must share a fold.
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
        levels = batch_labels(one_per_row(data, by, "group").to_numpy()[kept])
        units = _joined(units, pd.factorize(levels)[0])
    count = units.max(initial=-1) + 1
    if not 2 <= int(folds) <= count:
        what = f"levels of {by!r}" if by else "rows" if samples is None else "samples"
        raise InputError(f"folds is {folds}. Choose from 2 to {count}, the number of {what}.")
    if place is not None:
        coordinates = pd.DataFrame(coordinates_of(data, place)[kept]).groupby(units).mean()
        return regions(map_points(coordinates.to_numpy(), is_on_globe(place)), int(folds))[units]
    if table.roles.order is not None and by is None:
        times = np.bincount(units, table.time) / np.bincount(units)
        ranks = np.argsort(np.argsort(times, kind="stable"))
        return (ranks * int(folds) // count)[units]
    return (np.random.default_rng(seed).permutation(count) % int(folds))[units]


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns codes that are equal for rows which are linked through either of two codes."""
    size = first.size
    graph = coo_array((np.ones(size), (first, size + second)), shape=(2 * size, 2 * size))
    return pd.factorize(connected_components(graph, directed=False)[1][first])[0]


def _with_whole_samples(labels: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Returns the user's folds with every scan moved to the fold of its sample's first scan."""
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
