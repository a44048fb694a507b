"""Lay the posterior over subsets of the terms out as equally probable cases, without chance.

The cases are first dealt to the components by weight. Then each term in turn is switched on in its
share of them, evenly along the list. The list is kept sorted by the terms before, so every subset
so far is divided in the right proportion, to within one case.
"""

from typing import NamedTuple

import numpy as np

from curvesift.infer.vem.splits import Mixture


class Cases(NamedTuple):
    """Each case's component, and which terms it has on, as (case, term)."""

    component: np.ndarray
    is_on: np.ndarray


def even_cases(mixture: Mixture, count: int) -> Cases:
    weights, probability = mixture.weights, np.array([q.probability for q in mixture.components])
    parents = mixture.components[0].joint.hierarchy.terms.parents
    heaviest = np.argsort(-weights, kind="stable")
    component = heaviest[
        np.cumsum(weights[heaviest]).searchsorted((np.arange(count) + 0.5) / count)
    ]
    is_on, order, owed = np.zeros((len(parents), count), dtype=bool), np.arange(count), 0.5
    overall = weights @ probability
    for term in sorted(range(len(parents)), key=lambda t: (len(parents[t]), -overall[t])):
        chance = probability[component, term]
        if parents[term]:
            # The cases that allow it take all of its probability in their component.
            allowed = is_on[list(parents[term])].all(axis=0)
            share = np.bincount(component, allowed)[component] / np.bincount(component)[component]
            chance = np.minimum(allowed * chance / np.maximum(share, 1e-300), 1.0)
        # What rounding leaves over goes on to the next term, or no very rare one would ever be on.
        totals = owed + np.cumsum(chance[order])
        switched, owed = np.diff(np.floor(totals), prepend=0) > 0, totals[-1] % 1
        is_on[term, order] = switched
        order = np.concatenate([order[~switched], order[switched]])
    return Cases(component, is_on.T)
