"""The subsets that a search has proposed but not fitted."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from curvesift.inference.structured.subset import Start, Subset


class Proposal(NamedTuple):
    """An estimated log weight, and where the fit would start."""

    log_weight: float
    subset: Subset
    parent: Subset
    starts: dict[int, Start]


class Frontier:
    """Keeps the most hopeful proposal for each subset."""

    def __init__(self) -> None:
        self._proposals: dict[Subset, Proposal] = {}
        self._heap: list[tuple[float, Subset]] = []

    def __iter__(self) -> Iterator[Proposal]:
        return iter(self._proposals.values())

    def offer(self, proposal: Proposal) -> None:
        earlier = self._proposals.get(proposal.subset)
        if earlier is None or earlier.log_weight < proposal.log_weight:
            self._proposals[proposal.subset] = proposal
            heapq.heappush(self._heap, (-proposal.log_weight, proposal.subset))

    def discard(self, subset: Subset) -> None:
        self._proposals.pop(subset, None)

    def top(self, least: float = -np.inf) -> Proposal | None:
        """The best proposal, if its log weight is above `least`."""
        while self._heap and self._heap[0][1] not in self._proposals:
            heapq.heappop(self._heap)
        if self._heap and -self._heap[0][0] > least:
            return self._proposals[self._heap[0][1]]
        return None

    def mass(self, log_total: float) -> float:
        """The proposals' weight, in units of exp(`log_total`)."""
        weights = np.array([proposal.log_weight for proposal in self._proposals.values()])
        return float(np.exp(np.minimum(weights - log_total, 30)).sum())
