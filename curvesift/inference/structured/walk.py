"""Probabilities when the mass is spread over more subsets than can be listed.

A Gibbs walk switches one term at a time, with every coefficient, σ², θ and the shared rate
integrated out, and with the term's scale summed over. A term's probability is the mean of its
conditional ones, which is far more precise than a count. The walk always uses the same random
numbers, so it depends on no seed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit

from curvesift.inference.structured.pool import Pool, make_pool
from curvesift.inference.structured.profile import FINE, coarse_grid
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subset import Start

# In sweeps. The walk starts at the best subset, so it has little to forget.
_WARMUP = 10
# The error is that of the means of batches of this many sweeps, of which there are at least six.
_BATCH, _LEAST_BATCHES = 10, 6
# A term never in this much doubt is visited, and any term is rescaled, once in so many sweeps.
_SETTLED, _SELDOM = 0.01, 4
# Terms whose columns overlap by this much are also swapped, as near-copies mix no other way.
_ALIKE = 0.7
# Every third of the fine scales: a term in doubt does not fix its scale more closely.
_STRIDE = 3
_VARIANCES = np.exp(FINE[::_STRIDE])
_OFF = -1


class Walked(NamedTuple):
    """Each term's probability and its error, and for each sweep the terms that were on."""

    probability: np.ndarray
    error: np.ndarray
    draws: list[dict[int, Start]]


class _Look(NamedTuple):
    """A block's eigenpairs in the products, and at each scale its weight against being off."""

    strengths: np.ndarray
    directions: np.ndarray
    log_scale: float
    weights: np.ndarray

    @property
    def log_gain(self) -> float:
        return self.log_scale + np.log(self.weights.sum() + 1e-300)


class _Walker:
    """`nodes` holds each pooled term's scale, or `_OFF`."""

    def __init__(self, search: Search, pool: Pool) -> None:
        self.search, self.pool, self.rng = search, pool, np.random.default_rng(0)
        grid, best = search.weigher.grid, search.components[search.best]
        self.given_rate = coarse_grid(grid, _STRIDE)[1]
        self.log_given_rate = np.log(self.given_rate)
        scales = np.log(search.hierarchy.slab.value[list(best.subset)] / best.lambda2)
        nearest = np.abs(scales[:, None] - np.log(_VARIANCES)).argmin(axis=1)
        first = dict(zip(best.subset, nearest.tolist(), strict=True))
        self.log_rates = grid.log_rates + sum(self.log_given_rate[first[t]] for t in pool.certain)
        self.nodes = np.array([first.get(term, _OFF) for term in pool.terms])
        self.on = set(best.subset)
        self.pairs = _alike(pool, search.hierarchy.is_bend)
        self.prior_odds: dict[int, np.ndarray] = {}
        self.refresh()

    def refresh(self) -> None:
        """From the start again, so that rounding errors do not add up."""
        nodes, self.nodes = self.nodes, np.full(self.nodes.size, _OFF)
        self.products = np.array(self.pool.products, order="F")
        for i in np.flatnonzero(nodes != _OFF).tolist():
            self._set(i, self._look(i), nodes[i])

    def _look(self, i: int) -> _Look:
        block, products, node = self.pool.blocks[i], self.products, self.nodes[i]
        strengths, directions, _ = lapack.dsyev(products[block, block])
        strengths, scores = np.maximum(strengths, 0.0), products[-1, block] @ directions
        gram, pulls, squares = strengths, scores**2, products[-1, -1]
        rates = self.log_rates + self.log_given_rate[self.nodes[self.nodes != _OFF]].sum(axis=0)
        if node != _OFF:
            # The products as they would be without this term.
            kept = np.maximum(1 - _VARIANCES[node] * strengths, 1e-14)
            gram, squares = gram / kept, squares + _VARIANCES[node] * np.sum(pulls / kept)
            pulls, rates = pulls / kept**2, rates - self.log_given_rate[node]
        spread = 1 + _VARIANCES[:, None] * gram
        explained, shape = _VARIANCES * ((1 / spread) @ pulls), self.pool.noise_shape
        fit = (
            explained / 2
            if shape is None
            else -shape * np.log(np.maximum(1 - explained / squares, 1e-15))
        )
        curve = fit - np.log(spread).sum(axis=1) / 2 + self.pool.bonus[i, ::_STRIDE]
        rates = np.exp(rates - rates.max())
        weights = np.exp(curve - curve.max()) * (self.given_rate @ rates)
        return _Look(strengths, directions, curve.max() - np.log(rates.sum()), weights)

    def _set(self, i: int, look: _Look, node: int) -> None:
        old, new = (0.0 if each == _OFF else _VARIANCES[each] for each in (self.nodes[i], node))
        if old != new:
            lever = self.products[:, self.pool.blocks[i]] @ look.directions
            gains = (new - old) / np.maximum(1 + (new - old) * look.strengths, 1e-14)
            blas.dgemm(
                -1.0, lever * gains, lever, 1.0, self.products, trans_b=True, overwrite_c=True
            )
        self.nodes[i] = node
        (self.on.discard if node == _OFF else self.on.add)(self.pool.terms[i])

    def _scale(self, look: _Look) -> int:
        totals = np.cumsum(look.weights)
        return int(np.searchsorted(totals, self.rng.random() * totals[-1]))

    def _odds(self, term: int) -> float:
        """The prior's, which depend on the others only through how many covariates are in."""
        bend = self.search.hierarchy.is_bend
        others = tuple(t for t in self.on if t != term and not bend[t])
        if len(others) not in self.prior_odds:
            self.prior_odds[len(others)] = self.search.prior_odds(others)
        return self.prior_odds[len(others)][term]

    def _is_held(self, term: int) -> bool:
        """By its bend."""
        return term + 1 in self.on and bool(self.search.hierarchy.is_bend[term + 1])

    def visit(self, i: int) -> float:
        """Draw a term, and return its conditional probability."""
        term = self.pool.terms[i]
        if self.search.hierarchy.is_bend[term] and term - 1 not in self.on:
            return 0.0
        look = self._look(i)
        chance = 1.0 if self._is_held(term) else expit(look.log_gain + self._odds(term))
        if self.rng.random() >= chance:
            self._set(i, look, _OFF)
        elif self.nodes[i] == _OFF or self.rng.random() < 1 / _SELDOM:
            self._set(i, look, self._scale(look))
        return chance

    def swap(self) -> None:
        """Of some alike pairs with one term on, draw which it is."""
        for pair in self.rng.permutation(self.pairs)[: self.nodes.size // 2].tolist():
            members = [i for i in pair if self.nodes[i] != _OFF]
            if len(members) == 1 and not self._is_held(self.pool.terms[members[0]]):
                self._set(members[0], self._look(members[0]), _OFF)
                looks = [self._look(i) for i in pair]
                first, second = (
                    look.log_gain + self._odds(self.pool.terms[i])
                    for i, look in zip(pair, looks, strict=True)
                )
                taken = int(self.rng.random() < expit(second - first))
                self._set(pair[taken], looks[taken], self._scale(looks[taken]))

    def draw(self) -> dict[int, Start]:
        """The terms that are on, each in a form drawn from its choices, at a scale to match."""
        usual, choices = self.search.hierarchy.slab.value, self.pool.choices
        shifts = dict.fromkeys(self.pool.certain, 0.0)
        for term, node in zip(self.pool.terms, self.nodes, strict=True):
            if node != _OFF:
                shifts[term] = (
                    np.log(usual[term] / _VARIANCES[node]) - choices[term].best.log_lambda2
                )
        starts = {}
        for term, shift in shifts.items():
            weights = choices[term].log_weights
            form, scale = choices[term].at(
                int(np.argmax(weights + self.rng.gumbel(size=weights.size)))
            )
            starts[term] = Start(form, scale + shift)
        return starts


def _alike(pool: Pool, is_bend: np.ndarray) -> np.ndarray:
    """Pairs of linear terms, by the RV coefficient of their columns."""
    starts, linear = [block.start for block in pool.blocks], ~is_bend[pool.terms]
    overlap = np.add.reduceat(np.add.reduceat(pool.products[:-1, :-1] ** 2, starts), starts, axis=1)
    norms = np.sqrt(overlap.diagonal())
    return np.argwhere(
        np.triu(overlap > _ALIKE * np.outer(norms, norms), 1) & np.outer(linear, linear)
    )


def walk(search: Search, error_wanted: float, most_sweeps: int) -> Walked:
    pool = make_pool(search)
    walker, count = _Walker(search, pool), len(pool.terms)
    chances, doubt, error = np.zeros(count), np.zeros(count), np.full(count, 0.5)
    record, draws = [], []
    for sweep in range(-_WARMUP, most_sweeps):
        for i in range(count):
            if sweep < 0 or sweep % _SELDOM == 0 or doubt[i] > _SETTLED:
                chances[i] = walker.visit(i)
        walker.swap()
        search.tick()
        doubt = np.maximum(doubt, np.minimum(chances, 1 - chances))
        if sweep >= 0:
            record.append(chances.copy())
            draws.append(walker.draw())
        if (sweep + 1) % _BATCH == 0:
            walker.refresh()
            if len(record) >= _BATCH * _LEAST_BATCHES:
                means = np.reshape(record, (-1, _BATCH, count)).mean(axis=1)
                error = means.std(axis=0, ddof=1) / np.sqrt(len(means))
                if error.max() < error_wanted:
                    break
    probability = expit(search.screen(search.best).log_odds)
    probability[list(pool.certain)], errors = 1.0, np.zeros(probability.size)
    probability[pool.terms], errors[pool.terms] = np.mean(record, axis=0), error
    return Walked(probability, errors, draws)
