"""Noise with weights, a correlation in time or heavy tails, as a precision matrix for the rows.

This serves variational EM, where q(x) is the approximate posterior of x, and the *bound* or ELBO is
the lower bound on the log evidence that it raises. A row has the known weight w. The noise has the
correlation ρ over one usual step of time, and `gap` counts such steps since the row before.

With r = √w (y − predictor), row i's innovation r_i − φ_i r_previous has the precision u_i a_i / σ².
Here φ = ρ^gap and a = (1 − ρ²) / (1 − φ²); u is 1, or Gamma(ν/2, ν/2) for Student-t noise. The
expected precision is tridiagonal in time, so every other update keeps its closed form. q(u) is
Gamma, and q(ρ) is normal in the log-odds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, gammaln, logsumexp

from curvesift.infer.likelihoods.ridge import NormalFactor, Parameters
from curvesift.model.families._base import hermite_rule
from curvesift.model.prior import Prior
from curvesift.terms.noise import Noise

_NODES, _WEIGHTS = hermite_rule(5)
# For q(ρ) in each sweep; they cost little beside the regression.
_NEWTON_STEPS = 3
# The variance of the log-odds under a uniform prior, and log-odds at which 1 − ρ² is still exact.
_WIDEST = np.pi**2 / 3
_LARGEST_LOG_ODDS = 20.0
# Offsets of log u from its mean, for integrating it out.
_LOG_STEP = 0.5
_LOG_OFFSETS = np.arange(-5.0, 3.1, _LOG_STEP)


@dataclass
class Precision:
    """The rows' precision matrix. Calling it multiplies some values by it.

    It is symmetric. Off the diagonal it has only the entries `beside`, which pair each row with its
    `previous` one.
    """

    diagonal: np.ndarray
    beside: np.ndarray | None = None
    previous: np.ndarray | None = None
    following: np.ndarray | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        rows = values.T
        product = rows * self.diagonal
        if self.beside is not None:
            onward = np.where(self.following < 0, 0.0, self.beside[self.following])  # type: ignore[operator]
            for others, weights in ((self.previous, self.beside), (self.following, onward)):
                neighbours = _rows_at(values, others).T  # type: ignore[arg-type]
                neighbours *= weights
                product += neighbours
        return product.T


def _rows_at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`, without leaving the order in memory, which takes several times as long."""
    return (
        values.take(rows, axis=0) if values.flags.c_contiguous else values.T.take(rows, axis=-1).T
    )


class Squares(NamedTuple):
    """Expectations of r_i² and r_i r_previous, in units of σ²."""

    own: np.ndarray
    cross: np.ndarray


class RowNoise:
    """The updates of q(ρ) and q(u).

    It keeps the mean and the log variance of q(ρ) in the last two of `Parameters.logs`, and E[u] in
    `Parameters.rows`.
    """

    def __init__(self, hierarchy: Prior, noise: Noise) -> None:
        self.noise, self.prior, self.freedom = (
            noise,
            hierarchy.correlation,
            hierarchy.family.freedom,
        )
        rows = np.arange(noise.weights.size)
        self.following = np.full(rows.size, -1)
        self.following[noise.previous[noise.previous != rows]] = rows[noise.previous != rows]
        # Rows mostly share a few gaps, so what depends on ρ is worked out for those alone.
        gaps = np.where(noise.previous == rows, np.inf, noise.gap)
        self.gaps, self.gap_of, self.counts = np.unique(gaps, False, True, True)

    def first_parameters(self, y: np.ndarray, logs: np.ndarray) -> Parameters:
        if self.prior is not None:
            logs = np.append(logs, [0.0, np.log(0.3)])
        if self.freedom is None:
            return Parameters(logs)
        scores = (y - np.median(y)) / self.noise.spread
        return Parameters(logs, (self.freedom + 1) / (self.freedom + scores**2))

    def correlation(self, state: Parameters) -> NormalFactor | None:
        return None if self.prior is None else NormalFactor(state.logs[-2], np.exp(state.logs[-1]))

    def _at_nodes(self, q: NormalFactor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a and φ as (node, gap), and the log prior density of ρ's log-odds at each node."""
        assert self.prior is not None
        log_odds = np.minimum(q.mean + q.variance**0.5 * _NODES, _LARGEST_LOG_ODDS)
        rho = expit(log_odds)
        carry = rho[:, None] ** self.gaps
        density = self.prior[0] * np.log(rho) + self.prior[1] * np.log1p(-rho) - betaln(*self.prior)
        return (1 - rho[:, None] ** 2) / (1 - carry**2), carry, density

    def precision(self, state: Parameters) -> tuple[Precision, float]:
        """The expected precision times σ², and the ELBO's terms that hold neither b nor σ²."""
        weights, u = self.noise.weights, 1.0 if state.rows is None else state.rows
        bound = np.log(weights).sum() / 2
        if state.rows is not None:
            bound += self._tail_bound(state.rows).sum()
        if (q := self.correlation(state)) is None:
            return Precision(weights * u), bound
        (a, carry, density), previous = self._at_nodes(q), self.noise.previous
        own, across, back = self._means(a, carry)
        beside = -np.sqrt(weights * weights[previous]) * u * across
        bound += _WEIGHTS @ (np.log(a) @ self.counts / 2 + density) + q.entropy
        diagonal = weights * (u * own + np.bincount(previous, u * back, previous.size))
        return Precision(diagonal, beside, previous, self.following), bound

    def _means(self, a: np.ndarray, carry: np.ndarray) -> list[np.ndarray]:
        """Each row's E[a], E[aφ] and E[aφ²]."""
        return [(_WEIGHTS @ (a * carry**power))[self.gap_of] for power in range(3)]

    def _tail_bound(self, u: np.ndarray) -> np.ndarray:
        """E[log p(u) − log q(u) + ½ log u] for each row."""
        assert self.freedom is not None
        prior, fitted = self.freedom / 2, (self.freedom + 1) / 2
        constant = prior * np.log(prior) - gammaln(prior) + gammaln(fitted)
        return constant + fitted * (1 + np.log(u / fitted)) - prior * u

    def squares(self, deviations: np.ndarray, shared: np.ndarray | float = 0.0) -> Squares:
        """Return the expected squares and products of the residuals.

        Their covariance is deviations @ deviations.T, plus the variance `shared` within each group.
        """
        weights, previous = self.noise.weights, self.noise.previous
        own = weights * (np.einsum("ij,ij->i", deviations, deviations) + shared)
        if self.prior is None:
            return Squares(own, own)
        cross = np.einsum("ij,ij->i", deviations, _rows_at(deviations, previous)) + shared
        return Squares(own, np.sqrt(weights * weights[previous]) * cross)

    def _mean_innovations(self, squares: Squares, q: NormalFactor | None) -> np.ndarray:
        """Return the expectation of each row's squared innovation, times a / σ²."""
        if q is None:
            return squares.own
        own, across, back = self._means(*self._at_nodes(q)[:2])
        before = squares.own[self.noise.previous]
        return own * squares.own - 2 * across * squares.cross + back * before

    def updated(self, state: Parameters, squares: Squares, logs: np.ndarray) -> Parameters:
        """Update q(ρ) and q(u). Their parameters are appended to the other factors' `logs`."""
        u = 1.0 if state.rows is None else state.rows
        if (q := self.correlation(state)) is not None:
            parts = *squares, squares.own[self.noise.previous]
            own, cross, before = (np.bincount(self.gap_of, u * part) for part in parts)
            for _ in range(_NEWTON_STEPS):
                a, carry, density = self._at_nodes(q)
                gaps = self.counts * np.log(a) - a * (own - 2 * carry * cross + carry**2 * before)
                q = q.newton_step(_NODES, _WEIGHTS * (gaps.sum(axis=1) / 2 + density), _WIDEST)
            logs = np.append(logs, [q.mean, np.log(q.variance)])
        if self.freedom is None:
            return Parameters(logs)
        return Parameters(
            logs, (self.freedom + 1) / (self.freedom + self._mean_innovations(squares, q))
        )

    def bound_gap(self, state: Parameters, fitted: Squares, spread: Squares) -> float:
        """Estimate how far the bound lies below the evidence because of Student-t noise.

        Each u is integrated exactly against its row's *cavity*, which is what the other rows say of
        that row's residual. What the bound gives the row is then subtracted.

        The bound takes the weights as known, which makes every coefficient seem better determined
        than it is, and so too costly to include.
        """
        if (u := state.rows) is None or self.freedom is None:
            return 0.0
        q = self.correlation(state)
        squared, variance = (self._mean_innovations(each, q) for each in (fitted, spread))
        kept = np.maximum(1 - u * variance, 1e-6)
        squared, variance = squared / kept**2, variance / kept

        def log_cavity(weight: np.ndarray) -> np.ndarray:
            total = 1 / weight + variance
            return -(np.log(total) + squared / total) / 2

        half, nodes = self.freedom / 2, u * np.exp(_LOG_OFFSETS)[:, None]
        density = half * (np.log(half * nodes) - nodes) - gammaln(half) + np.log(_LOG_STEP)
        exact = logsumexp(density + log_cavity(nodes), axis=0)
        return float(np.sum(exact - log_cavity(u) + np.log(u) / 2 - self._tail_bound(u)))


def mean_correlation(q: NormalFactor) -> tuple[float, float]:
    """Return E[ρ], and E[1/(1 − ρ²)], the factor by which the noise's variance exceeds σ²."""
    rho = expit(np.minimum(q.mean + q.variance**0.5 * _NODES, _LARGEST_LOG_ODDS))
    return float(_WEIGHTS @ rho), float(_WEIGHTS @ (1 / (1 - rho**2)))
