"""Split the posterior into components, each of which holds some terms on or off.

One component takes the terms' Bayes factors to multiply. That fails where terms compete, as
near-copies do: one looks sure, and the other useless. A split fits the two cases apart, the term
on and the term off, and weighs them by their evidence. Once every term is held, each component is
one subset.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from curvesift.infer.vem.indicators import FREE, log_sum
from curvesift.infer.vem.sweeps import Component, holding, settle, with_idle_copies_back

# A few splits that change nothing prove little. So a term is split on, whatever those did, if it is
# free in a component and holds this many tolerances of all the probability there. Such a split
# seldom changes that share by more than a quarter.
_ALWAYS_SPLIT = 4
# Below this, a term's rivals are still probable enough to take over when it is held off.
_SURE = 0.9


class Mixture(NamedTuple):
    """`movement` is how far the last round of splits moved a probability."""

    components: list[Component]
    movement: float = 0.0

    @property
    def weights(self) -> np.ndarray:
        return softmax([q.log_evidence for q in self.components])

    @property
    def probability(self) -> np.ndarray:
        return self.weights @ [q.probability for q in self.components]

    @property
    def log_evidence(self) -> float:
        return float(log_sum([q.log_evidence for q in self.components]))


def split(q: Component, tolerance: float, most: int) -> Mixture:
    """Until doubling the number of components moves no probability by `tolerance`, or to `most`."""
    return split_further([q], tolerance, most)


def split_further(parts: Iterable[Component], tolerance: float, most: int) -> Mixture:
    """As `split`, from `parts` that between them hold every subset. Give the heaviest first."""
    mixture = _with_settled([], parts, tolerance)
    history = [mixture.probability]
    while True:
        share, place, term = _most_probable_free_term(mixture)
        movement = np.abs(np.array(history[(len(history) - 1) // 2 :]) - history[-1]).max()
        is_large = share > _ALWAYS_SPLIT * tolerance
        # Even if a split tripled so small a share, it would move nothing by the tolerance.
        if share < tolerance / 2:
            return mixture
        if len(mixture.components) >= most:
            return mixture._replace(movement=max(movement, share * is_large))
        if not is_large and movement < tolerance:
            return mixture._replace(movement=movement)
        parent, others = mixture.components[place], list(mixture.components)
        del others[place]
        mixture = _with_settled(others, _both_cases(parent, term), tolerance)
        history.append(mixture.probability)


def _with_settled(others: list[Component], parts: Iterable[Component], tolerance: float) -> Mixture:
    """Each part settles only as far as its weight beside all those before it asks."""
    for part in parts:
        log_rest = log_sum([-np.inf, *(each.log_evidence for each in others)])
        others = [*others, settle(part, log_rest, tolerance)]
    return Mixture(others)


def _both_cases(q: Component, term: int) -> tuple[Component, Component]:
    """With the term on, and off. A term that looks sure may hide a quite different answer."""
    off = holding(q, off=[term])
    return holding(q, on=[term]), with_idle_copies_back(off) if q.probability[term] > _SURE else off


def _most_probable_free_term(mixture: Mixture) -> tuple[float, int, int]:
    """Its share of all the probability, the place of its component, and the term.

    So terms that look sure are split first. They may only have taken another's place.
    """
    is_optional = mixture.components[0].joint.hierarchy.terms.is_optional
    log_odds = np.array(
        [
            np.where(is_optional & (q.held == FREE), q.indicators.log_odds, -np.inf)
            for q in mixture.components
        ]
    )
    shares = mixture.weights * expit(log_odds.max(axis=1))
    place = int(shares.argmax())
    return float(shares[place]), place, int(log_odds[place].argmax())
