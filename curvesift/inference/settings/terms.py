"""Choose the terms of a design, from the plainest to those that only the residuals suggest."""

from collections.abc import Collection, Sequence

import numpy as np

from curvesift.design.alternatives import Alternatives
from curvesift.design.screening import Screen
from curvesift.inference.settings.bases import SubsetsOf, choose_bases
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subsets import Subsets

# An interaction or a rhythm becomes a term below this p-value. To pass by chance costs only time.
_WORTH_A_TERM = 0.05
# Two covariates that are alike pass with the same partners, so a round takes only the best few.
# The later rounds find what a stronger effect had hidden.
_TERMS_PER_ROUND, _ROUNDS = 4, 3


def choose_terms(
    offered: Sequence[Alternatives], screen: Screen, kinds: Collection[str], subsets_of: SubsetsOf
) -> tuple[list[Alternatives], Search]:
    """The `offered` terms and any screened ones of these `kinds`, with the search among them."""
    # Terms without parents go first, or a nonlinear one could take the place of a finer basis.
    terms, waiting = ([t for t in offered if bool(t.parents) == late] for late in (False, True))
    search = choose_bases(terms, subsets_of)
    for _ in range(_ROUNDS if waiting or {"interaction", "rhythm"} & {*kinds} else 0):
        waiting += _screened(search, terms, screen, kinds)
        if not waiting:
            break
        on = {id(terms[t]): setting for t, setting in search.best.on.items()}
        terms, waiting = _in_order([*terms, *waiting]), []
        start = {t: on[id(term)] for t, term in enumerate(terms) if id(term) in on}
        search = choose_bases(terms, subsets_of, start)
    return terms, search


def _screened(
    search: Search, terms: Sequence[Alternatives], screen: Screen, kinds: Collection[str]
) -> list[Alternatives]:
    prepared = search.subsets.prepared
    rows = Subsets(search.hierarchy, prepared, on_rows=True)
    pull = rows.working(search.best.component).residual
    selected = {prepared.design.terms.owner[term] for term in search.best.on} - {-1}
    known, new = {(term.kind, term.parents) for term in terms}, []
    for finding in screen.findings(pull, np.ones(pull.size), selected):
        key = finding.kind, tuple(prepared.design.names[j] for j in finding.covariates)
        if finding.chance < _WORTH_A_TERM and finding.kind in kinds and key not in known:
            known.add(key)
            new.append(finding)
    return [screen.term(finding, terms[0].shapes) for finding in new[:_TERMS_PER_ROUND]]


def _in_order(terms: list[Alternatives]) -> list[Alternatives]:
    """Covariate by covariate, then the interactions, then the terms of the rows."""
    places = {term.source.name: place for place, term in enumerate(terms) if term.kind == "linear"}
    return sorted(
        terms,
        key=lambda t: len(terms) if t.partner else places.get(t.source.name, len(terms) + 1),
    )
