"""Propose other assumptions about the rows: batches, a transformed response, or other noise.

Each function is a proposer for `loop.py`. It takes the `present` fit and the set of what has been
`tried`, adds to that set, and returns rival proposals. A proposal is accepted only if its log
evidence beats the present one by its `log_odds_against`, which come from the program's prior.

A label is a variable of the rows that is no covariate, such as an operator or a lot. One label can
be the group, whose levels get random intercepts. Any further one becomes a term: a block of columns
with one intercept for each level.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.sharing import shared_curve_warnings
from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.choosing.tails import looks_dispersed, looks_heavy
from curvesift.terms.choices import log_odds_against
from curvesift.terms.prepare import Preparer

# Two levels say next to nothing of a variance, so such a label can only be a term.
_LEAST_LEVELS = 3


def propose_batches(
    preparer: Preparer,
    labels: Sequence[str],
    chance: float,
    present: Candidate,
    tried: set[Hashable],
) -> list[Proposal]:
    """Propose each of the `labels` as the group if there is none yet, and else as a term.


    `chance` is the prior probability of a group. A term has its own in the program.
    """
    table, terms, rows = present.table, present.terms, present.rows
    taken_as_terms = [term.source.dimension for term in terms if term.kind == "batch"]
    taken = frozenset([rows.group, *taken_as_terms])
    # A label is tried again beside each one that is taken, which may have hidden it.
    untried = [name for name in labels if name not in taken and ("label", name, taken) not in tried]
    levels = {name: pd.unique(table.labels[name]).size for name in untried}
    # Only the group can have any number of levels, so such labels have the first claim to it.
    large = [name for name in untried if levels[name] > limits.MAX_CATEGORIES and not rows.group]
    proposals = []
    for name in large or untried:
        tried.add(("label", name, taken))
        if rows.group is None and levels[name] >= _LEAST_LEVELS:
            proposal = Proposal(terms, rows._replace(group=name), log_odds_against(chance))
        elif levels[name] <= limits.MAX_CATEGORIES:
            proposal = Proposal(terms + preparer.of_rows([], [name]), rows, 0.0)
        else:
            continue
        # A curve that is the same throughout each batch can mimic the batches exactly. The evidence
        # cannot tell the two apart, so such a label is taken without any.
        if shared_curve_warnings(table.columns, table.response, {name: table.labels[name]}, None):
            proposal = proposal._replace(log_odds_against=-np.inf)
        proposals.append(proposal)
    return proposals


def propose_transforms(
    chances: Mapping[str, float], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """Propose each transform of the response, once. `chances` are their prior probabilities.

    None is proposed under heavy tails, since a few gross values would then decide among them.
    A transform starts from equal variances, since it may be what makes them so.
    """
    rows = present.rows
    if rows.transform or rows.noise or "transforms" in tried:
        return []
    tried.add("transforms")
    return [
        Proposal(
            present.terms, rows._replace(transform=name, uneven=None), log_odds_against(chance)
        )
        for name, chance in chances.items()
    ]


def note_odd_errors(present: Candidate, tried: set[Hashable]) -> list[Proposal]:
    """Note, for `propose_noise`, whether the errors suggest other noise. It proposes nothing.

    It runs before bends are tried, since a bend can learn a few odd rows by heart and so hide them.
    """
    if not present.rows.noise and "linear errors" not in tried:
        tried.add("linear errors")
        if _has_odd_errors(present):
            tried.add("odd errors")
    return []


def _has_odd_errors(present: Candidate) -> bool:
    is_measured = present.q.joint.hierarchy.family.is_conjugate
    return (looks_heavy if is_measured else looks_dispersed)(present.q)


def propose_noise(
    chances: Mapping[str, float], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """Propose each other distribution of the noise, once, if the errors suggest that one is needed.

    `chances` are their prior probabilities. A measurement may have heavy tails, and counts may vary
    more than their mean allows.
    """
    if present.rows.noise or "noise" in tried:
        return []
    tried.add("noise")
    starts = [False] if _has_odd_errors(present) else []
    # A fit that starts from the present one keeps a bend that has learnt the odd rows.
    if "odd errors" in tried and any(present.terms[t].parents for t in present.likeliest_forms):
        starts.append(True)
    return [
        Proposal(
            present.terms, present.rows._replace(noise=name), log_odds_against(chance), None, afresh
        )
        for name, chance in chances.items()
        for afresh in starts
    ]
