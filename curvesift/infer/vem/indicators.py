"""Each term's probability of being on, given every term's Bayes factor.

The Bayes factors are taken to multiply. The terms are then tied together only by their priors:

- the candidates share θ, their chance of being on;
- all terms share the rate of their scales' prior;
- a bend or an interaction can be on only if its parents are.

θ and the rate are summed over on a grid. Parents and children exchange messages, as in belief
propagation. Let a child have the weight w_on if it is on and w_off if it is off, priors included.

    upward:    it multiplies a parent's Bayes factor by 1 − P + P (w_on + w_off), where P is the
               probability that its other parent is on, or 1 if it has none;
    downward:  each parent tells it the probability of being on, leaving that factor out.

For children of one parent this is exact. For interactions it is an approximation, which a split on
either parent removes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, expit, log_expit

from curvesift.infer.vem.scales import rate_log_prior
from curvesift.model.prior import Prior

FREE, OFF, ON = -1, 0, 1
"""What a term is held at."""

# The log probability of what cannot be. It is finite, so that it can be subtracted again.
_NEVER = -1e9
# Edges of θ's cells, from one candidate in 8,000 to nearly all. A third of a log-odds is the
# posterior SD of θ when ten of many candidates are on.
_THETA_EDGES = np.concatenate([[0.0], expit(np.arange(-27, 13) / 3), [1.0]])
# A message passes one interaction in each round, and longer chains than this hardly occur.
_ROUNDS = 3
# So many values of θ, each above 1e-12, can be multiplied without underflow.
_FACTORS = 24

log_sum = np.logaddexp.reduce


class Indicators(NamedTuple):
    """What the Bayes factors say together.

    Attributes:
        log_odds: of each term being on.
        log_prior: as (term, rate), what the other terms say of it: the probability that it is on
            and the rate has that value, over the probability that it is off.
        log_total: the logarithm of Σ prior × Bayes factors, over all that the holds allow.
    """

    log_odds: np.ndarray
    log_prior: np.ndarray
    log_total: float


class IndicatorPrior:
    """The program's prior on which terms are on, as arrays."""

    def __init__(self, hierarchy: Prior) -> None:
        terms, theta = hierarchy.terms, hierarchy.inclusion
        chance = terms.chance.copy()
        chance[terms.candidates] = theta.mean
        self.log_on = np.log(chance)
        self.log_off = np.where(chance < 1, np.log(np.maximum(1 - chance, 1e-300)), _NEVER)
        self.shares_theta = np.zeros(chance.size, dtype=bool)
        self.thetas, self.log_theta = np.full(1, 0.5), np.zeros(1)
        if (sharing := terms.candidates[theta.shares]).size:
            self.shares_theta[sharing] = True
            self.log_on[sharing] = self.log_off[sharing] = 0.0
            self.thetas, self.log_theta = _theta_grid(float(theta.a[0]), float(theta.b[0]))
        self.log_rate = rate_log_prior(hierarchy.slab)
        self.n_rates = self.log_rate.size
        links = [(child, parent) for child, own in enumerate(terms.parents) for parent in own]
        self.child, self.parent = np.array(links, dtype=int).reshape(-1, 2).T
        self.n_parents = np.bincount(self.child, minlength=chance.size)

    def combine(self, log_factors: np.ndarray, held: np.ndarray) -> Indicators:
        """`log_factors` are the log Bayes factors as (term, rate)."""
        on = log_factors + (self.log_on + _NEVER * (held == OFF))[:, None]
        off = (self.log_off + _NEVER * (held == ON))[:, None]
        odds, log_totals = self._given_rate(on, off)
        prior_odds, log_rates = odds - log_factors, self.log_rate + log_totals
        # Each term hears of the rate from the others only, so its own part is taken out.
        log_on, log_off = log_expit(prior_odds), log_expit(-prior_odds)
        others = log_rates - np.logaddexp(log_off, log_on + log_factors)
        log_prior = others + log_on - log_sum(others + log_off, axis=1, keepdims=True)
        return Indicators(log_sum(log_prior + log_factors, axis=1), log_prior, log_sum(log_rates))

    def _given_rate(self, on: np.ndarray, off: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log odds as (term, rate) and the log totals, from the log weights of on and off."""
        either, child, parent = np.logaddexp(on, off), self.child, self.parent
        # Per link, the log probability that the parent is on, apart from this child's evidence.
        parent_on, all_on = np.zeros((child.size, on.shape[1])), np.zeros(on.shape)
        for _ in range(_ROUNDS if self.n_parents.max() > 1 else 1):
            # A parent that is on allows its child, provided that the child's other parent is on.
            upward, with_children = _mixed(all_on[child] - parent_on, either[child]), on.copy()
            np.add.at(with_children, parent, upward)
            odds, log_totals = self._without_parents(with_children, off)
            parent_on, all_on = log_expit(odds[parent] - upward), np.zeros(on.shape)
            np.add.at(all_on, child, parent_on)
        each = self.n_parents > 0
        odds[each] = all_on[each] + on[each] - _mixed(all_on[each], off[each])
        # Both parents of an interaction have its factor in their totals, but it counts only once.
        return odds, log_totals - (self.n_parents[each] - 1) @ _mixed(all_on[each], either[each])

    def _without_parents(self, on: np.ndarray, off: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for the terms that need no other, with θ summed out."""
        odds, shared, thetas = on - off, self.shares_theta, self.thetas
        log_totals = np.logaddexp(on, off)[self.n_parents == 0].sum(axis=0)
        # As (candidate, rate, θ): its Bayes factor mixed with 1, up to what `log_totals` has.
        mixed = np.multiply.outer(expit(odds[shared]), 2 * thetas - 1)
        mixed += 1 - thetas
        # Logarithms cost more than all the rest, so they are taken of products.
        products = (
            part.prod(axis=0) for part in np.split(mixed, range(_FACTORS, len(mixed), _FACTORS))
        )
        by_theta = self.log_theta + sum(map(np.log, products))
        log_mass = log_sum(by_theta, axis=1)
        # What the other candidates say of θ.
        others = np.divide(np.exp(by_theta - log_mass[:, None]), mixed, out=mixed)
        others = others.reshape(-1, thetas.size) @ np.column_stack([thetas, 1 - thetas])
        odds[shared] += np.log(others[:, 0] / others[:, 1]).reshape(mixed.shape[:2])
        return odds, log_totals + log_mass


def _mixed(log_chance: np.ndarray, log_value: np.ndarray) -> np.ndarray:
    """log(1 − chance + chance × value)."""
    return np.logaddexp(np.log(-np.expm1(np.minimum(log_chance, -1e-300))), log_chance + log_value)


@lru_cache(maxsize=16)
def _theta_grid(a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean of θ ~ Beta(a, b) in each cell, and the cell's log probability."""
    mass, moment = (np.diff(betainc(a + power, b, _THETA_EDGES)) for power in (0, 1))
    # A smaller difference of two probabilities near 1 is mostly rounding.
    kept = mass > 1e-13
    means = (a / (a + b) * moment[kept] / mass[kept]).clip(1e-12, 1 - 1e-12)
    return means, np.log(mass[kept])
