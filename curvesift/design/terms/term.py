"""A term: one block of a covariate's columns, which is in the model or out of it as a whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from curvesift.data.columns import Column
from curvesift.design.source import Source


@dataclass(frozen=True, eq=False)
class Expansion:
    """One way to turn a covariate's features into centred columns, learnt from the fitted rows.

    Attributes:
        slopes: (feature, column), how a column changes with a feature, on average over the rows.
        readout: the same per unit of the grid, which makes coefficients into the user's effect.
    """

    slopes: np.ndarray
    readout: np.ndarray

    stored_as: ClassVar[str]

    @property
    def size(self) -> int:
        return self.slopes.shape[1]

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Its part of the saved format: plain values, from which `restore` rebuilds it."""
        raise NotImplementedError

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Term:
    """The columns of its expansions, side by side. A covariate's first term is its "linear" one."""

    source: Source
    kind: str
    expansions: tuple[Expansion, ...]

    @property
    def name(self) -> str:
        return self.source.name

    @cached_property
    def size(self) -> int:
        return sum(expansion.size for expansion in self.expansions)

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.hstack([expansion.slopes for expansion in self.expansions])

    @cached_property
    def readout(self) -> np.ndarray:
        return np.hstack([expansion.readout for expansion in self.expansions])


def sources_of(terms: Sequence[Term]) -> list[Source]:
    """The covariates that own these terms, in their order."""
    return list({term.name: term.source for term in terms}.values())


def encode(
    terms: Sequence[Term], columns: Sequence[Column], out: np.ndarray | None = None
) -> np.ndarray:
    """The design matrix of some rows, from a column for each of `sources_of(terms)`."""
    by_name, blocks, features = {column.name: column for column in columns}, [], {}
    for term in terms:
        if term.name not in features:
            features = {term.name: term.source.features(by_name[term.name])}
        blocks += [each.columns(features[term.name], term.source) for each in term.expansions]
    return np.concatenate(blocks, axis=1, out=out)
