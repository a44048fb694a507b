"""For the Gibbs sampler: the odds that one term is on, and a draw of its prior settings if so.

A *term* is a block of columns, such as one curve's, that is in the regression (on) or out of it as
a whole. The terms that are on are the *members*. A term that is on has

- a *basis*, which is one of its alternative sets of columns W;
- a *shape*, which is a matrix M (in `maps`) that makes the coefficients of W equal to Mb;
- a scale λ². The prior, or *slab*, is b_k ~ Normal(0, σ² τ²_k) with τ²_k = 2 / λ². Under a
  Laplace slab, each τ²_k is instead exponential with that mean.

With b and σ² integrated out, the term's Bayes factor given the other members has a closed form. Let
G and r be the Gram matrix of WM and its products with y, and S the sum of squares in σ²'s posterior
rate, all less what the others explain. For σ²'s posterior shape a, and v = 2 / λ²,

    log BF = −½ log|I + vG| − a log(1 − r'(G + I/v)⁻¹r / S).

A proposal draws one basis for the term and tries all its shapes at several drawn scales, which
include the present one if it is on. The mean of their importance weights then stands exactly for
the Bayes factor (conditional importance sampling; Andrieu, Doucet and Holenstein 2010). `sweep.py`
uses the resulting odds in its Metropolis steps.
"""

from collections.abc import Callable
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import log_softmax, logsumexp, softmax

from curvesift.infer.gibbs.members import Member, Members
from curvesift.infer.gibbs.noise import GibbsRows, Sites
from curvesift.infer.gibbs.scan import scan_variances
from curvesift.model.prior import Basis, Prior

# A proposal tries this many values of λ², and under a Laplace slab this many sets of τ². With
# fewer, the calls to NumPy would cost more than the arithmetic.
_SCALES, _LOCAL_SCALES = 16, 6
# Proposals follow the prior raised to this power, so that improbable bases and scales are reached.
_FLATTENING = 0.5
# This share of the proposals of a basis ignores the tuning, which may have missed a mode.
_UNINFORMED = 0.1


class BasisChances(NamedTuple):
    """A proposal over a term's bases: probabilities, running sums and log(prior / proposal)."""

    chances: np.ndarray
    cumulative: np.ndarray
    log_ratio: np.ndarray

    @classmethod
    def of(cls, log_prior: np.ndarray, guess: np.ndarray) -> "BasisChances":
        """Mix a guess at the posterior with a small share of the flattened prior."""
        chances = _UNINFORMED * softmax(_FLATTENING * log_prior)
        chances += (1 - _UNINFORMED) * guess / guess.sum()
        return cls(chances, chances.cumsum()[:-1], log_softmax(log_prior) - np.log(chances))


class Proposals:
    """The proposals for all terms. `condition` must be called at the start of each sweep.

    `hierarchy` holds the priors. A basis is named by its `place`, its index among its term's bases.
    """

    def __init__(self, hierarchy: Prior, rows: GibbsRows) -> None:
        self.hierarchy, self.slab, self.rows = hierarchy, hierarchy.slab, rows
        self._log_basis_priors = [
            np.array([logsumexp(b.log_prior) for b in own]) for own in hierarchy.bases
        ]
        self.bases = [BasisChances.of(own, np.exp(own)) for own in self._log_basis_priors]
        self._basis_shares = [np.zeros(own.size) for own in self._log_basis_priors]
        each = [(place, basis) for own in hierarchy.bases for place, basis in enumerate(own)]
        self.places = {basis.start: place for place, basis in each}
        self._forms = {
            (b.term, n): (b, i) for _, b in each for i, n in enumerate(b.numbers.tolist())
        }
        self._whitened: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def condition(self, rng: np.random.Generator, sites: Sites) -> Members:
        """Take the noise and the slab's rate from the sampler's state, and return the members."""
        self.rng, self._sites, self._rate = rng, sites, self.slab.rate
        if self.slab.learning:
            self._rate = np.full(self._rate.size, sites["slab_rate"])
        if not self.hierarchy.is_conjugate:
            self._whitened = {}
        self.response = self.rows.whiten(self.rows.response[None], sites)[0]
        on = {}
        for term in np.flatnonzero(sites["on"]).tolist():
            basis, shape = self._forms[term, sites["form"][term]]
            on[term] = self._member(
                basis, shape, sites["lambda2"][term], sites["tau2"][basis.columns]
            )
        return Members.of(on, self.response.size)

    def tune(self, members: Members) -> None:
        """Adapt the proposal of each member's bases towards their estimated posterior."""
        for term in (term for term in members.on if self._log_basis_priors[term].size > 1):
            others, places = members.without([term]), range(self._log_basis_priors[term].size)
            factor = others.factor()
            logs = [self.propose(others, factor, term, place)[0] for place in places]
            self._basis_shares[term] += softmax(logs + np.log(self.bases[term].chances))
            self.bases[term] = BasisChances.of(
                self._log_basis_priors[term], self._basis_shares[term]
            )

    def draw_basis(self, term: int) -> int:
        """Return the place of a basis drawn from the term's proposal."""
        return int(self.bases[term].cumulative.searchsorted(self.rng.random()))

    def propose(
        self, others: Members, factor: np.ndarray, term: int, start: int | Member
    ) -> tuple[float, Callable[[], Member]]:
        """Return the log posterior odds of `term` beside `others`, and a function giving its
        Member.

        That Member has a shape and a scale drawn from those tried, by their weights. `start` is the
        place of a basis that was drawn for the term, or its present Member if it is on. `factor` is
        `others.factor()`.
        """
        rng, slab = self.rng, self.slab
        kept = start if isinstance(start, Member) else None
        place = self.places[start.basis.start] if isinstance(start, Member) else start
        basis = self.hierarchy.bases[term][place]
        lambda2, log_weights = self._scales(term, kept)
        # Each row of `local` is τ² over 2/λ². A Laplace slab has one shape, and tries several.
        maps, log_prior = basis.maps, basis.log_prior - self._log_basis_priors[term][place]
        local = np.ones((len(maps), basis.size))
        if slab.is_laplace:
            local = rng.standard_exponential((_LOCAL_SCALES, basis.size))
            local[0] = local[0] if kept is None else kept.tau2 * kept.lambda2 / 2
            maps, log_prior = maps * np.sqrt(local)[:, None], -np.log([_LOCAL_SCALES])
        logs = self._log_bayes_factors(others, factor, basis, maps, 2 / lambda2)
        logs += log_prior[:, None] + log_weights
        # Clipped, since the exponential is slow to underflow.
        totals = np.exp(np.maximum(logs - logs.max(), -50.0)).cumsum()
        log_odds = logs.max() + np.log(totals[-1]) + self.bases[term].log_ratio[place]
        log_odds += self.hierarchy.terms.log_odds(others.on, np.array([term]))[0]
        i, j = divmod(int(totals.searchsorted(rng.random() * totals[-1])), lambda2.size)
        shape = 0 if slab.is_laplace else i
        return log_odds, lambda: self._member(basis, shape, lambda2[j], 2 * local[i] / lambda2[j])

    def _scales(self, term: int, kept: Member | None) -> tuple[np.ndarray, np.ndarray]:
        """Return values of λ² to try, starting with any `kept`, and log importance weights."""
        if self.slab.kind != "gamma":
            return self.slab.value[[term]], np.zeros(1)
        shape, rate = self.slab.shape[term], self._rate[term]
        flat = _FLATTENING * shape
        lambda2 = (self.rng.standard_gamma(flat, _SCALES) + 1e-12) / (_FLATTENING * rate)
        if kept is not None:
            lambda2[0] = kept.lambda2
        logs = (shape - flat) * np.log(lambda2 * rate) - (1 - _FLATTENING) * rate * lambda2
        constant = lgamma(flat) - lgamma(shape) - flat * np.log(_FLATTENING) - np.log(_SCALES)
        return lambda2, logs + constant

    def _block(self, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """Return the basis's whitened columns with y appended, and their Gram matrix."""
        if basis.start not in self._whitened:
            own = self.rows.whiten(self.rows.columns[basis.columns], self._sites)
            block = np.vstack([own, self.response])
            gram = block @ block.T
            gram[-1, -1] += self.rows.squares_besides
            self._whitened[basis.start] = block, gram
        return self._whitened[basis.start]

    def _member(self, basis: Basis, shape: int, lambda2: float, tau2: np.ndarray) -> Member:
        columns = (basis.maps[shape] * np.sqrt(tau2)).T @ self._block(basis)[0][:-1]
        return Member(basis, shape, lambda2, tau2, columns)

    def _log_bayes_factors(
        self,
        others: Members,
        factor: np.ndarray,
        basis: Basis,
        maps: np.ndarray,
        variances: np.ndarray,
    ) -> np.ndarray:
        """Return log BF, as (map, variance), for adding the basis's columns to `others`."""
        block, whole = self._block(basis)
        gram = whole
        if others.on:
            explained = blas.dtrsm(1.0, factor, (block @ others.columns.T).T, lower=True)
            gram = whole - explained.T @ explained
        bordered = np.zeros((len(maps), *gram.shape))
        bordered[:, :-1, :-1] = maps.swapaxes(1, 2) @ gram[:-1, :-1] @ maps
        bordered[:, -1, :-1] = gram[-1, :-1] @ maps
        traces = (whole.diagonal()[:-1] @ maps**2).sum(axis=1)
        log_det, gained = scan_variances(bordered, traces, variances)
        left = np.maximum(1 - gained / max(gram[-1, -1], self.rows.squares_besides), 1e-15)
        return -self.rows.noise_shape * np.log(left) - log_det / 2
