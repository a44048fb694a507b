"""Draw which windows of a curve hold its effect, by Gibbs steps with coefficients integrated out.

After a fit, `infer/locating.py` asks where along a curve its effect lies. It replaces the curve by
many *windows*, each a single column that summarises one stretch of the curve and is on (in the
regression) or off. A window's coefficient is normal, with a variance from a grid. What the data
says of the curve's columns, given the rest of the model, comes as a `Cavity`: their Gram matrix,
their products with the response (`scores`), and the remaining sum of squares.

Many windows are nearly the same, so the sampler does not switch them one by one. It keeps a few
*slots*, each empty or holding one window at one variance, and redraws a slot from all its options
at once. That is a birth, a death or a move, whichever the data prefers.

A set of k windows can fill L slots in L! / (L − k)! ways. So beside k others, a window has 1 / (L −
k) of its odds against an empty slot, which leaves every set with its right probability.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from curvesift.infer.vem.regression import ROUNDING, Cavity

Drawn = list[int]
"""The windows that are on in one draw."""

# An effect that needs more windows than this has no place to speak of.
_SLOTS = 16
# Several chains, so that one caught in a poor mode cannot pass for certainty. A slot can jump to
# any window, so a chain forgets its start in a few sweeps. The 320 draws that follow give a
# probability of 0.95 to about 0.02. However low the effort, two chains keep some draws.
_CHAINS, _WARMUP, _SWEEPS = 4, 8, 80
_LEAST_CHAINS, _LEAST_SWEEPS = 2, 26
# The exponential of anything lower underflows in single precision, which is slow.
_LEAST_LOG = -80.0


class WindowPrior(NamedTuple):
    """The prior on which windows are on, and on the variances of their coefficients.

    Attributes:
        odds: each window's prior odds of being on.
        variances: the grid of values that a coefficient's prior variance may take.
        given_rate: (variance, rate), their probabilities given a rate that all windows share.
        log_rates: the log prior probability of each value of that rate.
    """

    odds: np.ndarray
    variances: np.ndarray
    given_rate: np.ndarray
    log_rates: np.ndarray


def draw_windows(
    cavity: Cavity, weights: sparse.csr_array, prior: WindowPrior, effort: float
) -> list[Drawn]:
    """Return posterior draws of the set of windows that are on, given that at least one is.

    `weights` is (window, column): a window is that combination of the columns that `cavity`
    describes. `effort` scales the number and the length of the chains.
    """
    options, rng = _Options(cavity, weights, prior), np.random.default_rng(0)
    # Windows are ranked by their posterior weight as the only one that is on.
    first = options.given(())
    ranked, draws = np.argsort(-np.diff(first.totals, prepend=0.0)[:-1], kind="stable"), []
    # Chains start from windows spread over the better half, so that they may find different modes.
    for rank in np.linspace(
        0, ranked.size // 2, max(_LEAST_CHAINS, round(_CHAINS * effort))
    ).astype(int):
        best = int(ranked[rank])
        slots = {0: (best, int(first.by_variance(best).argmax()))}
        for sweep in range(-_WARMUP, max(_LEAST_SWEEPS, round(_SWEEPS * effort))):
            for slot in range(_SLOTS):
                slots.pop(slot, None)
                if pick := options.given(tuple(sorted(slots.values()))).pick(rng.random()):
                    slots[slot] = pick
            if sweep >= 0:
                draws.append(sorted(window for window, _ in slots.values()))
    return draws


class _Conditional(NamedTuple):
    """The unnormalised probabilities of a slot's options.

    Attributes:
        totals: the cumulative ones of the windows, and last of an empty slot.
        factors: (variance, window), the Bayes factors up to a constant.
        chances: the prior probability of each variance.
    """

    totals: np.ndarray
    factors: np.ndarray
    chances: np.ndarray

    def by_variance(self, window: int) -> np.ndarray:
        return self.chances * self.factors[:, window]

    def pick(self, quantile: float) -> tuple[int, int] | None:
        """Return the window and the index of its variance at this quantile, or None for empty."""
        mass = quantile * self.totals[-1]
        window = int(self.totals.searchsorted(mass, side="right"))
        if window >= self.totals.size - 1:
            return None
        # How far the quantile lies into the window's own mass decides the variance.
        before, own = self.totals[window - 1] if window else 0.0, self.by_variance(window).cumsum()
        share = (mass - before) / (self.totals[window] - before)
        return window, int(own[:-1].searchsorted(share * own[-1], side="right"))


class _Options:
    """The full conditional of one slot. `given` is `_conditional`, with a cache."""

    def __init__(self, cavity: Cavity, weights: sparse.csr_array, prior: WindowPrior) -> None:
        self.cavity, self.prior, products = cavity, prior, weights @ cavity.gram
        self.scores, self.squares = weights @ cavity.scores, weights.multiply(products).sum(axis=1)
        self.rounding = ROUNDING * (weights.power(2) @ cavity.sizes)
        self.cross = cache(lambda window: weights @ products[window])
        # A sweep meets the same others at every empty slot, and often again in the next sweep.
        self.given = lru_cache(maxsize=4 * _SLOTS)(self._conditional)

    def _conditional(self, others: tuple[tuple[int, int], ...]) -> _Conditional:
        """`others` holds the (window, index of its variance) of each other slot that is filled."""
        prior, cavity, squares, scores = self.prior, self.cavity, self.squares, self.scores
        windows, places = ([pair[i] for pair in others] for i in (0, 1))
        if others:
            # Take out of every window, and of the response, what the other slots explain.
            cross = np.array([self.cross(window) for window in windows])
            precision = cross[:, windows] + np.diag(1 / prior.variances[places])
            factor = np.linalg.cholesky(precision + np.diag(self.rounding[windows]))
            shared = blas.dtrsm(1.0, factor, cross.T, side=True, lower=True, trans_a=True)
            fitted = blas.dtrsm(1.0, factor, scores[windows], lower=True)
            squares, scores = squares - np.sum(shared**2, axis=1), scores - shared @ fitted
            cavity = cavity._replace(squares=cavity.squares - np.vdot(fitted, fitted))
        # As (variance, window), the posterior precision of the coefficient.
        precision = np.maximum(squares, 0) + self.rounding + 1 / prior.variances[:, None]
        logs = cavity.log_gain(np.einsum("ij,ij->i", scores, scores) / precision)
        # Only the gain can be large. The rest needs no more than single precision, which is quick.
        spread = precision.astype(np.float32) * prior.variances.astype(np.float32)[:, None]
        logs -= cavity.n_predictors / 2 * np.log(spread)
        logs[:, windows] = -np.inf
        log_rates = prior.log_rates + np.log(prior.given_rate[places]).sum(axis=0)
        rates, top = np.exp(log_rates - log_rates.max()), max(logs.max(), 0.0)
        logs -= top
        factors = np.exp(np.maximum(logs.astype(np.float32), _LEAST_LOG))
        chances = prior.given_rate @ rates / rates.sum()
        empty = (_SLOTS - len(others)) * np.exp(-top) if others else 0.0
        totals = np.append(chances @ factors * prior.odds, empty).cumsum()
        return _Conditional(totals, factors, chances)
