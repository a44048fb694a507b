"""Propose other assumptions about the rows: batches, a transform, or heavy tails."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.sharing import shared_curve_warnings
from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.choosing.tails import looks_heavy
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
    """Each label as the group if there is none yet, and else as a term beside it.

    `chance` is the prior probability of a group. A term has its own in the program.
    """
    table, terms, rows = present.table, present.terms, present.rows
    taken = frozenset(
        [rows.group, *(term.source.dimension for term in terms if term.kind == "batch")]
    )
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
        # A curve that a batch's rows share can mimic the batches exactly, so no evidence can tell.
        if shared_curve_warnings(table.columns, table.response, {name: table.labels[name]}, None):
            proposal = proposal._replace(log_odds_against=-np.inf)
        proposals.append(proposal)
    return proposals


def propose_transforms(
    chances: Mapping[str, float], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """`chances` are their prior probabilities. Gross values would decide among them."""
    rows = present.rows
    if rows.transform or rows.is_heavy or "transforms" in tried:
        return []
    tried.add("transforms")
    return [
        Proposal(present.terms, rows._replace(transform=name), log_odds_against(chance))
        for name, chance in chances.items()
    ]


def propose_heavy_tails(chance: float, present: Candidate, tried: set[Hashable]) -> list[Proposal]:
    if present.rows.is_heavy or "tails" in tried:
        return []
    tried.add("tails")
    heavy = Proposal(present.terms, present.rows._replace(is_heavy=True), log_odds_against(chance))
    return [heavy] if looks_heavy(present.q) else []
