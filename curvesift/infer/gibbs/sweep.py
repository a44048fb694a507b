"""One sweep of the collapsed Gibbs sampler, and the start of a chain.

The regression is made of *terms*: blocks of columns, such as one curve's, that are each on (in the
model) or off. The terms that are on are the *members*. A term may have *parents*, which must be on
for it to be, as an interaction needs its two main effects. It may also have several *bases*, which
are alternative sets of columns.

A sweep begins with Metropolis steps in which the coefficients, the noise variance σ² and the prior
inclusion probability θ are integrated out. `proposals.py` supplies their odds.

- A *switch* turns a term on or off, alone or together with parents.
- An *exchange* gives a member another basis, or swaps it for a term that is off.

Then `conditionals.py` draws every other variable from its full conditional. The state that passes
from sweep to sweep is `sites`, a dictionary of the variables' values.

The sampler is a check on VEM, the default variational method. So it takes no start, no grid of
scales and no choice of bases from there.
"""

from collections.abc import Sequence

import numpy as np

from curvesift.infer.gibbs.conditionals import Conditionals
from curvesift.infer.gibbs.noise import GibbsRows, Sites
from curvesift.infer.gibbs.proposals import Proposals
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared

# Each chain's start tunes the proposals a few times. They are fixed once all chains have started.
_TUNING_SWEEPS, _TUNED_EVERY = 60, 20
# Successive draws differ little, so a sweep tries only this share of the possible switches.
_VISITED = 0.5
# It tries one exchange, and one more for every so many possible switches.
_SWITCHES_PER_EXCHANGE = 12
# This share of the exchanges offer a term another basis. The rest are swaps.
_BASIS_CHANGES = 0.5
# A switch is visited in proportion to the variance of its term's indicator, which sets the Monte
# Carlo error, plus this: the shape of a term that is certain must move too.
_LEAST_DOUBT = 0.05
# A chain starts with at most about this many terms on, so that its first sweeps are quick.
_MOST_STARTING = 20


class GibbsSweep:
    """`start` gives a chain a dispersed first state, and `step` moves a state on by one sweep."""

    def __init__(self, hierarchy: Prior, prepared: Prepared) -> None:
        self.hierarchy, self.prior, self.count = hierarchy, hierarchy.terms, len(hierarchy.sizes)
        self.rows = GibbsRows(hierarchy, prepared)
        self.proposals = Proposals(hierarchy, self.rows)
        self.conditionals = Conditionals(hierarchy, prepared.design.terms, self.rows)
        # A term is switched alone, and also with each of its parents and with all of them.
        self.switches = [
            (*parents, term)
            for term, own in enumerate(self.prior.parents)
            for parents in dict.fromkeys([(), *((parent,) for parent in own), own])
        ]
        self._tuned_on: list[np.ndarray] = []
        self._visits = np.ones(len(self.switches))

    def start(self, rng: np.random.Generator) -> Sites:
        """Return a chain's first state: random terms, then sweeps that tune the proposals."""
        chance = np.full(self.count, rng.random() * min(1.0, _MOST_STARTING / self.count))
        if self.prior.inclusion.kind == "fixed":
            # Many improbable terms can cancel each other so well that none of them ever leaves.
            chance[self.prior.candidates] = self.prior.inclusion.a
        on = self.prior.closed(np.flatnonzero(rng.random(self.count) < chance).tolist())
        sites = self.conditionals.from_prior(rng, self.hierarchy.slab.rate, np.array(1.0), on)
        sites |= self.rows.start()
        sites["form"] = np.array([own[0].numbers[0] for own in self.hierarchy.bases])
        for sweep in range(1, _TUNING_SWEEPS + 1):
            sites = self.step(rng, sites)
            self._tuned_on.append(sites["on"])
            if sweep % _TUNED_EVERY == 0:
                self.proposals.tune(self.members)
        doubts = np.var(self._tuned_on, axis=0)[[own[-1] for own in self.switches]] + _LEAST_DOUBT
        self._visits = _VISITED * doubts / doubts.mean()
        return sites

    def step(self, rng: np.random.Generator, sites: Sites) -> Sites:
        """Return the state after one sweep."""
        self.rng, self.members = rng, self.proposals.condition(rng, sites)
        count = len(self.switches)
        # With so few switches, the rest of a sweep costs more than all of them.
        is_due = (rng.random(count) < self._visits) | (count <= 3)
        for place in rng.permutation(np.flatnonzero(is_due)):
            self._switch(self.switches[place])
        for _ in range(1 + count // _SWITCHES_PER_EXCHANGE):
            if rng.random() < _BASIS_CHANGES:
                self._change_basis()
            else:
                self._swap()
        return self.conditionals.draw(rng, sites, self.members, self.proposals.response)

    def _switch(self, terms: Sequence[int]) -> None:
        """Propose to turn all these terms on, or all off. Parents come first in `terms`.

        Nothing happens if only some are on, or if a term would be left without a parent. A single
        term that stays on has its shape and scale drawn anew.
        """
        on, others = self.members.on, self.members.without(terms)
        count = len(on) - len(others.on)  # How many of `terms` are on now.
        is_needed = any(self.prior.is_needed(term, others.on) for term in terms)
        lacks_parents = not {*self.prior.parents[terms[-1]]} <= {*others.on, *terms}
        if lacks_parents or 0 < count < len(terms) or (is_needed and len(terms) > 1):
            return
        joined = others
        total = 0.0  # The log odds of all `terms` being on, against all being off.
        log_uniform = -self.rng.exponential()
        for term in terms:
            start = on[term] if count else self.proposals.draw_basis(term)
            log_odds, draw = self.proposals.propose(joined, joined.factor(), term, start)
            total += log_odds
            # They end up off if a move to drop them is accepted, or a move to add them is not.
            ends_off = -total > log_uniform if count else total < log_uniform
            if term == terms[-1] and not is_needed and ends_off:
                self.members = others
                return
            joined = joined.plus(term, on[term] if count > 1 else draw())
        self.members = joined

    def _change_basis(self) -> None:
        """Offer a member another of its bases. Those whose basis is in doubt are picked most."""
        terms, bases = sorted(self.members.on), self.proposals.bases
        doubts = np.cumsum([1 - bases[term].chances.max() for term in terms])
        if terms and doubts[-1] > 1e-9:
            term = terms[doubts.searchsorted(self.rng.random() * doubts[-1])]
            chances = bases[term].chances
            now = self.proposals.places[self.members.on[term].basis.start]
            totals = np.where(np.arange(chances.size) == now, 0.0, chances).cumsum()
            place = int(totals.searchsorted(self.rng.random() * totals[-1]))
            self._exchange(term, term, place, np.log((1 - chances[now]) / (1 - chances[place])))

    def _swap(self) -> None:
        """Propose to replace a random member by a random term that is off."""
        on = sorted(self.members.on)
        if on and (off := sorted({*range(self.count)} - {*on})):
            out, into = on[self.rng.integers(len(on))], off[self.rng.integers(len(off))]
            rest = {*on} - {out}
            if not self.prior.is_needed(out, rest) and {*self.prior.parents[into]} <= rest:
                self._exchange(out, into, self.proposals.draw_basis(into), 0.0)

    def _exchange(self, out: int, into: int, place: int, log_hastings: float) -> None:
        """Make a Metropolis step that replaces the term `out` by `into`, in its basis `place`."""
        others = self.members.without([out])
        factor = others.factor()
        present = self.proposals.propose(others, factor, out, self.members.on[out])[0]
        proposed, draw = self.proposals.propose(others, factor, into, place)
        if proposed - present + log_hastings > -self.rng.exponential():
            self.members = others.plus(into, draw())
