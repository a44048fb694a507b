"""Choose which expansions the design holds, by the evidence.

The posterior averages over the forms of every expansion in the design. To keep that design small,
a term starts with its first offer, which carries the prior mass of all those left out. Another is
taken in when being stood in for would misstate the term's evidence by a good share.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from curvesift.design.catalogue import Offer, fill_maps
from curvesift.design.menus import Menu
from curvesift.design.prepare import Prepared
from curvesift.design.shapes import SHAPES
from curvesift.inference.hierarchy import Bundle
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import Program
from curvesift.inference.structured.cavity import Cavity
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subset import Start, Subset

# The share of a term's evidence for which an offer is taken in, and that for which it is kept.
_TAKEN, _KEPT = 0.2, 0.05
# Terms less probable than this only have their details tested. An offer's children are looked at
# if it has the second share of its term's evidence.
_PLAUSIBLE = 0.02
_PROMISING = 0.2
# The rest bound the cost: offers beside the first, rounds, and the search within a round.
_MOST_TAKEN = 3
_ROUNDS = 4
_ROUGH_TOLERANCE = 0.3
_ROUGH_BUDGET = 30
_BUDGET = 300


class _Look(NamedTuple):
    """An offer's log Bayes factor over all shapes, and its best shape and scale."""

    gain: float
    shape: str
    log_lambda2: float


def choose_expansions(
    program: Program,
    menus: Sequence[Menu],
    sketch: Callable[[Sequence[Menu]], Prepared],
    tick: Callable[[], object],
) -> Search:
    """Revises the menus, and returns a search that has been started on their design."""
    scales: dict[int, float] = {}
    for remaining in reversed(range(_ROUNDS)):
        search = Search(Problem(program, sketch(menus)), tick)
        if scales:
            chosen = search.problem.design.terms.chosen
            starts = {term: Start(int(chosen[term]), scale) for term, scale in scales.items()}
            search.fit(search.closed(scales), search.best, starts)
        else:
            search.seed_from_above()
        search.climb(_BUDGET)
        search.explore(_ROUGH_TOLERANCE, len(search.components) + _ROUGH_BUDGET)
        looks = _look_around(search, menus)
        wanted = {term: _worth_holding(menus[term], own) for term, own in looks.items()}
        grows = remaining > 0 and any(set(wanted[t]) - set(menus[t].taken) for t in wanted)
        for term, own in looks.items():
            menu = menus[term]
            menu.taken = wanted[term] if grows else menu.taken
            best = max(menu.taken, key=lambda offer: own[offer].gain + np.log(menu.share(offer)))
            # Of a term that is probably out, the best of many forms is only the luckiest.
            is_on = term in search.best or own[best].gain + search.prior_odds(search.best)[term] > 0
            menu.chosen = (best, own[best].shape) if is_on else None
        if not grows:
            break
        scales = {t: looks[t][menus[t].best[0]].log_lambda2 for t in search.best}
    return search


def _look_around(search: Search, menus: Sequence[Menu]) -> dict[int, dict[Offer, _Look]]:
    """Each plausible term's offers, in the heaviest subset that has it or else beside the best."""
    least = search.log_weights[search.best] + np.log(_PLAUSIBLE)
    contexts: dict[int, Subset] = {}
    for subset in sorted(search.log_weights, key=search.log_weights.__getitem__):
        if search.log_weights[subset] > least:
            contexts |= dict.fromkeys(subset, subset)
    looks: dict[int, dict[Offer, _Look]] = {}
    for subset in {search.best, *contexts.values()}:
        cavity = search.on_rows(search.components[subset])
        terms = [t for t in range(len(menus)) if contexts.get(t, search.best) == subset]
        looks |= _Looker(search, cavity, menus).look(terms)
    return looks


class _Looker:
    def __init__(self, search: Search, cavity: Cavity, menus: Sequence[Menu]) -> None:
        self.search, self.cavity, self.menus = search, cavity, menus
        self.subset = cavity.component.subset

    def look(self, terms: list[int]) -> dict[int, dict[Offer, _Look]]:
        menus, bend, residual = (
            self.menus,
            self.search.hierarchy.is_bend,
            self.cavity.working.residual,
        )
        untaken = ((t, o) for t in terms for o in menus[t].offers if o not in menus[t].taken)
        scouts = {(t, o) for t, o in untaken if o.is_scouted and o.follows(residual)}
        probable = self.search.screen(self.search.best).log_odds > np.log(_PLAUSIBLE)
        plausible = {t for t in terms if probable[t] or t - int(bend[t]) in self.subset}
        plausible |= {term for term, _ in scouts}
        looks: dict[int, dict[Offer, _Look]] = {term: {} for term in sorted(plausible)}
        due = [
            (t, o)
            for t in looks
            for o in menus[t].offers
            if o.parent is None or o in menus[t].taken or (t, o) in scouts
        ]
        while due:
            for (term, offer), look in self._weigh(due).items():
                looks[term][offer] = look
            due = [(t, o) for t, own in looks.items() for o in _promising(menus[t], own)]
        return looks

    def _weigh(self, pairs: list[tuple[int, Offer]]) -> dict[tuple[int, Offer], _Look]:
        priors = [self.menus[term].shape_prior(offer) for term, offer in pairs]
        shapes = [np.flatnonzero(prior) for prior in priors]
        for number, name in enumerate(SHAPES):
            fill_maps(
                [o for (_, o), own in zip(pairs, shapes, strict=True) if number in own], [name]
            )
        bundles, start = [], 0
        for (term, offer), prior, own in zip(pairs, priors, shapes, strict=True):
            maps = np.array([offer.maps[SHAPES[number]] for number in own])
            bundles.append(Bundle(term, start, maps, own, np.log(prior[own])))
            start += bundles[-1].size
        profile = self.cavity.profile(
            bundles, np.concatenate([offer.columns.T for _, offer in pairs]).T
        )
        # Numbered afresh, so that each offer's forms are summed apart.
        profile = profile._replace(terms=np.repeat(np.arange(len(pairs)), list(map(len, shapes))))
        weights, scales = profile.weighed(self.search.weigher.grid, self.cavity.component.rates)
        found = zip(pairs, profile.by_term(weights), profile.choices(weights, scales), strict=True)
        return {
            pair: _Look(gain, SHAPES[c.best.form], c.best.log_lambda2) for pair, gain, c in found
        }


def _total(menu: Menu, looks: dict[Offer, _Look]) -> float:
    return np.logaddexp.reduce([look.gain + np.log(menu.share(o)) for o, look in looks.items()])


def _promising(menu: Menu, looks: dict[Offer, _Look]) -> list[Offer]:
    """The offers not yet looked at whose parent or twin did well on its line."""
    good: list[Offer] = []
    for line in {offer.line for offer in looks}:
        own = {offer: look for offer, look in looks.items() if offer.line == line}
        bar = _total(menu, own) + np.log(_PROMISING)
        good += [o for o, look in own.items() if look.gain + np.log(menu.share(o)) > bar]
    return [o for o in menu.offers if o not in looks and (o.parent in good or o.twin in good)]


def _worth_holding(menu: Menu, looks: dict[Offer, _Look]) -> list[Offer]:
    first, total = menu.offers[0], _total(menu, looks)
    standing_in = np.exp(looks[first].gain - total)
    errors = {
        o: menu.share(o) * (np.exp(look.gain - total) - standing_in) for o, look in looks.items()
    }
    ranked = sorted(errors, key=errors.__getitem__, reverse=True)
    # Where the evidence is split among many offers, each need hold only so much.
    bar = (
        _TAKEN if sum(max(errors[o], 0) for o in ranked if o not in menu.taken) < _TAKEN else _KEPT
    )
    held = [o for o in ranked if errors[o] > (_KEPT if o in menu.taken else bar)][:_MOST_TAKEN]
    return [offer for offer in menu.offers if offer is first or offer in held]
