"""The columns of a covariate's linear term, which every covariate has.

A curve's effect is ∫ x(t) β(t) dt. With β written in B-splines, or in Fourier waves if the curve is
periodic, each column is the integral of the centred and scaled curve against one function. A
surface has products of splines along its two axes. A scalar has one standardised column, and a
factor has indicators of its levels.

`terms/catalogue.py` calls `expand` for each candidate size. A `Source` is the covariate's
description, with its grid, means and SDs, and features are its complete values in each row.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import sparse

from curvesift.terms import basis
from curvesift.terms.bases import tensor
from curvesift.terms.expansion import Expansion
from curvesift.terms.shapes import SD_FLOOR, Geometry
from curvesift.terms.source import Source

# A curve is divided by its SD at each point (with a floor), by one SD for the whole curve, or as in
# the paper: by its SD at each point, and then smoothed in the basis before it is integrated.
SCALINGS = ("pointwise", "curve", "paper")


@dataclass(frozen=True, eq=False)
class Linear(Expansion):
    """The saved recipe: columns = (features − their fitted mean) @ slopes.

    `period` is that of a periodic curve.
    """

    period: float | None = None

    stored_as = "linear"

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        return (features - source.mean) @ self.slopes

    def describe(self) -> dict[str, Any]:
        return {"projection": self.slopes, "readout": self.readout, "period": self.period}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(description["projection"], description["readout"], description["period"])


def expand(source: Source, size: Any, scaling: str, period: float | None) -> Linear:
    """Returns the recipe for a covariate's linear columns.

    A curve gets `size` basis functions, but never more than it has points. A surface gets so many
    along each axis, or takes a pair of sizes. Scalars and factors ignore the other arguments.
    """
    if source.surface:
        return _expand_surface(source, size, scaling)
    if source.kind == "curve":
        return _expand_curve(source, size, scaling, period)
    if source.labels.size <= 2:  # A scalar, or a factor of two levels: one column is enough.
        weights = np.zeros((source.labels.size, 1))
        weights[-1] = 1 / source.sd[-1]
    else:
        # A column per level gives every level the same prior; effects count from the first.
        weights = np.eye(source.labels.size)
        weights = (weights - weights[0]) / np.sqrt(np.mean(source.sd**2))
    return Linear(weights, weights)


def geometry_of(source: Source, size: Any, period: float | None) -> Geometry | None:
    """Returns where the functions of `expand` lie along the grid; None without a grid."""
    if source.surface:
        sides = tuple(_geometry_on(*axis, None) for axis in tensor.axis_grids(source, size))
        return tensor.TensorGeometry(np.kron(*(side.mass for side in sides)), None, sides)
    if source.kind != "curve":
        return None
    return _geometry_on(source.points.tobytes(), source.measured.tobytes(), size, period)


@lru_cache(maxsize=24)
def _geometry_on(
    point_bytes: bytes, measured_bytes: bytes, size: int, period: float | None
) -> Geometry:
    """Returns the geometry of a basis on a grid, which is given as for `_basis_on`."""
    integrals = _basis_on(point_bytes, measured_bytes, size, period, False)[2]
    if period is not None:
        return Geometry(np.ones(integrals.shape[1]), None)
    mass = integrals.sum(axis=0)
    return Geometry(mass, np.frombuffer(point_bytes) @ integrals / mass)


def _expand_curve(source: Source, size: int, scaling: str, period: float | None) -> Linear:
    grid = source.points.tobytes(), source.measured.tobytes()
    functions, weights, integrals = _basis_on(*grid, size, period, scaling == "paper")
    inverse_sd = _inverse_scale(source.sd, weights, scaling)[:, None]
    slopes, readout = integrals.toarray(), functions.toarray()
    slopes *= inverse_sd
    readout *= inverse_sd
    return Linear(slopes, readout, period)


def _expand_surface(source: Source, size: int | tensor.Sizes, scaling: str) -> Linear:
    axes = tensor.axis_grids(source, size)
    short, long = (_basis_on(*axis, None, False)[0].toarray() for axis in axes)
    weights = tensor.weights_of(source)
    scale = _inverse_scale(source.sd, weights, scaling) * source.measured
    functions = np.kron(short, long) * scale[:, None]
    return Linear(functions * weights[:, None], functions)


def surface_curvatures(rows: np.ndarray, source: Source, sizes: tensor.Sizes) -> np.ndarray:
    """Returns each row's curvatures in a surface's basis, without building that large basis."""
    axes = tensor.axis_grids(source, sizes)
    short, long = (_basis_on(*axis, None, False)[2].toarray() for axis in axes)
    columns = short.T @ (rows.reshape(-1, len(short), len(long)) @ long)
    geometry = geometry_of(source, sizes, None)
    assert geometry is not None
    return geometry.curvatures(columns.reshape(len(rows), -1))


@lru_cache(maxsize=24)  # Curves often share a grid.
def _basis_on(
    point_bytes: bytes, measured_bytes: bytes, size: int, period: float | None, smoothed: bool
) -> tuple[sparse.csr_array, np.ndarray, sparse.csr_array]:
    """Returns B(t) on a grid, the quadrature weights, and the matrix from x to ∫ x(t) B(t) dt.

    Both matrices are (point, function). They are sparse, since only four splines are not 0 at any
    point. The grid and its mask of measured points come as bytes, so that they can be keys of the
    cache. If `smoothed`, x is first replaced by its fit in the basis.
    """
    points, measured = np.frombuffer(point_bytes), np.frombuffer(measured_bytes, dtype=bool)
    size = min(size, int(measured.sum()))
    weights = np.zeros(points.size)
    weights[measured] = basis.trapezoid_weights(points[measured], period)
    if period is not None:
        # Cosines and sines come in pairs beside the constant.
        values = basis.fourier(points, min(size, measured.sum() - 1) // 2 * 2 + 1, period)
    else:
        knots = basis.knots_for(points[measured], size)
        values = basis.bsplines(knots, size, points)
        values[(points < knots[0]) | (points > knots[-1])] = 0.0
    functions = sparse.csr_array(values)
    if period is not None or not smoothed:
        integrals = functions.copy()
        integrals.data *= weights.repeat(np.diff(functions.indptr))
        return functions, weights, integrals
    # The paper's W = AJ, with A the least-squares coefficients of the curves.
    smoother = np.linalg.pinv(values * measured[:, None], rcond=1e-10).T
    return functions, weights, sparse.csr_array(smoother @ basis.bspline_gram(knots, size))


def _inverse_scale(sd: np.ndarray, weights: np.ndarray, scaling: str) -> np.ndarray:
    """Returns what each point of a curve is multiplied by, under one of `SCALINGS`."""
    if scaling == "paper":
        return np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 0)
    typical = np.sqrt(weights @ sd**2 / weights.sum())
    if scaling == "curve":
        return np.full_like(sd, 1 / typical)
    return 1 / np.maximum(sd, SD_FLOOR * typical)
