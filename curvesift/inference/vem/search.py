"""A deterministic, best-first search for the subsets that hold the posterior mass."""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import lsqr

from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.posterior import Problem
from curvesift.inference.vem.gaussian import GaussianLikelihood
from curvesift.inference.vem.quadrature import QuadratureLikelihood
from curvesift.inference.vem.ridge import Likelihood, State
from curvesift.inference.vem.screening import Screener
from curvesift.inference.vem.subset import Component, Subset, SubsetModel

# A subset this many nats below the best is not worth remembering.
_NEGLIGIBLE = 16.0
# Up to this many columns, a search also starts from the subset of all covariates.
_FULL_START_COLUMNS = 300
_RIDGE_START_SIZE = 8


class Proposal(NamedTuple):
    """A subset not yet fitted: its estimated log weight, and where its fit would start."""

    log_weight: float
    parent: Subset
    lambda2: float


class Search:
    """Holds every subset fitted so far; `explore` can be called again to go further."""

    def __init__(self, problem: Problem, tick: Callable[[], object] = lambda: None) -> None:
        self.problem, self.tick = problem, tick
        self.hierarchy: Hierarchy = problem.hierarchy
        gaussian = self.hierarchy.family.name == "gaussian"
        kind = GaussianLikelihood if gaussian else QuadratureLikelihood
        self.likelihood: Likelihood = kind(self.hierarchy, problem.prepared)
        self.screener = Screener(self.hierarchy, self.likelihood)
        self.optional = ~np.array(self.hierarchy.always)
        self.forced: Subset = tuple(np.flatnonzero(~self.optional).tolist())
        self.components: dict[Subset, Component] = {}
        self.log_weights: dict[Subset, float] = {}
        self.proposals: dict[Subset, Proposal] = {}
        self.screened: set[Subset] = set()
        self.exchanged: set[Subset] = set()
        self.indispensable: set[int] = set()
        self.best = self.forced
        self.log_total = -np.inf
        self.fit(self.forced)

    def model(self, subset: Subset) -> SubsetModel:
        return SubsetModel(self.hierarchy, self.likelihood, subset)

    def fit(
        self, subset: Subset, parent: Subset | None = None, lambda2: float | None = None
    ) -> None:
        if subset in self.components:
            return
        with np.errstate(all="ignore"):  # A wild trial step is rejected by its ELBO.
            component = self.model(subset).fit(self._start(subset, parent, lambda2))
        log_weight = component.log_evidence + self.log_prior(subset)
        self.tick()
        self.proposals.pop(subset, None)
        self.components[subset], self.log_weights[subset] = component, log_weight
        self.log_total = np.logaddexp(self.log_total, log_weight)
        if log_weight > self.log_weights[self.best]:
            self.best = subset

    def log_prior(self, subset: Subset) -> float:
        z = np.zeros(self.optional.size, dtype=bool)
        z[list(subset)] = True
        return self.hierarchy.inclusion.log_marginal(z[self.optional])

    def _start(self, subset: Subset, parent: Subset | None, lambda2: float | None) -> State:
        """The parent's state; a newcomer's η is its λ², as it would be with no data."""
        sizes, known = self.hierarchy.sizes, {}
        rest = self.likelihood.first_state() if parent is None else self.components[parent].state
        for j in parent or ():
            known[j], rest = rest.logs[: sizes[j]], State(rest.logs[sizes[j] :], rest.sites)
        blocks = [
            known[j]
            if j in known
            else np.full(sizes[j], np.log(lambda2 or self.hierarchy.slab.value[j]))
            for j in subset
        ]
        return State(np.concatenate([*blocks, rest.logs]), rest.sites)

    def seed(self, subsets: Iterable[Subset]) -> None:
        for subset in subsets:
            self.fit(subset, self.best)

    def seed_from_above(self) -> None:
        """Covariates that matter only together are invisible to additions one at a time."""
        layout, chosen = self.hierarchy.layout, np.arange(self.optional.size)
        if layout.owner.size > _FULL_START_COLUMNS:
            strength = np.add.reduceat(self._ridge_on_everything() ** 2, layout.starts[:-1])
            chosen = np.argsort(-strength)[:_RIDGE_START_SIZE]
        subset = tuple(sorted({*chosen.tolist(), *self.forced}))
        self.fit(subset, self.best)
        while True:
            smaller = list(self._removals(subset).values())
            for candidate in smaller:
                self.fit(candidate, subset)
            top = max(smaller, key=self.log_weights.__getitem__, default=subset)
            if self.log_weights[top] <= self.log_weights[subset]:
                return
            subset = top

    def _ridge_on_everything(self) -> np.ndarray:
        """Coefficients of every column at once, for what the best subset leaves unexplained."""
        model, component = self.model(self.best), self.components[self.best]
        residual = model.working(component, model.regression(component)).residual
        matrix = self.likelihood.matrix[:, : self.hierarchy.layout.owner.size]
        return lsqr(matrix, residual, damp=1.0, iter_lim=30)[0]

    def enumerate(self) -> None:
        candidates = np.flatnonzero(self.optional).tolist()
        everything = tuple(range(self.optional.size))
        self.fit(everything, self.best)
        for size in range(len(candidates)):
            for chosen in combinations(candidates, size):
                self.fit(tuple(sorted(chosen + self.forced)), everything)

    def explore(self, tolerance: float, budget: int) -> bool:
        """Add, drop and swap until under `tolerance` of the mass seems unfitted, if `budget` lasts."""
        while len(self.components) < budget:
            self.climb(budget)
            if (subset := self._heaviest(self.exchanged, 2 * tolerance)) is not None:
                self._exchange(subset)
            elif (subset := self._heaviest(self.screened, tolerance / 4)) is not None:
                self._screen(subset)
            elif self.missing_mass() > tolerance:
                for subset in self._next_batch(tolerance)[: budget - len(self.components)]:
                    self.fit(subset, *self.proposals[subset][1:])
            else:
                return True
        return False

    def climb(self, budget: int) -> None:
        """Fit proposals for as long as one promises to beat the best subset."""
        self._screen(self.best)
        while len(self.components) < budget and (top := self._top_proposal()) is not None:
            self.fit(top, *self.proposals[top][1:])
            self._screen(self.best)

    def _top_proposal(self) -> Subset | None:
        """The best proposal, if it promises to beat every fitted subset."""
        top = max(self.proposals, key=lambda s: self.proposals[s].log_weight, default=None)
        promising = top is not None and self.proposals[top][0] > self.log_weights[self.best]
        return top if promising else None

    def _heaviest(self, done: set[Subset], share: float) -> Subset | None:
        least = min(self.log_total + np.log(share), self.log_weights[self.best])
        waiting = (s for s, weight in self.log_weights.items() if weight >= least and s not in done)
        return max(waiting, key=self.log_weights.__getitem__, default=None)

    def _next_batch(self, tolerance: float) -> list[Subset]:
        ranked = sorted(self.proposals, key=lambda s: -self.proposals[s].log_weight)
        shares = np.exp([self.proposals[s].log_weight - self.log_total for s in ranked])
        needed = np.searchsorted(np.cumsum(shares), shares.sum() - tolerance) + 1
        return ranked[: min(needed, max(4, len(self.components) // 2))]

    def missing_mass(self) -> float:
        """The estimated share of the posterior in subsets that were proposed but not fitted."""
        weights = [proposal.log_weight for proposal in self.proposals.values()]
        missing = np.logaddexp.reduce(weights, initial=-np.inf)
        return float(np.exp(missing - np.logaddexp(missing, self.log_total)))

    def _screen(self, parent: Subset) -> None:
        """Propose every addition to `parent`."""
        if parent in self.screened:
            return
        self.screened.add(parent)
        if len(parent) == self.optional.size:
            return
        gain, lambda2 = self.screener.screen(self.model(parent), self.components[parent])
        gain[self.optional] += self.hierarchy.inclusion.log_odds(len(parent) - len(self.forced))
        gain[list(parent)] = -np.inf
        estimates = self.log_weights[parent] + gain
        for j in np.flatnonzero(estimates > self.log_weights[self.best] - _NEGLIGIBLE).tolist():
            subset = tuple(sorted((*parent, j)))
            earlier = self.proposals.get(subset)
            if subset not in self.components and (earlier is None or earlier[0] < estimates[j]):
                self.proposals[subset] = Proposal(estimates[j], parent, lambda2[j])

    def _removals(self, subset: Subset) -> dict[int, Subset]:
        return {j: tuple(k for k in subset if k != j) for j in subset if self.optional[j]}

    def _exchange(self, subset: Subset) -> None:
        """Fit every removal from `subset`, and propose every swap."""
        self.exchanged.add(subset)
        is_best = subset == self.best
        if is_best:
            self.indispensable = set()
        for j, smaller in self._removals(subset).items():
            if j in self.indispensable:
                continue
            proposed = len(self.proposals)
            self.fit(smaller, subset)
            fresh = smaller not in self.screened
            self._screen(smaller)
            hopeless = self.log_weights[smaller] < self.log_weights[subset] - _NEGLIGIBLE
            if is_best and fresh and hopeless and len(self.proposals) <= proposed:
                self.indispensable.add(j)

    def weights(self) -> dict[Subset, float]:
        """q(z), most probable first."""
        ranked = sorted(self.log_weights.items(), key=lambda item: -item[1])
        return {subset: float(np.exp(weight - self.log_total)) for subset, weight in ranked}

    def inclusion(self) -> np.ndarray:
        probabilities = np.zeros(self.optional.size)
        for subset, weight in self.weights().items():
            probabilities[list(subset)] += weight
        return np.where(self.optional, np.minimum(probabilities, 1.0), 1.0)
