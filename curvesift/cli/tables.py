"""The tables that the commands write as CSV files, each built as a DataFrame from a fit's result.

A `Source` is one covariate. A *stretch* is a part of a curve's grid that holds an effect.
`class_tables.py` adapts these tables to a response with several classes.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.table import Table
from curvesift.report.findings import PROB, Findings
from curvesift.results.classes import CLASS, for_each_class
from curvesift.results.prediction.stand_ins import for_unknown_rows
from curvesift.results.result import Result
from curvesift.results.summaries.absence import if_included_where_known
from curvesift.results.summaries.bands import band_of, bands_of, estimate_of, without_gaps
from curvesift.terms.bases.linear import Linear
from curvesift.terms.source import Source
from curvesift.terms.term import ROW_KINDS

_INTERCEPT = "intercept"
_IF_INCLUDED = ["if_included", "if_included_lower", "if_included_upper"]
_POSITIONS = ("position", "second_position")
_AVERAGE_SLOPES = "average slope of a flexible fit: it does not give the predictions"


def _is_linear(result: Result) -> bool:
    """Whether one weight for each grid point, scalar and level gives the predictor."""
    expansions = (
        each for t in result.design.terms if t.kind not in ROW_KINDS for each in t.expansions
    )
    return result.bend is None and all(isinstance(each, Linear) for each in expansions)


def _rows_of(source: Source, columns: Mapping[str, np.ndarray | float]) -> pd.DataFrame:
    """Return a row for each grid point, scalar or level of the covariate, in the user's order."""
    places = None if source.kind == "scalar" else pd.Series(source.labels).astype(object)
    where = {"position": places}
    if source.surface:
        both = (pd.Series(own).astype(object) for own in source.surface.positions())
        where = dict(zip(_POSITIONS, both, strict=True))
    table = pd.DataFrame({"covariate": source.name, **where, **columns})
    return table.iloc[source.user_order.ravel()]


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The covariates' rows in one table, with a surface's second position beside the first."""
    table = pd.concat(tables)
    leading = [name for name in ("covariate", *_POSITIONS) if name in table]
    return table[[*leading, *table.columns.drop(leading)]]


def coefficients(result: Result) -> pd.DataFrame:
    """coefficients.csv: each effect with its bands, and then the effect if it is included."""
    table = _stacked([_effects_of(result, source) for source in result.design.sources])
    if not _is_linear(result):
        table = table.assign(note=_AVERAGE_SLOPES)
    if result.family.predictors:
        table = table.sort_values(
            CLASS, key=lambda own: own.map(result.design.classes.index), kind="stable"
        )
    # The columns that are not always there keep their places, before those of the included effect.
    return table[[*table.columns.drop(_IF_INCLUDED), *_IF_INCLUDED]]


def _effects_of(result: Result, source: Source) -> pd.DataFrame:
    table = for_each_class(_averaged_effect)(result, source).reset_index(drop=True)
    if (included := if_included_where_known(result, source)) is result:
        return table.assign(**dict.fromkeys(_IF_INCLUDED, np.nan))
    own = for_each_class(_included_effect)(included, source)
    return table.assign(**{name: own[name].to_numpy() for name in _IF_INCLUDED})


def _averaged_effect(result: Result, source: Source) -> pd.DataFrame:
    names = ["estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper"]
    values = bands_of(result, source, PROB)
    values[1:] = without_gaps(source, values[1:])
    per_point = estimate_of(result, source, True) if source.has_points else np.nan
    return _rows_of(source, dict(zip(names, values, strict=True), per_point=per_point))


def _included_effect(included: Result, source: Source) -> pd.DataFrame:
    values = without_gaps(source, band_of(included, source, PROB, "pointwise"))
    return _rows_of(source, dict(zip(_IF_INCLUDED, values, strict=True)))


def equation(result: Result) -> pd.DataFrame | None:
    """equation.csv: the predictor is the intercept plus each value times its weight.

    The value of a factor's level is 1 or 0. A fit that is not linear has no such table. It is
    for a row of unknown batch, time and place. Unless the covariates stand in for its group, a row
    of a fitted group also gets that group's intercept.
    """
    if not _is_linear(result):
        return None
    design = result.design
    estimate = for_unknown_rows(result.posterior.estimate, design.stand_ins, design.terms)
    result = replace(result, posterior=replace(result.posterior, estimate=estimate))
    tables = [_rows_of(s, {"weight": estimate_of(result, s, True)}) for s in result.design.modelled]
    if (intercepts := estimate.group_effect) is not None:
        groups = {"position": result.design.group_labels, "weight": intercepts}
        tables.append(pd.DataFrame({"covariate": result.design.roles.group, **groups}))
    table = _stacked(tables)
    # A covariate named "intercept" gains an underscore, to tell it from the first row.
    table["covariate"] = table["covariate"].str.replace(f"^({_INTERCEPT}_*)$", r"\1_", regex=True)
    places = [None] * (table.columns.size - 2)
    intercept = result.design.user_intercept(estimate.intercept, estimate.coefficients)
    first = [(_INTERCEPT, *places, float(intercept))]
    return pd.concat([pd.DataFrame(first, columns=table.columns), table])


def stretches(result: Result) -> pd.DataFrame | None:
    """Return stretches.csv, or None for a fit that cannot locate its effects."""
    findings = Findings(result)
    return findings.place_table if findings.is_located else None


def row_labels(table: Table) -> dict[str, np.ndarray]:
    """The columns by which a user knows the fitted rows: their labels, or else their numbers."""
    labels = {name: values for name, values in table.labels.items() if name != OBS}
    labels = labels or {"row": table.positions + 1}
    if table.roles.group:
        labels.setdefault(table.roles.group, np.array(table.group_labels, object)[table.group])
    if table.roles.event:
        labels[table.roles.event] = (~table.censored).astype(int)
    elif table.censored.any():
        name = table.roles.censored or f"{table.roles.response}_censored"
        labels[name] = table.censored.astype(int)
    return labels


def predictions(by_response: Mapping[str, xr.Dataset], is_prefixed: bool) -> pd.DataFrame:
    """Return the rows' labels, then each response's columns, named after it if `is_prefixed`."""
    labels: dict[str, np.ndarray] = {}
    values = {}
    for response, predicted in by_response.items():
        own = ("estimate", "lower", "upper", "unusual", "observed", "distance", "unusual_in")
        for name in (name for name in own if name in predicted.variables):
            values[f"{response}_{name}" if is_prefixed else name] = predicted[name].values
        names = (str(name) for name in predicted.coords if name not in (OBS, *own))
        labels |= {name: predicted[name].values for name in names}
    return labelled(labels or {"row": np.arange(predicted.sizes[OBS]) + 1}, values)


def labelled(labels: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Put the rows' labels before their values. A label whose name clashes gains an underscore."""
    return pd.DataFrame({n + "_" * (n in values): own for n, own in labels.items()} | dict(values))
