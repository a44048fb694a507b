"""Shape priors: linear maps from independent coefficients to a curve's basis coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
    """Where a basis's functions lie: their integrals and centres, or None for a Fourier basis."""

    mass: np.ndarray
    centres: np.ndarray | None

    @cached_property
    def modes(self) -> np.ndarray:
        """Waves of rising frequency, the one with k half-periods divided by √(1 + (k/2)²)."""
        order, size = np.arange(self.mass.size), self.mass.size
        if self.centres is None:
            return np.diag(1 / np.hypot(1, (order + 1) // 2))
        # These cosines are the eigenvectors of the first-difference penalty.
        modes = np.cos(np.pi * np.outer(order + 0.5, order) / size)
        return modes / np.linalg.norm(modes, axis=0) / np.hypot(1, order / 2)

    @cached_property
    def derivatives(self) -> list[np.ndarray]:
        """Maps from the columns to the curve's local level, slope and curvature."""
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
        """`columns` times the last of `derivatives`, but for the length of each."""
        if self.centres is None:
            return columns
        slopes = np.diff(columns / self.mass, axis=1) / np.diff(self.centres)
        return np.diff(slopes, axis=1) if self.mass.size > 2 else columns


def shape_map(shape: str, covariance: np.ndarray, geometry: Geometry | None) -> np.ndarray:
    """The square M for which columns WM have total variance 1, along any leading axes.

    `covariance` is that of W. Columns without a geometry, such as a factor's, have no shape.
    """
    identity = np.eye(covariance.shape[-1])
    return _unit(identity if geometry is None else _MAPS[shape](covariance, geometry), covariance)


def downweight_scatter(
    linear: np.ndarray, covariance: np.ndarray, scatter: np.ndarray, is_full: bool = False
) -> np.ndarray:
    """The map with less weight where scans of one sample differ more than they do on average.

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
    return _unit(linear @ directions / np.sqrt(1 + 2 * np.abs(variances) / usual), covariance)


def metric_map(metric: str, covariance: np.ndarray, geometry: Geometry | None) -> np.ndarray:
    """Like `shape_map`, for distances between rows by their level, slope, curvature or whitened."""
    if geometry is None or metric == "whitened":
        return shape_map("half-whitened", covariance, geometry)
    return _unit(geometry.derivatives[("level", "slope", "curvature").index(metric)], covariance)


def _unit(linear: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    total = np.sum(linear * (covariance @ linear), axis=(-2, -1), keepdims=True)
    # A derivative may be nothing but rounding error, as that of parallel curves is.
    whole = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] * np.mean(linear**2)
    return linear / np.sqrt(np.maximum(total, 1e-12 * whole + 1e-300))


def _half_whitened(linear: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    variances, directions = np.linalg.eigh(linear.T @ covariance @ linear)
    boost = (np.abs(variances) / (variances[..., -1:] + 1e-300) + _WHITENING_FLOOR) ** -0.25
    return linear @ directions * boost[..., None, :]


def _standardised(covariance: np.ndarray, geometry: Geometry) -> np.ndarray:
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1)) / geometry.mass
    typical = np.sqrt(np.mean(sd**2, axis=-1, keepdims=True))
    return geometry.modes / np.maximum(sd, SD_FLOOR * typical + 1e-300)[..., None]


def _derivative(order: int) -> Callable[[np.ndarray, Geometry], np.ndarray]:
    """A derivative at each place, and as much for each lower one and for the smooth level."""

    def linear(covariance: np.ndarray, geometry: Geometry) -> np.ndarray:
        parts = [geometry.modes, *geometry.derivatives[1 : order + 1]]
        units = (_unit(part, covariance) for part in parts)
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
