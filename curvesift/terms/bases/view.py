"""A few coordinates of a covariate, taken as it is or after correcting its scatter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from curvesift.terms.bases import tensor
from curvesift.terms.basis import trapezoid_weights
from curvesift.terms.source import Source

_Map = Callable[[np.ndarray], np.ndarray]

# A flat curve has no spread to divide by; it is divided by this share of the usual one.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True, eq=False)
class View:
    """coordinates = seen(features) @ projection − centre.

    With `least_spread`, each row is seen as a standard normal variate: less its own mean along
    the grid, over its own SD. That removes an offset and a gain, as light scatter adds them.
    A surface is taken as scans along its longer axis, each with its own offset and gain.
    """

    projection: np.ndarray
    centre: np.ndarray
    least_spread: float | None = None

    def __call__(self, features: np.ndarray, source: Source) -> np.ndarray:
        return seen(features, source, self.least_spread)[0] @ self.projection - self.centre

    def describe(self) -> dict[str, Any]:
        return {"projection": self.projection, "centre": self.centre, "floor": self.least_spread}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(description["projection"], description["centre"], description["floor"])


def grid_weights(source: Source, period: float | None = None) -> np.ndarray:
    """The trapezoid rule's, which are 0 where no row was measured; for a scalar, 1."""
    if source.surface:
        return tensor.weights_of(source)
    weights = np.zeros(source.measured.size)
    weights[source.measured] = trapezoid_weights(source.points[source.measured], period)
    return weights


def least_spread(features: np.ndarray, source: Source) -> float:
    return _LEAST_SPREAD * float(seen(features, source, 1e-300)[1].mean())


def seen(
    features: np.ndarray, source: Source, floor: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows as a view sees them; and as (row, scan), what each was divided by."""
    if floor is None:
        return features - source.mean, np.ones((len(features), 1))
    shares = _shares(source)
    scans = features.reshape(-1, *shares.shape)
    centred = scans - np.vecdot(scans, shares)[..., None]
    spread = np.maximum(np.sqrt(np.vecdot(centred**2, shares)), floor)
    return (centred / spread[..., None]).reshape(features.shape), spread


def _shares(source: Source) -> np.ndarray:
    """(scan, point): each point's share of its scan. A curve is one scan."""
    weights = grid_weights(source).reshape(source.surface.shape if source.surface else (1, -1))
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def average_slopes(
    view: View, features: np.ndarray, source: Source, mean: _Map, along: _Map
) -> np.ndarray:
    """(feature, column): the mean over rows of the gradient of some function of the coordinates.

    Of that function's gradients G_i, `mean(c)` gives the mean of c_i G_i, and `along(u)` each
    row's u_i'G_i.
    """
    rows, spread = seen(features, source, view.least_spread)
    if view.least_spread is None:
        return view.projection @ mean(np.ones(len(rows)))
    parts, count = [], spread.shape[1]
    scans = np.hsplit(rows, count), np.vsplit(view.projection, count), spread.T, _shares(source)
    for scan, projection, own, shares in zip(*scans, strict=True):
        slopes = projection @ mean(1 / own)
        gain = scan.T @ (along(scan @ projection) / own[:, None]) / len(rows)
        parts.append(slopes - shares[:, None] * (slopes.sum(axis=0) + gain))
    return np.vstack(parts)


def per_unit(slopes: np.ndarray, source: Source, period: float | None) -> np.ndarray:
    weights = grid_weights(source, period)[:, None]
    return np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0)
