"""A deterministic, best-first search for the subsets that hold the posterior mass."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from curvesift.inference.problem import Problem
from curvesift.inference.structured.cavity import Cavity
from curvesift.inference.structured.frontier import Frontier, Proposal
from curvesift.inference.structured.gaussian import GaussianLikelihood
from curvesift.inference.structured.quadrature import QuadratureLikelihood
from curvesift.inference.structured.shortlist import shortlist
from curvesift.inference.structured.subset import (
    Choice,
    Columns,
    Component,
    Start,
    Subset,
    SubsetModel,
)
from curvesift.inference.structured.weighing import Weigher

# A subset this many nats below the best is not worth remembering.
_NEGLIGIBLE = 14.0
# Up to this many columns, a search also starts from the subset of all covariates.
_FULL_START_COLUMNS = 300
# In multiples of the tolerance: subsets this heavy are screened, and these are exchanged too.
_SCREENED, _EXCHANGED = 4, 30


class Screen(NamedTuple):
    """Per term, its log odds of being on given the rest of a subset; per outsider, its forms."""

    log_odds: np.ndarray
    choices: dict[int, Choice]


class Search:
    """Holds every subset fitted so far; `explore` can be called again to go further.

    A subset is first proposed with a cheap estimate of its weight, then fitted, then screened for
    additions and removals. The heaviest are also exchanged: each member is swapped for others.
    """

    def __init__(self, problem: Problem, tick: Callable[[], object] = lambda: None) -> None:
        self.problem, self.hierarchy, self.tick = problem, problem.hierarchy, tick
        kind = GaussianLikelihood if self.hierarchy.family.is_conjugate else QuadratureLikelihood
        self.weigher = Weigher(Columns(self.hierarchy, kind(self.hierarchy, problem.prepared)))
        self.optional = self.hierarchy.is_optional
        self.forced: Subset = tuple(np.flatnonzero(~self.optional).tolist())
        self.components: dict[Subset, Component] = {}
        self.log_weights: dict[Subset, float] = {}
        self.frontier = Frontier()
        self.screens: dict[Subset, Screen] = {}
        self.exchanged: set[Subset] = set()
        self.indispensable: set[int] = set()
        self.best, self.log_total = self.forced, -np.inf
        self.fit(self.forced)

    def fit(
        self,
        subset: Subset,
        parent: Subset | None = None,
        starts: Mapping[int, Start] | None = None,
    ) -> None:
        """Start from `parent`, but for the terms in `starts`."""
        if subset in self.components:
            return
        earlier = None if parent is None else self.components[parent]
        component = self.weigher.fit(subset, earlier, starts or {})
        log_weight = component.log_evidence + self.hierarchy.log_prior(subset)
        self.tick()
        self.frontier.discard(subset)
        self.components[subset], self.log_weights[subset] = component, log_weight
        self.log_total = np.logaddexp(self.log_total, log_weight)
        if log_weight > self.log_weights[self.best]:
            self.best = subset

    def cavity(self, subset: Subset) -> Cavity:
        return self.weigher.cavity(self.components[subset])

    def on_rows(self, component: Component) -> Cavity:
        """A cavity on the data's own rows, for columns that the design does not hold."""
        regression = self.weigher.model(component).regression(component)
        return Cavity(
            SubsetModel(self._row_columns, component.subset, component.forms), component, regression
        )

    @cached_property
    def _row_columns(self) -> Columns:
        if not self.hierarchy.is_conjugate:
            return self.weigher.columns
        return Columns(
            self.hierarchy, GaussianLikelihood(self.hierarchy, self.problem.prepared, on_rows=True)
        )

    def closed(self, terms: Iterable[int]) -> Subset:
        """With the forced terms, and the linear term before each bend."""
        on = {*terms, *self.forced}
        return tuple(sorted(on | {term - 1 for term in on if self.hierarchy.is_bend[term]}))

    def without(self, subset: Subset, removed: Iterable[int]) -> Subset:
        """A bend goes when its linear term does."""
        gone, bend = set(removed), self.hierarchy.is_bend
        return tuple(t for t in subset if t not in gone and not (bend[t] and t - 1 in gone))

    def seed_from_above(self) -> None:
        """Covariates that matter only together are invisible to additions one at a time."""
        hierarchy = self.hierarchy
        linear = np.flatnonzero(~hierarchy.is_bend).tolist()
        if sum(hierarchy.bundles[term][0].size for term in linear) > _FULL_START_COLUMNS:
            cavity = self.cavity(self.best)
            matrix = hierarchy.map_columns(cavity.model.whole.matrix)
            linear = list(shortlist(matrix, hierarchy.layout, cavity.working.residual))
        large = self.closed([*linear, *self.best])
        self.fit(large, self.best)
        self._prune(large)

    def _prune(self, subset: Subset) -> None:
        """Fit the subset without all the terms that add nothing to it."""
        gains = dict(zip(subset, self.components[subset].contributions, strict=True))
        self.fit(self.closed(term for term in subset if gains[term] > 0), subset)

    def climb(self, budget: int) -> None:
        """Fit proposals for as long as one promises to beat the best subset."""
        while len(self.components) < budget:
            if self.best not in self.screens:
                self._stride(self.best, self.screen(self.best))
            elif (top := self.frontier.top(self.log_weights[self.best])) is not None:
                self.fit(*top[1:])
            else:
                return

    def _stride(self, subset: Subset, screen: Screen) -> None:
        """Grow by half at once, so that many relevant terms take few steps."""
        wanted = [term for term in screen.choices if screen.log_odds[term] > 0]
        wanted = sorted(wanted, key=lambda term: -screen.log_odds[term])[: len(subset) // 2]
        if len(wanted) > 1:
            larger = self.closed([*subset, *wanted])
            self.fit(larger, subset, _starts(larger, screen.choices))
            self._prune(larger)

    def explore(self, tolerance: float, budget: int) -> bool:
        """Whether, within `budget`, every subset above `tolerance` times the best was fitted."""
        while len(self.components) < budget:
            self.climb(budget)
            least = self.log_weights[self.best] + np.log(tolerance)
            ranked = sorted(self.log_weights, key=self.log_weights.__getitem__, reverse=True)
            heavy = (
                s
                for s in ranked
                if s == self.best or self.log_weights[s] > least + np.log(_EXCHANGED)
            )
            notable = (s for s in ranked if self.log_weights[s] > least + np.log(_SCREENED))
            if (subset := next((s for s in heavy if s not in self.exchanged), None)) is not None:
                self._exchange(subset)
            elif (subset := next((s for s in notable if s not in self.screens), None)) is not None:
                self.screen(subset)
            elif (top := self.frontier.top(least)) is not None:
                self.fit(*top[1:])
            else:
                return True
        return False

    def doubt(self) -> float:
        """How many terms would be expected to differ from the best subset, one at a time."""
        return float(expit(-np.abs(self.screen(self.best).log_odds)).sum())

    def exceeds(self, tolerance: float, count: int) -> bool:
        """Whether more subsets than `count` would pass `tolerance`, were the terms independent."""
        costs, most = np.zeros(1), -np.log(tolerance)
        for cost in np.abs(self.screen(self.best).log_odds):
            costs = np.append(costs, costs[costs + cost < most] + cost)
            if costs.size > count:
                return True
        return False

    def screen(self, parent: Subset) -> Screen:
        """Propose every addition to `parent` and every removal from it."""
        if parent not in self.screens:
            here = self.log_weights[parent]
            log_odds, choices = self._additions(self.cavity(parent), parent, here)
            for term, loss in self._losses(parent).items():
                smaller = self.without(parent, [term])
                log_odds[term] = loss
                self._offer(Proposal(here - loss, smaller, parent, {}))
            log_odds[list(self.forced)] = np.inf
            self.screens[parent] = Screen(log_odds, choices)
        return self.screens[parent]

    def _losses(self, subset: Subset) -> dict[int, float]:
        """The log weight that removing each optional term would lose."""
        gains = dict(zip(subset, self.components[subset].contributions, strict=True))
        log_prior, losses = self.hierarchy.log_prior(subset), {}
        for term in filter(self.optional.__getitem__, subset):
            smaller = self.without(subset, [term])
            gone = tuple(t for t in subset if t not in smaller)
            losses[term] = sum(gains[t] for t in gone)
            if len(gone) > 1:
                # A term and its bend partly stand in for each other, so together they lose more.
                own_gain = self.cavity(subset).own_gain
                losses[term] += own_gain(gone) - sum(own_gain((t,)) for t in gone)
            losses[term] += log_prior - self.hierarchy.log_prior(smaller)
        return losses

    def _additions(
        self, cavity: Cavity, base: Subset, log_weight: float, without: Subset = ()
    ) -> tuple[np.ndarray, dict[int, Choice]]:
        """Propose each outside term beside `base`: the cavity's subset, less any `without`."""
        hierarchy, parent = self.hierarchy, cavity.component.subset
        log_odds, choices = np.full(self.optional.size, -np.inf), dict[int, Choice]()
        outside = sorted(set(range(self.optional.size)) - set(parent))
        if not outside:
            return log_odds, choices
        profile = cavity.profile(
            [b for t in outside for b in hierarchy.bundles[t]], without=without
        )
        weights, log_lambda2 = profile.weighed(self.weigher.grid, cavity.component.rates)
        log_odds[outside] = profile.by_term(weights)
        log_odds += self.prior_odds(base)
        for term in (t for t in outside if hierarchy.is_bend[t] and t - 1 not in base):
            log_odds[term] += log_odds[term - 1]
        choices = dict(zip(outside, profile.choices(weights, log_lambda2), strict=True))
        least = self.log_weights[self.best] - _NEGLIGIBLE - log_weight
        for term in np.flatnonzero(log_odds > least).tolist():
            larger = self.closed([*base, term])
            self._offer(
                Proposal(log_weight + log_odds[term], larger, parent, _starts(larger, choices))
            )
        return log_odds, choices

    def prior_odds(self, base: Subset) -> np.ndarray:
        """Of adding a covariate without its bend, or a bend to its covariate."""
        hierarchy = self.hierarchy
        bend, candidates = hierarchy.is_bend, self.optional & ~hierarchy.is_bend
        odds, chance = np.zeros(bend.size), hierarchy.bend_chance[bend]
        if (count := candidates[list(base)].sum()) < candidates.sum():
            odds[candidates] = hierarchy.inclusion.log_odds(count)
        odds[bend] = np.log(chance / (1 - chance))
        odds[np.flatnonzero(bend) - 1] += np.log1p(-chance)
        return odds

    def _offer(self, proposal: Proposal) -> None:
        worthy = proposal.log_weight > self.log_weights[self.best] - _NEGLIGIBLE
        if worthy and proposal.subset not in self.components:
            self.frontier.offer(proposal)

    def _exchange(self, subset: Subset) -> None:
        """Propose every swap of a member for another term."""
        self.exchanged.add(subset)
        is_best, cavity = subset == self.best, self.cavity(subset)
        if is_best:
            self.indispensable = set()
        for term, loss in self._losses(subset).items():
            smaller = self.without(subset, [term])
            if term in self.indispensable or len(subset) == self.optional.size:
                continue
            gone = tuple(t for t in subset if t not in smaller)
            gain, _ = self._additions(cavity, smaller, self.log_weights[subset] - loss, gone)
            if is_best and loss - gain.max(initial=0.0) > _NEGLIGIBLE:
                self.indispensable.add(term)


def _starts(subset: Subset, choices: Mapping[int, Choice]) -> dict[int, Start]:
    return {term: choices[term].best for term in subset if term in choices}
