"""Find the most probable subset of the terms, with its forms and scales.

The search alternates two steps until the subset stays the same. A greedy walk gives each term its
most probable setting in the working regression; then variational EM fits that subset, which gives
the next working regression. It starts once from no terms and once from many, since covariates
that matter only together are invisible to additions one at a time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from curvesift.inference.collapsed.evidence import Configuration, Evidence, Setting, without
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.structured.ridge import Parameters
from curvesift.inference.structured.subset import Component
from curvesift.inference.structured.subsets import Subsets

# Two or three rounds are usual. The limit only ends a cycle between subsets that are about equal.
_MOST_ROUNDS = 10
# The start from many terms has all of them up to this many columns, which is still a quick fit.
# Beyond that it has this many of the strongest, and as many pairs of the most alike.
_FULL_START_COLUMNS = 300
_SHORTLIST = 6
# Terms whose main directions are correlated by this much can stand in for each other.
_ALIKE = 0.9


@dataclass(eq=False)
class Mode:
    """A fitted subset that no single step improves, with the evidence of its working regression."""

    subsets: Subsets
    component: Component
    evidence: Evidence

    @cached_property
    def on(self) -> dict[int, Setting]:
        return self.subsets.configuration(self.component)

    @cached_property
    def log_weight(self) -> float:
        """The subset's log evidence plus its log prior."""
        prior = self.subsets.hierarchy.terms.log_probability(self.on)
        return self.subsets.log_evidence(self.component, self.evidence) + prior

    @cached_property
    def log_odds(self) -> np.ndarray:
        """Of adding each term that is off, with any parents that it lacks; infinite if it is on."""
        return addition_odds(Walk(self.evidence, self.subsets.hierarchy.terms, self.on))

    @cached_property
    def order(self) -> np.ndarray:
        """All terms by their evidence, which no order of the covariates changes."""
        members = ranked(Walk(self.evidence, self.subsets.hierarchy.terms, self.on))
        return np.concatenate([members, np.argsort(-self.log_odds, kind="stable")[members.size :]])


def addition_odds(walk: Walk) -> np.ndarray:
    """`Mode.log_odds` where a walk stands.

    A single missing parent counts as if it did not overlap with its term. Several make each other
    more probable, so they are added in turn.
    """
    prior, on = walk.prior, walk.on
    log_odds = np.full(prior.chance.size, np.inf)
    if (off := np.setdiff1d(np.arange(log_odds.size), list(on))).size:
        log_odds[off] = walk.evidence.given(on).weigh(off).by_term(off)
        gains = log_odds.copy()
        log_odds[off] += prior.log_odds(on, off)
        for term in np.flatnonzero(log_odds == -np.inf).tolist():
            missing = [parent for parent in prior.parents[term] if parent not in on]
            own = gains[term] + prior.log_odds({*on, *missing}, np.array([term]))[0]
            log_odds[term] = own + log_odds[missing].sum()
            if len(missing) > 1:
                joined, log_odds[term] = dict(on), 0.0
                for each in [*sorted(missing, key=lambda parent: -log_odds[parent]), term]:
                    odds, weights = walk.log_odds(joined, np.array([each]))
                    joined[each], log_odds[term] = weights.pick(each), log_odds[term] + odds[0]
    return log_odds


class Search:
    """`best` is the most probable mode found, and `modes` has all of them."""

    def __init__(self, subsets: Subsets) -> None:
        self.subsets, self.hierarchy = subsets, subsets.hierarchy
        self.modes: list[Mode] = []

    @property
    def best(self) -> Mode:
        return self.modes[0]

    def from_both_ends(self) -> "Search":
        self.climb(self.subsets.start([]))
        start = self.subsets.start(self._large_start())
        if not start.keys() <= self.best.on.keys():
            self.climb(start | self.best.on, self.best.component.rest)
        return self

    def among_left_out(self) -> "Search":
        """Look for a second answer in the differences of near-copies that are all left out.

        Those explain nothing one at a time, so no walk from the first answer would reach them.
        """
        left_out = (own for own in self.alike if not self.best.on.keys() & own.tolist())
        start = [term for own in left_out for term in own.tolist()][: 2 * _SHORTLIST]
        return self.climb(self.subsets.start(start), self.best.component.rest) if start else self

    def climb(self, start: Configuration, rest: Parameters | None = None) -> "Search":
        """`rest` is where the likelihood's own parameters start."""
        subsets, seen = self.subsets, list[Mode]()
        for _ in range(_MOST_ROUNDS):
            component = subsets.fit(start, rest)
            mode = Mode(subsets, component, subsets.evidence(component.rest))
            start, rest, seen = self._greedy(mode), component.rest, [*seen, mode]
            if _forms(start) in [_forms(earlier.on) for earlier in seen]:
                break
            if _forms(start) in [_forms(known.on) for known in self.modes]:
                return self
        # In a cycle, the last need not be the best.
        found = seen[-1:] if _forms(start) == _forms(mode.on) else seen[-2:]
        self.modes += [m for m in found if all(_forms(m.on) != _forms(k.on) for k in self.modes)]
        if len(self.modes) > 1:
            self.modes.sort(key=lambda each: -each.log_weight)
        return self

    def _greedy(self, mode: Mode) -> dict[int, Setting]:
        """Add the terms that gain, the best first; revise those that are on, the weakest first."""
        prior = self.hierarchy.terms
        walk = Walk(mode.evidence, prior, mode.on, is_greedy=True)
        for term in np.argsort(-mode.log_odds, kind="stable").tolist():
            if term not in walk.on and mode.log_odds[term] > 0:
                walk.toggle([*(p for p in prior.parents[term] if p not in walk.on), term])
        members = ranked(walk)[::-1]
        walk.update(members, np.ones(members.size))
        for term in members.tolist():
            for parent in prior.parents[term] if term in walk.on else ():
                walk.toggle([parent, term])
        for alike in self.alike:
            walk.swap(
                np.array([*(t for t in members if t in alike), *np.setdiff1d(alike, members)])
            )
        return walk.on

    @cached_property
    def _likeness(self) -> tuple[np.ndarray, np.ndarray]:
        """The optional terms that need no other, and the correlations of their main directions."""
        prior, matrix = self.hierarchy.terms, self.subsets.likelihood.matrix
        terms = np.flatnonzero(prior.is_optional & [not parents for parents in prior.parents])
        directions = np.zeros((terms.size, len(matrix)))
        for own, term in zip(directions, terms.tolist(), strict=True):
            block = matrix[:, self.hierarchy.bases[term][0].columns]
            own[:] = block @ np.linalg.eigh(block.T @ block)[1][:, -1]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        return terms, np.abs(directions @ directions.T) * (1 - np.eye(terms.size))

    @cached_property
    def alike(self) -> list[np.ndarray]:
        """Sets of terms that may stand in for each other."""
        terms, likeness = self._likeness
        if not np.any(likeness > _ALIKE):
            return []
        sets = connected_components(likeness > _ALIKE)[1]
        return [terms[sets == each] for each in np.flatnonzero(np.bincount(sets) > 1)]

    def _large_start(self) -> list[int]:
        hierarchy, (terms, likeness) = self.hierarchy, self._likeness
        if sum(hierarchy.bases[term][0].size for term in terms) <= _FULL_START_COLUMNS:
            return terms.tolist()
        matrix = hierarchy.map_columns(self.subsets.likelihood.matrix)
        residual = self.subsets.working(self.best.component).residuals
        # A rough ridge regression on all terms at once.
        squares = sum(lsqr(matrix, r, damp=1.0, iter_lim=15)[0] ** 2 for r in residual)
        strongest = np.argsort(-np.add.reduceat(squares, hierarchy.layout.starts[:-1])[terms])
        # An effect may lie in the difference of two near-copies, which no ridge would find.
        nearest = likeness.max(axis=1)
        twins = [j for j in np.argsort(-nearest)[:_SHORTLIST] if nearest[j] > _ALIKE]
        return terms[[*strongest[:_SHORTLIST], *twins, *likeness[twins].argmax(axis=1)]].tolist()


def ranked(walk: Walk) -> np.ndarray:
    """The terms that are on, first those whose removal would lose most evidence."""
    terms = np.array(sorted(walk.on), dtype=int)
    left = [walk.evidence.given(without(walk.on, term)).log_evidence for term in terms.tolist()]
    return terms[np.argsort(left, kind="stable")]


def _forms(configuration: Configuration) -> dict[int, int]:
    return {term: setting.form for term, setting in configuration.items()}
