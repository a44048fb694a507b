"""Choose a basis size, a scaling and a shape prior by the evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from curvesift.design.prepare import Prepared
from curvesift.errors import listing
from curvesift.inference.posterior import Problem
from curvesift.inference.tracing import Program
from curvesift.inference.vem.search import Search

# In nats. Doubling the basis slows every engine, so it needs strong evidence: odds of 20.
_COST_OF_DOUBLING = 3.0
_NEAR_EQUAL = 2.0
_SHORTLIST = 3
_TOLERANCE = 0.03
_BUDGET = 300
_SHARED_SUBSETS = 4
# Two probabilities on either side of 0.5 are a disagreement when they are this far apart.
_DISAGREEMENT = 0.25


@dataclass
class _Candidate:
    search: Search
    size: int
    score: float

    @property
    def prepared(self) -> Prepared:
        return self.search.problem.prepared

    def __str__(self) -> str:
        design = self.prepared.design
        return f"{design.shape} shape, {self.prepared.scaling} scaling, {max(design.sizes)} functions"


class Contest:
    """Scores each setting by the weight around its best subset, which takes a few fits."""

    def __init__(
        self, program: Program, prepare: Callable[[int, str], Prepared], tick: Callable[[], object]
    ) -> None:
        self.program, self.prepare, self.tick = program, prepare, tick
        self.shortlist: list[_Candidate] = []

    def run(
        self, sizes: Sequence[int], scalings: Sequence[str], shapes: Sequence[str], doubling: bool
    ) -> tuple[Search, list[str]]:
        """The winner's search, and a warning if a close rival selects otherwise.

        With `doubling`, larger sizes are tried only for as long as they win.
        """
        ranked = self._enter(sizes[0], scalings[0], shapes, 0.0)
        for scaling in scalings[1:]:
            self._enter(sizes[0], scaling, ranked[:2], 0.0)
        for step, size in enumerate(sizes[1:], start=1):
            leader = self.shortlist[0]
            if doubling and leader.size != sizes[step - 1]:
                break
            # More functions only add wiggles, which the very smooth prior all but forbids.
            useful = [s for s in shapes if s != "very-smooth" or not doubling] or shapes
            self._enter(size, leader.prepared.scaling, useful, doubling * step * _COST_OF_DOUBLING)
        winner, *rivals = self.shortlist
        winner.search.seed_from_above()
        winner.search.explore(_TOLERANCE, _BUDGET)
        close = (rival for rival in rivals if rival.score > winner.score - _NEAR_EQUAL)
        warning = next(filter(None, (_disagreement(winner, rival) for rival in close)), None)
        return winner.search, [warning] if warning else []

    def _enter(self, size: int, scaling: str, shapes: Sequence[str], cost: float) -> list[str]:
        """Score the shapes, and return them best first."""
        prepared, scores = self.prepare(size, scaling), {}
        for shape in shapes:
            search = Search(Problem(self.program, prepared.with_shape(shape)), self.tick)
            if self.shortlist:
                leader = self.shortlist[0].search
                search.fit_like(leader.components[leader.best])
            else:
                search.seed_from_above()
            search.climb(_BUDGET)
            # Rounded, so that of equivalent settings the first wins rather than rounding error.
            scores[shape] = round(search.screened[search.best] - cost, 5)
            self.shortlist.append(_Candidate(search, size, scores[shape]))
            self.shortlist = sorted(self.shortlist, key=lambda c: -c.score)[:_SHORTLIST]
        return sorted(scores, key=lambda shape: -scores[shape])


def _disagreement(winner: _Candidate, rival: _Candidate) -> str | None:
    ours, theirs = winner.search, rival.search
    # A full search of the rival is worth its time only if a few subsets already tell them apart.
    shared = list(dict.fromkeys([theirs.best, *list(ours.weights())[:_SHARED_SUBSETS]]))
    ours.fit_like(theirs.components[theirs.best])
    for subset in shared:
        theirs.fit_like(ours.components[subset])
    if np.abs(ours.inclusion(shared) - theirs.inclusion(shared)).max() < _DISAGREEMENT * 0.6:
        return None
    theirs.explore(_TOLERANCE, _BUDGET)
    first, second = ours.inclusion(), theirs.inclusion()
    disputed = ((first > 0.5) != (second > 0.5)) & (np.abs(first - second) > _DISAGREEMENT)
    if not disputed.any():
        return None
    names = np.array(ours.problem.design.names)
    return (
        f"The choice of {listing(names[disputed])} depends on the prior. Another setting ({rival}) "
        f"fits about as well as the chosen one ({winner}), and it selects "
        f"{listing(names[second > 0.5]) or 'nothing'}."
    )
