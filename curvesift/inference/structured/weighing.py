"""Weigh subsets, forms and scales by their evidence, with a walk from the most probable subset.

Variational EM fits one subset well, but its bound is too loose to compare subsets, and it has no
room for the uncertainty of forms and scales. So the mixture takes its weights from a collapsed
walk. A term's probability is the mean of its conditional ones, which is far more precise than a
count of visits, and the walk goes on until the Monte Carlo error of each is small.
"""

import math
from typing import NamedTuple

import numpy as np

from curvesift.inference.collapsed.evidence import Setting, without
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.hierarchy import Basis
from curvesift.inference.structured.refits import Refits
from curvesift.inference.structured.search import Mode, Search

# In sweeps. The walk starts at a mode, so it has little to forget.
_WARMUP = 5
# Errors come from the means of batches of sweeps, and eight batches give an error to a quarter.
_BATCH, _LEAST_BATCHES = 8, 8
# A term that has never been this probable is visited only once in so many sweeps: its error is
# then still far below that of a term in doubt.
_IMPROBABLE, _SELDOM = 0.05, 4
# So is a term that is as certain, if the mode has this many columns: a step then costs their cube.
_LARGE = 200
# A block of steps whose correction has this SD is accepted three times in four.
_BLOCK_SPREAD = 0.45


class Walked(NamedTuple):
    """Each term's probability and its Monte Carlo error, and where each sweep ended."""

    probability: np.ndarray
    error: np.ndarray
    visited: list[dict[int, Setting]]


def weigh(search: Search, refits: Refits, error_wanted: float, most_sweeps: int) -> Walked:
    """Every few sweeps one takes every step there is. Those between skip the steps that seldom
    change anything: of terms that are hardly in doubt, and into or out of a minor basis.
    """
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
    major = _major_bases(mode)
    quick = refits.evidence.among(major)
    major_forms = {(basis.term, number) for basis in major for number in basis.numbers.tolist()}
    chances = np.exp(np.minimum(mode.log_odds[order], 0.0))
    lowest, highest = chances.copy(), chances.copy()
    certain = 1 - _IMPROBABLE if mode.component.precision.size > _LARGE else np.inf
    record, visited, error = [], [], np.full(order.size, 0.5)
    for sweep in range(-_WARMUP, most_sweeps):
        if sweep % _SELDOM == 0 and refits.follow(walk.on):
            quick = refits.evidence.among(major)
        walk.evidence, free = refits.evidence, np.ones(order.size, dtype=bool)
        due = free.copy()
        if sweep % _SELDOM:
            stuck = [rank[t] for t, own in walk.on.items() if (t, own.form) not in major_forms]
            walk.evidence, free[stuck] = quick, False
            due = (highest > _IMPROBABLE) & (lowest < certain)
            chances[due & ~free] = 1.0
        places = np.flatnonzero(due & free)
        for block in np.array_split(places, max(min(blocks, places.size), 1)):
            chances[block] = update(order[block], chances[block].clip(0, 1))
        lowest, highest = np.minimum(lowest, chances), np.maximum(highest, chances)
        for term in order[(highest > _IMPROBABLE) & free].tolist() if prior.children else ():
            for parents in _with_parents(prior.parents[term]):
                if free[rank[list(parents)]].all():
                    walk.toggle([*parents, term])
        for own in alike:
            walk.swap(order[own[free[own]]])
        if sweep >= 0:
            record.append(chances.copy())
            visited.append(dict(walk.on))
        if len(record) >= _BATCH * _LEAST_BATCHES and len(record) % _BATCH == 0:
            error = _monte_carlo_error(np.array(record))
            if error.max() < error_wanted:
                break
    return Walked(np.mean(record, axis=0).clip(0, 1)[rank], error[rank], visited)


def _major_bases(mode: Mode) -> list[Basis]:
    """Those with at least half the evidence of their term's best, beside the mode's other terms."""
    major = []
    for term, bases in enumerate(mode.subsets.hierarchy.bases):
        logs = np.zeros(1)
        if len(bases) > 1:
            weights = mode.evidence.given(without(mode.on, term)).weigh(np.array([term]))
            logs = np.array([weights.of_basis(basis) for basis in bases])
        major += [bases[place] for place in np.flatnonzero(logs > logs.max() - np.log(2))]
    return major


def _with_parents(parents: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The sets of its parents that a term may have to bring with it: each alone, and all."""
    return [(parent,) for parent in parents] + [parents] * (len(parents) > 1)


def _monte_carlo_error(record: np.ndarray) -> np.ndarray:
    """By short batches, which measure it precisely, or by long ones, which notice slow mixing."""
    errors = []
    for count in (len(record) // _BATCH, _LEAST_BATCHES):
        means = record.reshape(count, -1, record.shape[1]).mean(axis=1)
        errors.append(means.std(axis=0, ddof=1) / np.sqrt(count))
    return np.maximum(*errors)
