"""The commands' tables, with what several classes add to them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.cli import tables
from curvesift.results.classes import CLASS, alike, for_each_class, intercepts
from curvesift.results.result import Result

_ENDS = ("estimate", "lower", "upper")


def equation(result: Result) -> pd.DataFrame | None:
    """Ordered classes share their weights, and each but the first has an intercept."""
    table = for_each_class(tables.equation)(result)
    if table is None or not isinstance(each := intercepts(result), pd.Series) or CLASS in table:
        return table
    first = table.iloc[[0] * each.size].assign(position=each.index, weight=each.to_numpy())
    return pd.concat([first, table.iloc[1:]])


def held_out(result: Result) -> pd.DataFrame | None:
    if result.validation is None or not result.family.has_class_axis:
        return tables.held_out(result)
    rows, view = result.validation.rows, alike(result)
    found = xr.Dataset({key: (("row", CLASS), getattr(rows, key)) for key in _ENDS})
    found = found.assign_coords({CLASS: list(result.classes)})
    observed = np.array(result.classes, dtype=object)[rows.observed.astype(int)]
    estimate, lower, upper = (_likeliest(found)[key].values for key in _ENDS)
    rows = rows._replace(observed=observed, estimate=estimate, lower=lower, upper=upper)
    view.validation = result.validation._replace(rows=rows)
    table = tables.held_out(view)
    return None if table is None else _with_probabilities(table, found, "")


def predictions(by_response: Mapping[str, xr.Dataset], is_prefixed: bool) -> pd.DataFrame:
    several = {name: own for name, own in by_response.items() if CLASS in own.dims}
    plain = {name: own.drop_dims(CLASS).assign(_likeliest(own)) for name, own in several.items()}
    table = tables.predictions({**by_response, **plain}, is_prefixed)
    for name, own in several.items():
        table = _with_probabilities(table, own, f"{name}_" * is_prefixed)
    return table


def _likeliest(found: xr.Dataset) -> xr.Dataset:
    """Each row's most probable class as the estimate, and the interval of its probability."""
    best = found[list(_ENDS)].isel({CLASS: found["estimate"].argmax(CLASS)})
    return best.assign(estimate=best[CLASS].astype(object)).drop_vars(list(best.coords))


def _with_probabilities(table: pd.DataFrame, found: xr.Dataset, prefix: str) -> pd.DataFrame:
    """In the place of that interval, which would be read as one of classes."""
    names = [f"{prefix}probability_{label}" for label in found[CLASS].values]
    chances = pd.DataFrame(found["estimate"].values, table.index, names)
    place = list(table).index(f"{prefix}lower")
    return pd.concat([table.iloc[:, :place], chances, table.iloc[:, place + 2 :]], axis=1)
