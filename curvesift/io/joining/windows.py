"""`window=`: long series and a table of dated responses, as the curves of the time before each."""

import datetime
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import grids, limits
from curvesift.data.columns import OBS
from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io import scales
from curvesift.io.assembly import Axis, Contents, Measurements, assemble, is_unique_id, with_index
from curvesift.io.joining.join import join_to
from curvesift.io.joining.piece import Piece, piece_of
from curvesift.io.layouts import long, wide
from curvesift.io.tables import hints, keys, roles, times
from curvesift.io.tables.ids import loose
from curvesift.io.tables.table import Table

LAG = "lag"
# How each unit is written, the step in which it is counted, and how many steps it has.
_UNITS = {
    r"(?i:d|days?)?": ("D", 1),
    r"(?i:w|weeks?)": ("D", 7),
    r"(?i:h|hours?)": ("h", 1),
    r"(?i:min|minutes?)": ("m", 1),
    r"M|(?i:months?)": ("M", 1),
}
_STEP_NAMES = {"D": "days", "h": "hours", "m": "minutes", "M": "months"}
# Months differ in length by a tenth.
_SAME_STEP = 0.15


class Window(NamedTuple):
    """A number of steps, each a NumPy unit of time. The last is that of the response itself."""

    length: int
    step: str

    def __str__(self) -> str:
        return f"{self.length}{'min' if self.step == 'm' else self.step}"


def window_of(given: object) -> Window:
    """Parse the option `window=`, such as "60D"."""
    text = str(given).strip()
    if isinstance(given, datetime.timedelta | np.timedelta64):
        minutes = pd.Timedelta(given) / pd.Timedelta(minutes=1)
        size, unit = (1440, "D") if minutes % 1440 == 0 else (60, "h")
        text = f"{minutes / size:g}{unit}" if minutes % 60 == 0 else f"{minutes:g}min"
    match = re.fullmatch(r"(\d{1,9}) ?([a-zA-Z]*)", text)
    for spelling, (step, count) in _UNITS.items():
        if match and re.fullmatch(spelling, match[2]) and (length := int(match[1]) * count) > 1:
            limits.refuse_above(
                length, limits.MAX_GRID_POINTS, "steps in the window", "Shorten it."
            )
            return Window(length, step)
    raise InputError(
        f"window must be two or more steps, as in '60D', '8W', '48h' or '12M', not {given!r}."
    )


class _Dated(NamedTuple):
    table: Table
    column: str

    @property
    def times(self) -> np.ndarray:
        return times.points_of(self.table, self.column).astype("datetime64[us]")


def _sparseness(dated: _Dated) -> tuple[bool, float]:
    """Return whether the dates are irregular, and their usual step. Responses rank highest."""
    steps = np.diff(np.unique(grids.as_floats(dated.times[~np.isnat(dated.times)])))
    if len(steps) < 2:
        return True, np.inf
    usual = float(np.median(steps))
    return bool(np.mean(np.abs(steps - usual) <= _SAME_STEP * usual) < 0.75), usual


def _site_columns(series: _Dated, events: _Dated) -> list[tuple[str, str]]:
    """Return the pairs of columns that match a series to a response by site, if any do."""
    ours, theirs = series.table, events.table
    asked = [(ours.find(name), theirs.find(name)) for name in ours.options.ids]
    if found := [(left, right) for left, right in asked if left and right]:
        return found
    parts = {series.column, *times.calendar_parts(ours).values()}
    for left in list(ours.columns)[: keys.MOST_CANDIDATES]:
        if left in parts or hints.is_counter_name(left) or 2 * ours.count(left) > len(ours):
            continue
        along = [series.column, *(name for name, _ in found)]
        is_needed = ours.count(*along, left) > ours.count(*along)
        is_named = hints.is_id_name(left) or hints.is_occasion(left)
        if not (keys.may_name_samples(ours, left) and (is_needed or (is_named and not found))):
            continue
        # Under another name, only text can be told to hold the same sites.
        texts = [
            name for name in theirs.columns if theirs.cell_type(name) == "O" == ours.cell_type(left)
        ]
        known = set(_site_names(ours, [left]))
        for right in filter(None, [theirs.find(left), *texts]):
            if known & set(_site_names(theirs, [right])):
                found.append((left, right))
                break
    return found


def _refuse_unmatched_sites(series: _Dated, matched: list[str], events: _Dated) -> None:
    """Refuse stations that run side by side, if no response says which is its own."""
    table, order = series.table, np.argsort(series.times, kind="stable")
    for name in [] if matched else filter(hints.is_id_name, table.columns):
        changes = np.count_nonzero(np.diff(table.codes(name)[order]))
        if changes > 2 * table.count(name):
            raise InputError(
                f"{table.source} has a series for each {name!r}, and no column of "
                f"{events.table.source} names those. Add one, or keep a single series."
            )


def _site_names(table: Table, columns: list[str]) -> np.ndarray:
    if not columns:
        return np.full(len(table), "", dtype=object)
    codes, names = pd.factorize(keys.joined_labels([table.labels(name) for name in columns]))
    return np.array([*map(loose, names), None], dtype=object)[codes]


def _window_means(
    lines: pd.DataFrame, sites: np.ndarray, dates: np.ndarray, window: Window
) -> np.ndarray:
    """Return, for each response, the mean of its site's values in each step up to its date."""
    unit, matrix = f"datetime64[{window.step}]", np.full((len(dates), window.length), np.nan)
    own, days, is_dated = dates.astype(unit), dates.astype("datetime64[D]"), ~np.isnat(dates)
    # A response with a time of day is not explained by what came later that day.
    has_clock = (dates != days)[is_dated].any() or window.step in "hm"
    ends = dates + np.timedelta64(1, "us") if has_clock else days + np.timedelta64(1, "D")
    for site, series in lines.dropna().sort_values("time").groupby("site"):
        when, values = series["time"].to_numpy(), series["value"].to_numpy()
        steps, rows = when.astype(unit).astype(np.int64), np.flatnonzero((sites == site) & is_dated)
        firsts = own[rows].astype(np.int64) - window.length + 1
        stops = np.searchsorted(when, ends[rows].astype(when.dtype))
        for row, first, start, stop in zip(
            rows, firsts, np.searchsorted(steps, firsts), stops, strict=True
        ):
            at = steps[start:stop] - first
            counts = np.bincount(at, minlength=window.length)
            sums = np.bincount(at, values[start:stop], window.length)
            matrix[row, counts > 0] = sums[counts > 0] / counts[counts > 0]
    return matrix


def _curves(series: _Dated, events: _Dated, window: Window, lags: Axis) -> list[Measurements]:
    table, pairs = series.table, _site_columns(series, events)
    ours, theirs = ([pair[side] for pair in pairs] for side in (0, 1))
    _refuse_unmatched_sites(series, ours, events)
    events.table.label_names.update(theirs)
    sites = _site_names(table, ours)
    rows = pd.factorize(sites, use_na_sentinel=False)[0]
    table.options = replace(table.options, align="calendar")
    lines = long.read_lines(table, rows, series.column)
    others = [name for name in table.columns if name not in (series.column, *ours)]
    parts = times.calendar_parts(table).values()
    varying = [
        name
        for name in others
        if name not in parts
        and not roles.is_label_column(table, name)
        and pd.Series(table.codes(name)).groupby(rows).nunique().max() > 1
    ]
    texts = [name for name in varying if table.cell_type(name) == "O"]
    numeric = [name for name in varying if name not in texts]
    if not numeric:
        raise InputError(f"No column of numbers in {table.source} varies along {series.column!r}.")
    curves: list[Measurements] = []
    wanted = _site_names(events.table, theirs)
    for group in long.stacked_curves(table, numeric, texts, lines)[1]:
        grids.refuse_grid(len(wanted), window.length, LAG, len(curves) + len(group.columns))
        long.check_repeats(table, group, lines)
        for name, column in group.columns.items():
            values = {"site": sites, "time": series.times, "value": table.numbers(column)}
            own = pd.DataFrame(values).iloc[group.lines]
            mended = scales.without_jumps(name, own["value"].to_numpy(), table.options, True)
            matrix = _window_means(own.assign(value=mended), wanted, events.times, window)
            curves.append(Measurements(name, matrix, (lags,), fault=table.first_fault([column])))
    note(
        f"{table.source}: {listing(c.variable for c in curves)} over the {window.length:,} "
        f"{lags.unit} up to each {events.column!r} in {events.table.source}, which is at 0"
        + (f", for its own {keys.id_name(theirs)!r}" if pairs else "")
        + ". Values within one step are averaged."
    )
    return curves


def _fill_holes(earlier: Measurements, curve: Measurements, series: _Dated) -> None:
    """Fill a curve's holes from a file for other years or sites. Both may share one step."""
    if (np.abs(earlier.values - curve.values) > 0).sum(axis=1).max() > 1:
        raise InputError(
            f"{series.table.source} and an earlier series both have {curve.variable!r} for the "
            "same times, with different values. Rename one, or give all tables a column that "
            "names the site."
        )
    earlier.values = np.where(np.isnan(earlier.values), curve.values, earlier.values)


def _responses(events: _Dated) -> Contents:
    table = events.table
    if np.isnat(events.times).all():
        raise InputError(f"{table.source} has no values of {events.column!r}. Fill them in.")
    table.replace(events.column, events.times)
    asked = table.find_all(table.options.ids)
    table.label_names.update(asked)
    candidates = [name for name in asked or roles.id_candidates(table) if name != events.column]
    id_name = next((name for name in candidates if is_unique_id(table.labels(name))), None)
    return Contents(len(table), wide.measurements_in(table, id_name), id_name)


def _without_uncovered(data: xr.Dataset, curves: list[str], events: _Dated) -> xr.Dataset:
    """Leave out the responses for which the series cover under half of the window."""
    seen = np.logical_or.reduce([~np.isnan(data[name].to_numpy()) for name in curves]).sum(axis=1)
    if not seen.any():
        raise InputError(
            f"No series has values in the window before any {events.column!r} of "
            f"{events.table.source}. Check the dates, and the names of the sites."
        )
    if (is_short := 2 * seen < seen.max()).any():
        warn(
            f"{events.table.source}: left out rows {listing(events.table.row_numbers[is_short])}, "
            "since the series cover less than half of their window, or they have no date."
        )
    return data.isel({OBS: ~is_short})


def read_windows(tables: list[Table], window: Window) -> xr.Dataset:
    """Return a row for each dated response. Tables with no dates are joined to those rows."""
    columns = [times.whole_time(table) for table in tables]
    for i, table in reversed(list(enumerate(tables))):
        has_response = table.find_all(table.options.responses)
        if not columns[i] and (has_response or sum(map(bool, columns)) == 1):
            columns[i] = times.end_of_year(table)
    dated = [_Dated(table, column) for table, column in zip(tables, columns, strict=True) if column]
    if len(dated) < 2:
        plain = listing(t.source for t, column in zip(tables, columns, strict=True) if not column)
        raise InputError(
            "window= needs a series and, in another table, the responses, each with one column "
            "of dates." + f" Add one to {plain}, or name it with argument=." * bool(plain)
        )
    asked = [d for d in dated if d.table.find_all(d.table.options.responses)]
    # Of tables that are alike, the last holds the responses.
    events = max((asked or dated)[::-1], key=_sparseness)
    lags = Axis(LAG, np.arange(1 - window.length, 1), _STEP_NAMES[window.step])
    curves: dict[str, Measurements] = {}
    for series in [table for table in dated if table is not events]:
        for curve in _curves(series, events, window, lags):
            if curves.setdefault(curve.variable, curve) is not curve:
                _fill_holes(curves[curve.variable], curve, series)
    responses, source = _responses(events), events.table.source
    if taken := [m.variable for m in responses.measurements if m.variable in (*curves, LAG)]:
        raise InputError(
            f"{taken[0]!r} is a column of {source}, and also the name of a curve or its grid. "
            "Rename or remove the column."
        )
    data = assemble(responses._replace(measurements=[*responses.measurements, *curves.values()]))
    lead = Piece(_without_uncovered(data, list(curves), events), source, responses.id_name)
    for table in [table for table, column in zip(tables, columns, strict=True) if not column]:
        shared = [name for name in table.columns if events.table.find(name)]
        if shared or not table.may_be_notes:
            lead = join_to(lead, piece_of(table, tuple(shared[:1])))
    return with_index(lead.data, lead.id_name)
