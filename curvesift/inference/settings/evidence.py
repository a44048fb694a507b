"""Choose a basis size, a scaling and a shape prior by the evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from curvesift.data.columns import Column
from curvesift.design.detail import has_fine_detail
from curvesift.design.prepare import Prepared
from curvesift.errors import listing
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import Program
from curvesift.inference.structured.search import Search

# Prior costs of settings, in nats. A rougher prior can win by chance, and then pays for it in
# directions that the data cannot see; so it must win clearly. So must pointwise scaling, which
# writes the sample's noise into the coefficient, and a larger basis.
_COST_OF_SHAPE = {"smooth": 0.0, "half-whitened": 2.0, "local": 2.0}
_COST_OF_SCALING = {"curve": 0.0, "pointwise": 2.0, "paper": 0.0}
_COST_OF_DOUBLING = 3.0
_NEAR_EQUAL = 2.0
_SHORTLIST = 4
_ROUGH_TOLERANCE = 0.5
_RIVAL_TOLERANCE = 0.15
_TOLERANCE = 0.03
_BUDGET = 300
_SHARED_SUBSETS = 4
# Two probabilities on either side of 0.5 are a disagreement when they are this far apart.
_DISAGREEMENT = 0.25


@dataclass
class _Candidate:
    search: Search
    size: int
    cost: float

    @property
    def evidence(self) -> float:
        return self.search.log_total + np.log1p(self.search.frontier.mass(self.search.log_total))

    @property
    def prepared(self) -> Prepared:
        return self.search.problem.prepared

    def __str__(self) -> str:
        design = self.prepared.design
        return (
            f"{design.shape} shape, {self.prepared.scaling} scaling, {max(design.sizes)} functions"
        )


class Contest:
    """Scores each setting with a few fits, and searches further only in those near the lead."""

    def __init__(
        self,
        program: Program,
        prepare: Callable[[int, str], Prepared],
        preview: Sequence[Column],
        tick: Callable[[], object],
    ) -> None:
        self.program, self.prepare, self.preview, self.tick = program, prepare, preview, tick
        self.shortlist: list[_Candidate] = []

    def run(
        self, sizes: Sequence[int], scalings: Sequence[str], shapes: Sequence[str], doubling: bool
    ) -> tuple[Search, list[str]]:
        """The winner's search, and a warning if a close rival selects otherwise.

        With `doubling`, larger sizes are tried only while they win or the residuals call for them.
        """
        self._enter(sizes[0], scalings[0], shapes, 0.0)
        for scaling in scalings[1:]:
            self._enter(sizes[0], scaling, [self.shortlist[0].prepared.design.shape], 0.0)
        for step, size in enumerate(sizes[1:], start=1):
            leader = self.shortlist[0]
            if doubling and leader.size != sizes[step - 1] and not self._misses_detail(sizes[-1]):
                break
            self._enter(size, leader.prepared.scaling, shapes, doubling * step * _COST_OF_DOUBLING)
        winner, *rivals = self.shortlist
        close = [rival for rival in rivals if abs(rival.evidence - winner.evidence) < _NEAR_EQUAL]
        winner.search.seed_from_above()
        winner.search.explore(_TOLERANCE, _BUDGET)
        warning = next(filter(None, (_disagreement(winner, rival) for rival in close)), None)
        return winner.search, [warning] if warning else []

    def _enter(self, size: int, scaling: str, shapes: Sequence[str], cost: float) -> None:
        problem = Problem(self.program, self.prepare(size, scaling))
        for shape in shapes:
            search = Search(problem.with_shape(shape), self.tick)
            if self.shortlist:
                leader = self.shortlist[0].search
                search.fit_like(leader.components[leader.best])
            else:
                search.seed_from_above()
            search.climb(_BUDGET)
            total = cost + _COST_OF_SHAPE[shape] + _COST_OF_SCALING[scaling]
            self.shortlist.append(_Candidate(search, size, total))
            self._rank()
        # A setting may prefer another subset, which only a swap would reach.
        leading = self.shortlist[0].evidence - self.shortlist[0].cost
        for candidate in self.shortlist:
            if candidate.evidence - candidate.cost > leading - _NEAR_EQUAL:
                candidate.search.explore(_ROUGH_TOLERANCE, _BUDGET)
        self._rank()

    def _misses_detail(self, size: int) -> bool:
        leader = self.shortlist[0]
        residuals = leader.search.residuals()[: len(self.preview[0].values)]
        return has_fine_detail(leader.prepared.terms, self.preview, residuals, size)

    def _rank(self) -> None:
        # Rounded, so that of equivalent settings the first wins rather than rounding error.
        self.shortlist.sort(key=lambda candidate: round(candidate.cost - candidate.evidence, 5))
        del self.shortlist[_SHORTLIST:]


def _disagreement(winner: _Candidate, rival: _Candidate) -> str | None:
    ours, theirs = winner.search, rival.search
    # A full search of the rival is worth its time only if a few subsets already tell them apart.
    shared = list(dict.fromkeys([theirs.best, *list(ours.weights())[:_SHARED_SUBSETS]]))
    ours.fit_like(theirs.components[theirs.best])
    for subset in shared:
        theirs.fit_like(ours.components[subset])
    if np.abs(ours.inclusion(shared) - theirs.inclusion(shared)).max() < _DISAGREEMENT * 0.6:
        return None
    theirs.explore(_RIVAL_TOLERANCE, _BUDGET)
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
