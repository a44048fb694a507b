"""Propose terms that make the model nonlinear: bends, interactions, rhythms and their like.

A term is a block of columns that is in the model or out of it as a whole. A further term adds to
the linear terms of one or two covariates, which are called its parents. Cheap kinds are offered to
every covariate at once. Others are screened: they are proposed only where a score test finds that
the residuals follow them.

Both functions are proposers for `loop.py`. They take the present fit and the set of what has been
`tried`, add to that set, and return the designs to fit next.
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.vem.residuals import row_scores
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases import COVARIATE_KINDS
from curvesift.terms.kinds import INTERACTION
from curvesift.terms.screening import Screen

# A screened term is proposed below this p-value. To pass by chance costs only time.
_WORTH_A_TERM = 0.05
# Two covariates that are alike pass with the same partners, so a proposal takes only the best few.
# Later ones find what a stronger effect had hidden, up to a total that keeps the sweeps quick.
_TERMS_PER_PROPOSAL, _MOST_TERMS = 4, 12


def propose_unscreened(
    offered: Sequence[Alternatives], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """Propose, once, to add all the `offered` terms."""
    kinds = {term.kind for term in offered}
    if not offered or "unscreened" in tried or any(term.kind in kinds for term in present.terms):
        return []
    tried.add("unscreened")
    return [Proposal(in_order([*present.terms, *offered]), present.rows)]


def propose_screened(
    screen: Screen, kinds: Collection[str], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """Propose to add the few terms of these `kinds` that the residuals follow most clearly."""
    design, scores = present.q.joint.prepared.design, row_scores(present.q)
    selected = {design.terms.owner[term] for term in present.likeliest_forms} - {-1}
    found = []
    # A response with several classes has one vector of scores for each predictor.
    for score in scores:
        found += screen.findings(score, np.ones(score.size), selected, kinds=kinds)
    # A screened term is identified by its kind and its parents.
    known = {(term.kind, term.parents) for term in present.terms if _is_screened(term.kind)}
    known |= {key for key in tried if isinstance(key, tuple) and _is_screened(key[0])}
    room = min(_TERMS_PER_PROPOSAL, _MOST_TERMS - len(known))
    added: list[Alternatives] = []
    for finding in sorted(found, key=lambda each: each.chance):
        key = finding.kind, tuple(design.names[j] for j in finding.covariates)
        passes = len(scores) * finding.chance < _WORTH_A_TERM
        if passes and key not in known and len(added) < room:
            known.add(key)
            tried.add(key)
            added.append(screen.term(finding, present.terms[0].shapes))
    return [Proposal(in_order([*present.terms, *added]), present.rows)] if added else []


def _is_screened(kind: str) -> bool:
    if kind in COVARIATE_KINDS:
        return COVARIATE_KINDS[kind].screened_bases > 0
    return kind == INTERACTION


def in_order(terms: list[Alternatives]) -> list[Alternatives]:
    """Returns the terms covariate by covariate, then interactions, then terms of the rows."""
    places = {term.source.name: place for place, term in enumerate(terms) if term.kind == "linear"}
    for_interactions, for_rows = len(terms), len(terms) + 1

    def place(term: Alternatives) -> int:
        return for_interactions if term.partner else places.get(term.source.name, for_rows)

    return sorted(terms, key=place)
