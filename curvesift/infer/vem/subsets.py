"""Represent the posterior over subsets of terms by equally weighted cases, without random draws.

A *term* is a block of columns, such as one curve's, that is on (in the regression) or off. It may
have *parents*, which must be on for it to be. The variational posterior is a weighted `Mixture` of
*components*, each of which gives every term a probability of being on. A *case* is one subset of
the terms. Cases serve as draws from that posterior, but they come from systematic sampling, and so
have far less Monte Carlo error.

The cases are first shared among the components by weight. Then each term in turn is switched on in
its share of them, evenly along the list. The list is kept sorted by the terms before, so every
subset so far is divided in the right proportion, to within one case.
"""

from typing import NamedTuple

import numpy as np

from curvesift.infer.vem.splits import Mixture


class Cases(NamedTuple):
    """Each case's component, and which terms it has on, as (case, term)."""

    component: np.ndarray
    is_on: np.ndarray


def even_cases(mixture: Mixture, count: int) -> Cases:
    """Return `count` cases, in which each term is on about as often as it is probable."""
    weights, probability = mixture.weights, np.array([q.probability for q in mixture.components])
    parents = mixture.components[0].joint.hierarchy.terms.parents
    heaviest = np.argsort(-weights, kind="stable")
    component = heaviest[
        np.cumsum(weights[heaviest]).searchsorted((np.arange(count) + 0.5) / count)
    ]
    is_on = np.zeros((len(parents), count), dtype=bool)
    order = np.arange(count)  # The cases, sorted by the terms that have been decided.
    owed = 0.5  # The fraction of a case that is carried over. A half rounds to the nearest.
    overall = weights @ probability
    # Parents go before their children, and otherwise the more probable terms go first.
    for term in sorted(range(len(parents)), key=lambda t: (len(parents[t]), -overall[t])):
        chance = probability[component, term]
        if parents[term]:
            # Only cases with its parents on can have it, so its chance in those is scaled up.
            allowed = is_on[list(parents[term])].all(axis=0)
            share = np.bincount(component, allowed)[component] / np.bincount(component)[component]
            chance = np.minimum(allowed * chance / np.maximum(share, 1e-300), 1.0)
        # What rounding leaves over goes on to the next term, or no very rare one would ever be on.
        totals = owed + np.cumsum(chance[order])
        switched, owed = np.diff(np.floor(totals), prepend=0) > 0, totals[-1] % 1
        is_on[term, order] = switched
        order = np.concatenate([order[~switched], order[switched]])
    return Cases(component, is_on.T)
