"""Propose that a covariate's mean by label has an effect of its own (see `terms/bases/between.py`).

Such a term is offered wherever a covariate differs clearly between the levels of a label and also
varies within them. It has its own indicator, so the posterior uses it only if the evidence asks.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from curvesift.data.labels import batch_labels
from curvesift.data.replicates import within_samples
from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.prepare import Preparer
from curvesift.terms.row_terms import between_term

# The level of the test that a covariate differs between the levels.
_CHANCE = 0.001
# The label must hold this share of the variance in the covariate's main direction, and the rows
# within it this share in all directions. Else the covariate has only one of the two effects.
_LEAST_BETWEEN, _LEAST_WITHIN = 0.05, 0.01
# A few levels cannot show what follows their means.
_LEAST_LEVELS = 8
# More terms would slow every sweep. The most probable covariates come first.
_MOST_TERMS = 12


def propose_label_means(
    preparer: Preparer, labels: Sequence[str], present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """Propose, once, the covariates' means by the group, or without one by the best of `labels`."""
    if "between" in tried or any(term.kind == "between" for term in present.terms):
        return []
    tried.add("between")
    table = present.table
    if table.roles.group:
        by_label = {table.roles.group: table.group}
    else:
        by_label = {name: pd.factorize(batch_labels(table.labels[name]))[0] for name in labels}
    ranked = [present.terms[t] for t in np.argsort(-present.q.probability, kind="stable")]
    linear = [term for term in ranked if term.kind == "linear" and term.source.kind != "factor"]
    found = {
        name: [term for term in linear if _varies_both_ways(term, codes)][:_MOST_TERMS]
        for name, codes in by_label.items()
    }
    label = max(found, key=lambda name: len(found[name]), default="")
    added = [
        between_term(term, label, preparer.table, preparer.sample) for term in found.get(label, ())
    ]
    # Two effects that cancel show only together, so the fit must start with both.
    return [Proposal([*present.terms, *added], present.rows, afresh=True)] if added else []


def _varies_both_ways(term: Alternatives, codes: np.ndarray) -> bool:
    """A one-way analysis of variance of the covariate's main direction."""
    codes = np.unique(codes, return_inverse=True)[1]
    sizes, basis = np.bincount(codes), term.bases[0]
    if not _LEAST_LEVELS <= sizes.size <= codes.size - _LEAST_LEVELS:
        return False
    columns = basis.columns @ basis.maps[term.shapes[0]]
    main = columns @ np.linalg.eigh(columns.T @ columns)[1][:, -1]
    main = main - main.mean()
    explained = np.sum(np.bincount(codes, main) ** 2 / sizes)
    between = explained / (sizes.size - 1)
    within = max(main @ main - explained, 1e-300) / (codes.size - sizes.size)
    share = (between - within) / (between + (sizes.mean() - 1) * within)
    is_clear = fdtrc(sizes.size - 1, codes.size - sizes.size, between / within) < _CHANCE
    varies_within = np.sum(within_samples(columns, codes) ** 2) > _LEAST_WITHIN * np.sum(columns**2)
    return bool(is_clear and share > _LEAST_BETWEEN and varies_within)
