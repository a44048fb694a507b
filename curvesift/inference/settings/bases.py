"""Choose which of each term's candidate bases the design holds, by their evidence.

The posterior averages over every basis in the design. To keep that design small, a term starts
with its first basis alone, which also carries the prior mass of those left out. Each round then
adds the untried bases that promise something, finds the most probable subset again, and drops the
bases that have next to none of the posterior probability.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import betainc, expit

from curvesift.design.alternatives import Alternatives
from curvesift.design.catalogue import CandidateBasis
from curvesift.design.shapes import SHAPES
from curvesift.inference.collapsed.evidence import Setting, Weights, without
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subsets import Subsets

# A basis is kept if it has this share of its term's evidence, times the term's probability. A finer
# one has far wider bands, so even a small share moves the ends of a 95% band.
_KEPT = 0.02
# Every basis costs time in each step of the walk, so a term keeps at most so many beside its first.
_MOST_KEPT = 3
# Further bases are tried for terms with at least these odds, if they resemble a basis that has
# this share of the term's evidence.
_PLAUSIBLE = 0.02
_PROMISING = 0.2
# The levels of the tests in `follows`. To pass one by chance costs only time.
_CHANCE, _STANDARD_ERRORS = 0.01, 4.0
# Columns are many from this share of the rows on.
_MANY = 0.25

SubsetsOf = Callable[[Sequence[Alternatives]], Subsets]


class _Trial(NamedTuple):
    """A basis's log Bayes factor over all shapes and scales, and its best shape and scale."""

    log_bayes_factor: float
    shape: str
    scale: float


def choose_bases(
    terms: Sequence[Alternatives], subsets_of: SubsetsOf, search: Search | None = None
) -> Search:
    """Revises `terms`, and returns the search on the design that they end with.

    `search` is that on the design that they start with, if it has been made.
    """
    search = search or Search(subsets_of(terms)).from_both_ends()
    tried, screened_subset = [set(term.held) for term in terms], None
    # A basis is added at most once and dropped at most once, so the rounds end.
    while True:
        best = search.best
        trials, chances = _trials(search, terms)
        wanted = [_promising(term, trials.get(t, {})) for t, term in enumerate(terms)]
        _share_among_alike(search, terms, trials, wanted)
        if screened_subset != best.component.subset:
            screened_subset = best.component.subset
            _add_followed(search, terms, tried, wanted)
        before = [term.held for term in terms]
        for t, term in enumerate(terms):
            kept = _worth_keeping(term, trials[t], chances[t]) if t in trials else term.held[:1]
            term.held = [basis for basis in term.bases if basis in {*kept, *(wanted[t] - tried[t])}]
            tried[t] |= wanted[t]
            term.chosen = None
            # Of a term that is probably off, the best of many forms is only the luckiest.
            if chances[t] > 0.5:
                basis = max(kept, key=lambda b: _log_weight(term, b, trials[t][b]))
                term.chosen = basis, trials[t][basis].shape
        if before == [term.held for term in terms]:
            return search
        start = {t: _setting(terms[t], trials[t]) for t in best.on}
        search = Search(subsets_of(terms)).climb(start, best.component.rest)


def _setting(term: Alternatives, trials: dict[CandidateBasis, _Trial]) -> Setting:
    basis, shape = term.best
    return Setting(term.form(basis, shape), trials[basis].scale)


def _trials(
    search: Search, terms: Sequence[Alternatives]
) -> tuple[dict[int, dict[CandidateBasis, _Trial]], np.ndarray]:
    """The held bases of each term that may be on; and per term, its chance of being on.

    A term is weighed beside the best subset, or in the place of a member that is like it.
    """
    best, prior = search.best, search.hierarchy.terms
    walk, log_odds = Walk(best.evidence, prior, best.on), best.log_odds.copy()
    weights: dict[int, Weights] = {}
    for alike in search.alike:
        members, rivals = np.intersect1d(alike, list(best.on)), np.setdiff1d(alike, list(best.on))
        for member in members.tolist() if rivals.size else ():
            # Each rival's log odds against the member that it would replace, which comes last.
            alone, weighed = walk.log_odds(without(best.on, member), np.append(rivals, member))
            for rival, against in zip(rivals.tolist(), alone[:-1] - alone[-1], strict=True):
                if against > log_odds[rival]:
                    log_odds[rival], weights[rival] = against, weighed
    trials = {}
    for t, term in enumerate(terms):
        has_parents = bool(prior.parents[t]) and all(p in best.on for p in prior.parents[t])
        if log_odds[t] > np.log(_PLAUSIBLE) or has_parents or len(term.held) > 1:
            own = weights.get(t) or best.evidence.given(without(best.on, t)).weigh(np.array([t]))
            trials[t] = _by_basis(own, t, term, search)
    return trials, expit(log_odds)


def _by_basis(
    weights: Weights, t: int, term: Alternatives, search: Search
) -> dict[CandidateBasis, _Trial]:
    """Sum the weights of term `t`'s forms by their basis."""
    trials = {}
    for forms in search.hierarchy.bases[t]:
        own = np.flatnonzero((weights.terms == t) & np.isin(weights.forms, forms.numbers))
        best = own[weights.by_form[own].argmax()]
        place, shape = divmod(int(weights.forms[best]), len(SHAPES))
        # The weights include the basis's prior, which a Bayes factor does not.
        total = np.logaddexp.reduce(weights.by_form[own]) - np.logaddexp.reduce(forms.log_prior)
        scale = float(weights.scales[weights.logs[best].argmax()])
        trials[term.held[place]] = _Trial(total, SHAPES[shape], scale)
    return trials


def _log_weight(term: Alternatives, basis: CandidateBasis, trial: _Trial) -> float:
    return trial.log_bayes_factor + np.log(term.prior(basis))


def _shares(
    term: Alternatives, trials: dict[CandidateBasis, _Trial]
) -> dict[CandidateBasis, float]:
    """Each tried basis's share of the term's evidence."""
    logs = np.array([_log_weight(term, basis, trial) for basis, trial in trials.items()])
    return dict(zip(trials, np.exp(logs - np.logaddexp.reduce(logs)), strict=True))


def _promising(term: Alternatives, trials: dict[CandidateBasis, _Trial]) -> set[CandidateBasis]:
    """The bases that resemble one which fitted well, and those that resemble none."""
    if not trials:
        return set()
    good = {basis for basis, share in _shares(term, trials).items() if share > _PROMISING}
    return {basis for basis in term.bases if not basis.resembles or good & set(basis.resembles)}


def _worth_keeping(
    term: Alternatives, trials: dict[CandidateBasis, _Trial], chance: float
) -> list[CandidateBasis]:
    """The first basis, and the most probable others of a term that is on with this chance."""
    shares = _shares(term, trials)
    ranked = sorted(term.held[1:], key=shares.__getitem__, reverse=True)[:_MOST_KEPT]
    return [term.held[0], *(basis for basis in ranked if chance * shares[basis] > _KEPT)]


def _share_among_alike(
    search: Search,
    terms: Sequence[Alternatives],
    trials: dict[int, dict[CandidateBasis, _Trial]],
    wanted: list[set[CandidateBasis]],
) -> None:
    """A near-copy of a term can stand in for it only if it is tried in the same bases.

    Terms list their candidates from coarse to fine, so bases are matched by their places.
    """
    for alike in search.alike:
        places = {
            terms[member].bases.index(basis)
            for member in alike.tolist()
            if member in search.best.on
            for basis, share in _shares(terms[member], trials[member]).items()
            if share > _PROMISING
        }
        for t in alike.tolist():
            wanted[t] |= {basis for place, basis in enumerate(terms[t].bases) if place in places}


def _add_followed(
    search: Search,
    terms: Sequence[Alternatives],
    tried: list[set[CandidateBasis]],
    wanted: list[set[CandidateBasis]],
) -> None:
    """Add the bases whose fine detail the residuals follow, whether or not their term is on."""
    rows = Subsets(search.hierarchy, search.subsets.prepared, on_rows=True)
    residual = rows.working(search.best.component).residuals
    is_followed = cache(lambda make: any(follows(r, make()) for r in residual))
    for term, done, own in zip(terms, tried, wanted, strict=True):
        own |= {
            b for b in term.bases if b.details and b not in done | own and is_followed(b.details)
        }


def follows(residual: np.ndarray, details: np.ndarray) -> bool:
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
