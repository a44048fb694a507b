"""Shape priors: prior covariances for the basis coefficients of a curve's effect β(t).

A curve enters the design matrix as columns W, its integrals against some basis functions. Each
shape prior is a square matrix M, called a map, and the coefficients are M × independent normals.
Every M is scaled so that the columns WM have a total variance of 1, which makes the priors
comparable and free of units. The model averages over these shapes, unless the user names one:

    smooth: slow waves have more variance than quick ones.
    local: the coefficients are independent, which suits a narrow peak.
    whitened: like local, with more variance in directions in which the rows differ little.
    half-whitened: the same adjustment to the smooth prior.
    standardised: smooth, after dividing each place along the curve by its SD.
    slope, curvature: the response may also depend on the curve's first or second derivative.

`candidate_basis.py` computes the maps of each basis with `shape_map`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The prior probability of each shape.
# A rough prior that wins by chance has large errors in directions that the data cannot see, so
# the smooth one starts well ahead. "half-whitened" is used only by name: "whitened" does its job.
SHAPE_PRIOR = {
    "smooth": 0.72,
    "half-whitened": 0.0,
    "local": 0.1,
    "whitened": 0.02,
    "standardised": 0.1,
    "slope": 0.03,
    "curvature": 0.03,
}
SHAPES = tuple(SHAPE_PRIOR)

# Whitening stops at this share of the largest variance, so that noise is not blown up.
_WHITENING_FLOOR = 1e-4
# Scans that differ by less than this share of the samples' variance count as the same.
_LEAST_SCATTER = 1e-6
# Without a floor, stretches that hardly vary would get huge coefficients.
SD_FLOOR = 0.1


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the functions of a basis lie along the curve, which is all that a shape prior needs.

    Attributes:
        mass: each function's integral.
        centres: each function's centre of mass, or None for a Fourier basis.
    """

    mass: np.ndarray
    centres: np.ndarray | None

    @cached_property
    def modes(self) -> np.ndarray:
        """(function, wave): the smooth map. A wave of k half-periods has the SD 1/√(1 + k²/4)."""
        order, size = np.arange(self.mass.size), self.mass.size
        if self.centres is None:
            return np.diag(1 / np.hypot(1, (order + 1) // 2))
        # These cosines are the eigenvectors of the first-difference penalty.
        modes = np.cos(np.pi * np.outer(order + 0.5, order) / size)
        return modes / np.linalg.norm(modes, axis=0) / np.hypot(1, order / 2)

    @cached_property
    def derivatives(self) -> list[np.ndarray]:
        """Three (function, place) maps, from columns to the curve's level, slope and curvature."""
        size = self.mass.size
        if self.centres is None:
            return [np.diag(((np.arange(size) + 1) // 2) ** order * 1.0) for order in range(3)]
        maps, centres = [np.diag(1 / self.mass)], self.centres
        for order in (1, 2):
            if size <= order:
                return maps + maps[-1:] * (3 - order)
            maps.append(np.diff(maps[-1], axis=1) / np.diff(centres))
            centres = (centres[1:] + centres[:-1]) / 2
        # Of unit length, so that close knots do not make their derivatives count the most.
        return [maps[0], *(each / np.linalg.norm(each, axis=0) for each in maps[1:])]

    def curvatures(self, columns: np.ndarray) -> np.ndarray:
        """Returns (row, place) curvatures: `columns @ derivatives[2]` up to scale, but quicker."""
        if self.centres is None:
            return columns
        slopes = np.diff(columns / self.mass, axis=1) / np.diff(self.centres)
        return np.diff(slopes, axis=1) if self.mass.size > 2 else columns


def shape_map(shape: str, covariance: np.ndarray, geometry: Geometry | None) -> np.ndarray:
    """Returns the map M of a shape prior, as (..., column, column).

    `covariance` is that of the columns W, with any leading axes. Columns without a geometry, such
    as a factor's, have no shape, and get a multiple of the identity.
    """
    identity = np.eye(covariance.shape[-1])
    return _with_unit_variance(
        identity if geometry is None else _MAPS[shape](covariance, geometry), covariance
    )


def downweight_scatter(
    linear: np.ndarray, covariance: np.ndarray, scatter: np.ndarray, is_full: bool = False
) -> np.ndarray:
    """Returns the map `linear` with less weight where repeated scans of one sample differ most.


    The mean of a sample's scans hides those directions, but a new single scan has them. `scatter`
    holds each scan's columns less its sample's. Spectroscopists know this as GLS weighting.
    If `is_full`, the weight falls wherever they differ more than in the median direction, which
    is about the instrument's noise.
    """
    deviations = scatter @ linear
    variances, directions = np.linalg.eigh(deviations.T @ deviations / len(scatter))
    usual = variances.sum() / min(deviations.shape) + _LEAST_SCATTER / len(linear)
    if is_full:
        seen = variances[variances > _LEAST_SCATTER**2 * usual]
        usual = min(usual, np.median([*seen, usual]) + _LEAST_SCATTER**2 / len(linear))
    return _with_unit_variance(
        linear @ directions / np.sqrt(1 + 2 * np.abs(variances) / usual), covariance
    )


def metric_map(metric: str, covariance: np.ndarray, geometry: Geometry | None) -> np.ndarray:
    """Returns a map M such that distances between rows of WM compare the curves by `metric`.

    The metric is "level", "slope", "curvature" or "whitened". Bends use it in their kernels.
    """
    if geometry is None or metric == "whitened":
        return shape_map("half-whitened", covariance, geometry)
    return _with_unit_variance(
        geometry.derivatives[("level", "slope", "curvature").index(metric)], covariance
    )


def _with_unit_variance(linear: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Returns the map, scaled so that the mapped columns have a total variance of 1."""
    total = np.sum(linear * (covariance @ linear), axis=(-2, -1), keepdims=True)
    # A derivative may be nothing but rounding error, as that of parallel curves is.
    whole = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] * np.mean(linear**2)
    return linear / np.sqrt(np.maximum(total, 1e-12 * whole + 1e-300))


def _half_whitened(linear: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Returns the map with each principal direction divided by the square root of its SD."""
    variances, directions = np.linalg.eigh(linear.T @ covariance @ linear)
    boost = (np.abs(variances) / (variances[..., -1:] + 1e-300) + _WHITENING_FLOOR) ** -0.25
    return linear @ directions * boost[..., None, :]


def _standardised(covariance: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Returns the smooth map, divided at each place by the curves' SD there."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1)) / geometry.mass
    typical = np.sqrt(np.mean(sd**2, axis=-1, keepdims=True))
    return geometry.modes / np.maximum(sd, SD_FLOOR * typical + 1e-300)[..., None]


def _derivative(order: int) -> Callable[[np.ndarray, Geometry], np.ndarray]:
    """Returns the function that makes the map of the prior "slope" (1) or "curvature" (2).

    Its covariance is a sum of equal parts: the smooth prior, and independent effects of each
    derivative up to `order` at every place.
    """

    def linear(covariance: np.ndarray, geometry: Geometry) -> np.ndarray:
        parts = [geometry.modes, *geometry.derivatives[1 : order + 1]]
        units = (_with_unit_variance(part, covariance) for part in parts)
        total = sum(u @ u.swapaxes(-1, -2) for u in units)
        jitter = 1e-13 * np.trace(total, axis1=-2, axis2=-1)[..., None, None]
        return np.linalg.cholesky(total + jitter * np.eye(geometry.mass.size))

    return linear


_MAPS: dict[str, Callable[[np.ndarray, Geometry], np.ndarray]] = {
    "smooth": lambda _, geometry: geometry.modes,
    "half-whitened": lambda c, geometry: _half_whitened(geometry.modes, c),
    "local": lambda _, geometry: np.eye(geometry.mass.size),
    "whitened": lambda c, geometry: _half_whitened(np.eye(geometry.mass.size), c),
    "standardised": _standardised,
    "slope": _derivative(1),
    "curvature": _derivative(2),
}
