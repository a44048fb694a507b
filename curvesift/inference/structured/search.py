"""A deterministic, best-first search for the subsets that hold the posterior mass."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.special import softmax

from curvesift.inference.problem import Problem
from curvesift.inference.structured.frontier import Frontier, Proposal
from curvesift.inference.structured.gaussian import GaussianLikelihood
from curvesift.inference.structured.quadrature import QuadratureLikelihood
from curvesift.inference.structured.ridge import Likelihood, State
from curvesift.inference.structured.screening import Screener, shortlist
from curvesift.inference.structured.subset import Component, Subset, SubsetModel

# A subset this many nats below the best is not worth remembering.
_NEGLIGIBLE = 14.0
# Up to this many columns, a search also starts from the subset of all covariates.
_FULL_START_COLUMNS = 300


class Search:
    """Holds every subset fitted so far; `explore` can be called again to go further.

    A subset is first proposed with a cheap estimate of its weight, then fitted, then screened for
    additions and removals. The heaviest are also exchanged: each member is swapped for others.
    """

    def __init__(self, problem: Problem, tick: Callable[[], object] = lambda: None) -> None:
        self.problem, self.hierarchy, self.tick = problem, problem.hierarchy, tick
        kind = GaussianLikelihood if self.hierarchy.family.is_conjugate else QuadratureLikelihood
        self.likelihood: Likelihood = kind(self.hierarchy, problem.prepared)
        self.screener = Screener(self.hierarchy, self.likelihood)
        self.optional = ~np.array(self.hierarchy.always)
        self.forced: Subset = tuple(np.flatnonzero(~self.optional).tolist())
        self.components: dict[Subset, Component] = {}
        self.log_weights: dict[Subset, float] = {}
        self.frontier = Frontier()
        # Per screened subset, the log weight of it and its neighbours together.
        self.screened: dict[Subset, float] = {}
        self.exchanged: set[Subset] = set()
        self.indispensable: set[int] = set()
        self.best, self.log_total = self.forced, -np.inf
        self.fit(self.forced)

    def model(self, subset: Subset) -> SubsetModel:
        return SubsetModel(self.hierarchy, self.likelihood, subset)

    def fit(
        self,
        subset: Subset,
        parent: Subset | None = None,
        lambda2: np.ndarray | float | None = None,
    ) -> None:
        """Start from `parent`; covariates new to it start from `lambda2`, or from their prior."""
        if subset in self.components:
            return
        with np.errstate(all="ignore"):  # A wild trial step is rejected by its ELBO.
            component = self.model(subset).fit(self._start(subset, parent, lambda2))
        log_weight = component.log_evidence + self.log_prior(subset)
        self.tick()
        self.frontier.discard(subset)
        self.components[subset], self.log_weights[subset] = component, log_weight
        self.log_total = np.logaddexp(self.log_total, log_weight)
        if log_weight > self.log_weights[self.best]:
            self.best = subset

    def log_prior(self, subset: Subset) -> float:
        z = np.zeros(self.optional.size, dtype=bool)
        z[list(subset)] = True
        return self.hierarchy.inclusion.log_marginal(z[self.optional])

    def _start(
        self, subset: Subset, parent: Subset | None, lambda2: np.ndarray | float | None
    ) -> State:
        """The parent's state; a newcomer's η is its λ², as it would be with no data."""
        sizes, known = self.hierarchy.sizes, {}
        rest = self.likelihood.first_state() if parent is None else self.components[parent].state
        for j in parent or ():
            known[j], rest = rest.logs[: sizes[j]], State(rest.logs[sizes[j] :], rest.sites)
        rates = self.hierarchy.slab.value[list(subset)] if lambda2 is None else lambda2
        pairs = zip(subset, np.log(rates) + np.zeros(len(subset)), strict=True)
        blocks = [known[j] if j in known else np.full(sizes[j], rate) for j, rate in pairs]
        return State(np.concatenate([*blocks, rest.logs]), rest.sites)

    def fit_like(self, component: Component) -> None:
        """Fit a subset that another search has found."""
        self.fit(component.subset, self.best, component.lambda2)

    def seed_from_above(self) -> None:
        """Covariates that matter only together are invisible to additions one at a time."""
        chosen = set(range(self.optional.size))
        if self.hierarchy.layout.owner.size > _FULL_START_COLUMNS:
            chosen = shortlist(
                self.likelihood.matrix, self.hierarchy.layout, self._working_residual()
            )
        large = tuple(sorted({*chosen, *self.best}))
        self.fit(large, self.best)
        pairs = zip(large, self.components[large].contributions, strict=True)
        self.fit(tuple(j for j, gain in pairs if gain > 0 or not self.optional[j]), large)

    def _working_residual(self) -> np.ndarray:
        model, component = self.model(self.best), self.components[self.best]
        return model.working(component, model.regression(component)).residual

    def residuals(self) -> np.ndarray:
        """What the best subset leaves unexplained in each of the design's rows."""
        if not self.hierarchy.is_conjugate:
            return self._working_residual()
        model, design = self.model(self.best), self.problem.design
        b = np.zeros(self.likelihood.matrix.shape[1])
        b[model.with_intercept] = model.regression(self.components[self.best]).normal.mean
        coefficients = self.hierarchy.coefficients(b[: design.n_columns])
        return self.problem.prepared.y - design.matrix @ coefficients

    def enumerate(self) -> None:
        candidates = np.flatnonzero(self.optional).tolist()
        everything = tuple(range(self.optional.size))
        self.fit(everything, self.best)
        for size in range(len(candidates)):
            for chosen in combinations(candidates, size):
                self.fit(tuple(sorted(chosen + self.forced)), everything)

    def climb(self, budget: int) -> None:
        """Fit proposals for as long as one promises to beat the best subset."""
        self._screen(self.best)
        while len(self.components) < budget:
            if (top := self.frontier.top(self.log_weights[self.best])) is None:
                return
            self.fit(*top[1:])
            self._screen(self.best)

    def explore(self, tolerance: float, budget: int) -> bool:
        """Whether the unexplored share of the mass fell to about `tolerance` within `budget`."""
        while len(self.components) < budget:
            self.climb(budget)
            ranked = self.weights()
            heavy = [s for s, share in ranked.items() if share >= 4 * tolerance or s == self.best]
            unscreened = [s for s in ranked if s not in self.screened]
            if waiting := [s for s in heavy if s not in self.exchanged]:
                self._exchange(waiting[0])
            elif (excess := self.frontier.mass(self.log_total) - tolerance) > 0:
                self._fit_proposals(excess, min(budget, 3 * len(self.components) // 2 + 4))
            elif unscreened and (
                ranked[unscreened[0]] > 2 * tolerance or self._beyond_frontier() > 4 * tolerance
            ):
                for subset in unscreened[: 1 + len(unscreened) // 8]:
                    self._screen(subset)
            else:
                return True
        return False

    def _fit_proposals(self, share: float, budget: int) -> None:
        while share > 0 and len(self.components) < budget and (top := self.frontier.top()):
            share -= np.exp(min(top.log_weight - self.log_total, 0))
            self.fit(*top[1:])

    def _beyond_frontier(self) -> float:
        """A guess at the mass around unscreened subsets, from the mass around the best one."""
        nearby = np.expm1(
            min(self.screened.get(self.best, np.inf) - self.log_weights[self.best], 1)
        )
        unscreened = sum(share for s, share in self.weights().items() if s not in self.screened)
        return float(unscreened * nearby / 2)

    def missing_mass(self) -> float:
        """The estimated share of the posterior in subsets that were not fitted."""
        if len(self.components) == 2 ** int(self.optional.sum()):
            return 0.0
        missing = self.frontier.mass(self.log_total) + self._beyond_frontier()
        return missing / (1 + missing)

    def _screen(self, parent: Subset) -> None:
        """Propose every addition to `parent` and every removal from it."""
        if parent in self.screened:
            return
        component, members = self.components[parent], list(parent)
        gain, lambda2 = np.zeros(self.optional.size), np.zeros(self.optional.size)
        if len(parent) < self.optional.size:
            gain, lambda2 = self.screener.screen(self.model(parent), component)
        gain[members] = component.contributions
        inside = np.zeros(gain.size, dtype=bool)
        inside[members] = True
        others = len(parent) - len(self.forced) - inside[self.optional]
        gain[self.optional] += self.hierarchy.inclusion.log_odds(others)
        here = self.log_weights[parent]
        estimates = np.where(self.optional, here + np.where(inside, -gain, gain), -np.inf)
        self.screened[parent] = np.logaddexp.reduce(estimates, initial=here)
        for j in np.flatnonzero(estimates > self.log_weights[self.best] - _NEGLIGIBLE).tolist():
            subset = tuple(sorted(set(parent) ^ {j}))
            if subset not in self.components:
                self.frontier.offer(Proposal(estimates[j], subset, parent, lambda2[j] or None))

    def _exchange(self, subset: Subset) -> None:
        """Fit every removal from `subset` and screen it, which proposes every swap."""
        self.exchanged.add(subset)
        is_best = subset == self.best
        if is_best:
            self.indispensable = set()
        for j in subset:
            if self.optional[j] and j not in self.indispensable:
                smaller = tuple(k for k in subset if k != j)
                self.fit(smaller, subset)
                fresh, proposed = smaller not in self.screened, len(self.frontier)
                self._screen(smaller)
                hopeless = self.log_weights[smaller] < self.log_weights[subset] - _NEGLIGIBLE
                if is_best and fresh and hopeless and len(self.frontier) == proposed:
                    self.indispensable.add(j)

    def weights(self) -> dict[Subset, float]:
        """q(z), most probable first."""
        ranked = sorted(self.log_weights, key=self.log_weights.__getitem__, reverse=True)
        shares = np.exp(np.array([self.log_weights[subset] for subset in ranked]) - self.log_total)
        return dict(zip(ranked, shares.tolist(), strict=True))

    def inclusion(self, among: list[Subset] | None = None) -> np.ndarray:
        """Each covariate's probability, if only the subsets `among` were possible."""
        subsets = among or list(self.log_weights)
        weights = np.array([self.log_weights[subset] for subset in subsets])
        probabilities = np.zeros(self.optional.size)
        for subset, share in zip(subsets, softmax(weights), strict=True):
            probabilities[list(subset)] += share
        return probabilities
