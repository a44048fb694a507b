"""A term: one block of a covariate's columns, which is in the model or out of it as a whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, ClassVar, Self

import numpy as np

from curvesift.data.columns import Column
from curvesift.design.source import Source

ROW_KINDS = ("batch", "trend", "drift")
"""The kinds of term that describe the rows, and belong to no covariate."""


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

    def shifted(self, means: np.ndarray) -> Self:
        """With `means` taken off its columns, if they were centred on some of the rows only."""
        return self

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray | None:
        """Per row, the share of the prior variance that its columns cannot express, if any."""
        return None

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

    def columns(self, features: np.ndarray) -> np.ndarray:
        blocks = [expansion.columns(features, self.source) for expansion in self.expansions]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def sources_of(terms: Sequence[Term]) -> list[Source]:
    """The covariates that own these terms, in their order."""
    return list({term.name: term.source for term in terms if term.kind not in ROW_KINDS}.values())


def encode(
    terms: Sequence[Term], columns: Sequence[Column], out: np.ndarray | None = None
) -> np.ndarray:
    """The design matrix of some rows, from a column for each term's source."""
    by_name, blocks = {column.name: column for column in columns}, []
    for name, own in groupby(terms, key=lambda term: term.name):
        first, *others = own
        features = first.source.features(by_name[name])
        blocks += [term.columns(features) for term in (first, *others)]
    return np.concatenate(blocks, axis=1, out=out)
