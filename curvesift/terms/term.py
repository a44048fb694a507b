"""A term: one block of a covariate's columns, which is in the model or out of it as a whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from curvesift.data.columns import Column
from curvesift.terms.source import Source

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
    """The columns of its expansions, side by side. A covariate's first term is its "linear" one.

    An interaction has a second covariate, its `partner`.
    """

    source: Source
    kind: str
    expansions: tuple[Expansion, ...]
    partner: Source | None = None

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,) if self.partner is None else (self.source, self.partner)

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


def with_features(
    terms: Sequence[Term], columns: Sequence[Column]
) -> Iterator[tuple[Term, np.ndarray]]:
    """Each term with the features of its sources, from a column for each of those."""
    by_name, made = {column.name: column for column in columns}, dict[str, np.ndarray]()
    last_use = {source.name: term for term in terms for source in term.sources}
    for term in terms:
        made |= {s.name: s.features(by_name[s.name]) for s in term.sources if s.name not in made}
        own = [made[source.name] for source in term.sources]
        yield term, own[0] if len(own) == 1 else np.hstack(own)
        made = {name: features for name, features in made.items() if last_use[name] is not term}


def encode(
    terms: Sequence[Term], columns: Sequence[Column], out: np.ndarray | None = None
) -> np.ndarray:
    """The design matrix of some rows."""
    blocks = [term.columns(features) for term, features in with_features(terms, columns)]
    return np.concatenate(blocks, axis=1, out=out)
