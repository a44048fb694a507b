"""How far new rows lie from the fitted ones, covariate by covariate.

A covariate's distance is the larger of two, each in multiples of its own limit. One says that its
values are far beyond those that were fitted (`data/oddness.py`). The other is for a curve or a
surface that the prediction rests on, and says that its shape is unlike theirs
(`data/directions.py`). A row with any distance above 1 is *unusual*.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.directions import Directions, directions_of
from curvesift.results.result import Result
from curvesift.terms.source import Source

# The limit of a value, or of the SD of a predictor, in multiples of the farthest fitted row's. A
# usual row passes the farthest of n often, but seldom so far.
TIMES_THE_FARTHEST = 2.0
COORDINATES = ("distance", "unusual", "unusual_in")
# So many rows fix the limit well enough.
_MOST_ROWS = 500


def fitted_directions(result: Result) -> dict[str, Directions]:
    """Those of each curve and surface that matters, by its name. They are learnt once.

    Fits that were saved by 0.3.0 or earlier have none.
    """
    if result.later.directions is None:
        result.later.directions = {}
        for source in result.design.modelled:
            if source.has_points and source.name not in result.dispensable:
                if source.examples is None:
                    continue
                some = source.examples[:: -(-len(source.examples) // _MOST_ROWS)]
                if found := directions_of(_measured(source, source.features(source.column(some)))):
                    result.later.directions[source.name] = found
    return result.later.directions


def shape_distance(
    directions: Mapping[str, Directions], source: Source, features: np.ndarray
) -> np.ndarray | float:
    """Of each row of a covariate's (row, feature) values; 0 if it has no `directions`."""
    own = directions.get(source.name)
    return 0.0 if own is None else own.distance(_measured(source, features))


def _measured(source: Source, features: np.ndarray) -> np.ndarray:
    return features if source.measured.all() else features[:, source.measured]


def with_distances(
    result: Result, predicted: xr.Dataset, distance: np.ndarray, farthest: np.ndarray
) -> xr.Dataset:
    """Add the `COORDINATES`. `farthest` numbers each row's most distant covariate.

    Both arrays may be Dask's. A label of the user's with one of those names gains an underscore.
    """
    names, unusual = np.array(["", *result.design.index], dtype=object), distance > 1
    codes = xr.Variable(OBS, (unusual * (farthest + 1)).astype(int))
    cause = xr.apply_ufunc(names.take, codes, dask="parallelized", output_dtypes=[object])
    predicted = predicted.rename({n: f"{n}_" for n in COORDINATES if n in predicted.coords})
    return predicted.assign_coords(
        distance=(OBS, distance), unusual=(OBS, unusual), unusual_in=cause
    )
