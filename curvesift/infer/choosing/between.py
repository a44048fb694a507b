"""Propose that a covariate's mean by label has an effect of its own (see `terms/bases/between.py`).

Such a term is offered wherever a covariate differs clearly between the levels of a label and also
varies within them. It has its own indicator, so the posterior uses it only if the evidence asks.
"""

from collections.abc import Hashable, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import fdtr, fdtri

from curvesift.data.labels import batch_labels
from curvesift.data.replicates import within_samples
from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.choosing.loop import Proposal
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases.between import BETWEEN, MATCHED, MEANS_BY_LABEL
from curvesift.terms.prepare import Preparer
from curvesift.terms.row_terms import between_term

# The level of the test that a covariate differs between the levels.
_CHANCE = 0.05
# The level of the test that the study made the response alike in all levels.
_BY_DESIGN = 1e-4
# Times the total variance within the levels, this is added to that of each direction.
_RIDGE = 0.01
# The label must hold this share of the variance in a direction, and the rows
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
    if "between" in tried or any(term.kind in MEANS_BY_LABEL for term in present.terms):
        return []
    tried.add("between")
    table = present.table
    if table.roles.group:
        by_label = {table.roles.group: table.group}
    else:
        by_label = {name: pd.factorize(batch_labels(table.labels[name]))[0] for name in labels}
    ranked = [present.terms[t] for t in np.argsort(-present.q.probability, kind="stable")]
    linear = [term for term in ranked if term.kind == "linear" and term.source.kind != "factor"]
    found = {}
    for name, codes in by_label.items():
        pairs = ((term, _directions_between(term, codes)) for term in linear)
        found[name] = list(islice((pair for pair in pairs if pair[1].size), _MOST_TERMS))
    if not any(found.values()):
        return []
    label = max(found, key=lambda name: len(found[name]))
    kind = MATCHED if _is_matched(table.response, by_label[label]) else BETWEEN
    added = [
        between_term(*pair, kind.name, label, preparer.table, preparer.sample)
        for pair in found[label]
    ]
    # Two effects that cancel show only together, so the fit must start with both.
    return [Proposal([*present.terms, *added], present.rows, afresh=True)]


def _is_matched(response: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the levels' mean responses are more alike than chance allows."""
    levels = np.unique(codes).size
    within = within_samples(response[:, None], codes)[:, 0]
    between = np.sum((response - within - response.mean()) ** 2) / (levels - 1)
    with np.errstate(divide="ignore"):
        ratio = between / (within @ within / (codes.size - levels))
    return bool(fdtr(levels - 1, codes.size - levels, ratio) < _BY_DESIGN)


def _directions_between(term: Alternatives, codes: np.ndarray) -> np.ndarray:
    """Returns the directions in which a covariate differs between the levels more than by chance.

    They are (column, direction) on its first basis: the canonical variates of an analysis of
    variance. In any other direction a level's mean holds only the noise of its few rows. A term
    for that would act as a fixed intercept does in a logistic regression, and inflate the effect.
    """
    codes = np.unique(codes, return_inverse=True)[1]
    levels, basis = codes.max() + 1, term.bases[0]
    shaped = basis.maps[term.shapes[0]]
    columns = basis.columns @ shaped
    within = within_samples(columns, codes)
    has_both = _LEAST_LEVELS <= levels <= codes.size - _LEAST_LEVELS
    if not has_both or np.sum(within**2) < _LEAST_WITHIN * np.sum(columns**2):
        return shaped[:, :0]
    means, size = columns - within - columns.mean(axis=0), columns.shape[1]
    # The ridge keeps directions that the prior hardly allows from passing on noise alone.
    noise = within.T @ within / (codes.size - levels)
    ratios, variates = eigh(
        means.T @ means / (levels - 1), noise + _RIDGE * np.trace(noise) * np.eye(size)
    )
    # Each ratio is an F statistic. By chance the largest of many reaches about this edge.
    edge = (1 + np.sqrt(size / (levels - 1))) ** 2 * fdtri(
        levels - 1, codes.size - levels, 1 - _CHANCE
    )
    # The share of the variance that lies between the levels.
    shares = (ratios - 1) / (ratios - 1 + codes.size / levels)
    return shaped @ variates[:, (ratios > edge) & (shares > _LEAST_BETWEEN)]
