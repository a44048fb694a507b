"""A Gibbs walk over which terms are on, in which forms and at which scales.

Coefficients, the noise's variance, θ and the terms' shared rate are all integrated out, so a term
can enter, leave or change its shape in one step. There are three kinds of step:

- `update` revises each term in turn by its exact conditional distribution;
- `swap` exchanges a term for one that is much like it, without passing through both or neither;
- `toggle` switches a term together with its parents, which may be useless without it.

The walk always uses the same random numbers. Given the terms in an order that the data decides, it
therefore depends on no seed, and on no order of the covariates. Without random numbers, each step
takes its most probable option, and the walk climbs to a mode.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from curvesift.inference.collapsed.evidence import (
    Configuration,
    Evidence,
    Setting,
    Weights,
    place_of,
    without,
)
from curvesift.inference.hierarchy import TermPrior


class Walk:
    """`on` is where it stands.

    If `evidence` only approximates the model, `correction` gives the log of the true evidence of a
    configuration's subset over the approximate one. A step to another subset then stands with the
    Metropolis probability of that ratio, so the walk follows the true evidence.
    """

    def __init__(
        self,
        evidence: Evidence,
        prior: TermPrior,
        start: Configuration,
        correction: Callable[[Configuration], float] | None = None,
        is_greedy: bool = False,
    ) -> None:
        self.evidence, self.prior, self.correction = evidence, prior, correction
        self.on: dict[int, Setting] = dict(start)
        self._rng = None if is_greedy else np.random.default_rng(0)

    def log_odds(self, others: Configuration, terms: np.ndarray) -> tuple[np.ndarray, Weights]:
        """Of adding each of `terms` alone to `others`, with the weights of their settings."""
        weights = self.evidence.given(others).weigh(terms)
        return weights.by_term(terms) + self.prior.log_odds(others, terms), weights

    def update(self, terms: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Update each term in turn, and return its conditional probability of being on.

        A term is switched with the probability min(1, odds of the other state), which moves more
        often than a draw from the conditional would (Liu 1996). Terms that are off are weighed
        together, as far as their `expected` probabilities make a switch unlikely.
        """
        listed, chances, place = terms.tolist(), np.zeros(terms.size), 0
        bars, waiting = self._bars(terms.size), np.cumsum(expected)
        while place < terms.size:
            if listed[place] in self.on:
                chances[place] = self._update_member(listed[place], bars[place])
                place += 1
                continue
            end = max(place + 1, int(waiting.searchsorted(waiting[place] - expected[place] + 0.7)))
            end = next((i for i in range(place, end) if listed[i] in self.on), end)
            chances[place:end] = 0.0
            run = place + np.flatnonzero(self.prior.log_odds(self.on, terms[place:end]) > -np.inf)
            if run.size:
                log_odds, weights = self.log_odds(self.on, terms[run])
                chances[run] = expit(log_odds)
                for first in run[log_odds > bars[run]][:1].tolist():
                    setting = self._pick(weights, listed[first])
                    refused = 1 - self._move(self.on | {listed[first]: setting})
                    chances[first] -= refused * max(chances[first], 1 - chances[first])
                    end = first + 1
            place = end
        return chances

    def _update_member(self, term: int, bar: float) -> float:
        others = without(self.on, term)
        [log_odds], weights = self.log_odds(others, np.array([term]))
        log_odds = np.inf if self.prior.is_needed(term, others) else log_odds
        chance = float(expit(log_odds))
        if -log_odds > bar:
            return chance + (1 - self._move(others)) * max(chance, 1 - chance)
        self.on[term] = self._pick(weights, term)
        return chance

    def swap(self, alike: np.ndarray) -> None:
        """Offer the place of one of these terms to the others, in proportion to their odds."""
        members = [term for term in alike.tolist() if term in self.on]
        if not 0 < len(members) < alike.size:
            return
        for term in members if self._rng is None else [members[self._rng.integers(len(members))]]:
            others = without(self.on, term)
            if self.prior.is_needed(term, others):
                continue
            rivals = np.array([each for each in alike.tolist() if each not in others])
            log_odds, weights = self.log_odds(others, rivals)
            offers = np.where(rivals == term, -np.inf, log_odds)
            taken = place_of(offers, self._rng and self._rng.random())
            ratio = np.logaddexp.reduce(offers) - np.logaddexp.reduce(np.delete(log_odds, taken))
            if ratio > self._bars(1)[0]:
                self._move(others | {int(rivals[taken]): self._pick(weights, rivals[taken])})

    def toggle(self, terms: Sequence[int]) -> None:
        """Switch these terms, parents first, on or off together.

        Each is drawn given those before it, so the odds of all against none are the product of
        theirs. Nothing happens if only some are on.
        """
        count, others = sum(term in self.on for term in terms), without(self.on, *terms)
        if 0 < count < len(terms) or any(self.prior.is_needed(term, others) for term in terms):
            return
        joined, total = dict(others), 0.0
        for term in terms:
            log_odds, weights = self.log_odds(joined, np.array([term]))
            total += log_odds[0]
            joined[term] = self.on[term] if count else self._pick(weights, term)
        if (-total if count else total) > self._bars(1)[0]:
            self._move(others if count else joined)

    def _bars(self, count: int) -> np.ndarray:
        """What the log odds of a step must exceed: the log of a uniform number, or 0 if greedy."""
        return np.zeros(count) if self._rng is None else -self._rng.standard_exponential(count)

    def _pick(self, weights: Weights, term: int) -> Setting:
        return weights.pick(term, self._rng and self._rng.random(2).tolist())

    def _move(self, proposal: dict[int, Setting]) -> float:
        """Go to another subset unless the correction refuses; return the probability of going."""
        ratio = self.correction(proposal) - self.correction(self.on) if self.correction else 0.0
        if ratio >= 0 or ratio > self._bars(1)[0]:
            self.on = proposal
        return math.exp(min(ratio, 0.0))
