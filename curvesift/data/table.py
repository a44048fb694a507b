"""The Dataset contract: which rows and variables a fit uses, and in which role."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import names_of
from curvesift.data import limits
from curvesift.data.columns import OBS, Column, check_dataset, one_per_row, read_column, variable
from curvesift.data.outcome import Roles, read_censoring, read_exposure, read_groups
from curvesift.errors import InputError, listing

ResponseReader = Callable[[pd.Series, str], tuple[np.ndarray, tuple[str, ...]]]
"""A family's `read`."""

MIN_ROWS = 5
# Densities involve the fourth power of the response's scale, which must fit in a float.
_EXTREME = 1e60


@dataclass(frozen=True)
class Table:
    """The rows that have a response, owned by the fit so that later edits cannot reach them."""

    roles: Roles
    columns: tuple[Column, ...]
    always: frozenset[str]
    obs: np.ndarray
    response: np.ndarray
    classes: tuple[str, ...]
    exposure: np.ndarray
    censored: np.ndarray
    group: np.ndarray
    group_labels: tuple[str, ...]
    n_left_out: int
    warnings: tuple[str, ...]

    @property
    def n_obs(self) -> int:
        return self.response.size


def read_table(
    data: xr.Dataset,
    roles: Roles,
    read_response: ResponseReader,
    covariates: str | Sequence[str] | None = None,
    always: str | Sequence[str] | None = None,
) -> Table:
    """Check `data` against the contract and keep the rows that have a response."""
    data = check_dataset(data)
    response, classes = read_response(one_per_row(data, roles.response, "response"), roles.response)
    kept = ~np.isnan(response)
    censored = read_censoring(data, roles.event, kept)[kept]
    _check_information(response[kept], censored, roles)
    group, group_labels = _code_groups(data, roles.group, kept)
    forced = names_of("always", always)
    columns, warnings = _read_covariates(data, roles, covariates, forced)
    n_left_out = int((~kept).sum())
    if n_left_out:
        warnings.append(f"{n_left_out:,} rows have no {roles.response!r} and were left out.")
    return Table(
        roles=roles,
        columns=tuple(c if c.is_lazy and kept.all() else c.rows(kept) for c in columns),
        always=frozenset(forced),
        obs=np.asarray(data[OBS].values)[kept],
        response=response[kept],
        classes=classes,
        exposure=read_exposure(data, roles.exposure, kept)[kept],
        censored=censored,
        group=group,
        group_labels=group_labels,
        n_left_out=n_left_out,
        warnings=tuple(warnings),
    )


def _check_information(response: np.ndarray, censored: np.ndarray, roles: Roles) -> None:
    if response.size < MIN_ROWS:
        raise InputError(
            f"The response {roles.response!r} has a value in {response.size} rows, "
            f"and a fit needs at least {MIN_ROWS}. Add rows."
        )
    if np.ptp(response) <= 1e-14 * np.abs(response).max():
        raise InputError(
            f"The response {roles.response!r} is constant ({response[0]:g} in every row), "
            "so there is nothing to explain. Choose another response."
        )
    if not 1 / _EXTREME < np.ptp(response) < _EXTREME:
        raise InputError(
            f"The response {roles.response!r} spans {np.ptp(response):g}, too extreme to compute "
            "with. Give it in other units."
        )
    if (~censored).sum() < 2:
        raise InputError(
            f"The event {roles.event!r} happened in fewer than two rows: the other times are "
            "censored. Check that 1, True or yes marks the rows where it happened."
        )


def _code_groups(
    data: xr.Dataset, name: str | None, kept: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    if name is None:
        return np.zeros(kept.sum(), dtype=int), ()
    codes, labels = pd.factorize(read_groups(data, name, kept)[kept])
    if len(labels) < 2:
        raise InputError(f"The group {name!r} is the same in every row. Fit without a group.")
    return codes, tuple(labels)


def _read_covariates(
    data: xr.Dataset, roles: Roles, covariates: str | Sequence[str] | None, always: list[str]
) -> tuple[list[Column], list[str]]:
    chosen = names_of("covariates", covariates) + always
    offered = _candidates(data, roles) if covariates is None else []
    names = list(dict.fromkeys(offered + chosen))
    limits.refuse_above(len(names), limits.MAX_COVARIATES, "covariates", "List fewer.")
    doubled = [name for name in roles.names if name in chosen or roles.names.count(name) > 1]
    if doubled:
        raise InputError(
            f"{doubled[0]!r} is given two roles. A variable is the response, the event, the "
            "exposure, the group or a covariate: take it out of one."
        )
    arrays = [variable(data, name, "covariate") for name in names]
    limits.refuse_above(
        sum(array.size for array in arrays if array.ndim > 1 and not array.chunks),
        limits.MAX_CELLS_IN_MEMORY,
        "values in memory",
        f"Let Dask read them in pieces: data.chunk({OBS}=10_000).",
    )
    columns, labels = [], []
    for name, array in zip(names, arrays, strict=True):
        dated = array.ndim == 1 and array.dtype.kind == "M"
        column = None if dated and name not in chosen else read_column(data, name)
        if column is None or (name not in chosen and _names_its_rows(column)):
            labels.append(name)
        else:
            columns.append(column)
    if not columns:
        raise InputError("There is no covariate to select from. Add a curve or a scalar.")
    left_out = f"Left out {listing(labels)}: ids and dates label rows and are not covariates."
    return columns, [left_out] if labels else []


def _candidates(data: xr.Dataset, roles: Roles) -> list[str]:
    """Every variable without a role, but for those that only describe a grid."""
    dimensions = {name: set(data.variables[name].dims) for name in data.data_vars}
    grids = set().union(*(dims for dims in dimensions.values() if OBS in dims)) - {OBS}
    return [n for n, dims in dimensions.items() if n not in roles.names and not dims <= grids]  # type: ignore[misc]


def _names_its_rows(column: Column) -> bool:
    if column.kind != "factor":
        return False
    labels = pd.Series(column.values).dropna()
    return len(labels) > 1 and labels.nunique() > 0.9 * len(labels)
