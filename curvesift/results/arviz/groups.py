"""A fit as ArviZ's groups, in an `xarray.DataTree`."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, unit_attrs
from curvesift.data.table import Table
from curvesift.design.chunks import load
from curvesift.design.source import Source
from curvesift.errors import CurvesiftWarning, listing
from curvesift.results.result import Result

MAX_VALUES = 50_000_000
Replicator = Callable[[], list[np.ndarray]]
"""New responses and log densities of the training rows, as (chain, draw, row)."""

_SAMPLE = ("chain", "draw")
_RESERVED = (
    *_SAMPLE,
    OBS,
    "covariate",
    "group",
    "included",
    "intercept",
    "sigma",
    "group_effect",
    "group_sd",
)


class _Names:
    """The user's names, changed only where netCDF or ArviZ could not take them."""

    def __init__(self) -> None:
        self.taken, self.given = set(_RESERVED), dict[tuple[str, str], str]()

    def __call__(self, name: str, role: str = "variable") -> str:
        if (name, role) not in self.given:
            legal = re.sub(r"[/\x00-\x1f]|^\.+$", "_", name) or "_"
            while legal in self.taken:
                legal += "_"
            self.taken.add(legal)
            self.given[name, role] = legal
        return self.given[name, role]

    def axis(self, source: Source) -> dict[str, tuple]:
        """The dimension of a covariate's effect with its coordinate, or nothing for a scalar."""
        if source.kind == "scalar":
            return {}
        name = self(source.dimension or f"{source.name}_level", "dimension")
        return {name: (name, _storable(source.labels[source.user_order]), unit_attrs(source.unit))}


def _storable(values: np.ndarray) -> np.ndarray:
    if values.dtype != object:
        return values
    return np.array([str(value) for value in np.where(pd.isna(values), "", values)])


def build_tree(
    result: Result,
    table: Table,
    replicate: Replicator,
    sample_stats: dict[str, np.ndarray],
    own_sites: dict[str, np.ndarray],
    max_values: int,
) -> xr.DataTree:
    """Groups that would hold more than `max_values` numbers are cut or left out, with a warning."""
    names, shape = _Names(), result.draws.intercept.shape
    sample = {name: np.arange(size) for name, size in zip(_SAMPLE, shape, strict=True)}
    response, rows = names(result.roles.response), {OBS: _storable(table.obs)}
    groups = {
        "posterior": _posterior(result, names, max_values).assign_coords(sample),
        "observed_data": xr.Dataset({response: (OBS, table.response)}, rows),
    }
    groups["posterior"] = _with_own_sites(groups["posterior"], own_sites, names)
    if sample_stats:
        groups["sample_stats"] = xr.Dataset(
            {k: (_SAMPLE, v) for k, v in sample_stats.items()}, sample
        )
    if table.n_obs * np.prod(shape) <= max_values:
        for group, values in zip(
            ("posterior_predictive", "log_likelihood"), replicate(), strict=True
        ):
            groups[group] = xr.Dataset({response: ((*_SAMPLE, OBS), values)}, sample | rows)
    else:
        _left_out(["posterior_predictive", "log_likelihood"], max_values)
    if sum(np.prod(column.values.shape) for column in table.columns) <= max_values:
        groups["constant_data"] = _constant_data(result, table, names).assign_coords(rows)
    else:
        _left_out(["constant_data"], max_values)
    attrs = {"inference_library": "curvesift", "method": result.method}
    return xr.DataTree.from_dict(
        {name: group.assign_attrs(attrs) for name, group in groups.items()}
    )


def _posterior(result: Result, names: _Names, max_values: int) -> xr.Dataset:
    draws = result.draws
    variables: dict[str, Any] = {
        "included": ((*_SAMPLE, "covariate"), result.for_all_sources(draws.included.astype(int))),
        "intercept": (_SAMPLE, result.user_intercept(draws)),
    }
    coords: dict[str, Any] = {"covariate": np.array([source.name for source in result.sources])}
    if draws.sigma is not None:
        variables |= {k: (_SAMPLE, v) for k, v in result.family.parameters(draws.sigma).items()}
    if draws.rho is not None:
        variables["rho"] = (_SAMPLE, draws.rho)
    if draws.bent is not None:
        variables["bent"] = (
            (*_SAMPLE, "covariate"),
            result.for_all_sources(draws.bent.astype(int)),
        )
    if draws.group_effect is not None:
        variables["group_effect"] = ((*_SAMPLE, "group"), draws.group_effect)
        variables["group_sd"] = (_SAMPLE, draws.group_sd)
        coords["group"] = np.array(result.group_labels)
    order = np.argsort(-result.for_all_sources(result.inclusion), kind="stable")
    sizes = [result.sources[j].labels.size * draws.intercept.size for j in order]
    affordable = np.cumsum(sizes) <= max_values
    for source in (result.sources[j] for j in np.sort(order[affordable])):
        axis, effect = names.axis(source), result.effect(source, draws.coefficients)
        values = effect[..., source.user_order] if axis else effect[..., 0]
        variables[names(f"beta_{source.name}")] = ((*_SAMPLE, *axis), values)
        coords |= axis
    if not affordable.all():
        _left_out((f"beta_{result.sources[j].name}" for j in order[~affordable]), max_values)
    return xr.Dataset(variables, coords)


def _with_own_sites(
    posterior: xr.Dataset, sites: dict[str, np.ndarray], names: _Names
) -> xr.Dataset:
    """A site that only repeats the variable of its name, as a program's `sigma` may, is skipped."""
    for site, values in sites.items():
        known = posterior.get(site)
        if known is None or known.shape != values.shape or not np.allclose(known, values):
            name = names(site, "site")
            name += "_" * (name in posterior)
            axes = (f"{name}_dim_{axis}" for axis in range(values.ndim - 2))
            posterior[name] = ((*_SAMPLE, *axes), values)
    return posterior


def _constant_data(result: Result, table: Table, names: _Names) -> xr.Dataset:
    columns, roles = load(table.columns), result.roles
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for source, column in zip(result.sources, columns, strict=True):
        axis = names.axis(source) if source.kind == "curve" else {}
        values = column.values[:, source.user_order] if axis else _storable(column.values)
        variables[names(source.name)] = ((OBS, *axis), values)
        coords |= axis
    if roles.exposure is not None:
        variables[names(roles.exposure)] = ((OBS,), table.exposure)
    if roles.event is not None:
        variables[names(roles.event)] = ((OBS,), (~table.censored).astype(int))
    if roles.weights is not None:
        variables[names(roles.weights)] = ((OBS,), table.weights * table.weight_unit)
    if roles.order not in (None, OBS):
        variables.setdefault(names(str(roles.order)), ((OBS,), table.time))
    if roles.group is not None:
        variables[names(roles.group)] = ((OBS,), np.array(table.group_labels)[table.group])
    return xr.Dataset(variables, coords)


def _left_out(names: Iterable[str], max_values: int) -> None:
    warnings.warn(
        f"The ArviZ object leaves out {listing(names)}, which would pass {max_values:,} values. "
        "Ask for more with fit.to_arviz(max_values=...).",
        CurvesiftWarning,
        stacklevel=2,
    )


def import_arviz() -> Any:
    """ArviZ takes seconds to import, and 0.x announces 1.0 once a day when it does."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def as_arviz(tree: xr.DataTree) -> Any:
    """The tree itself for ArviZ 1, and an InferenceData for ArviZ 0."""
    arviz = import_arviz()
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
