"""What the steps that prepare new rows for prediction need to know of a fitted covariate.

A fit describes each covariate by a `Source` from `terms/source.py`. This package comes before that
one and may not import it, so the attributes that it reads are declared here as a protocol.
"""

from typing import Protocol

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS, Kind
from curvesift.data.surfaces import SurfaceGrid


class FittedCovariate(Protocol):
    """A covariate as it was in the fit: a curve, a surface, a scalar or a factor.


    Attributes:
        dimension, labels, unit: a curve's grid: its name, its points in order, and their unit.
        measured: which of those points some fitted row has.
        is_nameless: whether it was named after its file or folder, for want of a name of its own.
        surface: the two grids of a surface.
    """

    name: str
    kind: Kind
    dimension: str
    labels: np.ndarray
    unit: str
    measured: np.ndarray
    is_nameless: bool
    surface: SurfaceGrid | None


def grid_dimension(data: xr.Dataset, name: str) -> str | None:
    """Returns the name of a curve's grid dimension; None unless `name` is a curve with a grid."""
    dims = data.variables[name].dims if name in data.variables else ()
    others = [str(dim) for dim in dims if dim != OBS]
    return others[0] if len(dims) == 2 and len(others) == 1 and others[0] in data.coords else None
