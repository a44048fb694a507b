"""A covariate's columns in the design, and the way back to the user's scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from curvesift.data.columns import Column
from curvesift.design import basis
from curvesift.design.source import Source

SCALINGS = ("pointwise", "curve", "paper")

# Without a floor, points that hardly vary would get huge coefficients.
_SD_FLOOR = 0.1


@dataclass(frozen=True)
class Term:
    """columns = (features − mean) @ projection; effect = readout @ the columns' coefficients."""

    source: Source
    projection: np.ndarray
    readout: np.ndarray
    period: float | None = None

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def size(self) -> int:
        return self.projection.shape[1]

    def encode(self, column: Column) -> np.ndarray:
        return (self.source.features(column) - self.source.mean) @ self.projection


def encode(
    terms: Sequence[Term], columns: Sequence[Column], out: np.ndarray | None = None
) -> np.ndarray:
    """The design matrix of some rows."""
    blocks = [term.encode(column) for term, column in zip(terms, columns, strict=True)]
    return np.concatenate(blocks, axis=1, out=out)


def make_term(source: Source, size: int, scaling: str, period: float | None) -> Term:
    """`size` basis functions at most: never more than the curve has points."""
    if source.kind == "curve":
        return _curve_term(source, size, scaling, period)
    if source.labels.size <= 2:
        weights = np.zeros((source.labels.size, 1))
        weights[-1] = 1 / source.sd[-1]
    else:
        # A column per level gives every level the same prior; effects count from the first.
        weights = np.eye(source.labels.size)
        weights = (weights - weights[0]) / np.sqrt(np.mean(source.sd**2))
    return Term(source, weights, weights)


def _curve_term(source: Source, size: int, scaling: str, period: float | None) -> Term:
    grid = source.points.tobytes(), source.measured.tobytes()
    functions, weights, integrals = _basis_on(*grid, size, period, scaling == "paper")
    inverse_sd = _inverse_scale(source.sd, weights, scaling)[:, None]
    return Term(source, integrals * inverse_sd, functions * inverse_sd, period)


@lru_cache(maxsize=8)  # Curves often share a grid.
def _basis_on(
    point_bytes: bytes, measured_bytes: bytes, size: int, period: float | None, smoothed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """B(t) on a grid, its quadrature weights, and the matrix that maps x to ∫ x(t) B(t) dt."""
    points, measured = np.frombuffer(point_bytes), np.frombuffer(measured_bytes, dtype=bool)
    size = min(size, int(measured.sum()))
    weights = np.zeros(points.size)
    weights[measured] = basis.trapezoid_weights(points[measured], period)
    if period is not None:
        # Cosines and sines come in pairs beside the constant.
        functions = basis.fourier(points, min(size, measured.sum() - 1) // 2 * 2 + 1, period)
        return functions, weights, weights[:, None] * functions
    knots = basis.knots_for(points[measured], size)
    functions = basis.bsplines(knots, size, points)
    functions[(points < knots[0]) | (points > knots[-1])] = 0.0
    if not smoothed:
        return functions, weights, weights[:, None] * functions
    # The paper's W = AJ, with A the least-squares coefficients of the curves.
    smoother = np.linalg.pinv(functions * measured[:, None], rcond=1e-10).T
    return functions, weights, smoother @ basis.bspline_gram(knots, size)


def _inverse_scale(sd: np.ndarray, weights: np.ndarray, scaling: str) -> np.ndarray:
    if scaling == "paper":
        return np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 0)
    typical = np.sqrt(weights @ sd**2 / weights.sum())
    if scaling == "curve":
        return np.full_like(sd, 1 / typical)
    return 1 / np.maximum(sd, _SD_FLOOR * typical)
