"""Weigh subsets, forms and scales by their evidence, with a walk from the most probable subset.

Variational EM fits one subset well, but its bound is too loose to compare subsets, and it has no
room for the uncertainty of forms and scales. So the mixture takes its weights from a collapsed
walk. A term's probability is the mean of its conditional ones, which is far more precise than a
count of visits, and the walk goes on until the Monte Carlo error of each is small.
"""

from typing import NamedTuple

import numpy as np

from curvesift.inference.collapsed.evidence import Configuration, Setting
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.structured.search import Mode, Search, ranked
from curvesift.inference.structured.subset import Component, Subset

# In sweeps. The walk starts at a mode, so it has little to forget.
_WARMUP = 5
# Errors come from the means of batches of sweeps, and eight batches give an error to a quarter.
_BATCH, _LEAST_BATCHES = 8, 8
# A term that has never been this probable is visited only once in so many sweeps: its error is
# then still far below that of a term in doubt.
_IMPROBABLE, _SELDOM = 0.05, 4
# So is a term that is as certain, if the mode has this many columns: a step then costs their cube.
_LARGE = 200


class Walked(NamedTuple):
    """Each term's probability and its Monte Carlo error, and where each sweep ended."""

    probability: np.ndarray
    error: np.ndarray
    visited: list[dict[int, Setting]]


class FittedSubsets:
    """The subsets that a walk from `mode` has asked for, each fitted by variational EM."""

    def __init__(self, mode: Mode) -> None:
        self.mode, self.subsets = mode, mode.subsets
        self.components: dict[Subset, Component] = {mode.component.subset: mode.component}
        self._corrections: dict[Subset, float] = {}

    def component(self, start: Configuration) -> Component:
        """With the forms of the configuration that first asked for this subset."""
        if (subset := tuple(sorted(start))) not in self.components:
            self.components[subset] = self.subsets.fit(start, self.mode.component.rest)
        return self.components[subset]

    def correction(self, start: Configuration) -> float:
        """The subset's log evidence, less what the mode's working regression gives it."""
        if (subset := tuple(sorted(start))) not in self._corrections:
            component, evidence = self.component(start), self.mode.evidence
            on = self.subsets.configuration(component)
            working = evidence.given(on).log_evidence
            if self.subsets.hierarchy.slab.is_laplace:
                working += evidence.over_settings(on)
            self._corrections[subset] = self.subsets.log_evidence_at_fit(component) - working
        return self._corrections[subset]


def weigh(search: Search, fitted: FittedSubsets, error_wanted: float, most_sweeps: int) -> Walked:
    hierarchy, mode = search.hierarchy, search.best
    is_exact = hierarchy.is_conjugate and not hierarchy.slab.is_laplace
    prior = hierarchy.terms
    walk = Walk(mode.evidence, prior, mode.on, None if is_exact else fitted.correction)
    # By their evidence, so that the order of the covariates changes nothing.
    others = np.argsort(-mode.log_odds, kind="stable")[len(mode.on) :]
    order = np.concatenate([ranked(walk), others])
    rank = np.argsort(order)
    alike = sorted((order[np.sort(rank[own])] for own in search.alike), key=lambda s: rank[s[0]])
    families = [(*own, t) for t in order.tolist() for own in _with_parents(prior.parents[t])]
    chances = np.exp(np.minimum(mode.log_odds[order], 0.0))
    lowest, highest = chances - 1e-9, chances.copy()
    is_large = mode.component.precision.size > _LARGE
    joint = {family: np.exp(min(mode.log_odds[family[-1]], 0.0)) for family in families}
    record, visited, error = [], [], np.full(order.size, 0.5)
    for sweep in range(-_WARMUP, most_sweeps):
        due = (highest > _IMPROBABLE) & (lowest < 1 - _IMPROBABLE * is_large)
        due |= sweep % _SELDOM == 0
        chances[due] = walk.update(order[due], chances[due].clip(0, 1))
        lowest, highest = np.minimum(lowest, chances), np.maximum(highest, chances)
        for family in families:
            # These steps cannot be batched, so they are made only where they may be needed.
            if max(joint[family], highest[rank[family[-1]]] * _IMPROBABLE) > _IMPROBABLE**2:
                walk.toggle(family)
        for own in alike:
            walk.swap(own)
        if sweep >= 0:
            record.append(chances.copy())
            visited.append(dict(walk.on))
        if len(record) >= _BATCH * _LEAST_BATCHES and len(record) % _BATCH == 0:
            error = _monte_carlo_error(np.array(record))
            if error.max() < error_wanted:
                break
    return Walked(np.mean(record, axis=0).clip(0, 1)[rank], error[rank], visited)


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
