"""Telling a log of numbered sensors from a table of curves.

In `batch, minute, Tag01, Tag02, ...` the headers look like the points of one curve, but each column
is a curve of its own that runs down the lines. The values show which it is. In a log each line is
like the one before it, and neighbouring columns are no more alike than distant ones. In repeated
curves, such as scans or strides, it is the other way round.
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
# Neighbours are alike if their mean squared difference is under this share of that of any two.
_ALIKE = 0.6
# Larger values mark faulty cells, or would overflow when squared.
_HUGE = 1e100
LINE = "line"


def _follow_in_time(values: pd.DataFrame, rows: np.ndarray) -> bool:
    """Return whether, in most columns, a sample's successive lines are alike."""
    by_sample = values.groupby(rows)
    steps, spread = (by_sample.diff() ** 2).mean(), 2 * by_sample.var().mean()
    return bool((steps < _ALIKE * spread).mean() >= 0.5)


def _lie_in_order(values: pd.DataFrame) -> bool:
    """Return whether neighbouring columns vary together, as the points of a curve do."""
    scores = (values - values.mean()) / values.std().replace(0, np.nan)
    steps = (scores.diff(axis=1) ** 2).mean().mean()
    return bool(steps < _ALIKE * 2 * scores.var(axis=1).mean())


def _are_sensors(table: Table, points: list[headers.Point], rows: np.ndarray) -> bool:
    """Return whether the columns are sensors. A sensor's name stands in for half the evidence."""
    first = points[0]
    if len(points) > _MOST_SENSORS or first.kind != "number" or first.unit or not first.stem:
        return False
    numbers = sorted(
        int(point.text) if point.text.isdecimal() else -len(points) for point in points
    )
    is_named = bool(_SENSOR.fullmatch(fold(first.bare_stem)))
    if not is_named and numbers[-1] - numbers[0] != len(points) - 1:
        return False
    block = table.matrix(point.column for point in points)
    values = pd.DataFrame(np.where(np.abs(block) < _HUGE, block, np.nan))
    signs = _follow_in_time(values, rows), not _lie_in_order(values)
    return any(signs) if is_named else all(signs)


def _times_of(table: Table, ids: tuple[str, ...]) -> list[str]:
    """Return the columns that are named like a time, and differ on each of a sample's lines."""
    named = [name for name in table.columns if hints.argument_rank(name) and name not in ids]
    return [name for name in named if table.tells_lines_apart(*ids, name)]


def _has_many_lines(table: Table, ids: tuple[str, ...]) -> bool:
    return len(table) >= _FEWEST_LINES * table.count(*ids)


def batch_column(table: Table) -> tuple[str, ...]:
    """Return the first column, if it is named like a batch and each batch has many lines."""
    key = (table.first,)
    return key if hints.is_batch_name(table.first) and _has_many_lines(table, key) else ()


def is_log(
    table: Table, curves: dict[str, list[headers.Point]], known: tuple[str, ...], ids: list[str]
) -> bool:
    """Return whether the headers of `curves` name sensors. `known` is the id, if it is settled."""
    options = table.options
    key = known or tuple(ids[:1]) or batch_column(table)
    if not key or not _has_many_lines(table, key) or options.fitted is not None:
        return False
    times = _times_of(table, key)
    if any(hints.is_period(name) or options.keeps_as_scalar(name) for name in times):
        return False
    if not all(_are_sensors(table, points, table.codes(*key)) for points in curves.values()):
        return False
    columns = [point.column for points in curves.values() for point in points]
    others = [name for name in table.columns if name not in {*key, *columns, *times}]
    numeric = [name for name in others if table.cell_type(name) in "fiu"]
    varying = [n for n in numeric if not roles.is_label_column(table, n) and table.varies(n, key)]
    if any(map(options.is_response, varying)):
        return False
    sensors = f"{table.source}: {columns[0]!r} to {columns[-1]!r}"
    # A column that varies may be the response of each line, unless that is known to be elsewhere.
    is_clear = not varying or known or options.responses
    if is_clear and (times or options.aligns_starts):
        undo = f" For a sample on each line, pass scalars={times[0]!r}." if times else ""
        note(f"{sensors} are sensors, each a curve that runs down the lines.{undo}")
        return True
    remedy = f"argument={times[0]!r}" if times else 'argument=, or with no time align="cycle"'
    warn(
        f"{sensors} were read as one curve, and each line as a sample. If they are sensors, and "
        f"the lines of a {key[0]!r} follow each other in time, pass {remedy}."
    )
    return False


def number_lines(table: Table, ids: tuple[str, ...]) -> str | None:
    """Give a log with no time the argument `LINE`, if `align=` says that its lines are in order."""
    if not (table.options.aligns_starts and _has_many_lines(table, ids)) or LINE in table.columns:
        return None
    rows = table.codes(*ids)
    table.replace(LINE, pd.Series(rows).groupby(rows).cumcount().to_numpy(dtype=float))
    note(f"{table.source} has no time, so a sample's lines are equal steps in the file's order.")
    return LINE
