"""Terms that describe the rows rather than a covariate: batches, a trend, and a drift in time.

They let the model explain what rows of one batch or period have in common, so that a covariate is
not selected for it. Each class here is an `Expansion`: a recipe, learnt from the fitted rows, that
turns features into centred columns of the design matrix. The features are (row, 1) times, or (row,
level) indicators of a label, with NaN where they are unknown. The end of the file declares the
three kinds of term, which `terms/row_terms.py` then builds.

All columns are zero for a row whose time or batch is unknown, so it is predicted as an average row.
`novelty` gives the prior variance that such a row, or one far from all fitted times, still has.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import RowKind
from curvesift.terms.source import Source

# Added to the knots' correlations, which are singular when two knots are close.
_JITTER = 1e-9
# The candidate drifts, as (memory over the span of the times, is smooth, most knots, prior weight).
_DRIFTS = (
    (2.0, False, 24, 1.0),  # A random walk.
    (1 / 4, True, 16, 0.5),  # A smooth level that changes slowly,
    (1 / 16, True, 48, 0.5),  # and one that changes more quickly.
    (2.0, False, 96, 0.5),  # A finer random walk.
    (1 / 10, False, 96, 0.5),  # Rough levels that forget their past ever sooner.
    (1 / 50, False, 192, 0.25),
)


@dataclass(frozen=True, eq=False)
class RowExpansion(Expansion):
    """What all terms of the rows share. A subclass only supplies `_uncentred`.

    Attributes:
        centre: each column's mean over the fitted rows.
        variance: the sum of the columns' variances over the fitted rows.
    """

    centre: np.ndarray
    variance: float

    @classmethod
    def learn(cls, features: np.ndarray, **fields: Any) -> Self:
        """Returns the expansion, centred on these rows. `fields` are the subclass's attributes."""
        known = features[~np.isnan(features).any(axis=1)]
        empty = np.zeros((0, 0))
        not_yet_centred = cls(empty, empty, np.zeros(0), 0.0, **fields)
        columns = not_yet_centred._uncentred(known)
        slopes = np.zeros((features.shape[1], columns.shape[1]))
        return cls(slopes, slopes, columns.mean(axis=0), columns.var(axis=0).sum(), **fields)

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        """Returns (row, column) values before centring, from features without NaN."""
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
    """A level that wanders in time: a Gaussian process, represented by its values at the `knots`.

    At a distance of d × `memory` its correlation is exp(−d), which for a long memory makes a random
    walk. If it `is_smooth` the correlation is (1 + d) exp(−d), and the level also keeps its
    direction.
    """

    knots: np.ndarray
    memory: float
    is_smooth: bool

    stored_as = "drift"

    def _correlations(self, times: np.ndarray) -> np.ndarray:
        """Returns the (time, knot) correlations."""
        distance = np.abs(times[:, None] - self.knots) / self.memory
        return (1 + self.is_smooth * distance) * np.exp(-distance)

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        """Returns the correlations with the knots, whitened for independent coefficients."""
        factor = np.linalg.cholesky(
            self._correlations(self.knots) + _JITTER * np.eye(self.knots.size)
        )
        return solve_triangular(factor, self._correlations(features[:, 0]).T, lower=True).T

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        missed = 1 - np.sum(self._uncentred(np.nan_to_num(features)) ** 2, axis=1)
        return np.where(np.isnan(features[:, 0]), self.variance, missed.clip(0))


def _candidate(
    expansion_type: type[RowExpansion], source: Source, features: np.ndarray, **fields: object
) -> CandidateBasis:
    """Returns a candidate basis that learns this type of expansion when it is first needed."""

    def make() -> tuple[np.ndarray, Callable[[], RowExpansion]]:
        expansion = expansion_type.learn(features, **fields)
        return expansion.columns(features, source), lambda: expansion

    return CandidateBasis(make)


def _drift_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    """Returns a candidate for each of `_DRIFTS`, with knots at quantiles of the distinct times."""
    times = np.unique(features[~np.isnan(features)])
    drifts: list[CandidateBasis] = []
    for memory_share, is_smooth, most_knots, weight in _DRIFTS:
        ranks = np.linspace(0, times.size - 1, min(most_knots, times.size))
        knots = np.interp(ranks, np.arange(times.size), times)
        memory = memory_share * np.ptp(times)
        drift = _candidate(Drift, source, features, knots=knots, memory=memory, is_smooth=is_smooth)
        # Each is tried if a coarser one fits well, or if the residuals follow its finer steps.
        drift.weight, drift.resembles = weight, drifts[:4]
        drift.details = drift.curvatures if drifts else None
        drifts.append(drift)
    return drifts


def _batch_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    return [_candidate(Batches, source, features)]


def _trend_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    return [_candidate(Trend, source, features)]


BATCH = RowKind("batch", "label", _batch_bases)
TREND = RowKind("trend", "time", _trend_bases, is_linear=True)
DRIFT = RowKind("drift", "time", _drift_bases)
