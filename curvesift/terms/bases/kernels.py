"""Terms for what rows share because they are near each other: in time, in season or in place.

Each is a Gaussian process over one variable of the rows, and they differ only in what "near" means.
The process is represented by its values at some of the fitted rows, called knots. Such a term lets
the model explain what neighbours have in common, so that no covariate is selected for it.

Each class is a `RowExpansion` (see `rows.py`): a recipe, learnt from the fitted rows, that turns
their times or coordinates into centred columns. The end of the file declares the kinds of term.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from curvesift.data.places import map_points
from curvesift.terms.bases.rows import DATES, DEGREES, RowExpansion, candidate
from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.kinds import RowKind
from curvesift.terms.source import Source

# Added to the knots' correlations, which are singular when two knots are close.
_JITTER = 1e-9
_YEAR = 365.2425
# Phases whose mean resultant length is above this lie within about a tenth of the cycle.
_MOST_ALIKE = 0.98

# The candidates, as (memory over the span of the rows, is smooth, most knots, prior weight).
Ladder = tuple[tuple[float, bool, int, float], ...]
_DRIFTS: Ladder = (
    (2.0, False, 24, 1.0),  # A random walk.
    (1 / 4, True, 16, 0.5),  # A smooth level that changes slowly,
    (1 / 16, True, 48, 0.5),  # and one that changes more quickly.
    (2.0, False, 96, 0.5),  # A finer random walk.
    (1 / 10, False, 96, 0.5),  # Rough levels that forget their past ever sooner.
    (1 / 50, False, 192, 0.25),
)
# Beside a sine wave: a smooth pattern, and one with peaks a month wide.
_CYCLES: Ladder = ((1.0, True, 12, 0.5), (1 / 4, True, 36, 0.25))
_PLACES: Ladder = (
    (1 / 8, True, 48, 1.0),
    (1 / 2, True, 24, 0.5),
    (1 / 20, True, 128, 0.5),
    (1 / 4, False, 192, 0.5),
)


@dataclass(frozen=True, eq=False)
class Drift(RowExpansion):
    """A level that wanders in time.

    At a distance of d × `memory` its correlation is exp(−d), which for a long memory makes a random
    walk. If it `is_smooth` the correlation is (1 + d) exp(−d), and the level also keeps its
    direction.
    """

    knots: np.ndarray
    memory: float
    is_smooth: bool

    stored_as = "drift"

    def _points(self, features: np.ndarray) -> np.ndarray:
        """Returns (row, coordinate) points, between which the distance is a straight line."""
        return features

    def _correlations(self, features: np.ndarray) -> np.ndarray:
        """Returns the (row, knot) correlations."""
        rows, knots = (self._points(each.reshape(len(each), -1)) for each in (features, self.knots))
        squares = sum((a[:, None] - b) ** 2 for a, b in zip(rows.T, knots.T, strict=True))
        distance = np.sqrt(squares) / self.memory
        return (1 + self.is_smooth * distance) * np.exp(-distance)

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        """Returns the correlations with the knots, whitened for independent coefficients."""
        between = self._correlations(self.knots) + _JITTER * np.eye(len(self.knots))
        factor = np.linalg.cholesky(between)
        return solve_triangular(factor, self._correlations(features).T, lower=True).T

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        missed = 1 - np.sum(self._uncentred(np.nan_to_num(features)) ** 2, axis=1)
        return np.where(np.isnan(features).any(axis=1), self.variance, missed.clip(0))


@dataclass(frozen=True, eq=False)
class Cycle(Drift):
    """A pattern that repeats every `period` days. Times lie on a circle of diameter 1."""

    period: float

    stored_as = "cycle"

    def _points(self, features: np.ndarray) -> np.ndarray:
        return _on_circle(features, self.period)


@dataclass(frozen=True, eq=False)
class Wave(RowExpansion):
    """The plainest such pattern: a sine and a cosine."""

    period: float

    stored_as = "wave"

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        return _on_circle(features, self.period)


def _on_circle(times: np.ndarray, period: float) -> np.ndarray:
    angles = 2 * np.pi * times / period
    return np.hstack([np.cos(angles), np.sin(angles)]) / 2


@dataclass(frozen=True, eq=False)
class Field(Drift):
    """A level that varies over a map, which is a plane unless it lies `on_globe`."""

    on_globe: bool

    stored_as = "field"

    def _points(self, features: np.ndarray) -> np.ndarray:
        return map_points(features, self.on_globe)


def _as_ladder(bases: list[CandidateBasis], weights: list[float]) -> list[CandidateBasis]:
    """Each is tried if an earlier one fits well, or if the residuals follow its columns."""
    for place, (basis, weight) in enumerate(zip(bases, weights, strict=True)):
        basis.weight, basis.resembles = weight, bases[: min(place, 4)]
        basis.details = basis.curvatures if place else None
    return bases


def _drift_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    """The knots lie at quantiles of the distinct times."""
    times, bases = np.unique(features[~np.isnan(features)]), []
    for share, is_smooth, most_knots, _ in _DRIFTS:
        ranks = np.linspace(0, times.size - 1, min(most_knots, times.size))
        knots, memory = np.interp(ranks, np.arange(times.size), times), share * np.ptp(times)
        bases.append(
            candidate(Drift, source, features, knots=knots, memory=memory, is_smooth=is_smooth)
        )
    return _as_ladder(bases, [rung[-1] for rung in _DRIFTS])


def _cycle_bases(period: float, source: Source, features: np.ndarray) -> list[CandidateBasis]:
    """None unless dates come round again and differ in their phase. Until then it is a drift."""
    times = features[~np.isnan(features)]
    is_spread = np.abs(np.mean(np.exp(2j * np.pi * times / period))) < _MOST_ALIKE
    if source.unit not in DATES or np.ptp(times) <= period or not is_spread:
        return []
    bases = [candidate(Wave, source, features, period=period)]
    for memory, is_smooth, count, _ in _CYCLES:
        fields = {"knots": period * np.arange(count) / count, "memory": memory, "period": period}
        bases.append(candidate(Cycle, source, features, is_smooth=is_smooth, **fields))
    return _as_ladder(bases, [1.0, *(rung[-1] for rung in _CYCLES)])


def _field_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    """Each knot is the place that lies farthest from the knots before it."""
    places, on_globe = (
        np.unique(features[~np.isnan(features).any(axis=1)], axis=0),
        source.unit == DEGREES,
    )
    points, order, reach = map_points(places, on_globe), [], []
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    for step in range(min(len(places), max(rung[2] for rung in _PLACES))):
        order.append(int(distances.argmax()))
        own = np.linalg.norm(points - points[order[-1]], axis=1)
        distances = np.minimum(distances, own) if step else own
        reach.append(distances.max())
    bases = []
    for share, is_smooth, most_knots, _ in _PLACES:
        # From the first knot, which lies at an edge, the farthest place is about a diameter away.
        fields = {
            "knots": places[order[:most_knots]],
            "memory": share * reach[0],
            "on_globe": on_globe,
        }
        bases.append(candidate(Field, source, features, is_smooth=is_smooth, **fields))
    return _as_ladder(bases, [rung[-1] for rung in _PLACES])


DRIFT = RowKind("drift", "time", _drift_bases)
SEASON = RowKind("season", "time", partial(_cycle_bases, _YEAR), repeats=True)
TIME_OF_DAY = RowKind("time of day", "time", partial(_cycle_bases, 1.0), repeats=True)
PLACE = RowKind("place", "place", _field_bases)
