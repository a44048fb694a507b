"""What matching new rows needs to know of a fitted covariate."""

from typing import Protocol

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS, Kind
from curvesift.data.surfaces import SurfaceGrid


class FittedCovariate(Protocol):
    """The part of `design.source.Source` that this layer, which may not import it, reads.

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
    """The dimension of a curve's grid; None unless `name` is a curve that has grid values."""
    dims = data.variables[name].dims if name in data.variables else ()
    others = [str(dim) for dim in dims if dim != OBS]
    return others[0] if len(dims) == 2 and len(others) == 1 and others[0] in data.coords else None
