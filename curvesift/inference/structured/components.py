"""From a search or a walk to the components of the guide."""

from collections import Counter

import numpy as np

from curvesift.inference.structured.mixture import Mixture
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subset import Component
from curvesift.inference.structured.walk import Walked
from curvesift.inference.structured.weighing import Weigher

# Fitted subsets below the first probability are left out, and proposals below the second, which
# would each cost a regression.
_LEAST_FITTED, _LEAST_PROPOSED = 1e-6, 2e-4
# The forms' posterior is represented by this many draws in all, shared among the subsets.
_FORM_DRAWS = 40
_WALKED_DRAWS = 60
_RAKING_PASSES = 20


def listed_mixture(search: Search) -> Mixture:
    """Light subsets that were only proposed count with their estimated weights."""
    weigher, total = (
        search.weigher,
        search.log_total + np.log1p(search.frontier.mass(search.log_total)),
    )
    weighted = []
    for subset, log_weight in search.log_weights.items():
        if (share := np.exp(log_weight - total)) >= _LEAST_FITTED:
            weighted += _in_its_forms(weigher, search.components[subset], share)
    for log_weight, subset, parent, starts in search.frontier:
        if (share := np.exp(min(log_weight - total, 0.0))) >= _LEAST_PROPOSED:
            sketch = weigher.sketch(subset, search.components[parent], starts)
            weighted.append((sketch.component, share))
    return _mixture(weigher, weighted)


def _in_its_forms(
    weigher: Weigher, component: Component, share: float
) -> list[tuple[Component, float]]:
    """Forms drawn at evenly spread quantiles, which no order of the terms changes."""
    count = round(share * _FORM_DRAWS)
    if count < 2 or not component.choices:
        return [(component, share)]
    rank = np.argsort(np.argsort(-component.contributions.round(4), kind="stable"))
    # The strongest term's quantiles are even; irrational steps keep the others' apart from them.
    steps = np.where(rank == 0, 1 / count, np.sqrt(4 * rank + 2) % 1)
    quantiles = (np.arange(count)[:, None] + 0.5) * steps % 1
    places = [
        np.searchsorted(np.cumsum(np.exp(choice.log_weights))[:-1], own)
        for choice, own in zip(component.choices, quantiles.T, strict=True)
    ]
    variants = []
    for drawn, times in Counter(zip(*places, strict=True)).items():
        pairs = zip(component.subset, component.forms, component.choices, drawn, strict=True)
        starts = {t: choice.at(i) for t, form, choice, i in pairs if choice.forms[i] != form}
        variant = (
            weigher.sketch(component.subset, component, starts).component if starts else component
        )
        variants.append((variant, share * times / count))
    return variants


def walked_mixture(search: Search, walked: Walked) -> Mixture:
    """Some of the draws, reweighted until they give each term its more precise probability."""
    weigher, best = search.weigher, search.components[search.best]
    some = [
        walked.draws[i] for i in np.linspace(0, len(walked.draws) - 1, _WALKED_DRAWS).astype(int)
    ]
    keys = [
        (tuple(sorted(starts)), tuple(starts[t].form for t in sorted(starts))) for starts in some
    ]
    times = Counter(keys)
    distinct = {key: weigher.sketch(key[0], best, some[keys.index(key)]).component for key in times}
    shares = np.array(list(times.values()), dtype=float)
    on = np.array([np.isin(np.arange(walked.probability.size), subset) for subset, _ in distinct])
    varying = np.flatnonzero(on.any(axis=0) & ~on.all(axis=0))
    for term in np.tile(varying[np.argsort(walked.probability[varying])], _RAKING_PASSES):
        now, wanted = shares @ on[:, term] / shares.sum(), walked.probability[term]
        # Bounded, so that no few draws take over for the sake of one term.
        shares[on[:, term]] *= np.clip(
            wanted * (1 - now) / (now * (1 - wanted) + 1e-12), 0.95, 1.05
        )
    return _mixture(weigher, list(zip(distinct.values(), shares, strict=True)))


def _mixture(weigher: Weigher, weighted: list[tuple[Component, float]]) -> Mixture:
    components, shares = zip(*sorted(weighted, key=lambda pair: -round(pair[1], 9)), strict=True)
    return Mixture(weigher.columns, list(components), np.array(shares) / sum(shares))
