"""Probabilities when the mass is spread over more subsets than can be listed.

A Gibbs walk switches one term at a time, with every coefficient, σ², θ and the shared rate
integrated out, and with the term's form and scale summed over. A term's probability is the mean of
its conditional ones, which is far more precise than a count. The walk takes terms in the order of
their evidence and always uses the same random numbers, so it depends on no seed and no order.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from curvesift.inference.structured.cavity import Cavity, Profile
from curvesift.inference.structured.profile import FINE
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subset import Component, Start

_WARMUP = 10
# The error is that of the means of batches of this many sweeps, of which there are at least six.
_BATCH, _LEAST_BATCHES = 10, 6
# Terms are profiled this many at a time, which stays valid until one of them changes.
_AHEAD = 4
# A term never in this much doubt is visited, and any term is rescaled, once in so many sweeps.
_SETTLED, _SELDOM = 0.01, 4


class Walked(NamedTuple):
    """Each term's probability and its error, and subsets that were drawn."""

    probability: np.ndarray
    error: np.ndarray
    components: list[Component]


class _Walker:
    def __init__(self, search: Search) -> None:
        self.search, self.hierarchy, self.grid = search, search.hierarchy, search.weigher.grid
        self.rng, self.cavity = np.random.default_rng(0), search.cavity(search.best)
        self.order = np.argsort(
            -search.screen(search.best).log_odds.round(4), kind="stable"
        ).tolist()
        self.log_given_rate = np.log(self.grid.given_rate + 1e-300)

    @property
    def subset(self) -> tuple[int, ...]:
        return self.cavity.component.subset

    def _scale_prior(self, without: int) -> np.ndarray:
        """Of a term's scale, given those of the other members."""
        component, others = self.cavity.component, np.array(self.subset) != without
        usual = self.hierarchy.slab.value[list(self.subset)]
        nodes = np.searchsorted(FINE, np.log(usual / component.lambda2)[others] - 1e-6)
        rates = self.grid.log_rates + self.log_given_rate[nodes.clip(max=FINE.size - 1)].sum(axis=0)
        return self.grid.log_scale_prior(rates - np.logaddexp.reduce(rates))

    def _draw(self, profile: Profile, rows: np.ndarray, weights: np.ndarray) -> tuple[int, Start]:
        totals = np.cumsum(weights)
        row, node = divmod(int(np.searchsorted(totals, self.rng.random() * totals[-1])), FINE.size)
        form = rows[row]
        return int(profile.terms[form]), Start(
            int(profile.forms[form]), np.log(profile.usual[form]) - FINE[node]
        )

    def _move(self, leaving: int, entering: dict[int, Start]) -> None:
        subset = tuple(sorted({*self.subset} - {leaving} | {*entering}))
        parent = self.cavity.component
        if self.hierarchy.family.is_conjugate:
            # The variances of the groups and of the noise follow the walk.
            rest = self.cavity.regression.updated
            logs = np.concatenate([self.cavity.model.split(parent.state)[0], rest.logs])
            parent = parent._replace(state=rest._replace(logs=logs))
        self.cavity = self.search.weigher.sketch(subset, parent, entering)

    def visit(self, terms: list[int], chances: np.ndarray) -> None:
        """Draw each in turn, and note its conditional probability in `chances`."""
        bundles, bend = self.hierarchy.bundles, self.hierarchy.is_bend
        while terms:
            cavity: Cavity = self.cavity
            profile = cavity.profile([bundle for t in terms[:_AHEAD] for bundle in bundles[t]])
            for term in terms[:_AHEAD]:
                terms, subset = terms[1:], self.subset
                if bend[term] and term - 1 not in subset:
                    chances[term] = 0.0
                    continue
                rows = np.flatnonzero(profile.terms == term)
                joint = profile.curves[rows] + self._scale_prior(term)
                weights = np.exp(joint - joint.max())
                off = self.search.without(subset, [term])
                on = tuple(sorted({*off, term}))
                odds = self.hierarchy.log_prior(on) - self.hierarchy.log_prior(off)
                needed = not self.search.optional[term] or len(off) < len(subset) - 1
                chances[term] = 1.0 if needed else expit(odds + joint.max() + np.log(weights.sum()))
                if self.rng.random() >= chances[term]:
                    if term in subset:
                        self._move(term, {})
                elif term not in subset or self.rng.random() < 1 / _SELDOM:
                    self._move(term, dict([self._draw(profile, rows, weights)]))
                if self.cavity is not cavity:
                    break

    def relocate(self) -> None:
        """Take one member out, and draw what takes its place: near-copies mix no other way."""
        hierarchy, subset = self.hierarchy, self.subset
        free = [t for t in self.order if self.search.optional[t] and not hierarchy.is_bend[t]]
        members = [
            t
            for t in free
            if t in subset and len(self.search.without(subset, [t])) == len(subset) - 1
        ]
        if not members:
            return
        term = members[self.rng.integers(len(members))]
        rivals, base = (
            [t for t in free if t == term or t not in subset],
            self.search.without(subset, [term]),
        )
        profile = self.cavity.profile(
            [b for t in rivals for b in hierarchy.bundles[t]], without=term
        )
        joint = (
            profile.curves
            + self._scale_prior(term)
            + self.search.prior_odds(base)[profile.terms, None]
        )
        self._move(
            term, dict([self._draw(profile, np.arange(len(joint)), np.exp(joint - joint.max()))])
        )


def walk(search: Search, error_wanted: float, most_sweeps: int) -> Walked:
    walker, count = _Walker(search), search.optional.size
    chances, doubt = np.zeros(count), np.zeros(count)
    record, components, error = [], [], np.full(count, 0.5)
    for sweep in range(-_WARMUP, most_sweeps):
        due = sweep < 0 or sweep % _SELDOM == 0
        terms = [term for term in walker.order if due or doubt[term] > _SETTLED]
        for half in (terms[::2], terms[1::2]):
            walker.visit(half, chances)
            components += [walker.cavity.component] * (sweep >= 0)
        walker.relocate()
        search.tick()
        doubt = np.maximum(doubt, np.minimum(chances, 1 - chances))
        record += [chances.copy()] * (sweep >= 0)
        if len(record) >= _BATCH * _LEAST_BATCHES and len(record) % _BATCH == 0:
            means = np.reshape(record, (-1, _BATCH, count)).mean(axis=1)
            error = means.std(axis=0, ddof=1) / np.sqrt(len(means))
            if error.max() < error_wanted:
                break
    return Walked(np.mean(record, axis=0), error, components)
