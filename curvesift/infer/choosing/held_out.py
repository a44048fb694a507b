"""Test whether a more flexible fit predicts unseen batches, or unseen periods, better.

Where rows depend on each other, the evidence overrates flexible terms, so `loop.py` also asks for
this cross-validation. A `Candidate` is a design with its fit. Nothing is refitted here: with the
terms' prior variances held at their fitted values, leaving some rows out is only another ridge
regression.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import stdtrit

from curvesift.data.labels import as_times, values_of
from curvesift.data.places import regions
from curvesift.infer.choosing.candidates import Candidate
from curvesift.infer.vem.residuals import left_out
from curvesift.terms.bases import row_kinds
from curvesift.terms.row_values import place_column
from curvesift.terms.transforms import TRANSFORMS

# Ten folds are usual. With fewer than four batches, a fit on all but one says too little.
_FOLDS, _LEAST_FOLDS = 10, 4
# The level of the test that a more flexible fit must pass.
_CHANCE = 0.05
# Times the diagonal, so that copies of a column cannot make a Gram matrix singular.
_JITTER = 1e-12


def dependent_folds(candidate: Candidate) -> np.ndarray | None:
    """Returns each row's fold, keeping dependent rows together; None if the rows are independent.


    Rows depend on each other within the group, within a label that fixes their response, as a run
    at one setting does, or along a time that was named or that the response probably drifts in.
    """
    table = candidate.table
    labels = [table.group] if table.roles.group else []
    for name in sorted(table.labels):
        codes = pd.factorize(table.labels[name], use_na_sentinel=False)[0]
        levels = codes.max() + 1
        fixes_response = len(np.unique(np.column_stack([codes, table.response]), axis=0)) == levels
        # A label with one level for each value of the response is only another name for it.
        is_finer = levels > np.unique(table.response).size
        repeats = codes.size >= 2 * levels
        if fixes_response and is_finer and repeats:
            labels.append(codes)
    if labels := [codes for codes in labels if np.unique(codes).size >= _LEAST_FOLDS]:
        codes = np.unique(labels[0], return_inverse=True)[1]
        sizes = np.bincount(codes)
        # Dealt out by size and by mean response, which no order of the rows changes.
        ranks = np.argsort(np.lexsort([np.bincount(codes, table.levels), sizes]))
        return ranks[codes] % _FOLDS
    # Without such a label, the folds are regions of a map or periods of a time that matters.
    probable = [candidate.terms[term] for term in candidate.likeliest_forms]
    if places := [term.source for term in probable if term.kind in row_kinds("place")]:
        return regions(
            place_column(places[0], partial(values_of, table), table.n_obs).values, _FOLDS
        )
    drifts = [term.source.dimension for term in probable if term.kind in row_kinds("time")]
    if (time := table.roles.order or min(drifts, default=None)) is None:
        return None
    times = np.nan_to_num(as_times(values_of(table, time)))
    return np.searchsorted(np.sort(times), times) * _FOLDS // times.size


def gain_in_prediction(trial: Candidate, present: Candidate) -> float:
    """Returns by how many standard errors `trial` predicts a measurement better than `present`.

    Dependent rows are left out together, and any others one at a time. All rows count alike.
    """
    if (folds := dependent_folds(present)) is not None:
        judge = trial if trial.rows.uneven is None else present
        gains = fold_errors(present, judge, folds) - fold_errors(trial, judge, folds)
    else:
        y = present.table.response
        gains = (y - left_out(present.q)[0]) ** 2 - (y - left_out(trial.q)[0]) ** 2
    return float(gains.sum() / (gains.std() * np.sqrt(gains.size) + 1e-300))


def predicts_clearly_better(trial: Candidate, present: Candidate, folds: np.ndarray) -> bool:
    """Whether `trial` has smaller errors than `present`, by a one-sided paired t test over folds.


    It compares logarithms, since the errors of batches often differ tenfold.
    """
    usual, own = (fold_errors(each, present, folds) + 1e-300 for each in (present, trial))
    gains = np.log(usual) - np.log(own)
    margin = stdtrit(gains.size - 1, 1 - _CHANCE) * gains.std(ddof=1) / np.sqrt(gains.size)
    return bool(gains.mean() > margin)


def fold_errors(candidate: Candidate, judge: Candidate, folds: np.ndarray) -> np.ndarray:
    """Returns each fold's weighted squared error when the other folds predict it.

    The rows' weights and any working response come from the fit `judge`, so that two candidates are
    measured alike, but each is fitted with its own variances.
    A transformed response is compared in its own units.
    """
    q, group = candidate.q, candidate.table.group
    judged_by, response = _working_rows(judge)
    own, judges = (each.q.joint.prepared.design.noise.weights for each in (candidate, judge))
    weights = judged_by * own / judges
    units: Callable[[np.ndarray], np.ndarray] = np.asarray
    if (name := candidate.rows.transform) is not None:
        response, units = candidate.table.response[:, None], TRANSFORMS[name].inverse
    elif judge.rows.transform is not None:
        response = candidate.table.response[:, None]
    matrix, layout = q.joint.prepared.design.matrix, q.joint.layout
    # Each term's columns are scaled by a root of its prior covariance, so the ridge penalty is 1.
    blocks = [matrix[:, layout.block(term)] @ root for term, root in q.roots.items()]
    columns = np.column_stack([*blocks, np.ones(group.size)])
    width, both = columns.shape[1], np.column_stack([columns, response])

    # A group's intercept takes a share of what its rows have in common.
    between, sums = q.fit.group_variance, np.zeros((group.max() + 1, both.shape[1]))
    np.add.at(sums, group, both * weights[:, None])
    totals = np.bincount(group, weights) + (between.mean_inverse if between else np.inf)
    weighted = (both - (sums / totals[:, None])[group]) * weights[:, None]

    held_out = [folds == fold for fold in np.unique(folds)]
    whole = columns.T @ weighted
    prior = np.diag(np.arange(width) < width - 1)  # The last column, the intercept, has no penalty.
    errors = []
    for rows in held_out:
        products = whole - columns[rows].T @ weighted[rows]
        factor = cho_factor(products[:, :width] * (1 + _JITTER * np.eye(width)) + prior)
        predicted = columns[rows] @ cho_solve(factor, products[:, width:])
        errors.append(np.sum(judged_by[rows] @ (units(response[rows]) - units(predicted)) ** 2))
    return np.array(errors)


def _working_rows(candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """Returns the weights and the (row, predictor) responses of the fit as weighted least squares.

    For a measurement these are its own. Other families have a working response, as in IRLS.
    """
    q, prepared = candidate.q, candidate.q.joint.prepared
    if (rows := q.parameters.rows) is None or rows.ndim == 1:
        return prepared.design.noise.weights * (1.0 if rows is None else rows), prepared.y[:, None]
    return q.fit.prior_unit * rows[0], q.joint.likelihood.offset + (rows[1:] / rows[0]).T
