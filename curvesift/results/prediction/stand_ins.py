"""Let the covariates stand in for a new row's batch, date or place, where that is unknown.

A term of the rows, such as a drift, takes the part of the response that changes slowly. It takes it
from the covariates too, and rightly: that two things drift together is no evidence that one drives
the other. But the covariates may still *predict* that part, as the weather predicts the season. A
row without a date, or long after the fitted ones, would lose that.

So each such part g is regressed on the covariates' linear columns X, by a ridge regression whose
penalty is chosen by leaving out whole batches, periods or regions. Often that finds nothing. If it
finds the coefficients γ, a new row's predictor gains

    (the share of g that is unknown in that row) × (Xγ − what the term would make of Xγ there).

A row with no time at all is the plainest case. Where the fit took a time unasked, or found that the
errors follow the order of an undated file, such a row is predicted by the fit that ignores time.

No probability, coefficient or band changes.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from curvesift.data.columns import Column
from curvesift.data.places import regions
from curvesift.data.table import Table
from curvesift.infer.posterior import Estimate, Posterior
from curvesift.terms.bases import row_kinds
from curvesift.terms.bases.between import MEANS_BY_LABEL
from curvesift.terms.bases.rows import RowExpansion
from curvesift.terms.layout import layout_of
from curvesift.terms.row_values import columns_of_rows, row_columns
from curvesift.terms.term import ROW_KINDS, Term

if TYPE_CHECKING:  # It imports JAX, which a saved fit does without.
    from curvesift.terms.design import Design

# Stand for the group's intercepts, and for serial noise and for all that time does, in place of a
# term's number.
GROUP, SERIAL, TIME = -1, -2, -3

_FOLDS = 5
# Multiples of the mean eigenvalue of X'X.
_PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)
# A stand-in must explain this share of its part in the rows that were left out, and gain so many
# standard errors there, since it has the best of several penalties.
_LEAST_EXPLAINED, _STANDARD_ERRORS = 0.1, 2.0
# A part that varies by less than this share of the whole predictor's variance is not worth one.
_LEAST_PART = 0.01
# These bound the work, and the size of the saved fit.
_MOST_ROWS, _MOST_COLUMNS = 2_000, 1_000


class StandIn(NamedTuple):
    """What predicts one part of the predictor. Its fields are a file format.

    Attributes:
        term: the number of the term of the rows, or `GROUP`, `SERIAL` or `TIME`.
        coefficients: on the design's columns: γ, and on the term's own what takes Xγ off again.
        explained: by how much it lowers the variance of the part.
        intercept: what it adds to the fit's own.
    """

    term: int
    coefficients: np.ndarray
    explained: float
    intercept: float = 0.0


def without_time(plain: Estimate, fitted: Estimate) -> StandIn:
    """Returns what takes the predictions of the estimates `fitted` to those of `plain`."""
    shift = float(plain.intercept - fitted.intercept)
    return StandIn(TIME, plain.coefficients - fitted.coefficients, 0.0, shift)


def for_unknown_rows(
    estimate: Estimate, stand_ins: Sequence[StandIn], terms: Sequence[Term]
) -> Estimate:
    """Returns the estimates that predict a row of unknown batch, time and place."""
    shares = unknown_shares(
        stand_ins, terms, row_columns(terms, lambda _: None, 1), np.ones(1, bool)
    )
    for stand_in, [share] in zip(stand_ins, shares, strict=True):
        estimate = estimate._replace(
            coefficients=estimate.coefficients + share * stand_in.coefficients,
            intercept=estimate.intercept + share * stand_in.intercept,
        )
    # A fitted group's intercept would count again what the covariates now say of it.
    is_of_group = (
        each.term == GROUP or (each.term >= 0 and terms[each.term].kind in MEANS_BY_LABEL)
        for each in stand_ins
    )
    return estimate._replace(group_effect=None) if any(is_of_group) else estimate


def unknown_shares(
    stand_ins: Sequence[StandIn],
    terms: Sequence[Term],
    columns: Sequence[Column],
    is_new: np.ndarray,
) -> Iterator[np.ndarray]:
    """Yields, for each stand-in, how much of its part is unknown in each new row, from 0 to 1.

    `columns` holds the rows' times and labels, and `is_new` marks those of a new group.
    """
    values, is_timed = {column.name: column for column in columns}, np.zeros(is_new.size, bool)
    for term in (term for term in terms if term.kind in row_kinds("time")):
        is_timed |= ~np.isnan(values[term.name].values)
    ignores_time = ~is_timed & any(each.term == TIME for each in stand_ins)
    whole = {GROUP: is_new, SERIAL: np.ones(is_new.size), TIME: ignores_time}
    for part in (each.term for each in stand_ins):
        if part in whole:
            yield 1.0 * whole[part]
            continue
        source, first = terms[part].source, terms[part].expansions[0]
        assert isinstance(first, RowExpansion)
        share = first.novelty(source.features(values[source.name]), source) / first.variance
        yield np.minimum(share, 1.0) * ~(ignores_time & (terms[part].kind in row_kinds("time")))


def find_stand_ins(
    terms: tuple[Term, ...], design: "Design", table: Table, posterior: Posterior
) -> list[StandIn]:
    """Returns those that predict left-out rows. `table` holds the rows of the `design`."""
    estimate, found = posterior.estimate, []
    parts = list(_parts(terms, design, table, posterior))
    if not parts:
        return []
    layout, some = layout_of(design.terms.sizes), slice(None, None, -(-table.n_obs // _MOST_ROWS))
    matrix, maps = design.matrix[some], _linear_maps(design, posterior)
    columns, total = matrix @ maps, np.var(matrix @ estimate.coefficients)
    for term, part, folds in parts:
        if part.var() < _LEAST_PART * total or np.unique(folds[some]).size < _FOLDS:
            continue
        gamma, explained = _ridge(columns, part[some], folds[some])
        if explained > _LEAST_EXPLAINED * part.var():
            coefficients = maps @ gamma
            if term >= 0:
                own = matrix[:, layout.block(term)]
                gram = own.T @ own + np.eye(own.shape[1])
                coefficients[layout.block(term)] = -np.linalg.solve(gram, own.T @ columns @ gamma)
            found.append(StandIn(term, coefficients, explained))
    return found


def _parts(
    terms: tuple[Term, ...], design: "Design", table: Table, posterior: Posterior
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yields each part's number, its value in each row, and folds that keep like rows together."""
    estimate, layout = posterior.estimate, layout_of(design.terms.sizes)
    of_group = 0.0 if estimate.group_effect is None else estimate.group_effect[design.group]
    if estimate.group_effect is not None:
        yield GROUP, np.asarray(of_group), design.group % _FOLDS
    if estimate.correlation is not None and table.roles.order is not None:
        errors = table.response - design.matrix @ estimate.coefficients - of_group
        yield SERIAL, errors, regions(table.time[:, None], _FOLDS)
    values = {column.name: column for column in columns_of_rows(terms, table)}
    for place, term in enumerate(terms):
        if term.kind in ROW_KINDS and posterior.term_probability[place] > _LEAST_PART:
            part = (
                design.matrix[:, layout.block(place)] @ estimate.coefficients[layout.block(place)]
            )
            yield place, part, _folds(term, term.source.features(values[term.name]))


def _folds(term: Term, features: np.ndarray) -> np.ndarray:
    """Whole levels of a label, runs of a time, or regions of a map."""
    if term.source.kind == "factor":
        return np.nan_to_num(features).argmax(axis=1) % _FOLDS
    if term.kind in MEANS_BY_LABEL:
        return np.nan_to_num(features[:, 0]).astype(int) % _FOLDS
    return regions(features, _FOLDS)


def _linear_maps(design: "Design", posterior: Posterior) -> np.ndarray:
    """Returns (column, direction): each covariate's first basis, as its prior would weigh it."""
    forms, layout = design.terms, layout_of(design.terms.sizes)
    linear = np.flatnonzero(forms.is_linear)[np.argsort(-posterior.inclusion, kind="stable")]
    widths = np.cumsum([forms.widths[term][0] for term in linear])
    used = [
        layout.starts[term] + place
        for term in linear[widths <= max(_MOST_COLUMNS, widths[0])]
        for place in range(forms.widths[term][0])
    ]
    picks = np.zeros((len(used), design.n_columns))
    picks[np.arange(len(used)), used] = 1.0
    return forms.mapped(picks, np.argmax(forms.prior > 0, axis=1)).T


def _ridge(columns: np.ndarray, part: np.ndarray, folds: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns the coefficients at the best penalty, and the variance they explain out of fold.

    That is 0 unless the folds agree on it.
    """
    penalties = _PENALTIES * np.sum(columns**2) / columns.shape[1]

    def path(rows: np.ndarray) -> np.ndarray:
        centred = columns[rows] - columns[rows].mean(axis=0)
        values, vectors = np.linalg.eigh(centred.T @ centred)
        return vectors @ ((part[rows] @ centred @ vectors)[:, None] / (values[:, None] + penalties))

    errors, plain = [], []
    for fold in np.unique(folds):
        others = folds != fold
        deviations = part[~others] - part[others].mean()
        predicted = (columns[~others] - columns[others].mean(axis=0)) @ path(others)
        errors.append(np.sum((deviations[:, None] - predicted) ** 2, axis=0))
        plain.append(deviations @ deviations)
    best = int(np.sum(errors, axis=0).argmin())
    gains = np.array(plain) - np.array(errors)[:, best]
    is_clear = gains.sum() > _STANDARD_ERRORS * gains.std(ddof=1) * np.sqrt(gains.size)
    explained = part.var() * gains.sum() / sum(plain) if is_clear else 0.0
    return path(np.ones(part.size, dtype=bool))[:, best], float(explained)
