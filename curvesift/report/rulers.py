"""The title and ticks of an axis that shows a grid."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FixedLocator

from curvesift.data.alignment import DAY_OF_YEAR
from curvesift.data.columns import grid_name
from curvesift.data.surfaces import axis_names
from curvesift.report.lettering import literal
from curvesift.results.summaries.places import MONTH_STARTS, day_and_month


def ruler(axis: Axis, name: str, dimension: str, grid: np.ndarray, unit: str) -> np.ndarray:
    """Label `axis` for a grid of the covariate `name`, and return the grid as it is drawn."""
    plain = dict(zip(axis_names(name), ("First axis", "Second axis"), strict=True))
    title = (plain | {grid_name(name): "Position"}).get(dimension, dimension)
    unit = "days" if grid.dtype.kind == "m" else unit
    is_said = unit in ("", DAY_OF_YEAR) or title.endswith((f"({unit})", f"[{unit}]"))
    axis.set_label_text(literal(title if is_said else f"{title} ({unit})"))
    if unit == DAY_OF_YEAR:
        _tick_months(axis, grid)
    if grid.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=6)
        axis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    return grid / np.timedelta64(1, "D") if grid.dtype.kind == "m" else grid


def _tick_months(axis: Axis, days: np.ndarray) -> None:
    starts = np.concatenate([MONTH_STARTS, MONTH_STARTS + 365])
    starts = starts[(starts >= days[0]) & (starts <= days[-1])]
    # Five dates fit side by side; a season of under three months gets evenly spaced ones.
    ticks = starts if starts.size >= 3 else np.unique(np.linspace(days[0], days[-1], 4).round())
    axis.set_major_locator(FixedLocator(ticks[:: -(-ticks.size // 5)].tolist()))
    axis.set_major_formatter(lambda day, _: day_and_month(day))
