"""What a fit found, as plain data: all that predicting, plotting and saving need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from curvesift.data.new_rows.recipe import Recipe
from curvesift.data.oddness import Usual
from curvesift.data.outcome import Roles
from curvesift.errors import InputError, unknown_name
from curvesift.infer.posterior import PER_PREDICTOR, Draws, Estimate
from curvesift.model.families._base import Family, HeldOut
from curvesift.results.locating.spans import Spans
from curvesift.terms.layout import layout_of
from curvesift.terms.source import Source
from curvesift.terms.term import Term, sources_of


class Fitted(NamedTuple):
    """Some of the training rows, evenly spaced, with the fit's estimate for each."""

    observed: np.ndarray
    estimate: np.ndarray
    censored: np.ndarray


class Bent(NamedTuple):
    """Some fitted rows of a covariate that bends: a score to draw them along, and their columns."""

    score: np.ndarray
    columns: np.ndarray


class Further(NamedTuple):
    """An interaction or a rhythm, with its columns in the design."""

    term: Term
    columns: slice
    probability: float

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.term.sources]


class Rise(NamedTuple):
    """The change in a worked example: `step` more at the points from index `first` to `last`."""

    first: int
    last: int
    step: float


class Validation(NamedTuple):
    """Each row as predicted from the other folds; `flexible` is the same with flexible effects.

    `samples` numbers each row's sample from 0.
    """

    rows: HeldOut
    exposure: np.ndarray
    folds: int
    notes: list[str]
    flexible: HeldOut | None
    samples: np.ndarray


@dataclass(eq=False)
class Result:
    """Arrays per covariate follow `modelled`; `sources` also has the constant covariates.

    Attributes:
        draw: makes the draws, which `draws` then keeps.
        always: the covariates that were forced in.
        bend: per covariate, the probability of a bend; None for a linear fit.
        term_probability: that of each of `terms`, if the engine gives it.
        paired_rows: `pair_picture` of each probable interaction, by its place among the terms.
        checks: per assumption, whether it passed, what was found, and the remedy.
        usual, farthest_rows: what new rows are measured against: each covariate's usual values,
            and the design's rows of highest leverage.
        added_variance: what a new row's predictor varies by beyond its posterior: as a single scan
            of a sample, and where the fitted rows were not independent.
        weight_unit: the mean of the user's weights.
        spans: for each probable curve, draws of where its effect lies, once `find` has run.
        find, refit: locate the effects, and fit part of the rows again. Both need the data, so a
            loaded or unpickled fit has neither.
        validation, not_validated: its cross-validation once one has run, or why none could.
        origin: the files and the command that it came from, by their headings in the report.
        reading: JSON of the options with which its files were read, which prediction repeats.
        uncut: the grid that each curve had before `keep=` or `landmark=` cut it.
        rises: by how much each covariate is raised in its worked example, once that is asked for.
    """

    method: str
    family: Family
    roles: Roles
    classes: tuple[str, ...]
    group_labels: tuple[str, ...]
    sources: tuple[Source, ...]
    terms: tuple[Term, ...]
    inclusion: np.ndarray
    inclusion_error: np.ndarray
    variance_share: np.ndarray
    subsets: list[tuple[tuple[int, ...], float]]
    interchangeable: list[tuple[tuple[int, ...], float]]
    estimate: Estimate
    draw: Callable[[], Draws] | None
    fitted: Fitted
    converged: bool
    metrics: dict[str, Any]
    settings: dict[str, Any]
    params: dict[str, np.ndarray]
    warnings: list[str]
    always: Sequence[str] = ()
    bend: np.ndarray | None = None
    bent_rows: dict[str, Bent] = field(default_factory=dict)
    term_probability: np.ndarray | None = None
    paired_rows: dict[str, np.ndarray] = field(default_factory=dict)
    checks: dict[str, tuple[bool, str, str]] = field(default_factory=dict)
    usual: dict[str, Usual] = field(default_factory=dict)
    farthest_rows: np.ndarray | None = None
    added_variance: float = 0.0
    weight_unit: float = 1.0
    spans: dict[str, Spans] | None = None
    spans_are_sampled: bool = False
    find: Callable[["Result", bool], tuple[dict[str, Spans], list[str]]] | None = None
    refit: Any = None
    validation: Validation | None = None
    not_validated: str = ""
    origin: dict[str, str] = field(default_factory=dict)
    reading: str = ""
    uncut: dict[str, np.ndarray] = field(default_factory=dict)
    rises: dict[str, Rise] | None = None
    elbo_gap: Callable[[], float] | None = None

    def complete_metrics(self) -> dict[str, Any]:
        """Adds VEM's ELBO, which is that of the guide and so waits for the draws."""
        if self.elbo_gap is not None:
            self.metrics["elbo"] = self.metrics["log_evidence"] - self.elbo_gap()
            self.elbo_gap = None
        return self.metrics

    @cached_property
    def reconstructed(self) -> dict[str, float]:
        """The share of each curve's values that were missing, at points that some row has."""
        return {
            source.name: float(np.isnan(source.examples)[:, source.measured].mean())
            for source in self.modelled
            if source.has_points and source.examples is not None
        }

    @property
    def recipe(self) -> Recipe:
        """What brings new rows into the form of the fitted ones."""
        return Recipe(self.modelled, self.reading, self.uncut)

    @property
    def batch(self) -> str | None:
        """The label whose levels cross-validation keeps whole: the first of any batches."""
        group = self.settings["group"]
        return group[0] if isinstance(group, list) else group

    @property
    def landmark(self) -> float | None:
        """The time that survival is counted from, if the fit was given one."""
        return self.settings.get("landmark")

    @property
    def can_locate(self) -> bool:
        """Whether summaries lead with stretches. The paper's method has none of the additions."""
        has_curves = any(source.kind == "curve" for source in self.modelled)
        is_possible = self.spans is not None or (self.find is not None and self.settings["shape"])
        return has_curves and bool(is_possible)

    def located(self) -> dict[str, Spans]:
        if self.spans is None:
            if self.find is None:
                raise InputError(
                    "This fit has not been located, and cannot be: it was stored without its "
                    "stretches, or its program is one that only NUTS can fit. Fit the data again, "
                    "with cs.Model or its predictor."
                )
            self.spans = self.find(self, False)[0]
        return self.spans

    @cached_property
    def draws(self) -> Draws:
        assert self.draw is not None
        return self.draw()

    @cached_property
    def class_draws(self) -> list[Draws]:
        """Of several predictors: the draws of each class's logit."""
        own = {key: getattr(self.draws, key) for key in PER_PREDICTOR}
        contrasts = self.family.by_class(np.eye(self.family.predictors[0])).T
        each = {k: np.tensordot(contrasts, v, (1, 2)) for k, v in own.items() if v is not None}
        return [
            self.draws._replace(**{key: values[code] for key, values in each.items()})
            for code in range(len(contrasts))
        ]

    def __getstate__(self) -> dict[str, Any]:
        self.complete_metrics()
        spans = self.located() if self.can_locate else None
        live = {"draw": None, "find": None, "refit": None, "family": self.family.without_program()}
        kept = {key: value for key, value in vars(self).items() if key != "class_draws"}
        return kept | {"draws": self.draws, "spans": spans} | live

    @cached_property
    def modelled(self) -> list[Source]:
        return sources_of(self.terms)

    @cached_property
    def index(self) -> dict[str, int]:
        return {source.name: j for j, source in enumerate(self.modelled)}

    @cached_property
    def blocks(self) -> dict[str, list[tuple[Term, slice]]]:
        """Each covariate's, time's and batch's own terms, with their columns in the design."""
        blocks: dict[str, list[tuple[Term, slice]]] = {source.name: [] for source in self.sources}
        for term, block in self.term_columns:
            if term.partner is None:
                blocks.setdefault(term.name, []).append((term, block))
        return blocks

    @cached_property
    def term_columns(self) -> list[tuple[Term, slice]]:
        layout = layout_of(tuple(term.size for term in self.terms))
        return [(term, layout.block(index)) for index, term in enumerate(self.terms)]

    def further(self, kind: str, least: float = -1.0) -> list[Further]:
        """The interactions or the rhythms with over the `least` probability, the highest first."""
        if self.term_probability is None:
            return []
        pairs = zip(self.term_columns, self.term_probability.tolist(), strict=True)
        found = [Further(*own, p) for own, p in pairs if own[0].kind == kind and p > least]
        return sorted(found, key=lambda each: -each.probability)

    def source(self, name: str) -> Source:
        for source in self.sources:
            if source.name == name:
                return source
        raise unknown_name(name, (source.name for source in self.sources), "covariate")

    def probability_of(self, name: str) -> float:
        """0 for a covariate that was left out as constant."""
        return float(self.inclusion[self.index[name]]) if name in self.index else 0.0

    def is_bent(self, source: Source) -> bool:
        """Whether its effect, if it has one, is more probably bent than linear."""
        if self.bend is None or source.name not in self.index:
            return False
        return bool(self.bend[self.index[source.name]] > self.probability_of(source.name) / 2)

    def for_all_sources(self, values: np.ndarray) -> np.ndarray:
        """Add zeros along the last axis for the covariates that were left out as constant."""
        full = np.zeros((*values.shape[:-1], len(self.sources)), dtype=values.dtype)
        full[..., [source.name in self.index for source in self.sources]] = values
        return full

    def effect(self, source: Source, coefficients: np.ndarray) -> np.ndarray:
        """One covariate's effect on the user's scale, along its grid or levels."""
        effect = np.zeros((*coefficients.shape[:-1], source.labels.size))
        for term, block in self.blocks[source.name]:
            effect += coefficients[..., block] @ term.readout.T
        return effect

    def user_intercept(self, values: Estimate | Draws) -> np.ndarray:
        """The predictor where every covariate is zero, rather than at its mean."""
        centre = np.concatenate(
            [np.nan_to_num(term.source.mean) @ term.slopes for term in self.terms]
        )
        return values.intercept - values.coefficients @ centre
