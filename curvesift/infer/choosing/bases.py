"""Propose which of each term's candidate bases the design should hold.

The posterior averages over every basis in the design. To keep that design small, a term starts
with its first basis alone, which also carries the prior mass of those left out. Each proposal then
adds the untried bases that promise something, and drops those that have next to none of the
posterior probability. A basis is added once at most, so the proposals end.
"""

from collections.abc import Hashable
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
# The levels of the tests in `residual_follows`. To pass one by chance costs only time. The sum of
# chi-squares is skewed, so it needs about four standard errors to be as rare as the others.
_CHANCE, _STANDARD_ERRORS = 0.01, 4.0
# From this share of the rows on, the columns' regression leaves too little for that sum to pass.
_MANY = 0.25

Shares = dict[CandidateBasis, float]
"""Each held basis's share of its term's evidence."""


def propose_bases(are_flexible: bool, present: Candidate, tried: set[Hashable]) -> list[Proposal]:
    """Adds either bases that are linear in the curves, or flexible ones, which must carry over."""

    def is_new(term: Alternatives, basis: CandidateBasis) -> bool:
        is_flexible = bool(term.parents) or basis.is_corrected
        return is_flexible == are_flexible and basis not in tried

    tried.update(basis for term in present.terms for basis in term.held)
    chances, shares = _weigh_bases(present)
    wanted = [_promising(term, shares.get(t), chances[t]) for t, term in enumerate(present.terms)]
    _offer_to_near_copies(present, shares, wanted)
    # The residuals change little unless other terms are on, so one look at them is enough.
    if (look := ("residuals", are_flexible, *present.likeliest_forms)) not in tried:
        tried.add(look)
        scores = row_scores(present.q)
        is_followed = cache(lambda make: any(residual_follows(own, make()) for own in scores))
        for term, own in zip(present.terms, wanted, strict=True):
            others = (b for b in term.bases if b.details and is_new(term, b) and b not in own)
            own |= {basis for basis in others if is_followed(basis.details)}
    terms = []
    for t, term in enumerate(present.terms):
        added = {basis for basis in wanted[t] if is_new(term, basis)}
        kept = _worth_keeping(term, shares[t], chances[t]) if t in shares else term.held[:1]
        tried.update(added)
        terms.append(replace(term, held=[b for b in term.bases if b in added or b in kept]))
    # Even a proposal that only drops bases may be refused, and must not come again.
    held, present_held = (tuple(b for t in each for b in t.held) for each in (terms, present.terms))
    if held == present_held or (present_held, held) in tried:
        return []
    tried.add((present_held, held))
    return [Proposal(terms, present.rows)]


def _weigh_bases(present: Candidate) -> tuple[np.ndarray, dict[int, Shares]]:
    """Each term's chance of being on, and the shares of the bases of those that may be.

    A near-copy of a term that is on looks useless beside it, so it is also weighed in its place.
    """
    q, chances = present.q, present.q.probability
    is_on, parents = q.is_probable, q.joint.hierarchy.terms.parents
    plausible = [
        t
        for t, term in enumerate(present.terms)
        if len(term.bases) > 1
        and (chances[t] > _PLAUSIBLE or len(term.held) > 1 or _all_on(parents[t], is_on))
    ]
    posteriors, ridge = q.form_posteriors(plausible), cache(q.ridge)

    def log_odds(term: int, log_factors: np.ndarray) -> float:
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
    return bool(terms) and all(is_on[term] for term in terms)


def _near_copies(present: Candidate) -> dict[int, list[int]]:
    """Of each term that is probably on and has a choice of bases."""
    members = (t for t in present.likeliest_forms if len(present.terms[t].bases) > 1)
    return {t: np.flatnonzero(present.q.joint.likeness[t] > NEAR_COPY).tolist() for t in members}


def _promising(term: Alternatives, shares: Shares | None, chance: float) -> set[CandidateBasis]:
    """The bases that resemble one which fitted well, and those that resemble none."""
    if shares is None:
        return set()
    good = {basis for basis, share in shares.items() if share > _PROMISING * (2 - chance)}
    return {basis for basis in term.bases if not basis.resembles or good & set(basis.resembles)}


def _offer_to_near_copies(
    present: Candidate, shares: dict[int, Shares], wanted: list[set[CandidateBasis]]
) -> None:
    """A near-copy of a term can stand in for it only if it is tried in the same bases.

    Terms list their candidates from coarse to fine, so bases are matched by their places.
    """
    for member, rivals in _near_copies(present).items():
        bases = present.terms[member].bases
        places = {bases.index(b) for b, share in shares[member].items() if share > _PROMISING}
        for t in rivals:
            wanted[t] |= {b for place, b in enumerate(present.terms[t].bases) if place in places}


def _worth_keeping(term: Alternatives, shares: Shares, chance: float) -> list[CandidateBasis]:
    """The first basis, and the most probable others of a term that is on with this chance."""
    ranked = sorted(term.held[1:], key=shares.__getitem__, reverse=True)[:_MOST_KEPT]
    return [term.held[0], *(basis for basis in ranked if chance**2 * shares[basis] > _KEPT)]


def residual_follows(residual: np.ndarray, details: np.ndarray) -> bool:
    """Whether a residual follows one of these columns, or all of them, more than by chance.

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
