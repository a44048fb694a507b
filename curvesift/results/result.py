"""What stands behind a `Fit`: a design, an engine's posterior on it, and what checking it found.

The functions of `results/` and `report/` take a `Result`, and `Fit` is the user's handle on one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from curvesift.data.directions import Directions
from curvesift.errors import InputError
from curvesift.infer.posterior import Posterior, Subsets
from curvesift.model.families._base import Family, HeldOut
from curvesift.model.families.categorical import OneClass
from curvesift.results.checks.outcome import Check
from curvesift.results.fitted_design import FittedDesign
from curvesift.results.kept_rows import KeptRows
from curvesift.results.locating.spans import Spans
from curvesift.results.notes import one_of_each_kind
from curvesift.terms.source import Source
from curvesift.terms.term import Term

if TYPE_CHECKING:  # These import JAX, which a saved fit does without.
    from curvesift.infer.problem import Problem
    from curvesift.infer.vem.follow_up import FollowUp
    from curvesift.results.prediction.refit import Refit

# New data may lack an unselected covariate that explains less than this share of the variance.
_HARDLY_MATTERS = 0.01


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


class Cost(NamedTuple):
    """The held-out scores when only a `share` of the curves' points is measured.

    `bands` are the parts to keep, each as its curve's name and its first and last index. The whole
    curves have none.
    """

    label: str
    scores: dict[str, float]
    share: float
    bands: Sequence[tuple[str, int, int]]


class Live(NamedTuple):
    """What needs the program and the data, and so is lost when a fit is saved or pickled.

    `locate` finds the stretches with an effect, and `refit` fits part of the rows again. A program
    that only NUTS can run has neither.
    """

    problem: "Problem"
    locate: Callable[["Result", bool], tuple[dict[str, Spans], list[str]]] | None = None
    refit: "Refit | None" = None


@dataclass(eq=False)
class Later:
    """What takes long, and so is worked out only when it is asked for. It is then kept and saved.

    Attributes:
        spans: for each probable curve, draws of where its effect lies.
        spans_are_sampled: whether those come from the fit's own sampler.
        rises: by how much each covariate is raised in its worked example.
        validation, not_validated: the cross-validation, or why none could be made.
        prior_probability: per covariate, its probability before the data was seen.
        if_included: by name, draws of an unselected covariate's coefficients given that it is in.
        ruled_out: by name, the upper bound on a covariate's share of the variance if it is in.
        other_priors: by the name of a prior, the covariates' probabilities under it.
        directions: by name, what a new curve's shape is measured against.
        costs: the rows of the latest `Location.cost`.
    """

    spans: dict[str, Spans] | None = None
    spans_are_sampled: bool = False
    rises: dict[str, Rise] | None = None
    validation: Validation | None = None
    not_validated: str = ""
    prior_probability: np.ndarray | None = None
    if_included: dict[str, np.ndarray] = field(default_factory=dict)
    ruled_out: dict[str, float] = field(default_factory=dict)
    other_priors: dict[str, np.ndarray] | None = None
    directions: dict[str, Directions] | None = None
    costs: Sequence[Cost] = ()


@dataclass(frozen=True, eq=False)
class Result:
    """Arrays per covariate follow `design.modelled`.

    Attributes:
        variance_share: per covariate, the share of the response's variance that it explains.
        interchangeable: sets of covariates that stand in for each other.
        checks: the outcome for each assumption.
        notes: warnings that belong to no check.
        metrics, settings: as `Fit` shows them, but for VEM's ELBO, which waits for the draws.
        origin: the files and the command that it came from, by their headings in the report.
    """

    design: FittedDesign
    family: Family
    posterior: Posterior
    rows: KeptRows
    variance_share: np.ndarray
    interchangeable: Subsets
    checks: Mapping[str, Check]
    notes: Sequence[str]
    metrics: Mapping[str, Any]
    settings: Mapping[str, Any]
    origin: Mapping[str, str] = field(default_factory=dict)
    later: Later = field(default_factory=Later)
    live: Live | None = None

    @property
    def warnings(self) -> list[str]:
        failed = (check for check in self.checks.values() if check.warns and not check.passed)
        return [*one_of_each_kind(self.notes), *(check.warning for check in failed)]

    @property
    def all_metrics(self) -> Mapping[str, Any]:
        """With VEM's ELBO. A transform of the response shifts it as it does the evidence."""
        if "log_evidence" not in self.posterior.metrics:
            return self.metrics
        shift = self.metrics["log_evidence"] - self.posterior.metrics["log_evidence"]
        return {**self.metrics, "elbo": self.posterior.draws.posterior.attrs["elbo"] + shift}

    @property
    def batch(self) -> str | None:
        """The label whose levels cross-validation keeps whole: the first of any batches."""
        group = self.settings["group"]
        return group[0] if isinstance(group, list) else group

    @property
    def landmark(self) -> float | None:
        """The time that survival is counted from, if the fit was given one."""
        return self.settings.get("landmark")

    def probability_of(self, name: str) -> float:
        """That a covariate matters; 0 for one that was left out as constant."""
        index = self.design.index
        return float(self.posterior.inclusion[index[name]]) if name in index else 0.0

    @cached_property
    def dispensable(self) -> list[str]:
        """The covariates that new data may lack, because they hardly matter."""
        is_slight = (self.posterior.inclusion < 0.5) & (abs(self.variance_share) < _HARDLY_MATTERS)
        return [name for name, j in self.design.index.items() if is_slight[j]]

    @cached_property
    def follow_up(self) -> "FollowUp | None":
        """What answers the questions that need the program. A loaded fit has none."""
        if self.live is None:
            return None
        from curvesift.infer.vem.follow_up import FollowUp

        return FollowUp(self.live.problem, self.posterior.mixture, bool(self.posterior.params))

    def further(self, kind: str, least: float = -1.0) -> list[Further]:
        """The terms of one kind with over the `least` probability, the most probable first."""
        pairs = zip(self.design.term_columns, self.posterior.term_probability.tolist(), strict=True)
        found = [Further(*own, p) for own, p in pairs if own[0].kind == kind and p > least]
        return sorted(found, key=lambda each: -each.probability)

    @cached_property
    def bend(self) -> np.ndarray | None:
        """Per covariate, the probability that its effect bends; None for a linear fit."""
        if not self.design.is_flexible:
            return None
        found = {own.term.name: own.probability for own in self.further("bend")}
        return np.array([found.get(source.name, 0.0) for source in self.design.modelled])

    def is_bent(self, source: Source) -> bool:
        """Whether its effect, if it has one, is more probably bent than linear."""
        place = self.design.index.get(source.name)
        if self.bend is None or place is None:
            return False
        return bool(self.bend[place] > self.posterior.inclusion[place] / 2)

    @cached_property
    def by_class(self) -> dict[str, "Result"]:
        """If each class has a predictor of its own: the fit as seen from each class. Else empty.

        Such a view is an ordinary result with one predictor: the class's logit, less the mean of
        all the logits. So bands, signs, tables and pictures need know nothing of classes.
        """
        if not self.family.predictors:
            return {}
        weights = self.family.by_class(np.eye(self.family.predictors[0])).T
        return dict(
            zip(self.design.classes, map(self._view, self.design.classes, weights), strict=True)
        )

    def _view(self, label: str, weights: np.ndarray) -> "Result":
        whole = self.posterior
        return replace(
            self,
            design=replace(self.design, classes=("the average class", label)),
            family=OneClass(),
            posterior=replace(
                whole,
                estimate=whole.estimate.along(weights),
                draw=lambda: whole.draws.along(weights),
            ),
        )

    @property
    def can_locate(self) -> bool:
        """Whether summaries lead with stretches. The paper's method has none of the additions."""
        has_curves = any(source.kind == "curve" for source in self.design.modelled)
        is_possible = self.live and self.live.locate and self.settings["shape"]
        return has_curves and bool(self.later.spans is not None or is_possible)

    def located(self) -> dict[str, Spans]:
        """For each probable curve, draws of where its effect lies."""
        if self.later.spans is None:
            if self.live is None or self.live.locate is None:
                raise InputError(
                    "This fit has not been located, and cannot be: it was stored without its "
                    "stretches, or its program is one that only NUTS can fit. Fit the data again, "
                    "with cs.Model or its predictor."
                )
            self.later.spans = self.live.locate(self, False)[0]
        return self.later.spans

    def __getstate__(self) -> dict[str, Any]:
        """A program may not allow pickling, so it is dropped once the stretches are found."""
        if self.can_locate:
            self.located()
        return vars(replace(self, family=self.family.without_program(), live=None))
