"""Which bends, interactions and rhythms carry over to new batches or runs of rows.

Rows of one batch are near-copies, so the evidence favours any term that tells the batches apart.
Only the error on batches that a fit has not seen shows whether such a term has learnt more. With
the variances held at their fitted values, leaving batches out is a ridge regression.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import stdtrit

from curvesift.data.labels import as_times, values_of
from curvesift.data.table import Table
from curvesift.design.alternatives import Alternatives
from curvesift.inference.structured.search import Mode
from curvesift.inference.structured.subsets import Subsets

# As in ten-fold cross-validation. With fewer than the second, a fit on the rest says too little.
_FOLDS, _LEAST_FOLDS = 10, 4
# The level of the test that a more complex fit must pass.
_CHANCE = 0.05
# Times the diagonal, so that copies of a column cannot make a Gram matrix singular.
_JITTER = 1e-12

Comparison = Callable[[np.ndarray, np.ndarray], bool]
"""Whether one fit's errors, fold by fold, beat another's."""


def dependent_folds(table: Table, terms: Sequence[Alternatives], mode: Mode) -> np.ndarray | None:
    """A fold for each row that keeps dependent rows together; None if the rows are independent.

    Rows depend on each other within the group, within a label that fixes their response, as a run
    at one setting does, or along a time that was named or that the `mode` drifts in.
    """
    labels = [table.group] if table.roles.group else []
    for name in sorted(table.labels):
        codes = pd.factorize(table.labels[name], use_na_sentinel=False)[0]
        pairs = np.unique(np.column_stack([codes, table.response]), axis=0)
        # With a level for each value of the response, it is only another name for that.
        if np.unique(table.response).size < len(pairs) == codes.max() + 1 <= codes.size / 2:
            labels.append(codes)
    if labels and np.unique(labels[0]).size >= _LEAST_FOLDS:
        codes = np.unique(labels[0], return_inverse=True)[1]
        sizes = np.bincount(codes)
        # Dealt out by size and by mean response, which no order of the rows changes.
        ranks = np.argsort(np.lexsort([np.bincount(codes, table.levels), sizes]))
        return ranks[codes] % _FOLDS
    drifts = [terms[t].source.dimension for t in mode.on if terms[t].kind in ("trend", "drift")]
    if (time := table.roles.order or min(drifts, default=None)) is None:
        return None
    times = np.nan_to_num(as_times(values_of(table, time)))
    return np.searchsorted(np.sort(times), times) * _FOLDS // times.size


def independent_folds(fitted: np.ndarray) -> np.ndarray:
    """A fold for each row, dealt out by fitted value, which no order of the rows changes."""
    return np.argsort(np.argsort(fitted, kind="stable")) % _FOLDS


def is_clearly_lower(errors: np.ndarray, usual: np.ndarray) -> bool:
    """By a one-sided paired t test over the folds, which asks for more where those are few."""
    gains = usual - errors
    margin = stdtrit(gains.size - 1, 1 - _CHANCE) * gains.std(ddof=1) / np.sqrt(gains.size)
    return bool(gains.mean() > margin)


def carried_over(
    plain: Mode,
    flexible: Mode,
    folds: np.ndarray,
    is_better: Comparison = is_clearly_lower,
) -> list[int]:
    """The flexible subset's terms with parents that lower the held-out error.

    The worst is dropped for as long as that helps. The rest must beat the `plain` subset,
    and on folds that had no say in the choice: among many terms, some suit any one fold by luck.
    """
    parents = flexible.subsets.hierarchy.terms.parents
    further = sorted(term for term in flexible.on if parents[term])
    without = cache(held_out_errors(flexible, folds))

    def dropped_by(judges: np.ndarray) -> tuple[int, ...]:
        dropped: tuple[int, ...] = ()
        while trials := [(*dropped, term) for term in further if term not in dropped]:
            best = min(trials, key=lambda trial: without(trial)[judges].sum())
            if without(best)[judges].sum() > without(dropped)[judges].sum():
                break
            dropped = best
        return dropped

    usual = held_out_errors(plain, folds)(())
    each = np.arange(usual.size)
    errors = np.array([without(dropped_by(each != fold))[fold] for fold in each])
    return sorted({*further} - {*dropped_by(each)}) if is_better(errors, usual) else []


def held_out_errors(
    mode: Mode, folds: np.ndarray, units: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Callable[[tuple[int, ...]], np.ndarray]:
    """Each fold's squared error of the working response, as a function of the terms left out.

    `units` takes a measurement and its prediction to the scale on which they are compared.
    """
    prepared, fitted = mode.subsets.prepared, mode.component
    rows = Subsets(mode.subsets.hierarchy, prepared, on_rows=True)
    model, working, group = rows.model(fitted), rows.working(fitted), prepared.design.group
    normal, weights, response = fitted.ridge.normal, prepared.design.noise.weights, prepared.y
    loss = weights = weights * np.ones(response.size)
    if not rows.hierarchy.family.is_additive:
        loss = weights = working.weigh(np.ones((response.size, 1)))[:, 0] + 1e-12
        response = model.matrix @ normal.mean.T + (working.residual / weights).T
        response = response + (normal.groups.mean.T[group] if normal.groups else 0.0)
    # Several predictors have a working response each.
    response, width = response.reshape(group.size, -1), model.matrix.shape[1]
    columns = np.column_stack([model.matrix, response])
    # A group's intercept takes this share of what its rows have in common.
    between, sums = fitted.ridge.group_variance, np.zeros((group.max() + 1, columns.shape[1]))
    np.add.at(sums, group, columns * weights[:, None])
    totals = np.bincount(group, weights) + (
        between.mean_inverse / working.prior_unit if between else np.inf
    )
    weighted = (columns - (sums / totals[:, None])[group]) * weights[:, None]
    held = [folds == fold for fold in np.unique(folds)]
    grams = np.array([columns[own].T @ weighted[own] for own in held])
    prior = np.diag(np.append(fitted.precision / working.prior_unit, 0.0))
    owners = np.append(np.repeat(fitted.subset, model.scales.sizes), -1)
    grams, jitter = (grams.sum(axis=0) - grams)[:, :width], 1 + _JITTER * np.eye(width)
    factors = [cho_factor(gram[:, :width] * jitter + prior) for gram in grams]
    means = np.array(list(map(cho_solve, factors, grams[..., width:])))
    given = _given_zeros(factors, means, owners)
    parts = [(loss[own], units(response[own]), model.matrix[own]) for own in held]

    def errors(left_out: tuple[int, ...]) -> np.ndarray:
        pairs = zip(parts, given(left_out), strict=True)
        return np.array([np.sum(w @ (y - units(x @ b)) ** 2) for (w, y, x), b in pairs])

    return errors


def _given_zeros(
    factors: Sequence[tuple[np.ndarray, bool]], means: np.ndarray, owners: np.ndarray
) -> Callable[[tuple[int, ...]], np.ndarray]:
    """Each fold's means, given that the coefficients of some terms are 0, which leaves those out.

    The terms are taken in turn, so that to leave out one more than last time costs little.
    """

    def conditioned(values: np.ndarray, covariances: np.ndarray, term: int) -> np.ndarray:
        own = np.flatnonzero(owners == term)
        beside = covariances[:, :, own]
        return values - beside @ np.linalg.solve(beside[:, own], values[:, own])

    inverses = cache(lambda: np.array([cho_solve(f, np.eye(owners.size)) for f in factors]))

    @lru_cache(maxsize=2)
    def normal(terms: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        if not terms:
            return means, inverses()
        (b, covariances), last = normal(terms[:-1]), terms[-1]
        return conditioned(b, covariances, last), conditioned(covariances, covariances, last)

    return lambda terms: conditioned(*normal(terms[:-1]), terms[-1]) if terms else means
