"""Weigh subsets, forms and scales by their evidence, with a walk from the most probable subset.

Variational EM fits one subset well, but its bound is too loose to compare subsets, and it has no
room for the uncertainty of forms and scales. So the mixture takes its weights from a collapsed
walk. A term's probability is the mean of its conditional ones, which is far more precise than a
count of visits, and the walk goes on until the Monte Carlo error of each is small.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from curvesift.inference.collapsed.evidence import Setting
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.structured.refits import Refits
from curvesift.inference.structured.search import Search

# In sweeps. The walk starts at a mode, so it has little to forget.
_WARMUP = 5
# Errors come from the means of batches of sweeps, and eight batches give an error to a quarter.
_BATCH, _LEAST_BATCHES = 8, 8
# A term that is hardly in doubt is visited only once in so many sweeps. One that is surely on
# still changes its form, so that holds for it only from this many columns, whose cube a step costs.
_SELDOM, _LARGE = 4, 200
# A term is switched together with its parents once it has been this probable. That costs as much
# as a visit to each, so it too is tried seldom unless it succeeds in this share of the sweeps.
_PLAUSIBLE, _OFTEN = 0.05, 0.04
# A block of steps whose correction has this SD is accepted three times in four.
_BLOCK_SPREAD = 0.45


class Walked(NamedTuple):
    """Each term's probability and its Monte Carlo error, and where each sweep ended."""

    probability: np.ndarray
    error: np.ndarray
    visited: list[dict[int, Setting]]


def weigh(search: Search, refits: Refits, error_wanted: float, most_sweeps: int) -> Walked:
    mode, prior = search.best, search.hierarchy.terms
    walk = Walk(refits.evidence, prior, mode.on)
    if refits.is_needed:
        walk.correction = refits.correction
        walk.is_cheap = refits.is_cheap if refits.by_subset else None
    # Where each step would need a fit, a block of them shares one.
    update = walk.update if refits.by_subset else walk.update_as_block
    blocks = 1 if refits.by_subset else math.ceil((refits.spread / _BLOCK_SPREAD) ** 2)
    order = mode.order
    rank = np.argsort(order)
    alike = sorted((np.sort(rank[own]) for own in search.alike), key=min)
    chances = np.exp(np.minimum(mode.log_odds[order], 0.0))
    highest, doubts = chances.copy(), np.square([chances, 1 - chances])
    is_large = mode.component.precision.size > _LARGE
    # Chances this near to 0 or 1 have the wanted error even from the few visits of a short walk.
    slight = error_wanted**2 * _BATCH * _LEAST_BATCHES / _SELDOM
    record, visited, error, switches = [], [], np.full(order.size, 0.5), Counter[tuple]()
    for done, sweep in enumerate(range(-_WARMUP, most_sweeps), 1):
        due = np.ones(order.size, dtype=bool)
        if sweep % _SELDOM:
            due = (doubts[0] > slight * done) & ((doubts[1] > slight * done) | (not is_large))
        else:
            refits.follow(walk.on)
            walk.evidence = refits.evidence
        for block in _split(due.nonzero()[0], blocks):
            chances[block] = update(order[block], chances[block].clip(0, 1))
        highest, doubts = np.maximum(highest, chances), doubts + np.square([chances, 1 - chances])
        for term in order[highest > _PLAUSIBLE].tolist() if prior.children else ():
            for terms in _with_parents(term, prior.parents[term]):
                if sweep % _SELDOM == 0 or switches[terms] > _OFTEN * done:
                    was_on = term in walk.on
                    walk.toggle(terms)
                    switches[terms] += was_on != (term in walk.on)
        for own in alike:
            if due[own].any():
                walk.swap(order[own])
        if sweep >= 0:
            record.append(chances.copy())
            visited.append(dict(walk.on))
        if len(record) >= _BATCH * _LEAST_BATCHES and len(record) % _BATCH == 0:
            error = _monte_carlo_error(np.array(record))
            if error.max() < error_wanted:
                break
    return Walked(np.mean(record, axis=0).clip(0, 1)[rank], error[rank], visited)


def _split(places: np.ndarray, blocks: int) -> list[np.ndarray]:
    count = min(blocks, places.size)
    return np.array_split(places, count) if count > 1 else [places]


def _with_parents(term: int, parents: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The term after those of its parents that it may have to bring: each alone, and all."""
    return [(parent, term) for parent in parents] + [(*parents, term)] * (len(parents) > 1)


def _monte_carlo_error(record: np.ndarray) -> np.ndarray:
    """By short batches, which measure it precisely, or by long ones, which notice slow mixing."""
    errors = []
    for count in (len(record) // _BATCH, _LEAST_BATCHES):
        means = record.reshape(count, -1, record.shape[1]).mean(axis=1)
        errors.append(means.std(axis=0, ddof=1) / np.sqrt(count))
    return np.maximum(*errors)
