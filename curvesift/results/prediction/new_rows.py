"""Read from new data what a fit needs in order to predict it, and warn of what is amiss.

A `Source` is a covariate as the fit learnt it, with its grid or levels and its mean. A `Column` is
that covariate's values in some rows. A role is a variable that is no covariate, such as the
exposure, the group or the weights. `predictor.py` calls these functions after it has applied the
fit's recipe, which cuts and shapes new data as the fitted data was.
"""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import (
    OBS,
    Column,
    as_labels,
    one_per_row,
    plain_spelling,
    read_column,
)
from curvesift.data.labels import is_dated
from curvesift.data.outcome import read_exposure, read_trials, read_weights
from curvesift.errors import CurvesiftWarning, InputError, listing
from curvesift.results.prediction.fitted_rows import NEW_GROUP
from curvesift.results.result import Result
from curvesift.terms.bases.rows import DATES
from curvesift.terms.row_values import row_columns, row_sources
from curvesift.terms.source import NEW_LEVEL, Source


def read_covariates(
    sources: Sequence[Source], data: xr.Dataset, dispensable: Collection[str] = ()
) -> list[Column]:
    """A column for each source. Those named in `dispensable` may be absent from `data`."""
    absent = [source.name for source in sources if source.name not in data.variables]
    needed = [name for name in absent if name not in dispensable]
    if needed or len(absent) == len(sources):
        raise InputError(
            f"The new data lacks {listing(needed or absent)}, which the fit uses. It has "
            f"{listing(data.data_vars)}: add or rename variables, or fit again with "
            f"exclude={needed or absent}."
        )
    if data.sizes[OBS] == 0:
        raise InputError("The new data has no rows. Give it at least one.")
    if absent:
        _warn(
            f"The new data lacks {listing(absent)}, which the fit hardly uses. "
            "It counts as missing in every row."
        )
    columns = [
        _average_column(source, data.sizes[OBS])
        if source.name in absent
        else read_column(data, source.name, source.kind)
        for source in sources
    ]
    for source, column in zip(sources, columns, strict=True):
        if column.unit and source.unit and column.unit.casefold() != source.unit.casefold():
            _warn(
                f"The grid of {source.name!r} is in {column.unit!r}, but it was fitted in "
                f"{source.unit!r}. If these differ in size, convert it and predict again."
            )
    return list(map(_without_new_levels, sources, columns))


def _without_new_levels(source: Source, column: Column) -> Column:
    """A factor's level that the fit has not seen counts as unknown, like a new batch."""
    if source.kind != "factor":
        return column
    is_new = ~pd.Series(column.values).isin(source.labels).to_numpy() & ~pd.isna(column.values)
    if is_new.any():
        new = np.unique(column.values[is_new])
        spelt = {plain_spelling(level): level for level in source.labels}
        meant = next(filter(None, (spelt.get(plain_spelling(level)) for level in new)), None)
        hint = f" Did you mean {meant!r}?" if meant else ""
        _warn(
            f"The fit has not seen {listing(new)} in {source.name!r}, so those rows are predicted "
            f"as of a new batch, with wider intervals.{hint}"
        )
    return replace(column, values=np.where(is_new, np.array(NEW_LEVEL, object), column.values))


def read_rows(result: Result, data: xr.Dataset) -> list[Column]:
    """Returns the columns of times and batch labels that the fit's terms need."""
    terms = result.design.terms
    # A drift along the order of undated rows says nothing of new rows, even if those have dates.
    by_order = any(s.dimension == OBS and s.unit not in DATES for s in row_sources(terms))
    known = data.drop_vars(OBS, errors="ignore") if by_order else data
    return row_columns(terms, partial(_label, known), data.sizes[OBS])


def _label(data: xr.Dataset, name: str) -> np.ndarray | None:
    """Returns the values of a variable that has one in each row, or None if the rows lack it."""
    if name not in data.variables:
        return None
    values = one_per_row(data, name, "label").to_numpy()
    # The place of a new row in its own table says nothing of its time.
    return None if name == OBS and not is_dated(values) else values


def _average_column(source: Source, count: int) -> Column:
    """Stands in for a covariate that the new data lacks."""
    if not source.has_points:
        gaps = np.full(count, None if source.kind == "factor" else np.nan)
        return Column(source.name, source.kind, gaps, is_absent=True)
    values = np.broadcast_to(source.mean, (count, source.mean.size))
    return replace(source.column(values), is_absent=True)


def read_roles(result: Result, data: xr.Dataset) -> np.ndarray:
    """A matrix whose four columns are each row's number, exposure, group's code and weight."""
    roles, count = result.design.roles, data.sizes[OBS]
    group = np.full(count, NEW_GROUP)
    if roles.group is not None and roles.group in data.variables and roles.group != OBS:
        labels = as_labels(one_per_row(data, roles.group, "group"))
        group = pd.Index(result.design.group_labels).get_indexer(labels)
        _warn_of_respelt(result, labels[group == NEW_GROUP])
    exposure = roles.exposure or roles.trials
    if exposure is not None and exposure not in data.variables:
        _warn(f"The new data has no {exposure!r}, so these are counts per unit of it.")
        exposure = None
    read = read_trials if roles.trials else read_exposure
    exposures = read(data, exposure, np.ones(count, dtype=bool))
    weights = np.ones(count)
    if roles.weights in data.variables:
        weights = (
            read_weights(data, roles.weights, np.ones(count, dtype=bool))
            / result.design.weight_unit
        )
    if (variance := result.design.variance) is not None:
        weights = 1 / variance.of_labels(partial(_label, data), weights)
    return np.column_stack([np.arange(count), exposures, group, weights])


def _warn_of_respelt(result: Result, unknown: np.ndarray) -> None:
    """Warn of unknown groups that differ from a fitted one only in spelling, such as in case."""
    known = {plain_spelling(label): label for label in result.design.group_labels}
    respelt = [new for new in pd.Series(unknown).dropna().unique() if plain_spelling(new) in known]
    if respelt:
        _warn(
            f"The fit has not seen {listing(respelt)} in {result.design.roles.group!r}, so those "
            "rows are predicted as of a new group. "
            f"Did you mean {known[plain_spelling(respelt[0])]!r}?"
        )


def along_rows(data: xr.Dataset, variables: Mapping[str, Any]) -> xr.Dataset:
    """Returns `variables`, each with one value per row, labelled as the rows of `data` are."""
    labels = {
        name: array.variable
        for name, array in data.coords.items()
        if array.dims == (OBS,) and name not in variables
    }
    return xr.Dataset({name: (OBS, values) for name, values in variables.items()}, labels)


def warn_of_empty_rows(result: Result, columns: list[Column]) -> None:
    given = [column for column in columns if not column.is_absent and column.kind != "factor"]
    empty = [c.name for c in given if pd.isna(c.values).reshape(len(c.values), -1).all(1).any()]
    if not empty:
        return
    outcome = "It was predicted from their other covariates, and their intervals allow for that."
    if result.design.modelled[0].unknowns is None:
        outcome = "They were given the training average, and their intervals are too narrow."
    _warn(f"Some new rows lack {listing(empty)} altogether. {outcome}")


def _warn(message: str) -> None:
    warnings.warn(message, CurvesiftWarning, stacklevel=5)
