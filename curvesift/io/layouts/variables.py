"""Wide tables with a row for each sample and variable, such as `plot, variable, Jan … Dec`.

Rain and temperature must become two curves of one row. Left as rows with one id and one response,
they would pass for two scans of a sample, and be averaged.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from curvesift.data.notices import note, warn
from curvesift.io.layouts import long
from curvesift.io.tables import headers, hints, keys, roles
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import Table

# These tell scans apart, however much the scans differ.
_APPARATUS = re.compile(r"instrument|device|spectrometer|operator|lab")
# The variance between a sample's rows, as a multiple of that between samples. It is near 0 for
# scans, 1 for unrelated curves of one mean and size, and more only if the rows differ in kind.
_UNLIKE_SCANS, _UNLIKE_IN_KIND = 0.5, 2.0
# Fewer samples do not show their own spread.
_FEWEST_SAMPLES = 5


def _samples(table: Table, key: str, candidates: list[str]) -> tuple[str, ...]:
    """Return the fewest columns whose values recur, but only once for each value of `key`."""
    asked = [name for name in table.find_all(table.options.ids) if name != key]
    others = sorted(
        set(candidates) - {key}, key=lambda n: (not hints.is_id_name(n), candidates.index(n))
    )
    for ids in [tuple(asked)] if asked else keys.subsets(others, 1):
        if table.count(*ids) < table.count(*ids, key) == len(table):
            return ids
    return ()


def _disagreement(table: Table, key: str, ids: tuple[str, ...], columns: list[str]) -> float:
    """Return the variance among a sample's rows, divided by the variance among samples."""
    values = table.matrix(columns)
    frame = pd.DataFrame(np.where(np.isinf(values), np.nan, values))
    within = frame.groupby(table.codes(*ids)).var().mean().sum()
    between = frame.groupby(table.codes(key)).var().mean().sum()
    return float(within / between) if between > 0 else np.inf if within > 0 else 0.0


def _names_variables(
    table: Table, key: str, ids: tuple[str, ...], points: list[str], scalars: list[str]
) -> bool:
    """Return whether a sample's rows are different variables, and not repeated scans."""
    if any(table.varies(name, ids) for name in table.find_all(table.options.responses)):
        return False
    if table.options.fitted is not None:
        # A few new samples show no spread, but the fit has named its curves.
        levels = [
            fold(level) + " " for level in set(long.curve_names(table, key, table.codes(*ids)))
        ]
        return any(f"{fold(curve)} ".startswith(tuple(levels)) for curve in table.options.fitted)
    has_own_values = any(
        table.varies(name, ids) and table.varies(name, (key,))
        for name in scalars
        if not roles.is_label_column(table, name)
    )
    has_spread = table.count(*ids) >= max(_FEWEST_SAMPLES, table.count(key))
    disagreement = _disagreement(table, key, ids, points)
    if hints.is_variable_name(key):
        if not has_own_values:
            return disagreement > 0
        # Values of a row's own may be a yearly total, or the responses of rows that are samples.
        return disagreement > (_UNLIKE_SCANS if has_spread else _UNLIKE_IN_KIND)
    if has_own_values or not has_spread:
        return False
    if _UNLIKE_SCANS < disagreement <= _UNLIKE_IN_KIND:
        warn(
            f"{table.source}: the rows of one {keys.id_name(ids)!r} differ about as much as "
            f"samples do, and were kept as rows. If each {key!r} is a curve of its own, name that "
            "column 'variable'."
        )
    return disagreement > _UNLIKE_IN_KIND


def _may_name_variables(table: Table, name: str) -> bool:
    if fold(name) in map(fold, (*table.options.scalars, *table.options.labels)):
        return False
    if table.count(name) < 2 or pd.isna(table.labels(name)).any():
        return False
    if hints.is_variable_name(name):
        return True
    is_time = hints.is_occasion(name) or hints.is_period(name) or hints.argument_rank(name)
    is_taken = fold(name) in map(fold, table.options.ids) or _APPARATUS.fullmatch(fold(name))
    is_named = table.cell_type(name) == "O" or roles.are_codes(table.labels(name))
    return is_named and not (is_time or is_taken or roles.is_label_column(table, name))


def _with_a_row_a_sample(
    table: Table, key: str, ids: tuple[str, ...], curves: dict[str, list[headers.Point]]
) -> Table:
    """Move each variable's row into columns of its own, such as rain_Jan and temp_Jan."""
    rows = table.codes(*ids)
    whole = table.take(np.unique(rows, return_index=True)[1])
    headers = {
        point.column: f"{name}_" * (len(curves) > 1) + point.text + point.unit
        for name, points in curves.items()
        for point in points
    }
    levels = long.curve_names(table, key, rows)
    for name in table.columns:
        if name not in headers and not table.varies(name, ids):
            if table.count(*ids, name) > len(whole):  # It is given on some rows only.
                given = pd.Series(table.measurements(name)).groupby(rows).first().to_numpy()
                whole.columns[name] = given
            continue
        del whole.columns[name]
        # What goes with the variable alone, such as its unit, says nothing of a sample.
        if name not in headers and (
            not table.varies(name, (key,)) or roles.is_label_column(table, name)
        ):
            continue
        values = table.numbers(name) if name in headers else table.measurements(name)
        for level in pd.unique(levels):
            own, is_own = f"{level}_{headers.get(name, name)}", levels == level
            column = np.full(len(whole), None if values.dtype == object else np.nan)
            column[rows[is_own]] = values[is_own]
            whole.columns[own] = column
            if name in table.faults and np.isinf(column).any():
                whole.faults[own] = table.faults[name]
    whole.ids = ids
    whole.label_names = {*table.label_names, *ids}
    return whole


def one_row_a_sample(table: Table, elsewhere: Collection[str] = ()) -> Table:
    """Rewrite the table with a row for each sample, if some column names its variables.

    A column that is also `elsewhere`, in a table with no curves, names samples and not variables.
    """
    if table.arrays or table.argument or table.options.argument or table.is_export:
        return table
    curves = headers.find_curves(table)
    points = [point.column for own in curves.values() for point in own]
    scalars = list(pd.Index(list(table.columns)).difference(points, sort=False))
    leading = [n for n in scalars[: keys.MOST_CANDIDATES] if curves and roles.is_discrete(table, n)]
    candidates = [
        name for name in leading if keys.may_name_samples(table, name) or name == scalars[0]
    ]
    for key in sorted(leading, key=lambda name: not hints.is_variable_name(name)):
        if fold(key) in elsewhere or not _may_name_variables(table, key):
            continue
        ids = _samples(table, key, candidates)
        if ids and _names_variables(table, key, ids, points, scalars):
            say = note if hints.is_variable_name(key) else warn
            say(
                f"{table.source}: each {key!r} was read as a curve of one {keys.id_name(ids)!r}. "
                f"To keep them as rows, pass scalars={key!r}."
            )
            return _with_a_row_a_sample(table, key, ids, curves)
        repeated = [n for n in candidates if hints.is_id_name(n) and table.varies(key, (n,))]
        if repeated and hints.is_variable_name(key) and not ids:
            warn(
                f"{table.source} has several rows for one {repeated[0]!r} and {key!r}, so all were "
                "kept as rows, and a fit may average different variables. Pass id= with the "
                "columns that tell samples apart."
            )
    return table
