"""Terms that describe the rows rather than a covariate: batches, and a trend in time.

They let the model explain what rows of one batch or period have in common, so that a covariate is
not selected for it. Each class here is an `Expansion`: a recipe, learnt from the fitted rows, that
turns features into centred columns of the design matrix. The features are (row, 1) times, or (row,
level) indicators of a label, with NaN where they are unknown. The end of the file declares the
two kinds of term, which `terms/row_terms.py` then builds. `kernels.py` has further ones.

All columns are zero for a row whose time or batch is unknown, so it is predicted as an average row.
`novelty` gives the prior variance that such a row, or one far from all fitted times, still has.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import RowKind
from curvesift.terms.source import Source

# The units of a time that was fitted as dates. If those were text such as 01/02/2024, the unit
# says whether the day stood first, so that new rows are read alike.
DATES: dict[str, bool | None] = {"date": None, "date, day first": True, "date, month first": False}
# The unit of a place given as latitude and longitude.
DEGREES = "degrees"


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


def candidate(
    expansion_type: type[RowExpansion], source: Source, features: np.ndarray, **fields: object
) -> CandidateBasis:
    """Returns a candidate basis that learns this type of expansion when it is first needed."""

    def make() -> tuple[np.ndarray, Callable[[], RowExpansion]]:
        expansion = expansion_type.learn(features, **fields)
        return expansion.columns(features, source), lambda: expansion

    return CandidateBasis(make)


def _batch_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    return [candidate(Batches, source, features)]


def _trend_bases(source: Source, features: np.ndarray) -> list[CandidateBasis]:
    return [candidate(Trend, source, features)]


BATCH = RowKind("batch", "label", _batch_bases)
TREND = RowKind("trend", "time", _trend_bases, is_linear=True)
