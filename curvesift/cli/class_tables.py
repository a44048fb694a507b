"""The commands' tables whose columns or rows differ when the response has several classes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.cli import tables
from curvesift.results.classes import CLASS, for_each_class, intercepts
from curvesift.results.result import Result

_PREDICTED = ("estimate", "lower", "upper")


def equation(result: Result) -> pd.DataFrame | None:
    """Return equation.csv, the weights by which the predictor can be computed by hand.

    Ordered classes share their weights, and each class but the first has an intercept.
    """
    table = for_each_class(tables.equation)(result)
    if table is None or not isinstance(each := intercepts(result), pd.Series) or CLASS in table:
        return table
    first = table.iloc[[0] * each.size].assign(position=each.index, weight=each.to_numpy())
    return pd.concat([first, table.iloc[1:]])


def held_out(result: Result) -> pd.DataFrame | None:
    """Return held_out.csv, each row's prediction in cross-validation.

    It is None without a cross-validation, and for a loaded fit, which lacks the rows' labels.
    """
    if result.later.validation is None or result.live is None or result.live.refit is None:
        return None
    rows, labels = result.later.validation.rows, tables.row_labels(result.live.refit.rows)
    predicted = {key: getattr(rows, key) for key in _PREDICTED}
    if not result.family.has_class_axis:
        return tables.labelled(labels, {"observed": rows.observed, **predicted})
    by_class = xr.Dataset(
        {key: (("row", CLASS), values) for key, values in predicted.items()},
        {CLASS: list(result.design.classes)},
    )
    observed = np.array(result.design.classes, dtype=object)[rows.observed.astype(int)]
    likeliest = {key: _likeliest(by_class)[key].values for key in _PREDICTED}
    table = tables.labelled(labels, {"observed": observed, **likeliest})
    return _with_probabilities(table, by_class, "")


def predictions(by_response: Mapping[str, xr.Dataset], is_prefixed: bool) -> pd.DataFrame:
    """`tables.predictions`, with the likeliest class as the estimate and a probability for each."""
    several = {name: own for name, own in by_response.items() if CLASS in own.dims}
    plain = {name: own.drop_dims(CLASS).assign(_likeliest(own)) for name, own in several.items()}
    table = tables.predictions({**by_response, **plain}, is_prefixed)
    for name, own in several.items():
        table = _with_probabilities(table, own, f"{name}_" * is_prefixed)
    return table


def _likeliest(by_class: xr.Dataset) -> xr.Dataset:
    """Each row's most probable class as the estimate, and the interval of its probability."""
    best = by_class[list(_PREDICTED)].isel({CLASS: by_class["estimate"].argmax(CLASS)})
    return best.assign(estimate=best[CLASS].astype(object)).drop_vars(list(best.coords))


def _with_probabilities(table: pd.DataFrame, by_class: xr.Dataset, prefix: str) -> pd.DataFrame:
    """Replace `lower` and `upper`, which would be read as classes, by each class's probability."""
    names = [f"{prefix}probability_{label}" for label in by_class[CLASS].values]
    chances = pd.DataFrame(by_class["estimate"].values, table.index, names)
    place = list(table).index(f"{prefix}lower")
    return pd.concat([table.iloc[:, :place], chances, table.iloc[:, place + 2 :]], axis=1)
