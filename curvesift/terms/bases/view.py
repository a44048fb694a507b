"""Reduce a covariate to a few coordinates, either as it is or after correcting it for scatter.

Light scatter gives each spectrum an offset and a gain of its own. The standard normal variate (SNV)
removes both: it takes each curve less its own mean along the grid, over its own SD. A surface is
treated as several scans along its longer axis, and each scan is corrected by itself.

A `View` applies that correction if asked, and then projects the rows on a basis. Its coordinates
are the columns of a corrected linear term (`corrected.py`), and the inputs of a bend (`bend.py`).
The rest of the file computes the average slope of such a term against the raw curve, which is the
effect that users see. Features are a covariate's complete (row, grid point) values.
"""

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
    """coordinates = standardised features @ projection − centre.

    Attributes:
        projection: (feature, coordinate).
        centre: (coordinate,), which gives the coordinates a mean of 0 in the fitted rows.
        least_spread: the floor on each curve's SD under SNV, or None for no SNV.
    """

    projection: np.ndarray
    centre: np.ndarray
    least_spread: float | None = None

    def __call__(self, features: np.ndarray, source: Source) -> np.ndarray:
        """Returns the (row, coordinate) values of (row, feature) values."""
        rows, _ = standardise(features, source, self.least_spread)
        return rows @ self.projection - self.centre

    def describe(self) -> dict[str, Any]:
        return {"projection": self.projection, "centre": self.centre, "floor": self.least_spread}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(description["projection"], description["centre"], description["floor"])


def grid_weights(source: Source, period: float | None = None) -> np.ndarray:
    """Returns each point's weight in the trapezoid rule: 0 if no row has it, and 1 for a scalar."""
    if source.surface:
        return tensor.weights_of(source)
    weights = np.zeros(source.measured.size)
    weights[source.measured] = trapezoid_weights(source.points[source.measured], period)
    return weights


def least_spread(features: np.ndarray, source: Source) -> float:
    """Returns the floor on a curve's SD under SNV: a small share of these rows' mean SD."""
    return _LEAST_SPREAD * float(standardise(features, source, 1e-300)[1].mean())


def standardise(
    features: np.ndarray, source: Source, floor: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Centre the curves, or apply SNV. Returns them, and each scan's SD as (row, scan).

    If `floor` is None the mean curve is subtracted, and the SDs are given as 1. Otherwise SNV is
    applied, with no SD below `floor`.
    """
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
    """Returns the (feature, column) derivatives of some columns, averaged over the rows.

    The columns are a function of the view's coordinates, and this is the chain rule through the
    view. Write G_i for that function's (coordinate, column) gradient in row i. To hold all G_i
    would take much memory, so the caller gives two functions of them.

    Args:
        mean: from one weight c_i for each row, to the mean of c_i G_i.
        along: from (row, coordinate) vectors u_i, to the (row, column) values u_i'G_i.
    """
    rows, spread = standardise(features, source, view.least_spread)
    if view.least_spread is None:
        return view.projection @ mean(np.ones(len(rows)))
    parts, count = [], spread.shape[1]
    scans = np.hsplit(rows, count), np.vsplit(view.projection, count), spread.T, _shares(source)
    for scan, projection, sd, shares in zip(*scans, strict=True):
        # Raising one point also raises the scan's mean and changes its SD, which SNV takes out.
        slopes = projection @ mean(1 / sd)
        gain = scan.T @ (along(scan @ projection) / sd[:, None]) / len(rows)
        parts.append(slopes - shares[:, None] * (slopes.sum(axis=0) + gain))
    return np.vstack(parts)


def per_unit(slopes: np.ndarray, source: Source, period: float | None) -> np.ndarray:
    """Returns (point, column) slopes per unit of the grid, which do not depend on its step."""
    weights = grid_weights(source, period)[:, None]
    return np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0)
