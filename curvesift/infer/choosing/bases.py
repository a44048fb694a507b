"""Propose which of each term's candidate bases the design should hold.

A term is a block of columns that is in the model (on) or out of it as a whole. A basis is one set
of columns that it could have, such as 14, 28 or 56 splines. The posterior averages over all the
bases that the design holds, but each of them costs time. So a term starts with its first basis
alone, which also carries the prior mass of those left out.

`propose_bases` is a proposer for `loop.py`. It adds the untried bases that promise something: those
that resemble one which fits well, or whose fine detail the residuals follow. It drops those that
have next to no posterior probability. A basis is added at most once, so the proposals end.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import qr
from scipy.special import betainc, expit

from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.vem.indicators import log_sum
from curvesift.infer.vem.joint import NEAR_COPY, summed_by_rate
from curvesift.infer.vem.residuals import row_scores
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.candidate_basis import CandidateBasis

# A basis is kept if it has this share of its term's evidence, times the square of the term's
# probability. A finer basis has far wider bands, so even a small share moves the ends of a 95%
# band. The square spares the work for terms whose bands nobody will read.
_KEPT = 0.005
# Every basis costs time in each sweep, so a term keeps at most so many beside its first.
_MOST_KEPT = 3
# Further bases are tried for terms at least this probable. A less probable one gets them only if
# the residuals follow their detail.
_PLAUSIBLE = 0.02
# They must resemble a basis with this share of the term's evidence, or twice as much if the term is
# improbable. So a basis that merely keeps its prior share, a sixth, leads on for sure terms alone.
_PROMISING = 0.1
# The levels of the tests in `residual_is_correlated`. To pass one by chance costs only time. The
# sum of chi-squares is skewed, so it needs about four standard errors to be as rare as the others.
_CHANCE, _STANDARD_ERRORS = 0.01, 4.0
# With more columns than this share of the rows, that sum has no power, and an F test is used.
_MANY = 0.25

Shares = dict[CandidateBasis, float]
"""Each held basis's share of its term's evidence."""


def propose_bases(are_flexible: bool, present: Candidate, tried: set[Hashable]) -> list[Proposal]:
    """Returns one proposal that adds promising bases and drops useless ones, or none.

    If `are_flexible`, it adds only bases that are nonlinear in the curves, and otherwise only
    linear ones. They are proposed apart because the loop holds nonlinear ones to a stricter test.
    """

    def is_new(term: Alternatives, basis: CandidateBasis) -> bool:
        is_flexible = bool(term.parents) or basis.is_corrected
        return is_flexible == are_flexible and basis not in tried

    tried.update(basis for term in present.terms for basis in term.held)
    chances, shares = _weigh_bases(present)
    wanted = [_promising(term, shares.get(t), chances[t]) for t, term in enumerate(present.terms)]
    _offer_to_near_copies(present, shares, wanted)
    # The residuals change little unless other terms are on, so one look at them is enough.
    look = ("residuals", are_flexible, *present.likeliest_forms)
    if look not in tried:
        tried.add(look)
        scores = row_scores(present.q)

        @cache
        def is_correlated(details: Callable[[], np.ndarray]) -> bool:
            return any(residual_is_correlated(score, details()) for score in scores)

        for term, own in zip(present.terms, wanted, strict=True):
            others = (b for b in term.bases if b.details and is_new(term, b) and b not in own)
            own |= {basis for basis in others if is_correlated(basis.details)}
    terms = []
    for t, term in enumerate(present.terms):
        added = {basis for basis in wanted[t] if is_new(term, basis)}
        kept = _worth_keeping(term, shares[t], chances[t]) if t in shares else term.held[:1]
        tried.update(added)
        terms.append(replace(term, held=[b for b in term.bases if b in added or b in kept]))
    # Even a proposal that only drops bases may be refused, and must not come again.
    held = tuple(basis for term in terms for basis in term.held)
    present_held = tuple(basis for term in present.terms for basis in term.held)
    if held == present_held or (present_held, held) in tried:
        return []
    tried.add((present_held, held))
    return [Proposal(terms, present.rows)]


def _weigh_bases(present: Candidate) -> tuple[np.ndarray, dict[int, Shares]]:
    """Returns each term's probability of being on, and the shares of the plausible terms' bases.

    A term that is nearly a copy of one which is on looks useless beside it. So it is also weighed
    as a replacement for that one, and is given the higher of its two probabilities.
    """
    q, chances = present.q, present.q.probability
    is_on, parents = q.is_probable, q.joint.hierarchy.terms.parents
    plausible = []
    for t, term in enumerate(present.terms):
        may_matter = chances[t] > _PLAUSIBLE or len(term.held) > 1 or _all_on(parents[t], is_on)
        if may_matter and len(term.bases) > 1:
            plausible.append(t)
    posteriors, ridge = q.form_posteriors(plausible), cache(q.ridge)

    def log_odds(term: int, log_factors: np.ndarray) -> float:
        """Returns the term's posterior log odds, from its Bayes factors by form and scale."""
        by_rate = summed_by_rate(log_factors, q.joint.scale_given_rate(term))
        return log_sum(q.indicators.log_prior[term] + by_rate)

    for member, rivals in _near_copies(present).items():
        if rivals := [t for t in rivals if not is_on[t]]:
            without = ridge().without(member)
            for rival in rivals:
                log_factors = q.log_factors_of(rival, without)
                chance = expit(log_odds(rival, log_factors) - q.indicators.log_odds[member])
                if chance > max(chances[rival], _PLAUSIBLE):
                    chances[rival], posteriors[rival] = chance, q.given_on(rival, log_factors)
    return chances, {t: present.basis_shares(t, own) for t, own in posteriors.items()}


def _all_on(terms: tuple[int, ...], is_on: np.ndarray) -> bool:
    """Whether there are any such terms, and all of them are on."""
    return bool(terms) and all(is_on[term] for term in terms)


def _near_copies(present: Candidate) -> dict[int, list[int]]:
    """Returns the near-copies of each term that is probably on and has a choice of bases."""
    members = (t for t in present.likeliest_forms if len(present.terms[t].bases) > 1)
    return {t: np.flatnonzero(present.q.joint.likeness[t] > NEAR_COPY).tolist() for t in members}


def _promising(term: Alternatives, shares: Shares | None, chance: float) -> set[CandidateBasis]:
    """Returns the bases that resemble one which fitted well, and those that are always tried."""
    if shares is None:
        return set()
    good = {basis for basis, share in shares.items() if share > _PROMISING * (2 - chance)}
    return {basis for basis in term.bases if not basis.resembles or good & set(basis.resembles)}


def _offer_to_near_copies(
    present: Candidate, shares: dict[int, Shares], wanted: list[set[CandidateBasis]]
) -> None:
    """Add to `wanted`, for the near-copies of each term that is on, the bases that suit that term.

    A near-copy can compete only if it is tried in the same bases. Terms list their candidates from
    coarse to fine, so bases are matched by their places in the lists.
    """
    for member, rivals in _near_copies(present).items():
        bases = present.terms[member].bases
        places = {bases.index(b) for b, share in shares[member].items() if share > _PROMISING}
        for t in rivals:
            wanted[t] |= {b for place, b in enumerate(present.terms[t].bases) if place in places}


def _worth_keeping(term: Alternatives, shares: Shares, chance: float) -> list[CandidateBasis]:
    """Returns the first basis, and the most probable others of a term that is on with `chance`."""
    ranked = sorted(term.held[1:], key=shares.__getitem__, reverse=True)[:_MOST_KEPT]
    return [term.held[0], *(basis for basis in ranked if chance**2 * shares[basis] > _KEPT)]


def residual_is_correlated(residual: np.ndarray, details: np.ndarray) -> bool:
    """Whether the residual is correlated, beyond chance, with the (row, column) `details`.


    The tests are the largest likelihood ratio against a Bonferroni bound, and the standardised sum
    of the columns' chi-squares. That sum cannot be large if the columns are many for the rows, so
    there the F test of their regression takes its place.
    """
    rows, count = details.shape
    spread = np.einsum("ij,ij->j", details, details) * (residual @ residual) + 1e-300
    squared_correlation = np.minimum((residual @ details) ** 2 / spread, 1 - 1e-12)
    if -(rows - 2) * np.log1p(-squared_correlation.max()) > 2 * np.log(count / _CHANCE):
        return True
    if _MANY * rows < count < rows - 2:
        # The last entry of the triangle is the length of what the details leave of the residual.
        left = qr(np.column_stack([details, residual]), mode="r")[0][count, count] ** 2
        share = min(left / (residual @ residual + 1e-300), 1.0)
        return bool(betainc((rows - 1 - count) / 2, count / 2, share) < _CHANCE)
    # Neighbouring details are correlated, which about doubles the variance of their sum.
    return bool(np.sum(rows * squared_correlation - 1) / np.sqrt(4 * count) > _STANDARD_ERRORS)
