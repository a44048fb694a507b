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
    # As (window, variance), the posterior weight of each window as the only one that is on.
    alone = np.diff(options.given(()), prepend=0.0)[:-1].reshape(prior.odds.size, -1)
    ranked, draws = np.argsort(-alone.sum(axis=1), kind="stable"), []
    # Chains start from windows spread over the better half, so that they may find different modes.
    for rank in np.linspace(
        0, ranked.size // 2, max(_LEAST_CHAINS, round(_CHAINS * effort))
    ).astype(int):
        slots = {0: (int(ranked[rank]), int(alone[ranked[rank]].argmax()))}
        for sweep in range(-_WARMUP, max(_LEAST_SWEEPS, round(_SWEEPS * effort))):
            for slot in range(_SLOTS):
                slots.pop(slot, None)
                totals = options.given(tuple(sorted(slots.values())))
                pick = int(totals.searchsorted(rng.random() * totals[-1], side="right"))
                if pick < totals.size - 1:
                    slots[slot] = divmod(pick, prior.variances.size)
            if sweep >= 0:
                draws.append(sorted(window for window, _ in slots.values()))
    return draws


class _Options:
    """The full conditional of one slot. `given` is `_running_totals`, with a cache."""

    def __init__(self, cavity: Cavity, weights: sparse.csr_array, prior: WindowPrior) -> None:
        self.cavity, self.prior, products = cavity, prior, weights @ cavity.gram
        self.scores, self.squares = weights @ cavity.scores, weights.multiply(products).sum(axis=1)
        self.rounding = ROUNDING * (weights.power(2) @ cavity.sizes)
        self.cross = cache(lambda window: weights @ products[window])
        # A sweep meets the same others at every empty slot, and often again in the next sweep.
        self.given = lru_cache(maxsize=4 * _SLOTS)(self._running_totals)

    def _running_totals(self, others: tuple[tuple[int, int], ...]) -> np.ndarray:
        """Return the cumulative, unnormalised probabilities of a slot's options.

        The options are every (window, variance) in row-major order, and last an empty slot.
        `others` holds the (window, index of its variance) of each other slot that is filled.
        """
        prior, cavity, squares, scores = self.prior, self.cavity, self.squares, self.scores
        windows, places = ([pair[i] for pair in others] for i in (0, 1))
        if others:
            # Take out of every window, and of the response, what the other slots explain.
            cross = np.array([self.cross(window) for window in windows])
            precision = cross[:, windows] + np.diag(1 / prior.variances[places])
            factor = np.linalg.cholesky(precision + np.diag(self.rounding[windows]))
            shared, fitted = (
                blas.dtrsm(1.0, factor, each, lower=True) for each in (cross, scores[windows])
            )
            squares, scores = squares - np.sum(shared**2, axis=0), scores - shared.T @ fitted
            cavity = cavity._replace(squares=cavity.squares - np.vdot(fitted, fitted))
        spread = 1 + (np.maximum(squares, 0) + self.rounding)[:, None] * prior.variances
        explained = np.vecdot(scores, scores)[:, None] * prior.variances / spread
        logs = cavity.log_gain(explained) - cavity.n_predictors / 2 * np.log(spread)
        logs[windows] = -np.inf
        log_rates = prior.log_rates + np.log(prior.given_rate[places]).sum(axis=0)
        rates, top = np.exp(log_rates - log_rates.max()), max(logs.max(), 0.0)
        weights = np.exp(np.maximum(logs - top, -300.0)) * prior.odds[:, None]
        weights *= prior.given_rate @ rates / rates.sum()
        empty = (_SLOTS - len(others)) * np.exp(-top) if others else 0.0
        return np.append(weights, empty).cumsum()
