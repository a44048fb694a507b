"""Store the fitted rows as ArviZ's `observed_data` and `constant_data`, and read them back.

The first group holds the response. The second holds the covariates and the roles, which are the
exposure, event, weights, group and time order. From these and the posterior draws, `replicate`
draws new responses for the fitted rows, so a saved fit need not store those large arrays.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.chunks import load
from curvesift.data.columns import OBS, Column
from curvesift.data.table import Table
from curvesift.model.families._base import Rows
from curvesift.results.arviz.names import Names, storable
from curvesift.results.prediction.fitted_rows import replicate_family, rows_at
from curvesift.results.result import Result
from curvesift.terms.matrix import design_matrix
from curvesift.terms.row_values import columns_of_rows, row_sources
from curvesift.terms.serial import links
from curvesift.terms.source import Source
from curvesift.terms.variance import VarianceModel


class StoredRows(NamedTuple):
    """The fitted rows as read back from the two groups, with the fields of a `Table`.

    `columns` holds the covariates, and `of_rows` the times and batch labels that the model uses.
    """

    columns: Sequence[Column]
    response: np.ndarray
    exposure: np.ndarray
    censored: np.ndarray
    weights: np.ndarray
    time: np.ndarray
    group: np.ndarray
    of_rows: Sequence[Column]


def replicate(result: Result, table: Table | StoredRows) -> list[np.ndarray]:
    """New responses, and the log density of the observed ones, as (chain, draw, row)."""
    columns = [column for column in table.columns if column.name in result.design.index]
    columns += (
        columns_of_rows(result.design.terms, table) if isinstance(table, Table) else table.of_rows
    )
    matrix = design_matrix(result.design.terms, columns)
    chosen = (result.design.variance or VarianceModel()).weights
    rows = Rows(table.exposure, table.censored, table.weights if chosen is None else chosen)
    rows = rows_at(result.posterior.draws, rows, *links(table.time, table.group))
    parts = result.family, result.posterior.draws, matrix, table.group, rows, table.response
    return replicate_family(*parts, result.rows.added_variance)


def as_response(result: Result, values: np.ndarray) -> np.ndarray:
    """Returns counts and classes as integers, by which ArviZ tells them from measurements."""
    is_whole = result.family.values in ("counts", "classes")
    return values.astype(np.int64) if is_whole else values


def data_groups(result: Result, table: Table, with_covariates: bool) -> dict[str, xr.Dataset]:
    """Returns `observed_data`, and `constant_data` if there is anything to put in it."""
    names, rows = Names(result), {OBS: storable(table.obs)}
    covariates, roles = _variable_names(result, names)
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    if with_covariates:
        for source, column in zip(result.design.sources, load(table.columns), strict=True):
            axis = names.axis(source) if source.has_points else {}
            values = column.values.take(source.user_order, 1) if axis else storable(column.values)
            variables[covariates[source.name]] = ((OBS, *axis), values)
            coords |= axis
        for column in columns_of_rows(result.design.terms, table):
            axes = (OBS, names("coordinate", "place"))[: column.values.ndim]
            variables[covariates[column.name]] = (axes, storable(column.values))
        per_row = {
            "exposure": table.exposure,
            "trials": table.exposure,
            "censored": table.censored.astype(int),
            "event": (~table.censored).astype(int),
            "weights": table.weights * table.weight_unit,
            "group": np.array(table.group_labels or [""])[table.group],
            "order": table.time,
        }
        variables |= {name: (OBS, per_row[role]) for role, name in roles.items()}
    if "event" in (result.family.role, *roles):
        # ArviZ's survival plots look for the events under the response's name.
        variables[names.response] = (OBS, (~table.censored).astype(int))
    observed = {names.response: (OBS, as_response(result, table.response))}
    groups = {"observed_data": xr.Dataset(observed, rows)}
    return groups | ({"constant_data": xr.Dataset(variables, coords | rows)} if variables else {})


def can_replicate(result: Result, groups: Mapping[str, xr.Dataset]) -> bool:
    """Whether `stored_rows` and the draws are enough for `replicate`."""
    covariates, roles = _variable_names(result, Names(result))
    needed = {*covariates.values(), *roles.values()}
    return result.family.is_named and needed <= set(groups.get("constant_data", ()))


def stored_rows(result: Result, groups: Mapping[str, xr.Dataset]) -> StoredRows:
    """Returns the fitted rows from the groups that `data_groups` made."""
    names, constant = Names(result), groups["constant_data"]
    covariates, roles = _variable_names(result, names)
    response = groups["observed_data"][names.response].to_numpy().astype(float)
    given = {role: constant[name].to_numpy() for role, name in roles.items()}
    ones, group = np.ones(response.size), np.zeros(response.size, dtype=int)
    if "group" in given:
        group = pd.Index(result.design.group_labels).get_indexer(given["group"])
    return StoredRows(
        columns=[
            _column(s, constant[covariates[s.name]].to_numpy()) for s in result.design.modelled
        ],
        response=response,
        exposure=given.get("exposure", given.get("trials", ones)),
        censored=given.get("censored", given.get("event", ones) == 0),
        weights=given["weights"] / result.design.weight_unit if "weights" in given else ones,
        time=given.get("order", ones.cumsum()),
        group=group,
        of_rows=[
            _column(s, constant[covariates[s.name]].to_numpy())
            for s in row_sources(result.design.terms)
        ],
    )


def _variable_names(result: Result, names: Names) -> tuple[dict[str, str], dict[str, str]]:
    """Returns two maps to names in `constant_data`: from covariates, and from roles.

    The first also has the times and batch labels that the model uses.
    """
    sources = (*result.design.sources, *row_sources(result.design.terms))
    covariates = {source.name: names(source.name) for source in sources}
    roles = {
        role: names(name, role)
        for role in ("exposure", "trials", "event", "censored", "weights", "group", "order")
        if (name := getattr(result.design.roles, role)) is not None
    }
    if result.family.takes_limits:
        roles["censored"] = names(f"{result.design.roles.response}_censored", "censored")
    return covariates, roles


def _column(source: Source, values: np.ndarray) -> Column:
    """Returns stored values as a `Column`, with the grid back in the fit's order."""
    if source.has_points:
        order = np.argsort(source.user_order, axis=None)
        return source.column(values.reshape(len(values), -1).take(order, 1))
    if source.kind == "factor":
        values = np.where(np.isin(values, source.labels), values.astype(object), np.array(None))
    return Column(source.name, source.kind, values)
