"""Numbers that are not all on one scale: angles that wrap, two units, and a monitor that was off.

Each would be fitted without complaint, and give a wrong answer. Angles are mended. The others get a
warning, since only the user knows the factor between two units, or whether a zero was measured.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import circles
from curvesift.data.columns import OBS
from curvesift.data.notices import warn
from curvesift.errors import listing
from curvesift.io.options import Options
from curvesift.io.tables import cells, hints

# A full turn, how it is written, and its unit.
_DEGREES, _RADIANS = (circles.DEGREES, "360", "degrees"), (2 * np.pi, "2 pi", "radians")
# Values that wrap come within this share of a turn of both ends of their range, so many times.
_NEAR_END, _FEWEST_NEAR = 20 / 360, 3
# Rounding may carry a value past the end, as it does π to 3.142.
_ROUNDING = 0.005
# Cutting the circle elsewhere must remove all but this share of the jumps.
_JUMPS_LEFT = 0.1
# Units differ by at least this factor, as miles and kilometres do.
_OTHER_UNIT = 1.5
_SHORTEST_RUN = 3
# A signal with fewer different values is a count or a state, of which zero is a usual one.
_FEWEST_LEVELS = 20


def _count_jumps(values: np.ndarray, turn: float) -> int:
    with np.errstate(invalid="ignore"):
        return int(np.sum(np.abs(np.diff(values)) > turn / 2))


def _fills_circle(seen: np.ndarray, start: float, turn: float) -> bool:
    """Return whether the values lie within one turn from `start`, and near both of its ends."""
    if seen.min() < start - _ROUNDING or seen.max() > start + turn + _ROUNDING:
        return False
    ends = seen[seen < start + _NEAR_END * turn], seen[seen > start + (1 - _NEAR_END) * turn]
    return min(len(np.unique(near)) for near in ends) >= _FEWEST_NEAR


def without_jumps(name: str, values: np.ndarray, options: Options, is_curve: bool) -> np.ndarray:
    """Return angles cut where they do not jump by a turn, and any other values as they are.

    A curve's values must be in order along their last axis, since its jumps are the evidence.
    """
    kind = options.kind_of(name)
    if values.dtype.kind not in "iuf" or kind not in (None, "angle"):
        return values
    if name in options.cuts:
        return cut.apply(values) if (cut := options.cuts[name]) else values
    is_named = bool(kind) or hints.is_angle_name(name)
    if not (is_named or is_curve) or (seen := values[np.isfinite(values)]).size == 0:
        return values
    turn, jump, unit = _RADIANS if hints.is_in_radians(name) else _DEGREES
    start = -turn / 2 if seen.min() < 0 else 0.0
    fills_circle = _fills_circle(seen, start, turn)
    if not (kind or fills_circle):
        return values
    cut = circles.best_cut(seen, turn, start)
    moved = cut.apply(values)
    jumps, left = _count_jumps(values, turn), _count_jumps(moved, turn)
    if not is_named and not (jumps > 1 and left <= _JUMPS_LEFT * jumps):
        return values
    if cut.start == start and fills_circle:
        warn(
            f"{name!r} seems to be an angle that goes all round the circle, so it jumps by {jump} "
            "wherever that is cut. Give its sine and cosine instead."
        )
    elif not kind:
        warn(
            f"{name!r} jumps by {jump}, so it was read as an angle that runs on from "
            f"{np.nanmin(moved):.3g} to {moved[np.isfinite(moved)].max():.3g} {unit}. To keep "
            f"the jumps, pass types={{{name!r}: 'number'}}."
        )
    if not kind and cut.start == start:
        return values
    options.cuts[name] = cut
    return moved


def may_hold_units(name: str, levels: np.ndarray) -> bool:
    """Return whether a column names several units of measurement, and not the units of a plant."""
    levels = pd.unique(levels[pd.notna(levels)]) if hints.is_unit_name(name) else levels[:0]
    return len({str(x).casefold() for x in levels}) > 1 and all(
        map(cells.is_unit, map(str, levels))
    )


def warn_of_two_units(name: str, values: np.ndarray, column: str, units: np.ndarray) -> None:
    """Warn if the size of the values depends on the unit that `column` gives for their row."""
    sizes = pd.DataFrame(np.abs(values.reshape(len(values), -1))).replace(np.inf, np.nan)
    by_unit = sizes.median(axis=1).groupby(units)
    usual = by_unit.median().dropna().sort_values()
    if len(usual) < 2 or usual.iloc[-1] <= _OTHER_UNIT * usual.iloc[0]:
        return
    small, large = usual.index[[0, -1]]
    if by_unit.quantile(0.75)[small] < by_unit.quantile(0.25)[large]:
        warn(
            f"{name!r} seems to be in two units: it is about {usual[small]:.3g} where {column!r} "
            f"is {small!r}, and {usual[large]:.3g} where it is {large!r}. Convert it to one."
        )


def _rows_switched_off(curve: np.ndarray) -> int:
    """Return how many rows have a run of zeros that begins and ends abruptly, unlike dry days."""
    is_zero = curve == 0
    if not 0 < is_zero.mean() < 0.5 or is_zero.mean(axis=0).max() > 0.8 or (curve < 0).any():
        return 0
    edges = np.diff(is_zero, axis=1, prepend=False, append=False)
    rows, columns = (index.reshape(-1, 2) for index in np.nonzero(edges))
    lengths = columns[:, 1] - columns[:, 0]
    is_run, others = lengths >= _SHORTEST_RUN, curve[curve > 0]
    if lengths[is_run].sum() < 0.9 * lengths.sum() or len(np.unique(others)) < _FEWEST_LEVELS:
        return 0
    beside = curve[rows, np.clip(columns - [1, 0], 0, curve.shape[1] - 1)]
    beside = beside[beside > 0]
    is_abrupt = beside.size == 0 or np.median(beside) > 0.5 * np.median(others)
    return len(np.unique(rows[is_run])) if is_abrupt else 0


def check(data: xr.Dataset) -> None:
    """Warn of variables that are in two units, and of curves with runs of zeros."""
    named = {str(name): data.variables[name] for name in data.data_vars}
    arrays = {k: v.values for k, v in named.items() if v.dims[:1] == (OBS,) and not v.chunks}
    numeric = {name: values for name, values in arrays.items() if values.dtype.kind in "iuf"}
    # Rows that hold different variables rightly differ in their units.
    for column, units in () if any(map(hints.is_variable_name, arrays)) else arrays.items():
        if units.ndim == 1 and may_hold_units(column, units):
            # A column such as weight_unit speaks only of the weight.
            own = re.sub(r" ?(?:units?|uom)$", "", hints.fold(column))
            for name in [name for name in numeric if hints.fold(name) == own] or numeric:
                warn_of_two_units(name, numeric[name], column, units)
    curves = [k for k, v in numeric.items() if v.ndim == 2 and v.size]
    counts = {name: _rows_switched_off(numeric[name]) for name in curves}
    if off := {name: count for name, count in counts.items() if count > 1}:
        warn(
            f"{listing(off)} has runs of zeros in {max(off.values()):,} rows, among values far "
            "from zero. If a monitor was off, pass missing=0, which applies to every column."
        )
