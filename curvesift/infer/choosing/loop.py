"""One loop chooses the bases, the further terms, the labels, the transform and the tails.

Each *proposer* looks at the present fit and proposes changes that it has not proposed before. Each
proposal is fitted, starting from the present fit, and one rule says whether it is better. After any
change all proposers are asked again, in their order. The loop ends when none has more to offer.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from curvesift.infer.choosing.candidates import Candidate, Fitter, Rows
from curvesift.infer.choosing.held_out import dependent_folds, predicts_clearly_better
from curvesift.terms.alternatives import Alternatives


class Proposal(NamedTuple):
    """`log_odds_against` is how much higher its log evidence must be than the present one.

    By default that is no bar at all. Further bases and terms have their own prior in the program,
    so the posterior uses them only as far as the evidence asks.
    """

    terms: list[Alternatives]
    rows: Rows
    log_odds_against: float = -np.inf


Proposer = Callable[[Candidate, set[Hashable]], list[Proposal]]
"""From the present fit to rival proposals. It notes in the set whatever it has tried."""


class Chosen(NamedTuple):
    """`has_dropped` says that something flexible was refused, since it did not carry over."""

    candidate: Candidate
    has_dropped: bool


def choose(terms: list[Alternatives], proposers: Sequence[Proposer], fit: Fitter) -> Chosen:
    present, has_dropped = fit(terms, Rows(), None), False
    waiting, tried = list(proposers), set[Hashable]()
    while waiting:
        if not (proposals := waiting[0](present, tried)):
            waiting.pop(0)
            continue
        better = []
        for proposal in proposals:
            trial = fit(proposal.terms, proposal.rows, present)
            if trial.log_evidence > present.log_evidence + proposal.log_odds_against:
                if carries_over(trial, present):
                    better.append(trial)
                else:
                    has_dropped = True
        if better:
            best = max(better, key=lambda trial: trial.log_evidence)
            # Batches, the wrong scale or gross values may have hidden what was tried so far.
            tried = tried if best.rows == present.rows else set()
            present, waiting = best, list(proposers)
    return Chosen(present, has_dropped)


def carries_over(trial: Candidate, present: Candidate) -> bool:
    """The second half of the rule, for a trial that is more flexible than the present fit.

    Rows of one batch or run are near-copies, so the evidence favours anything that can tell batches
    apart. Where rows depend on each other, it must therefore also predict new batches better.
    """
    if _flexible_parts(trial) <= _flexible_parts(present):
        return True
    folds = dependent_folds(trial)
    return folds is None or predicts_clearly_better(trial, present, folds)


def _flexible_parts(candidate: Candidate) -> set[Hashable]:
    """What it probably uses that is not linear in the curves."""
    parts: set[Hashable] = {candidate.rows.transform}
    for term, (basis, _) in candidate.likeliest_forms.items():
        if candidate.terms[term].parents or basis.is_corrected:
            parts.add(basis)
    return parts
