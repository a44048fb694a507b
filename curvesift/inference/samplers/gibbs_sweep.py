"""One sweep of the collapsed Gibbs sampler.

It is a check on VEM, so it takes no start, no grid of scales and no choice of bases from there.

With the coefficients and σ² integrated out, a term's Bayes factor given the others has a closed
form. A step proposes one basis for the term and tries all its shapes at several scales, which
include the present one if it is on. The mean of their importance weights then stands exactly for
the Bayes factor (conditional importance sampling; Andrieu, Doucet and Holenstein 2010). After
those steps, every other variable is drawn from its conjugate conditional.
"""

from collections.abc import Callable, Container, Sequence
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import log_softmax, logsumexp, softmax

from curvesift.design.forms import OWN_INDICATORS, Forms
from curvesift.design.layout import included
from curvesift.design.prepare import Prepared
from curvesift.inference.collapsed.scales import scan_variances
from curvesift.inference.hierarchy import Basis, Hierarchy
from curvesift.inference.samplers.gibbs_noise import GibbsRows, Sites

# A step tries this many values of λ², and under a Laplace slab this many sets of τ². With fewer,
# the calls to NumPy would cost more than the arithmetic.
_SCALES, _LOCAL_SCALES = 16, 6
# Proposals follow the prior raised to this power, so that improbable forms and scales are reached.
_FLATTENING = 0.5
# Each chain's start tunes the proposals of bases a few times. This share of them stays uninformed.
_TUNING_SWEEPS, _TUNED_EVERY, _UNINFORMED = 60, 20, 0.1
# Successive draws differ little, so a sweep makes only some of the steps that it could: each switch
# once in so many sweeps, and fewer exchanges, of which most offer a term another basis.
_SWEEPS_PER_VISIT, _SWITCHES_PER_EXCHANGE, _BASIS_CHANGES = 2, 12, 0.5
# A chain starts with at most about this many terms on, so that its first sweeps are quick.
_MOST_STARTING = 20


class Member(NamedTuple):
    """A term that is on. `columns` is (column, row), whitened, for coefficients of variance σ²."""

    basis: Basis
    shape: int
    lambda2: float
    tau2: np.ndarray
    columns: np.ndarray


class _Proposal(NamedTuple):
    """Probabilities to draw from, their running sums, and the log of the prior over each."""

    chances: np.ndarray
    cumulative: np.ndarray
    log_ratio: np.ndarray

    @classmethod
    def of(cls, log_prior: np.ndarray, guess: np.ndarray) -> "_Proposal":
        """Mostly a guess at the posterior, and otherwise the flattened prior."""
        chances = _UNINFORMED * softmax(_FLATTENING * log_prior)
        chances += (1 - _UNINFORMED) * guess / guess.sum()
        return cls(chances, chances.cumsum()[:-1], log_softmax(log_prior) - np.log(chances))


class _Members(NamedTuple):
    """Terms that are on, with their columns X stacked in order, and XX'."""

    on: dict[int, Member]
    columns: np.ndarray
    gram: np.ndarray

    def without(self, terms: Container[int]) -> "_Members":
        if not any(term in terms for term in self.on):
            return self
        on = {term: member for term, member in self.on.items() if term not in terms}
        kept = np.repeat([term in on for term in self.on], [m.basis.size for m in self.on.values()])
        return _Members(on, self.columns[kept], self.gram[kept][:, kept])

    def plus(self, term: int, member: Member) -> "_Members":
        columns, size = np.concatenate([self.columns, member.columns]), len(self.gram)
        gram = np.empty((len(columns), len(columns)))
        gram[:size, :size], gram[size:] = self.gram, member.columns @ columns.T
        gram[:size, size:] = gram[size:, :size].T
        return _Members(self.on | {term: member}, columns, gram)

    def factor(self) -> np.ndarray:
        """The Cholesky factor of XX' + I."""
        precision = self.gram.copy()
        # The share on top keeps copies of a column apart, however large their variance.
        precision.flat[:: len(precision) + 1] = precision.diagonal() * (1 + 1e-13) + 1
        return lapack.dpotrf(precision.T, lower=True, overwrite_a=True)[0] if self.on else precision


class GibbsSweep:
    """`start` gives the program's latent sites a dispersed start, and `step` moves them on."""

    def __init__(self, hierarchy: Hierarchy, prepared: Prepared) -> None:
        assert hierarchy.noise is not None
        self.hierarchy, self.slab, self.prior = hierarchy, hierarchy.slab, hierarchy.terms
        self.terms: Forms = prepared.design.terms
        self.rows = GibbsRows(hierarchy, prepared)
        self.noise_shape = hierarchy.noise.shape + self.rows.freedom / 2
        self.squares_besides = 2 * hierarchy.noise.rate + self.rows.leftover
        self.masses = [np.array([logsumexp(b.log_prior) for b in own]) for own in hierarchy.bases]
        self.bases = [_Proposal.of(own, np.exp(own)) for own in self.masses]
        self._basis_shares = [np.zeros(own.size) for own in self.masses]
        self.form_chances = hierarchy.form_probabilities(self.terms.prior.shape[1]).cumsum(axis=1)
        # A term is switched alone, and also with each of its parents and with all of them.
        self.switches = [
            (*parents, term)
            for term, own in enumerate(self.prior.parents)
            for parents in dict.fromkeys([(), *((parent,) for parent in own), own])
        ]
        each = [(place, basis) for own in hierarchy.bases for place, basis in enumerate(own)]
        self.places = {basis.start: place for place, basis in each}
        self.forms = {
            (b.term, n): (b, i) for _, b in each for i, n in enumerate(b.numbers.tolist())
        }
        self._whitened: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def start(self, rng: np.random.Generator) -> Sites:
        count = self.terms.count
        chance = rng.random() * min(1.0, _MOST_STARTING / count)
        on = self.prior.closed(np.flatnonzero(rng.random(count) < chance).tolist())
        sites = self.rows.start() | {"sigma2": np.array(1.0)}
        sites |= self._from_prior(rng, self.slab.rate, sites["sigma2"], on)
        sites["form"] = np.array([own[0].numbers[0] for own in self.hierarchy.bases])
        sites["slab_rate"] = self.slab.rate[0]
        for sweep in range(1, _TUNING_SWEEPS + 1):
            sites = self.step(rng, sites)
            if sweep % _TUNED_EVERY == 0:
                self._tune()
        return sites

    def _tune(self) -> None:
        """Propose each member's bases about as often as they are probable, as far as is known."""
        for term in (term for term in self.members.on if self.masses[term].size > 1):
            others, places = self.members.without([term]), range(self.masses[term].size)
            factor, proposal = others.factor(), self.bases[term]
            logs = [self._propose(others, factor, term, place)[0] for place in places]
            self._basis_shares[term] += softmax(logs + np.log(proposal.chances))
            self.bases[term] = _Proposal.of(self.masses[term], self._basis_shares[term])

    def step(self, rng: np.random.Generator, sites: Sites) -> Sites:
        self.rng, self.sites, self.rate = rng, sites, self.slab.rate
        if self.slab.learning:
            self.rate = np.full(self.rate.size, sites["slab_rate"])
        if not self.hierarchy.is_conjugate:
            self._whitened = {}
        self.response, on = self.rows.whiten(self.rows.response[None], sites), {}
        for term in np.flatnonzero(sites["on"]).tolist():
            basis, shape = self.forms[term, sites["form"][term]]
            on[term] = self._member(
                basis, shape, sites["lambda2"][term], sites["tau2"][basis.columns]
            )
        columns = np.concatenate([self.response[:0], *(member.columns for member in on.values())])
        self.members = _Members(on, columns, columns @ columns.T)
        count = len(self.switches)
        for place in rng.permutation(count)[: max(min(count, 2), count // _SWEEPS_PER_VISIT)]:
            self._switch(self.switches[place])
        for _ in range(1 + count // _SWITCHES_PER_EXCHANGE):
            (self._change_basis if rng.random() < _BASIS_CHANGES else self._swap)()
        return self._draw_the_rest()

    def _block(self, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """The basis's whitened columns above the response, and their Gram matrix."""
        if basis.start not in self._whitened:
            own = self.rows.whiten(self.rows.columns[basis.columns], self.sites)
            block = np.vstack([own, self.response])
            gram = block @ block.T
            gram[-1, -1] += self.squares_besides
            self._whitened[basis.start] = block, gram
        return self._whitened[basis.start]

    def _member(self, basis: Basis, shape: int, lambda2: float, tau2: np.ndarray) -> Member:
        columns = (basis.maps[shape] * np.sqrt(tau2)).T @ self._block(basis)[0][:-1]
        return Member(basis, shape, lambda2, tau2, columns)

    def _draw_basis(self, term: int) -> int:
        return int(self.bases[term].cumulative.searchsorted(self.rng.random()))

    def _propose(
        self, others: _Members, factor: np.ndarray, term: int, start: int | Member
    ) -> tuple[float, Callable[[], Member]]:
        """The log odds of `term` being on beside `others`, and a way to draw how it would be.

        `start` is the place of a basis that was drawn for it, or how it is on now.
        """
        rng, slab, bases = self.rng, self.slab, self.hierarchy.bases[term]
        kept = start if isinstance(start, Member) else None
        place = self.places[start.basis.start] if isinstance(start, Member) else start
        basis, size, maps = bases[place], bases[place].size, bases[place].maps
        lambda2, a = slab.value[[term]], _FLATTENING * slab.shape[term]
        if slab.kind == "gamma":
            lambda2 = (rng.standard_gamma(a, _SCALES) + 1e-12) / (_FLATTENING * self.rate[term])
        if kept is not None:
            lambda2[0] = kept.lambda2
        # Each row of `local` is τ² over 2/λ². A Laplace slab has one shape, and tries several.
        local, log_prior = np.ones((len(maps), size)), basis.log_prior - self.masses[term][place]
        if slab.is_laplace:
            local = rng.standard_exponential((_LOCAL_SCALES, size))
            local[0] = local[0] if kept is None else kept.tau2 * kept.lambda2 / 2
            maps, log_prior = maps * np.sqrt(local)[:, None], -np.log([_LOCAL_SCALES])
        logs = (
            self._log_bayes_factors(others, factor, basis, maps, 2 / lambda2) + log_prior[:, None]
        )
        if slab.kind == "gamma":
            scaled, whole = lambda2 * self.rate[term], slab.shape[term]
            logs += (whole - a) * np.log(scaled) - (1 - _FLATTENING) * scaled
            logs += lgamma(a) - lgamma(whole) - a * np.log(_FLATTENING) - np.log(_SCALES)
        totals = np.exp(np.maximum(logs - logs.max(), -50.0)).cumsum()
        log_odds = logs.max() + np.log(totals[-1]) + self.bases[term].log_ratio[place]
        log_odds += self.prior.log_odds(others.on, np.array([term]))[0]
        i, j = divmod(int(totals.searchsorted(rng.random() * totals[-1])), lambda2.size)
        shape = 0 if slab.is_laplace else i
        return log_odds, lambda: self._member(basis, shape, lambda2[j], 2 * local[i] / lambda2[j])

    def _log_bayes_factors(
        self,
        others: _Members,
        factor: np.ndarray,
        basis: Basis,
        maps: np.ndarray,
        variances: np.ndarray,
    ) -> np.ndarray:
        """(map, variance) for the basis's columns beside `others`, whose factor is given."""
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
        left = np.maximum(1 - gained / max(gram[-1, -1], self.squares_besides), 1e-15)
        return -self.noise_shape * np.log(left) - log_det / 2

    def _switch(self, terms: Sequence[int]) -> None:
        """Switch all these terms on or off. A single one that stays on is drawn anew."""
        on, others = self.members.on, self.members.without(terms)
        count = len(on) - len(others.on)
        is_needed = any(self.prior.is_needed(term, others.on) for term in terms)
        lacks_parents = not {*self.prior.parents[terms[-1]]} <= {*others.on, *terms}
        if lacks_parents or 0 < count < len(terms) or (is_needed and len(terms) > 1):
            return
        joined, total, bar = others, 0.0, -self.rng.exponential()
        for term in terms:
            start = on[term] if count else self._draw_basis(term)
            log_odds, draw = self._propose(joined, joined.factor(), term, start)
            total += log_odds
            if term == terms[-1] and not is_needed and (-total > bar if count else total < bar):
                self.members = others
                return
            joined = joined.plus(term, on[term] if count > 1 else draw())
        self.members = joined

    def _change_basis(self) -> None:
        """Offer a member another of its bases. Those whose basis is in doubt are picked most."""
        terms = sorted(self.members.on)
        doubts = np.cumsum([1 - self.bases[term].chances.max() for term in terms])
        if terms and doubts[-1] > 1e-9:
            term = terms[doubts.searchsorted(self.rng.random() * doubts[-1])]
            chances, now = self.bases[term].chances, self.places[self.members.on[term].basis.start]
            totals = np.where(np.arange(chances.size) == now, 0.0, chances).cumsum()
            place = int(totals.searchsorted(self.rng.random() * totals[-1]))
            self._exchange(term, term, place, np.log((1 - chances[now]) / (1 - chances[place])))

    def _swap(self) -> None:
        """Offer a member's place to a term that is off."""
        on = sorted(self.members.on)
        if on and (off := sorted({*range(self.terms.count)} - {*on})):
            out, into = on[self.rng.integers(len(on))], off[self.rng.integers(len(off))]
            rest = {*on} - {out}
            if not self.prior.is_needed(out, rest) and {*self.prior.parents[into]} <= rest:
                self._exchange(out, into, self._draw_basis(into), 0.0)

    def _exchange(self, out: int, into: int, place: int, log_hastings: float) -> None:
        others = self.members.without([out])
        factor = others.factor()
        present = self._propose(others, factor, out, self.members.on[out])[0]
        proposed, draw = self._propose(others, factor, into, place)
        if proposed - present + log_hastings > -self.rng.exponential():
            self.members = others.plus(into, draw())

    def _draw_the_rest(self) -> Sites:
        """σ², coefficients, scales and the noise. A term that is off follows its prior."""
        rng, slab, response = self.rng, self.slab, self.response[0]
        (on, columns, _), factor = self.members, self.members.factor()
        half = blas.dtrsv(factor, columns @ response, lower=True) if on else np.zeros(0)
        squares = max(response @ response - half @ half, 0.0) + self.squares_besides
        sigma2 = np.array(squares / 2 / rng.standard_gamma(self.noise_shape))
        if on:
            half += sigma2**0.5 * rng.normal(size=half.size)
            half = blas.dtrsv(factor, half, lower=True, trans=True)
        drawn, start = {}, 0
        for term, member in on.items():
            b = half[start : start + member.basis.size] * np.sqrt(member.tau2)
            drawn[term], start = (
                (b, *self._draw_scales(term, member, b**2 / sigma2)),
                start + b.size,
            )
        rate = self.rate
        if slab.learning:
            shape = slab.learning + slab.shape[list(drawn)].sum()
            total = slab.learning / slab.rate + sum(lambda2 for _, lambda2, _ in drawn.values())
            rate = rng.standard_gamma(shape) / total
        sites = self.sites | self._from_prior(rng, rate, sigma2, list(drawn))
        sites |= {"sigma2": sigma2, "slab_rate": rate[0], "coefficients": np.zeros_like(sites["b"])}
        fitted = np.zeros(self.rows.response.size)
        for term, (b, lambda2, tau2) in drawn.items():
            basis, shape = on[term][:2]
            if slab.kind == "gamma":
                # The columns of the term's other bases keep their prior, at its new λ².
                own, ratio = self.hierarchy.layout.block(term), sites["lambda2"][term] / lambda2
                sites["tau2"][own] *= ratio
                sites["b"][own] *= ratio**0.5
            sites["form"][term], sites["lambda2"][term] = basis.numbers[shape], lambda2
            sites["b"][basis.columns], sites["tau2"][basis.columns] = b, tau2
            sites["coefficients"][basis.columns] = basis.maps[shape] @ b
            fitted += sites["coefficients"][basis.columns] @ self.rows.columns[basis.columns]
        return sites | self.rows.draw(rng, sites, fitted)

    def _draw_scales(
        self, term: int, member: Member, squares: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """λ² and τ², given each b²/σ²."""
        slab, lambda2, tau2 = self.slab, member.lambda2, member.tau2
        count, total = squares.size / 2, squares.sum() / 4
        if slab.is_laplace:
            tau2 = draw_gig_half(self.rng, squares, lambda2)
            count, total = squares.size, tau2.sum() / 2
        if slab.kind == "gamma":
            lambda2 = self.rng.standard_gamma(slab.shape[term] + count) / (self.rate[term] + total)
        return lambda2, tau2 if slab.is_laplace else np.full(squares.size, 2 / lambda2)

    def _from_prior(
        self, rng: np.random.Generator, rate: np.ndarray, sigma2: np.ndarray, on: list[int]
    ) -> Sites:
        """The indicators that `on` implies, with every term's form, scales and b from the prior."""
        slab, count, owner = self.slab, self.terms.count, self.hierarchy.layout.owner
        lambda2 = rng.standard_gamma(slab.shape) / rate if slab.kind == "gamma" else slab.value + 0
        tau2 = (2 / lambda2)[owner] * (
            rng.standard_exponential(owner.size) if slab.is_laplace else 1
        )
        is_on = np.zeros(count, dtype=int)
        is_on[on] = 1
        spots = rng.random((count, 1)) * self.form_chances[:, -1:]
        sites = {
            "on": is_on,
            "z": is_on[self.prior.candidates],
            "form": (self.form_chances < spots).sum(axis=1),
            "lambda2": lambda2,
            "tau2": tau2,
            "b": np.sqrt(sigma2 * tau2) * rng.normal(size=owner.size),
        }
        if self.prior.inclusion.kind != "fixed":
            sites["theta"] = np.asarray(rng.beta(*self.prior.inclusion.posterior(sites["z"])))
        if OWN_INDICATORS in self.hierarchy.event_dims:
            further, z = ~self.terms.is_linear, included(sites["z"], self.hierarchy.always)
            allowed = self.terms.on(z, np.ones(further.sum(), dtype=int))
            own = np.where(allowed, is_on, rng.random(count) < self.prior.chance)
            sites[OWN_INDICATORS] = own[further]
        return sites


def draw_gig_half(rng: np.random.Generator, chi: np.ndarray, psi: float) -> np.ndarray:
    """From the density ∝ x^(−½) exp(−(χ/x + ψx)/2), as `GIGHalf.sample` draws it in JAX."""
    ratio = rng.normal(size=chi.size) ** 2 / (2 * np.sqrt(chi * psi))
    root = 1 + ratio + np.sqrt(ratio * (ratio + 2))
    return np.sqrt(chi / psi) * np.where(rng.random(chi.size) * (1 + root) < root, root, 1 / root)
