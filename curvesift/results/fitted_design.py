"""The design of a fit, without its rows: which covariates and terms it has, and their columns.

A *source* is one covariate as it was learnt from the fitted rows: its grid or levels, its mean and
its SD. A *term* is a block of the design's columns, made from one source or two. With these, the
coefficients of any draw can be turned into effects in the user's units, and new rows into columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from curvesift.data.new_rows.recipe import Recipe
from curvesift.data.outcome import Roles
from curvesift.errors import unknown_name
from curvesift.results.prediction.stand_ins import StandIn
from curvesift.terms.layout import layout_of
from curvesift.terms.source import Source
from curvesift.terms.term import Term, sources_of
from curvesift.terms.variance import VarianceModel


@dataclass(frozen=True, eq=False)
class FittedDesign:
    """All of it is plain data, and is saved with the fit.

    Attributes:
        roles: the names of the response and of any event, exposure, group, order and weights.
        classes, group_labels: the labels of the response's classes, and of the groups.
        sources: every covariate, also those that were left out because they are constant.
        always: the covariates that were forced in.
        is_flexible: whether bends, interactions and rhythms were allowed.
        variance: how the noise's variance differs from row to row, if it was found to.
        stand_ins: what predicts the effect of a new row's batch, date or place where it is unknown.
        weight_unit: the mean of the user's weights, by which they were divided.
        reading: JSON of the options with which the files were read, which prediction repeats.
        uncut: the grid that each curve had before `keep=` or `landmark=` cut it.
    """

    roles: Roles
    classes: tuple[str, ...]
    group_labels: tuple[str, ...]
    sources: tuple[Source, ...]
    terms: tuple[Term, ...]
    always: Sequence[str] = ()
    is_flexible: bool = False
    variance: VarianceModel | None = None
    stand_ins: Sequence[StandIn] = ()
    weight_unit: float = 1.0
    reading: str = ""
    uncut: dict[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def modelled(self) -> list[Source]:
        """The covariates that have terms. A posterior's arrays per covariate follow this order."""
        return sources_of(self.terms)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each covariate's place in `modelled`, by its name."""
        return {source.name: j for j, source in enumerate(self.modelled)}

    @cached_property
    def term_columns(self) -> list[tuple[Term, slice]]:
        """Each term, with its columns in the design."""
        layout = layout_of(tuple(term.size for term in self.terms))
        return [(term, layout.block(index)) for index, term in enumerate(self.terms)]

    @cached_property
    def blocks(self) -> dict[str, list[tuple[Term, slice]]]:
        """`term_columns` by the name of their covariate, time or batch, without interactions."""
        blocks: dict[str, list[tuple[Term, slice]]] = {source.name: [] for source in self.sources}
        for term, block in self.term_columns:
            if term.partner is None:
                blocks.setdefault(term.name, []).append((term, block))
        return blocks

    @property
    def recipe(self) -> Recipe:
        """What brings new rows into the form of the fitted ones."""
        return Recipe(self.modelled, self.reading, self.uncut)

    def source(self, name: str) -> Source:
        for source in self.sources:
            if source.name == name:
                return source
        raise unknown_name(name, (source.name for source in self.sources), "covariate")

    def for_all_sources(self, values: np.ndarray) -> np.ndarray:
        """Add zeros along the last axis for the covariates that were left out as constant."""
        full = np.zeros((*values.shape[:-1], len(self.sources)), dtype=values.dtype)
        full[..., [source.name in self.index for source in self.sources]] = values
        return full

    def effect(self, source: Source, coefficients: np.ndarray) -> np.ndarray:
        """One covariate's effect in the user's units, along its grid or levels."""
        effect = np.zeros((*coefficients.shape[:-1], source.labels.size))
        for term, block in self.blocks[source.name]:
            effect += coefficients[..., block] @ term.readout.T
        return effect

    def user_intercept(self, intercept: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The predictor where every covariate is zero. `intercept` has them at their means."""
        centre = np.concatenate(
            [np.nan_to_num(term.source.mean) @ term.slopes for term in self.terms]
        )
        return intercept - coefficients @ centre
