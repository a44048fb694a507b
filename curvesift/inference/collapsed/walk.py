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

# Log odds beyond this, 400 to 1, would stay decisive under any usual correction.
_DECISIVE = 6.0


class Walk:
    """`on` is where it stands.

    If `evidence` only approximates the model, `correction(configuration)` gives the log of the
    true evidence over the approximate one. Each step then stands only with
    the Metropolis probability of that ratio, so the walk follows the true evidence. For as long as
    `is_cheap(configuration)` holds, the ratio enters the conditional odds instead, which is more
    precise but needs it also for the steps that are not taken.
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
        self.is_cheap: Callable[[Configuration], bool] | None = None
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
                own = terms[place : place + 1]
                [odds], weights = self.log_odds(without(self.on, listed[place]), own)
                chances[place] = self._revise(listed[place], odds, weights, bars[place])
                place += 1
                continue
            end = max(place + 1, int(waiting.searchsorted(waiting[place] - expected[place] + 0.7)))
            end = next((i for i in range(place, end) if listed[i] in self.on), end)
            chances[place:end] = 0.0
            run = place + np.flatnonzero(self.prior.log_odds(self.on, terms[place:end]) > -np.inf)
            if run.size:
                log_odds, weights = self.log_odds(self.on, terms[run])
                chances[run] = expit(log_odds)
                notable = (log_odds > bars[run]) | (self.is_cheap is not None)
                for i, odds in zip(run[notable].tolist(), log_odds[notable], strict=True):
                    chances[i] = self._revise(listed[i], odds, weights, bars[i])
                    if listed[i] in self.on:
                        end = i + 1
                        break
            place = end
        return chances

    def update_as_block(self, terms: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """`update`, but the correction accepts or refuses all of its steps at once.

        Run forwards or backwards at random, the uncorrected steps are a reversible proposal.
        """
        start, correction, self.correction = self.on, self.correction, None
        turn = slice(None, None, -1 if (self._quantile() or 0.0) > 0.5 else 1)
        chances = self.update(terms[turn], expected[turn])[turn]
        proposal, self.on, self.correction = self.on, start, correction
        switched = np.array([(term in proposal) - (term in start) for term in terms.tolist()])
        return chances - switched * (1 - self._move(proposal)) * np.maximum(chances, 1 - chances)

    def _revise(self, term: int, log_odds: float, weights: Weights, bar: float) -> float:
        """Switch one term, or redraw it if it stays on. Returns an estimate of its probability."""
        others, was_on, is_corrected = without(self.on, term), term in self.on, False
        if was_on and self.prior.is_needed(term, others):
            log_odds = np.inf
        if self.correction and self.is_cheap and abs(log_odds) < _DECISIVE:
            joined = others | {term: weights.pick(term)}
            if is_corrected := self.is_cheap(joined) and self.is_cheap(others):
                log_odds += self.correction(joined) - self.correction(others)
        chance, sign = float(expit(log_odds)), -1 if was_on else 1
        if sign * log_odds <= bar:
            if was_on:
                self._move(others | {term: self._pick(weights, term)})
            return chance
        proposal = others if was_on else others | {term: self._pick(weights, term)}
        if is_corrected:
            self.on = proposal
            return chance
        # Less what a refusal takes from a Gibbs step's chance of switching, on average.
        return chance - sign * (1 - self._move(proposal)) * max(chance, 1 - chance)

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
            taken = place_of(offers, self._quantile())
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

    def _quantile(self) -> float | None:
        return None if self._rng is None else self._rng.random()

    def _pick(self, weights: Weights, term: int) -> Setting:
        return weights.pick(term, (self._quantile(), self._quantile()))

    def _move(self, proposal: dict[int, Setting]) -> float:
        """Go there unless the correction refuses; return the probability of going."""
        ratio = self.correction(proposal) - self.correction(self.on) if self.correction else 0.0
        if ratio >= 0 or ratio > self._bars(1)[0]:
            self.on = proposal
        return math.exp(min(ratio, 0.0))
