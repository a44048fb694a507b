"""Choose the terms of a design, from the plainest to those that only the residuals suggest."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from curvesift.data.table import Table
from curvesift.design.alternatives import Alternatives
from curvesift.design.screening import Screen
from curvesift.inference.settings.bases import SubsetsOf, choose_bases
from curvesift.inference.settings.transfer import (
    Comparison,
    carried_over,
    dependent_folds,
    held_out_errors,
    is_clearly_lower,
)
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subsets import Subsets

# An interaction or a rhythm becomes a term below this p-value. To pass by chance costs only time.
_WORTH_A_TERM = 0.05
# Two covariates that are alike pass with the same partners, so a round takes only the best few.
# The later rounds find what a stronger effect had hidden.
_TERMS_PER_ROUND, _ROUNDS = 4, 3


class Chosen(NamedTuple):
    """Terms and the search among them. `has_dropped` says that some did not carry over."""

    terms: list[Alternatives]
    search: Search
    subsets_of: SubsetsOf
    has_dropped: bool = False


def choose_terms(
    offered: Sequence[Alternatives],
    screen: Screen,
    kinds: Collection[str],
    subsets_of: SubsetsOf,
    sample: Table,
) -> Chosen:
    """The `offered` terms, and any screened ones of these `kinds`, for the rows of `sample`."""
    # Terms without parents go first, or a nonlinear one could take the place of a finer basis.
    terms, waiting = ([t for t in offered if bool(t.parents) == late] for late in (False, True))
    plain = Chosen(terms, choose_bases(terms, subsets_of), subsets_of)
    chosen = plain = _corrected_if_carried_over(plain, sample)
    for _ in range(_ROUNDS):
        waiting += _screened(chosen.search, chosen.terms, screen, kinds)
        if not waiting:
            break
        extended, waiting = _extended(chosen, waiting), []
        # To refine bases is slow, and no help to terms that only tell batches apart.
        if _kept(extended, plain, sample, lambda errors, usual: errors.sum() < usual.sum()) == []:
            return plain._replace(has_dropped=True)
        chosen = _refined(extended)
        if (kept := _kept(chosen, plain, sample, is_clearly_lower)) is not None:
            # The terms that were off go too, since they would only take the place of those dropped.
            reduced = _refined(_extended(plain, kept)) if kept else plain
            return reduced._replace(has_dropped=True)
    return chosen


def _corrected_if_carried_over(chosen: Chosen, sample: Table) -> Chosen:
    """Where rows depend on each other, a correction of scatter too must help on new ones."""
    mode = chosen.search.best
    if not any(basis.is_corrected for term in chosen.terms for basis in term.held):
        return chosen
    if (folds := dependent_folds(sample, chosen.terms, mode)) is None:
        return chosen
    terms = [
        replace(term, bases=[b for b in term.bases if not b.is_corrected], held=[], chosen=None)
        for term in chosen.terms
    ]
    search = choose_bases(terms, chosen.subsets_of)
    errors, usual = (held_out_errors(each, folds)(()) for each in (mode, search.best))
    return chosen if is_clearly_lower(errors, usual) else Chosen(terms, search, chosen.subsets_of)


def _kept(
    chosen: Chosen, plain: Chosen, sample: Table, is_better: Comparison
) -> list[Alternatives] | None:
    """The further terms that help on new batches or times; None unless some of them do not."""
    terms, mode = chosen.terms, chosen.search.best
    further = [t for t in mode.on if terms[t].parents]
    if not further or (folds := dependent_folds(sample, terms, mode)) is None:
        return None
    kept = carried_over(plain.search.best, mode, folds, is_better)
    return None if len(kept) == len(further) else [terms[t] for t in kept]


def _extended(chosen: Chosen, added: Sequence[Alternatives]) -> Chosen:
    copies = list(map(replace, chosen.terms))
    on = {id(copies[t]): setting for t, setting in chosen.search.best.on.items()}
    terms = _in_order([*copies, *added])
    start = {t: on[id(term)] for t, term in enumerate(terms) if id(term) in on}
    return Chosen(terms, Search(chosen.subsets_of(terms)).climb(start), chosen.subsets_of)


def _refined(chosen: Chosen) -> Chosen:
    """With the bases that the evidence asks for, after a second search that starts from nothing."""
    search = chosen.search.climb(chosen.search.subsets.start([]))
    return chosen._replace(search=choose_bases(chosen.terms, chosen.subsets_of, search))


def _screened(
    search: Search, terms: Sequence[Alternatives], screen: Screen, kinds: Collection[str]
) -> list[Alternatives]:
    if not {"interaction", "rhythm"} & {*kinds}:
        return []
    prepared = search.subsets.prepared
    rows = Subsets(search.hierarchy, prepared, on_rows=True)
    pulls = rows.working(search.best.component).residuals
    selected = {prepared.design.terms.owner[term] for term in search.best.on} - {-1}
    known, new = {(term.kind, term.parents) for term in terms}, []
    found = [each for pull in pulls for each in screen.findings(pull, np.ones(pull.size), selected)]
    for finding in sorted(found, key=lambda each: each.chance):
        key = finding.kind, tuple(prepared.design.names[j] for j in finding.covariates)
        if (
            len(pulls) * finding.chance < _WORTH_A_TERM
            and finding.kind in kinds
            and key not in known
        ):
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
