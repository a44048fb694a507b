"""Telling a log of numbered sensors from a table of curves.

In `batch, minute, Tag01, Tag02, ...` the headers look like the points of one curve, but each column
is a curve of its own that runs down the lines. The values show which it is: a curve is smooth in
the direction in which it runs.
"""

import re

import numpy as np
import pandas as pd

from curvesift.data.notices import note, warn
from curvesift.io.tables import headers, hints, roles
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import Table

_SENSOR = re.compile(r"tag|sensor|sens|ch|chan|channel|probe|tc|pv|ai|xmeas|xmv|signal")
# Fewer lines for a sample are repeated scans or visits.
_FEWEST_LINES = 8
_MOST_SENSORS = 200
# Down the lines, a log is at most this share as rough as it is across its columns.
_SMOOTHER = 0.5
LINE = "line"


def _roughness(values: np.ndarray, axis: int) -> float:
    """Return the median size of the second differences along an axis."""
    bends = np.abs(np.diff(np.where(np.isfinite(values), values, np.nan), 2, axis=axis))
    return float(np.median(bends[~np.isnan(bends)])) if (~np.isnan(bends)).any() else np.nan


def _are_sensors(table: Table, points: list[headers.Point], order: np.ndarray) -> bool:
    """Return whether the columns are named as sensors are, or are counted and run downwards."""
    if len(points) > _MOST_SENSORS or points[0].kind != "number" or points[0].unit:
        return False
    values = np.column_stack([table.numbers(point.column) for point in points])[order]
    down, across = _roughness(values, 0), _roughness(values, 1)
    if _SENSOR.fullmatch(fold(points[0].bare_stem)):
        return not across < _SMOOTHER * down
    numbers = sorted(int(point.text) if point.text.isdecimal() else -1 for point in points)
    is_counted = numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(points) - 1
    return bool(points[0].stem) and is_counted and down < _SMOOTHER * across


def _times_of(table: Table, ids: tuple[str, ...]) -> list[str]:
    """Return the columns that are named like a time, and differ on each of a sample's lines."""
    named = [name for name in table.columns if hints.argument_rank(name) and name not in ids]
    return [name for name in named if table.tells_lines_apart(*ids, name)]


def _varies(table: Table, name: str, ids: tuple[str, ...]) -> bool:
    return bool(pd.Series(table.measurements(name)).groupby(table.codes(*ids)).nunique().max() > 1)


def batch_column(table: Table) -> tuple[str, ...]:
    """Return the first column, if it is named like a batch and each batch has many lines."""
    first = next(iter(table.columns))
    is_batch = hints.is_batch_name(first) and len(table) >= _FEWEST_LINES * table.count(first)
    return (first,) if is_batch else ()


def is_log(
    table: Table, curves: dict[str, list[headers.Point]], known: tuple[str, ...], ids: list[str]
) -> bool:
    """Return whether the headers of `curves` name sensors. `known` is the id, if it is settled."""
    options = table.options
    key = known or tuple(ids[:1]) or batch_column(table)
    if not key or len(table) < _FEWEST_LINES * table.count(*key) or options.fitted is not None:
        return False
    times = _times_of(table, key)
    if any(hints.is_period(name) or options.keeps_as_scalar(name) for name in times):
        return False
    order = np.argsort(table.codes(*key), kind="stable")
    if not all(_are_sensors(table, points, order) for points in curves.values()):
        return False
    columns = [point.column for points in curves.values() for point in points]
    others = [name for name in table.columns if name not in {*key, *columns, *times}]
    varying = [
        n for n in others if table.cell_type(n) in "fiu" and not roles.is_label_column(table, n)
    ]
    varying = [name for name in varying if _varies(table, name, key)]
    if any(map(options.is_response, varying)):
        return False
    sensors = f"{table.source}: {columns[0]!r} to {columns[-1]!r}"
    # A column that varies may be the response of each line, unless that is known to be elsewhere.
    is_clear = not varying or known or options.responses
    if is_clear and (times or options.align in ("cycle", "start")):
        undo = f" For a sample on each line, pass scalars={times[0]!r}." if times else ""
        note(f"{sensors} are sensors, each a curve that runs down the lines.{undo}")
        return True
    remedy = f"argument={times[0]!r}" if times else 'align="cycle" or align="start"'
    warn(
        f"{sensors} were read as one curve, and each line as a sample. If they are sensors, and "
        f"the lines of a {key[0]!r} follow each other in time, pass {remedy}."
    )
    return False


def number_lines(table: Table, ids: tuple[str, ...]) -> str | None:
    """Give a log with no time the argument `LINE`, if `align=` says that its lines are in order."""
    if table.options.align not in ("cycle", "start") or LINE in table.columns:
        return None
    rows = table.codes(*ids)
    if len(table) < _FEWEST_LINES * table.count(*ids):
        return None
    table.replace(LINE, pd.Series(rows).groupby(rows).cumcount().to_numpy(dtype=float))
    note(f"{table.source} has no time, so a sample's lines are equal steps in the file's order.")
    return LINE
