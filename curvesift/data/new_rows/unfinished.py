"""Records that are still running, among new rows for a fit with `align="cycle"`.

This is a step of `recipe.py`. Every record is stretched to 0-100% when it is read. One that is
shorter than the spread of the fitted records allows is not whole, so it is shrunk again to the
share of the usual length that it has reached, and the rest is missing.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from curvesift.data import stretching
from curvesift.data.columns import OBS
from curvesift.data.new_rows.covariate import FittedCovariate, grid_dimension
from curvesift.data.notices import warn
from curvesift.data.remembered import recall
from curvesift.errors import listing

# The Dataset's attribute that says that some of its records were taken as unfinished.
UNFINISHED = "unfinished"


def at_start_of_cycle(
    curves: Sequence[FittedCovariate], reading: str, data: xr.Dataset, quantile: float
) -> xr.Dataset:
    """Returns the data with each unfinished record on the first part of the cycle.

    Each is taken to end at this `quantile` of the durations of whole records.
    """
    fitted, names, is_any_short = recall(reading).get("durations", {}), [], np.zeros(1, dtype=bool)
    for name in [curve.name for curve in curves if curve.name in fitted]:
        if (dim := grid_dimension(data, name)) is None:
            continue
        (least, usual), durations = fitted[name], stretching.durations_in(data, name)
        if not (is_short := durations < least).any():
            continue
        array, grid = data.variables[name].transpose(OBS, dim), data[dim].to_numpy()
        values = array.to_numpy().copy()
        whole = stretching.whole_duration(least, usual, quantile)
        for row in np.flatnonzero(is_short):
            values[row] = np.interp(grid, grid * durations[row] / whole, values[row], right=np.nan)
        # The new variable has no durations, so that it is never shrunk twice.
        data = data.assign({name: xr.Variable(array.dims, values, array.attrs)})
        names.append(name)
        is_any_short, reached = is_any_short | is_short, 100 * durations[is_short] / usual
    if names:
        warn(
            f"{is_any_short.sum():,} of the {data.sizes[OBS]:,} new records of {listing(names)} "
            f"are too short to be whole ones: {reached.min():.0f} to {reached.max():.0f}% of "
            "the usual length. They seem to be still running, so stretching them to 100% was "
            "undone. Each covers only the first part of the cycle, and the rest counts as missing."
        )
    return data.assign_attrs({UNFINISHED: "yes"}) if names else data
