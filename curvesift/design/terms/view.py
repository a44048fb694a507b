"""A few coordinates of a covariate, taken as it is or after correcting its scatter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from curvesift.design.basis import trapezoid_weights
from curvesift.design.source import Source

_Map = Callable[[np.ndarray], np.ndarray]

# A flat curve has no spread to divide by; it is divided by this share of the usual one.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True, eq=False)
class View:
    """coordinates = seen(features) @ projection − centre.

    With `least_spread`, each row is seen as a standard normal variate: less its own mean along
    the grid, over its own SD. That removes an offset and a gain, as light scatter adds them.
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
    weights = np.zeros(source.measured.size)
    weights[source.measured] = trapezoid_weights(source.points[source.measured], period)
    return weights


def least_spread(features: np.ndarray, source: Source) -> float:
    return _LEAST_SPREAD * float(seen(features, source, 1e-300)[1].mean())


def seen(
    features: np.ndarray, source: Source, floor: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows as a view sees them, and what each was divided by."""
    if floor is None:
        return features - source.mean, np.ones(len(features))
    shares = grid_weights(source) / grid_weights(source).sum()
    centred = features - (features @ shares)[:, None]
    spread = np.maximum(np.sqrt(centred**2 @ shares), floor)
    return centred / spread[:, None], spread


def average_slopes(
    view: View, features: np.ndarray, source: Source, mean: _Map, along: _Map
) -> np.ndarray:
    """(feature, column): the mean over rows of the gradient of some function of the coordinates.

    Of that function's gradients G_i, `mean(c)` gives the mean of c_i G_i, and `along(u)` each
    row's u_i'G_i.
    """
    rows, spread = seen(features, source, view.least_spread)
    slopes = view.projection @ mean(1 / spread)
    if view.least_spread is None:
        return slopes
    shares = grid_weights(source)[:, None] / grid_weights(source).sum()
    gain = rows.T @ (along(rows @ view.projection) / spread[:, None]) / len(rows)
    return slopes - shares * (slopes.sum(axis=0) + gain)


def per_unit(slopes: np.ndarray, source: Source, period: float | None) -> np.ndarray:
    weights = grid_weights(source, period)[:, None]
    return np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0)
