"""Columns that describe the rows rather than a covariate: a trend, a drift in time, and batches.

Each is zero for a row whose time or batch is unknown, which is then predicted as an average one.
Its `novelty` says how much of the prior variance such a row, or one far from all fitted times,
still has.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from curvesift.design.source import Source
from curvesift.design.terms.term import Expansion


@dataclass(frozen=True, eq=False)
class RowExpansion(Expansion):
    """`centre` has the columns' means over the fitted rows, and `variance` their total one."""

    centre: np.ndarray
    variance: float

    @classmethod
    def learn(cls, features: np.ndarray, **fields: Any) -> Self:
        none = np.zeros((0, 0))
        known = features[~np.isnan(features).any(axis=1)]
        columns = cls(none, none, np.zeros(0), 0.0, **fields)._uncentred(known)
        slopes = np.zeros((features.shape[1], columns.shape[1]))
        return cls(slopes, slopes, columns.mean(axis=0), columns.var(axis=0).sum(), **fields)

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        is_known = ~np.isnan(features).any(axis=1, keepdims=True)
        return (self._uncentred(np.nan_to_num(features)) - self.centre) * is_known

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, centre=self.centre + means)

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        return np.isnan(features).any(axis=1) * self.variance

    def describe(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(**{key: value for key, value in description.items() if key != "type"})


@dataclass(frozen=True, eq=False)
class Batches(RowExpansion):
    """One intercept for each level."""

    stored_as = "batches"

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        return features


@dataclass(frozen=True, eq=False)
class Trend(RowExpansion):
    """A straight line in time, which goes on beyond the fitted times."""

    stored_as = "trend"

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        return features


@dataclass(frozen=True, eq=False)
class Drift(RowExpansion):
    """A level whose values at two times have the correlation exp(−distance / memory).

    With a memory far longer than the fitted times, that is a random walk. The level at each of the
    `knots` follows from the one before and a fresh standard normal step: those steps are the
    coefficients. A row's level is then its expected one given the two knots beside it.
    """

    knots: np.ndarray
    memory: float

    stored_as = "drift"

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        knots, time = self.knots / self.memory, features[:, 0] / self.memory
        steps = np.sqrt(-np.expm1(-2 * np.diff(knots, prepend=-np.inf)))
        at_knots = np.tril(np.exp(-np.abs(knots[:, None] - knots))) * steps
        after = np.searchsorted(knots, time)
        left, right = (after - 1).clip(0), after.clip(max=knots.size - 1)
        # The correlations with the knots before and after, or 0 where there is none.
        a = np.exp(-np.abs(time - knots[left])) * (after > 0)
        b = np.exp(-np.abs(knots[right] - time)) * (after < knots.size)
        weights = np.stack([a * (1 - b**2), b * (1 - a**2)]) / (1 - (a * b) ** 2)
        return weights[0, :, None] * at_knots[left] + weights[1, :, None] * at_knots[right]

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        missed = 1 - np.sum(self._uncentred(np.nan_to_num(features)) ** 2, axis=1)
        return np.where(np.isnan(features[:, 0]), self.variance, missed.clip(0))
