"""Columns for two covariates that act together: products of a few scores of each."""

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
    """Each column of one times each of the other."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


@dataclass(frozen=True, eq=False)
class Product(Expansion):
    """Its features are those of both covariates, side by side.

    The scores are centred, so on average over the rows it has no slope in either covariate.
    """

    first: Scores
    second: Scores
    centre: np.ndarray

    stored_as = "product"

    @classmethod
    def of(cls, first: Scores, second: Scores, centre: np.ndarray) -> Self:
        none = np.zeros((first.mean.size, centre.size))
        return cls(none, none, first, second, centre)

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
