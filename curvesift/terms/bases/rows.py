"""Columns that describe the rows rather than a covariate: a trend, a drift in time, and batches.

Each is zero for a row whose time or batch is unknown, which is then predicted as an average one.
Its `novelty` says how much of the prior variance such a row, or one far from all fitted times,
still has.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from curvesift.terms.source import Source
from curvesift.terms.term import Expansion

# Added to the knots' correlations, which are singular when two knots are close.
_JITTER = 1e-9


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
    """A level that wanders in time: a Gaussian process, known through its values at the `knots`.

    Its correlation over d times its `memory` is exp(−d), which for a long memory makes a random
    walk. If it `is_smooth` that is (1 + d) exp(−d), and the level also keeps its direction.
    """

    knots: np.ndarray
    memory: float
    is_smooth: bool

    stored_as = "drift"

    def _correlations(self, times: np.ndarray) -> np.ndarray:
        distance = np.abs(times[:, None] - self.knots) / self.memory
        return (1 + self.is_smooth * distance) * np.exp(-distance)

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        """Whitened, so that the coefficients are independent."""
        factor = np.linalg.cholesky(
            self._correlations(self.knots) + _JITTER * np.eye(self.knots.size)
        )
        return solve_triangular(factor, self._correlations(features[:, 0]).T, lower=True).T

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        missed = 1 - np.sum(self._uncentred(np.nan_to_num(features)) ** 2, axis=1)
        return np.where(np.isnan(features[:, 0]), self.variance, missed.clip(0))
