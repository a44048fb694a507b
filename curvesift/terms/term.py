"""A term: a block of the design matrix's columns that is in the model or out of it as a whole.

Every covariate has a term of the kind "linear", and may have further ones such as a "bend". Other
terms, such as a "drift", describe the rows. `Term` is the finished form that a fit keeps and saves:
it knows its variable (a `Source`) and its recipes for making columns (`Expansion`s), and so can
give the columns of any rows. While the recipes are still being chosen, a term is an `Alternatives`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curvesift.data.columns import Column
from curvesift.terms.bases import KINDS
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import RowKind
from curvesift.terms.source import Source, feature_reader

ROW_KINDS = tuple(name for name, kind in KINDS.items() if isinstance(kind, RowKind))
"""The kinds of term that describe the rows, and belong to no covariate."""


@dataclass(frozen=True, eq=False)
class Term:
    """One term. Its columns are those of all its expansions, side by side.

    Attributes:
        source: the covariate, time or label that the columns are made from.
        kind: "linear", "interaction", or the name of a kind that `bases/` lists.
        expansions: alternative sets of columns, such as 14 and 28 splines. Each posterior draw uses
            one of them, and has zeros for the coefficients of the others.
        partner: the second covariate of an interaction.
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
        """(feature, column): the `slopes` of all its expansions."""
        return np.hstack([expansion.slopes for expansion in self.expansions])

    @cached_property
    def readout(self) -> np.ndarray:
        """(feature, column): turns its coefficients into the effect that users see."""
        return np.hstack([expansion.readout for expansion in self.expansions])

    def columns(self, features: np.ndarray) -> np.ndarray:
        """Returns the (row, column) values for (row, feature) values, as `with_features` gives
        them.
        """
        blocks = [expansion.columns(features, self.source) for expansion in self.expansions]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def sources_of(terms: Sequence[Term]) -> list[Source]:
    """The covariates that own these terms, in their order."""
    return list({term.name: term.source for term in terms if term.kind not in ROW_KINDS}.values())


def with_features(
    terms: Sequence[Term], columns: Sequence[Column]
) -> Iterator[tuple[Term, np.ndarray]]:
    """Yields each term with its (row, feature) values: complete numbers, with gaps filled.

    `columns` holds the raw values of the variables. An interaction gets the features of both its
    covariates, side by side.
    """
    features_of = feature_reader([source for term in terms for source in term.sources], columns)
    last_use = {source.name: term for term in terms for source in term.sources}
    features: dict[str, np.ndarray] = {}
    for term in terms:
        for source in term.sources:
            if source.name not in features:
                features[source.name] = features_of(source)
        own = [features[source.name] for source in term.sources]
        yield term, own[0] if len(own) == 1 else np.hstack(own)
        # Features can be large, so each is dropped after the last term that needs it.
        features = {name: values for name, values in features.items() if last_use[name] is not term}


def encode(
    terms: Sequence[Term], columns: Sequence[Column], out: np.ndarray | None = None
) -> np.ndarray:
    """Returns the (row, column) design matrix of the rows whose raw values are in `columns`."""
    blocks = [term.columns(features) for term, features in with_features(terms, columns)]
    return np.concatenate(blocks, axis=1, out=out)


def unknown_variance(
    terms: Sequence[Term], columns: Sequence[Column], coefficients: np.ndarray
) -> np.ndarray:
    """Returns the variance that each row's missing values leave in its predictor.

    Of several predictors, whose `coefficients` are (predictor, column), it is their mean variance.
    """
    unknowns, each = terms[0].source.unknowns, np.atleast_2d(coefficients)
    if unknowns is None:
        return np.zeros(len(columns[0].values))
    slopes = {name: np.zeros((s.labels.size, len(each))) for name, s in unknowns.sources.items()}
    blocks = np.split(each, np.cumsum([term.size for term in terms])[:-1], axis=1)
    for term, block in zip(terms, blocks, strict=True):
        if term.name in slopes and term.partner is None:
            slopes[term.name] += term.slopes @ block.T
    return unknowns.variance(columns, slopes)
