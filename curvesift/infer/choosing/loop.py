"""The one loop that chooses the bases, the further terms, the labels, the transform and the noise.

A `Candidate` is a design together with its fit. A proposer is a function that looks at the present
candidate and proposes changes which it has not proposed before; `chooser.py` lists the proposers.
Each proposal is fitted, starting from the present fit, and is accepted if:

1. its log evidence (marginal likelihood) is higher by the margin that the proposal names;
2. where it names a `least_gain`, it predicts left-out rows that much better; and
3. where it makes the model nonlinear and the rows depend on each other, it also predicts unseen
batches or periods better.

After any change all proposers are asked again, in their order. The loop ends when none has more to
offer.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from curvesift.infer.choosing.candidates import Candidate, Fitter, Rows
from curvesift.infer.choosing.held_out import (
    dependent_folds,
    gain_in_prediction,
    predicts_clearly_better,
)
from curvesift.terms.alternatives import Alternatives


class Proposal(NamedTuple):
    """A design to try.

    Attributes:
        terms: its blocks of columns, each with the bases that it is to hold.
        rows: its group, transform and noise.
        log_odds_against: by how much its log evidence must beat the present one. The default sets
            no bar. That suits further bases and terms, which have their own prior in the program,
            so that the posterior uses them only as far as the evidence asks.
        least_gain: by how many standard errors it must predict left-out rows better, if at all.
        afresh: whether its fit starts anew, because the present one might mislead it.
    """

    terms: list[Alternatives]
    rows: Rows
    log_odds_against: float = -np.inf
    least_gain: float | None = None
    afresh: bool = False


Proposer = Callable[[Candidate, set[Hashable]], list[Proposal]]
"""From the present fit to rival proposals. It notes in the set whatever it has tried."""


class Chosen(NamedTuple):
    """The final candidate. `has_dropped` says that a proposal failed `carries_over` on the way."""

    candidate: Candidate
    has_dropped: bool


def choose(terms: list[Alternatives], proposers: Sequence[Proposer], fit: Fitter) -> Chosen:
    """Run the loop, starting from these `terms` and the rows as the user gave them."""
    present, has_dropped = fit(terms, Rows(), None), False
    waiting = list(proposers)
    tried: set[Hashable] = set()
    while waiting:
        if not (proposals := waiting[0](present, tried)):
            waiting.pop(0)
            continue
        better = []
        for proposal in proposals:
            trial = fit(proposal.terms, proposal.rows, None if proposal.afresh else present)
            bar = proposal.least_gain
            if bar is not None and gain_in_prediction(trial, present) < bar:
                continue
            if trial.log_evidence > present.log_evidence + proposal.log_odds_against:
                if carries_over(trial, present):
                    better.append(trial)
                else:
                    has_dropped = True
        if better:
            best = max(better, key=lambda trial: trial.log_evidence)
            if best.rows.structure != present.rows.structure:
                # Batches, the wrong scale or gross values may have hidden what was tried so far.
                tried = set()
            present, waiting = best, list(proposers)
    return Chosen(present, has_dropped)


def carries_over(trial: Candidate, present: Candidate) -> bool:
    """Whether the trial's gain can be trusted to hold for new batches or periods.

    Rows of one batch are near-copies, so the evidence favours anything flexible enough to tell the
    batches apart. Where rows depend on each other, a trial that uses anything nonlinear which the
    present fit does not must therefore also win a cross-validation.
    """
    if _flexible_parts(trial) <= _flexible_parts(present):
        return True
    folds = dependent_folds(trial)
    return folds is None or predicts_clearly_better(trial, present, folds)


def _flexible_parts(candidate: Candidate) -> set[Hashable]:
    """Returns the transform and the nonlinear bases that the fit probably uses."""
    parts: set[Hashable] = {candidate.rows.transform}
    for term, (basis, _) in candidate.likeliest_forms.items():
        if candidate.terms[term].parents or basis.is_corrected:
            parts.add(basis)
    return parts
