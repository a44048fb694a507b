"""A Gibbs walk over windows, which weighs every one of them at each step.

The windows that are on fill some of a few slots. A step empties one slot and fills it again, with
any window or none, given the others and with all coefficients and σ² integrated out. Each window is
one column, so that is a few vector operations, and a window can jump to wherever else would do.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.inference.structured.profile import SlabGrid, coarse_grid

# An effect that needs more windows than this has no place to speak of.
SLOTS = 16
# Several walks, so that one caught in a poor mode cannot pass for certainty.
_WALKS = 4
_WARMUP_ROUNDS = 6
# The work of one walk, in slots filled after its warmup, and the draws kept of each.
_STEPS = 200
_DRAWS_PER_STEP = 3
_STRIDE = 5
# Windows that cannot come within this many nats of the best are passed over.
_HOPELESS = 14.0

Draw = dict[int, float]
"""The windows that are on, each with the sign of its coefficient."""


class Products(NamedTuple):
    """Of the cells and the response, given the other covariates.

    `weights` is (window, cell), scaled so that the usual prior variance is 1. `noise_shape` is that
    of q(σ²), if σ² is integrated out.
    """

    weights: np.ndarray
    gram: np.ndarray
    scores: np.ndarray
    squares: float
    noise_shape: float | None


class _Table(NamedTuple):
    """Weights as (scale, window), their running totals by window, and that of an empty slot."""

    windows: np.ndarray
    weights: np.ndarray
    totals: np.ndarray
    empty: float
    scores: np.ndarray


class _Walker:
    def __init__(
        self, products: Products, odds: np.ndarray, grid: SlabGrid, log_rates: np.ndarray
    ) -> None:
        self.products, self.log_odds, self.log_rates = products, np.log(odds), log_rates
        self.variances, self.given_rate = coarse_grid(grid, _STRIDE)
        self.log_given_rate, self.rng = np.log(self.given_rate), np.random.default_rng(0)
        self.half = products.weights @ products.gram
        self.diagonal = np.einsum("ij,ij->i", self.half, products.weights)
        self.scores = products.weights @ products.scores
        self.rows: dict[int, np.ndarray] = {}

    def table(self, others: list[tuple[int, int]], heat: float) -> _Table:
        """For one slot, given the others' windows and scales; the evidence is raised to `heat`."""
        gram, scores, squares, rates = (
            self.diagonal,
            self.scores,
            self.products.squares,
            self.log_rates,
        )
        members, nodes = [window for window, _ in others], [node for _, node in others]
        if others:
            for window in set(members) - set(self.rows):
                self.rows[window] = self.half @ self.products.weights[window]
            cross = np.array([self.rows[window] for window in members])
            inner = cross[:, members] + np.diag(1 / self.variances[nodes] + 1e-12 * gram[members])
            root = lapack.dtrtri(lapack.dpotrf(inner, lower=True)[0], lower=True)[0]
            lever, half = root @ cross, root @ scores[members]
            gram = np.maximum(gram - np.einsum("ij,ij->j", lever, lever), 1e-12 * gram)
            scores, squares = scores - half @ lever, squares - half @ half
            rates = rates + self.log_given_rate[nodes].sum(axis=0)
        most = heat * self._fit(scores**2 / (gram + 1e-300), squares) + self.log_odds
        most[members] = -np.inf
        windows = np.flatnonzero(most >= most.max() - _HOPELESS)
        prior = self.given_rate @ np.exp(rates - np.logaddexp.reduce(rates))
        # Scales far above what any of these windows could want have no weight.
        wanted = np.max((scores[windows] / (gram[windows] + 1e-100)) ** 2) / self._unit(squares)
        variances = self.variances[: np.searchsorted(self.variances, 50 * max(wanted, 20.0))]
        spread = gram[windows] + 1 / variances[:, None]
        logs = heat * self._fit(scores[windows] ** 2 / spread, squares)
        logs += self.log_odds[windows] - np.log(SLOTS - len(others))
        top = max(logs.max(), 0.0)
        weights = np.exp(logs - top) / np.sqrt(spread)
        weights *= (prior[: variances.size] / np.sqrt(variances))[:, None]
        # The curve is taken to matter, so some slot must be filled.
        empty = np.exp(-top) * bool(others)
        return _Table(windows, weights, weights.sum(axis=0).cumsum(), empty, scores)

    def _unit(self, squares: float) -> float:
        shape = self.products.noise_shape
        return 1.0 if shape is None else max(squares, 1e-300) / (2 * shape)

    def _fit(self, explained: np.ndarray, squares: float) -> np.ndarray:
        shape = self.products.noise_shape
        return (
            explained / 2
            if shape is None
            else -shape * np.log(np.maximum(1 - explained / squares, 1e-15))
        )

    def pick(self, table: _Table) -> tuple[int, int] | None:
        spot = self.rng.random() * (table.totals[-1] + table.empty)
        if spot > table.totals[-1]:
            return None
        place = table.totals.searchsorted(spot)
        scales = table.weights[:, place].cumsum()
        return int(table.windows[place]), int(scales.searchsorted(self.rng.random() * scales[-1]))

    def walk(self, steps: int) -> list[Draw]:
        slots: dict[int, tuple[int, int]] = {}
        signs: Draw = {}
        draws, done, rounds, spare = [], 0, -_WARMUP_ROUNDS, None
        while done < steps:
            # The warmup starts with the evidence flattened, so that the first finds do not stick.
            heat, spare = min(1.0, 1.5 ** (rounds + 3)), spare if rounds > 0 else None
            for slot in range(SLOTS):
                was_on = slots.pop(slot, None) is not None
                # Empty slots share one table for as long as nothing changes.
                table = spare = (
                    self.table(list(slots.values()), heat) if was_on or spare is None else spare
                )
                rest = {window: signs[window] for window, _ in slots.values()}
                picks = [self.pick(table) for _ in range(_DRAWS_PER_STEP if rounds >= 0 else 1)]
                if rounds >= 0:
                    done += was_on
                    draws += [
                        rest | ({p[0]: np.sign(table.scores[p[0]])} if p else {}) for p in picks
                    ]
                if picks[0] is not None:
                    slots[slot], spare = picks[0], None
                    signs[picks[0][0]] = np.sign(table.scores[picks[0][0]])
            rounds += 1
        return draws


def walk_windows(
    products: Products,
    odds: np.ndarray,
    grid: SlabGrid,
    log_rates: np.ndarray,
    effort: float,
    count: int,
) -> list[Draw]:
    """`count` draws, as many from each walk. `effort` scales their number and length."""
    walker, kept = _Walker(products, odds, grid, log_rates), []
    for _ in range(max(2, round(_WALKS * effort))):
        kept.append(walker.walk(max(20, round(_STEPS * effort))))
    places = (np.linspace(0, len(draws) - 1, count // len(kept)).astype(int) for draws in kept)
    return [draws[i] for draws, own in zip(kept, places, strict=True) for i in own]
