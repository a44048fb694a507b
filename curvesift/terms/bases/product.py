"""The columns of an interaction between two covariates: products of a few scores of each.

A curve's scores are its leading principal components, and a scalar's one score is its standardised
value. `terms/screening.py` finds the pairs of covariates whose products the residuals follow, and
builds a `Product` for each. That is an `Expansion`: a saved recipe that turns the covariates'
complete values (their features) into centred columns of the design matrix.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from curvesift.terms.expansion import Expansion
from curvesift.terms.source import Source


class Scores(NamedTuple):
    """A covariate's principal scores are (features − mean) @ projection."""

    mean: np.ndarray
    projection: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return (features - self.mean) @ self.projection


def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns each column of `first` times each column of `second`, as (row, pair of columns)."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


@dataclass(frozen=True, eq=False)
class Product(Expansion):
    """The recipe. It takes the features of both covariates, side by side.

    The scores are centred, so on average over the rows it has no slope in either covariate.
    `centre` has the products' means over the fitted rows.
    """

    first: Scores
    second: Scores
    centre: np.ndarray

    stored_as = "product"

    @classmethod
    def of(cls, first: Scores, second: Scores, centre: np.ndarray) -> Self:
        no_slopes = np.zeros((first.mean.size, centre.size))
        return cls(no_slopes, no_slopes, first, second, centre)

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        own, other = np.split(features, [self.first.mean.size], axis=1)
        return products(self.first(own), self.second(other)) - self.centre

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, centre=self.centre + means)

    def describe(self) -> dict[str, Any]:
        scores = {"first": self.first._asdict(), "second": self.second._asdict()}
        return scores | {"centre": self.centre}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        first, second = (Scores(**description[key]) for key in ("first", "second"))
        return cls.of(first, second, description["centre"])
