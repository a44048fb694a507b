"""Check a Dataset, and keep what a fit needs of it as a `Table`.

This is the first step of every fit. The Dataset has its rows along the dimension "obs". `Roles`
names the response and the variables that go with it, such as weights. Every other variable on the
rows is a covariate (a `Column`), unless it is an id, a date or a coordinate. Those are labels: they
are not selected, but may mark batches or the rows' time.

`read_table` refuses what cannot be fitted, and leaves out the rows without a response.
`terms/prepare.py` then builds design matrices from the table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import names_of
from curvesift.data import limits
from curvesift.data.coded import coded_categories
from curvesift.data.columns import (
    OBS,
    Column,
    as_labels,
    check_dataset,
    one_per_row,
    plain_values,
    read_column,
    variable,
)
from curvesift.data.landmark import at_risk, landmark_note
from curvesift.data.outcome import (
    Roles,
    limits_note,
    read_censoring,
    read_groups,
    read_sizes,
    read_times,
    read_weights,
)
from curvesift.data.row_dates import as_dates, settled
from curvesift.errors import InputError, listing, unknown_name

ResponseReader = Callable[[pd.Series, str], tuple[np.ndarray, tuple[str, ...]]]
"""From the response's values and name to numbers (NaN if missing) and the names of any classes."""

MIN_ROWS = 5
_PER_ROW = ("positions", "obs", "response", "exposure", "censored", "group", "weights", "time")
# Densities involve the fourth power of the response's scale, which must fit in a float.
_EXTREME = 1e60
# A label names its rows if this share of its values differ: a few may have been entered twice.
_DISTINCT = 0.9
# Up to so many dates written as text may be conditions to compare, such as harvests.
_FEW_DATES = 20


@dataclass(frozen=True)
class Table:
    """The checked rows that have a response. They are copies, which later edits cannot reach.

    Attributes:
        columns: the covariates. `always` names those that are forced into the model.
        positions, obs: each row's place in the user's data, and its index label there.
        response: numbers, or if there are `classes` each row's index among those.
        exposure: each row's exposure or number of trials; ones if neither was given.
        censored: a mask of the censored times. For a measurement with limits it is −1 where the
            true value is below the response, 1 where it is above, and else 0.
        group: each row's index among `group_labels`, the levels with random intercepts; else zeros.
        weights: scaled to a mean of 1. The user's are `weight_unit` times these.
        time: the values of `roles.order`, or without one the positions.
        labels: by name, the coordinates, ids and dates on the rows.
        n_left_out: the number of rows that had no response.
        scans: if repeated scans of a sample were merged into one row, the table of single scans and
            the index of each one's sample.
    """

    roles: Roles
    columns: tuple[Column, ...]
    always: frozenset[str]
    positions: np.ndarray
    obs: np.ndarray
    response: np.ndarray
    classes: tuple[str, ...]
    exposure: np.ndarray
    censored: np.ndarray
    group: np.ndarray
    group_labels: tuple[str, ...]
    weights: np.ndarray
    weight_unit: float
    time: np.ndarray
    labels: dict[str, np.ndarray]
    n_left_out: int
    warnings: tuple[str, ...]
    scans: tuple["Table", np.ndarray] | None = None

    @property
    def n_obs(self) -> int:
        return self.response.size

    @cached_property
    def class_codes(self) -> tuple[int, ...]:
        """The classes' codes in the order of their first rows, which no renaming changes."""
        return tuple(pd.unique(self.response).astype(int).tolist()) if self.classes else ()

    @property
    def levels(self) -> np.ndarray:
        """Values to sort the rows by: the response, or of several classes their order of
        appearance.
        """
        return pd.factorize(self.response)[0] if len(self.classes) > 2 else self.response

    def take(self, rows: np.ndarray, columns: Sequence[Column] | None = None) -> "Table":
        """Returns the table of some rows. `columns` replace their covariates, if given."""
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in _PER_ROW}
        taken["labels"] = {name: values[rows] for name, values in self.labels.items()}
        taken["columns"] = tuple(columns or (column.rows(rows) for column in self.columns))
        return replace(self, **taken)

    def renumbered(self) -> "Table":
        """Returns the table with positions from 0, as if these were all the rows of the data."""
        return replace(self, positions=np.arange(self.n_obs))

    def name_rows(self, rows: Sequence[int] | np.ndarray, most: int = 5) -> str:
        """Returns words for some rows in a message: by their id, or else by their number from 0."""
        named, plural = np.asarray(rows[:most], dtype=int), "s" * (len(rows) > 1)
        rest = f" and {len(rows) - most:,} more" if len(rows) > most else ""
        for name, values in self._ids():
            ids = pd.Series(values)
            # An id that is missing, or that another row has too, would not say which row is meant.
            if not (ids.isna() | ids.duplicated(keep=False)).to_numpy()[named].any():
                listed = ", ".join(f"{each:.40}" for each in ids.iloc[named].astype(str))
                return f"the row{plural} with {name} {listed}{rest}"
        return f"row{plural} {', '.join(map(str, self.positions[named]))}{rest}"

    def _ids(self) -> list[tuple[str, np.ndarray]]:
        """Returns the labels that tell rows apart, the index first. Row numbers do not count."""
        others = [(name, values) for name, values in self.labels.items() if name != OBS]
        index = next((name for name, values in others if np.array_equal(values, self.obs)), "id")
        return [
            (name, values)
            for name, values in [(index, self.obs), *others]
            if (values is self.obs or values.dtype.kind in "OUTiu")
            and pd.unique(values).size > _DISTINCT * values.size
            and not np.array_equal(values, self.positions)
        ]


def dataset_of(table: Table) -> xr.Dataset:
    """Returns a Dataset that `read_table` would read as this table again, for refitting it.

    Its classes have the names of `coded_classes`.
    """
    roles, variables = table.roles, {c.name: c.variable() for c in table.columns}
    own = {
        roles.ending: np.where(table.censored, "censored", "event"),
        roles.trials: table.exposure,
        roles.exposure: table.exposure,
        roles.group: table.group,
        roles.order: table.time,
        roles.weights: table.weights,
    }
    own |= {
        name: settled(v)
        for name, v in table.labels.items()
        if name not in (roles.ending, roles.weights)
    }
    labels = {name: (OBS, v) for name, v in own.items() if name not in (None, OBS, *variables)}
    if as_dates(pd.Series(table.obs)) is not None:
        labels[OBS] = (OBS, settled(table.obs))
    y = table.response
    if table.classes:
        y = np.array(coded_classes(table))[y.astype(int)]
    elif roles.ending is None and table.censored.any():
        signs = np.array(["<", "", ">"], dtype=object)[table.censored + 1]
        y = signs + np.array([repr(value) for value in y.tolist()], dtype=object)
    return xr.Dataset(variables | {roles.response: (OBS, y)}, labels)


def coded_classes(table: Table) -> tuple[str, ...]:
    """Returns stand-in names for the classes, which every family puts in the table's order."""
    return tuple(f"class {code}" for code in range(len(table.classes)))


def _response_of(data: xr.Dataset, name: str) -> pd.Series:
    """Returns the response's values. Ordered categories are listed in its attribute "order"."""
    values, kind = one_per_row(data, name, "response"), data.variables[name].dtype
    if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        values.attrs["order"] = [label.strip() for label in as_labels(pd.Series(kind.categories))]
    return values


def read_table(
    data: xr.Dataset,
    roles: Roles,
    read_response: ResponseReader,
    covariates: str | Sequence[str] | None = None,
    always: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    landmark: float | None = None,
) -> Table:
    """Returns the checked table of the rows that have a response, or raises `InputError`.

    `read_response` is the family's way to read the response. The other options are those of
    `cs.fit`. With a `landmark`, only rows whose time is past it are kept, and times are counted
    from it.
    """
    data = check_dataset(data)
    response, classes = read_response(_response_of(data, roles.response), roles.response)
    kept = ~np.isnan(response)
    n_left_out = int((~kept).sum())
    if landmark is not None:
        kept, response = at_risk(response, landmark, roles.response, MIN_ROWS), response - landmark
    # A class may have a name such as "<5", which is no limit.
    censored = (np.zeros_like(kept) if classes else read_censoring(data, roles, kept))[kept]
    exposure = read_sizes(data, roles, np.where(kept, response, np.nan))[kept]
    _check_information(response[kept], censored, exposure, roles)
    group, group_labels = _code_groups(data, roles.group, kept)
    forced = names_of("always", always)
    columns, unused = _read_covariates(
        data, roles, covariates, forced, names_of("exclude", exclude)
    )
    ids = [name for name in unused if as_dates(one_per_row(data, name, "label")) is None]
    warnings = [f"Left out {listing(ids)}: ids label rows and are not covariates."] if ids else []
    weights = read_weights(data, roles.weights, kept)[kept]
    labels = [str(name) for name in data.coords if data.variables[name].dims == (OBS,)] + unused
    labels += [roles.order] if roles.order not in (None, OBS) else []
    labels = [name for name in labels if name != roles.response]
    if len(classes) <= 2:
        named = [*labels, *([roles.group] if roles.group else [])]
        values = [plain_values(data[name].variable) for name in named]
        warnings += coded_categories(columns, response, values)
    if landmark is not None:
        warnings.append(landmark_note(landmark, roles.response, int((~kept).sum()) - n_left_out))
    if roles.ending is None and censored.any():
        warnings.append(limits_note(roles.response, response[kept], censored))
    if n_left_out:
        warnings.append(f"{n_left_out:,} rows have no {roles.response!r} and were left out.")
    return Table(
        roles=roles,
        columns=tuple(c if c.is_lazy and kept.all() else c.rows(kept) for c in columns),
        always=frozenset(forced),
        positions=np.flatnonzero(kept),
        obs=plain_values(data[OBS].variable)[kept],
        # NumPyro's Categorical takes whole numbers only.
        response=response[kept].astype(int if len(classes) > 2 else response.dtype),
        classes=classes,
        exposure=exposure,
        censored=censored,
        group=group,
        group_labels=group_labels,
        weights=weights / weights.mean(),
        weight_unit=float(weights.mean()),
        time=read_times(data, roles.order or OBS, kept)[kept],
        labels={name: plain_values(data.variables[name])[kept] for name in labels},
        n_left_out=n_left_out,
        warnings=tuple(warnings),
    )


def _check_information(
    response: np.ndarray, censored: np.ndarray, exposure: np.ndarray, roles: Roles
) -> None:
    """Refuse a response that has too few rows, too few events, or no usable variation."""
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
    if roles.trials is not None and np.array_equal(response, exposure):
        raise InputError(
            f"The response {roles.response!r} equals {roles.trials!r} in every row, so no trial "
            "failed and there is nothing to explain. Check that trials= names the number tried."
        )
    if np.sum(censored == 0) >= 2:
        return
    if roles.event is not None:
        raise InputError(
            f"The event {roles.event!r} happened in fewer than two rows: the other times are "
            "censored. Check that 1, True or yes marks the rows where it happened."
        )
    if roles.censored is not None:
        raise InputError(
            f"By {roles.censored!r}, fewer than two times ended in the event. Check that 1, True "
            "or yes marks the rows that are censored."
        )
    raise InputError(
        f"The response {roles.response!r} has fewer than two exact values: the others are limits. "
        'Add rows; or if these are two classes, pass model=cs.Model(family="bernoulli").'
    )


def _code_groups(
    data: xr.Dataset, name: str | None, kept: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Returns the group code of each kept row, and the labels that the codes stand for."""
    if name is None:
        return np.zeros(kept.sum(), dtype=int), ()
    codes, labels = pd.factorize(read_groups(data, name, kept)[kept])
    if len(labels) < 2:
        raise InputError(f"The group {name!r} is the same in every row. Fit without a group.")
    return codes, tuple(labels)


def _read_covariates(
    data: xr.Dataset,
    roles: Roles,
    covariates: str | Sequence[str] | None,
    always: list[str],
    exclude: list[str],
) -> tuple[list[Column], list[str]]:
    """Returns the covariates, and the names of the variables that turned out to be labels."""
    for name in exclude:
        if name not in data.variables:
            raise unknown_name(name, data.data_vars, "variable to exclude")
        if name in always:
            raise InputError(f"{name!r} is both forced in and excluded. Take it out of one list.")
    chosen = names_of("covariates", covariates) + always
    offered = _candidates(data, roles) if covariates is None else []
    names = [name for name in dict.fromkeys(offered + chosen) if name not in exclude]
    limits.refuse_above(len(names), limits.MAX_COVARIATES, "covariates", "List fewer.")
    # A trend in time is a fair covariate, and the rows' own order may serve any role.
    taken = [name for name in replace(roles, order=None).names if name != OBS]
    doubled = [name for name in taken if name in chosen or taken.count(name) > 1]
    if doubled:
        raise InputError(
            f"{doubled[0]!r} is given two roles. A variable is the response, the event, the "
            "exposure, the trials, the group, the weights or a covariate: take it out of one."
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
        if column is None or (name not in chosen and _is_id_or_date(column)):
            labels.append(name)
        else:
            columns.append(column)
    if not columns:
        raise InputError("There is no covariate to select from. Add a curve or a scalar.")
    return columns, labels


def _candidates(data: xr.Dataset, roles: Roles) -> list[str]:
    """Returns the names of all variables without a role, except those that only describe a grid."""
    dimensions = {name: set(data.variables[name].dims) for name in data.data_vars}
    grids = set().union(*(dims for dims in dimensions.values() if OBS in dims)) - {OBS}
    return [n for n, dims in dimensions.items() if n not in roles.names and not dims <= grids]  # type: ignore[misc]


def _is_id_or_date(column: Column) -> bool:
    """Whether a column of text has so many different values that it is a label, not a factor."""
    if column.kind != "factor":
        return False
    labels = pd.Series(column.values).dropna()
    is_dated = as_dates(labels) is not None and labels.nunique() > _FEW_DATES
    most = min(_DISTINCT * len(labels), limits.MAX_CATEGORIES)
    return len(labels) > 1 and (is_dated or labels.nunique() > most)
