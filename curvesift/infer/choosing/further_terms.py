"""Propose bends, and the interactions and rhythms that the residuals suggest."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.vem.residuals import row_scores
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.screening import Screen

_SCREENED = ("interaction", "rhythm")
# An interaction or a rhythm becomes a term below this p-value. To pass by chance costs only time.
_WORTH_A_TERM = 0.05
# Two covariates that are alike pass with the same partners, so a proposal takes only the best few.
# Later ones find what a stronger effect had hidden, up to a total that keeps the sweeps quick.
_TERMS_PER_PROPOSAL, _MOST_TERMS = 4, 12


def propose_bends(
    bends: Sequence[Alternatives], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    if not bends or "bends" in tried or any(term.kind == "bend" for term in present.terms):
        return []
    tried.add("bends")
    return [Proposal(in_order([*present.terms, *bends]), present.rows)]


def propose_screened(
    screen: Screen, kinds: Collection[str], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """The terms of these `kinds` that pass a score test on the present residuals."""
    design, scores = present.q.joint.prepared.design, row_scores(present.q)
    selected = {design.terms.owner[term] for term in present.likeliest_forms} - {-1}
    found = [each for own in scores for each in screen.findings(own, np.ones(own.size), selected)]
    known = {(term.kind, term.parents) for term in present.terms if term.kind in _SCREENED}
    known |= {key for key in tried if isinstance(key, tuple) and key[0] in _SCREENED}
    room = min(_TERMS_PER_PROPOSAL, _MOST_TERMS - len(known))
    added: list[Alternatives] = []
    for finding in sorted(found, key=lambda each: each.chance):
        key = finding.kind, tuple(design.names[j] for j in finding.covariates)
        passes = len(scores) * finding.chance < _WORTH_A_TERM and finding.kind in kinds
        if passes and key not in known and len(added) < room:
            known.add(key)
            tried.add(key)
            added.append(screen.term(finding, present.terms[0].shapes))
    return [Proposal(in_order([*present.terms, *added]), present.rows)] if added else []


def in_order(terms: list[Alternatives]) -> list[Alternatives]:
    """As a design has them: covariate by covariate, then interactions, then terms of the rows."""
    places = {term.source.name: place for place, term in enumerate(terms) if term.kind == "linear"}
    return sorted(
        terms,
        key=lambda t: len(terms) if t.partner else places.get(t.source.name, len(terms) + 1),
    )
