"""Propose that the rows of a measurement have different variances, and estimate them.

Where some rows are noisier than the model thinks, any curve that can follow those rows is selected.
So the variance may follow a *cause*: a label, a factor, the predictor, or the user's weights to
another power than 1. Missing values always add to it. `terms/variance.py` has the formula.

The estimates come from each row's error when it is left out, since a fine basis can fit the rest.
That error has the variance exp(δ₀ + s'δ) / weight + c. Here s describes the causes, and c is known:
the variance of the left-out prediction, and that of any missing values. δ has a normal prior from
the program, and is held at its posterior mode, as a `numpyro.param` would be. A cause is proposed
if a score test points to it, and taken if the evidence then rises by more than the prior odds
against it and the Occam factor of δ. After that the estimates and the fit are renewed in turn.

Errors may also differ only because the model misses some rows by more, and weights then cost
prediction. Weights by the predictor would fit the low responses at the cost of the high ones. So
they are taken only if they predict better; otherwise the variance follows the predictor in new
rows' intervals alone. And weights by a label are given up if they do not clearly help to predict
new batches.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import Column
from curvesift.data.labels import batch_labels, possible_batches, values_of
from curvesift.data.table import Table
from curvesift.infer.choosing.candidates import Candidate, Cause, Uneven
from curvesift.infer.choosing.held_out import dependent_folds
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.posterior import Estimate
from curvesift.infer.vem.estimates import estimate_of
from curvesift.infer.vem.residuals import left_out
from curvesift.terms.alternatives import terms_of
from curvesift.terms.choices import Choices, log_odds_against
from curvesift.terms.row_values import columns_of_rows
from curvesift.terms.term import Term, encode, unknown_variance
from curvesift.terms.variance import VarianceModel

# The causes that are no variable of the user's, whose names are plain text.
PREDICTOR, WEIGHTS, MISSING = ("predictor",), ("weights",), ("missing",)

# A cause is worth a fit below this p-value.
_WORTH_FITTING = 0.01
# A level's variance cannot be learnt from fewer rows than this on average.
_LEAST_ROWS_PER_LEVEL = 8
# A squared error counts as at most so many variances, lest one gross value decide. Under normal
# noise that takes 0.5% off their mean.
_MOST_SQUARE = 9.0
# The prior SD of δ₀ about the present fit's log variance. It only keeps δ₀ finite where missing
# values could account for every error.
_LEVEL_SD = 2.0
_SCORING_STEPS = 25
_TAIL = 0.02
# New weights are worth a fit if their logarithms move by this much, as a root mean square. Weights
# that are so far off lose 1% of the information.
_WORTH_RENEWING, _MOST_RENEWALS = 0.1, 3


@dataclass
class VarianceProposer:
    """Proposes new estimates for the present causes, or one cause fewer, or one more.

    The loop asks it first, before a finer basis can fit the noisy rows. A cause may then only show
    what the coarse design lacks, so each is tested again whenever the design has changed.

    Attributes:
        allowed: the program's priors.
        is_late: whether the design is settled. Only then is the predictor tried as a cause.
        dropped: the causes that are not tried again. The early and the late proposer share it.
    """

    allowed: Choices
    is_late: bool = False
    dropped: set[Cause] = field(default_factory=set)

    def __call__(self, present: Candidate, tried: set[Hashable]) -> list[Proposal]:
        if (key := ("variance", self.is_late, present.log_evidence)) in tried:
            return []
        errors = _Errors.of(present)
        proposal = self._renewed(present, errors, tried) or self._changed(present, errors, tried)
        if proposal is None:
            tried.add(key)
        return [proposal] if proposal else []

    def _estimate(
        self, present: Candidate, errors: "_Errors", causes: Iterable[Cause]
    ) -> "_Estimated":
        return _estimate(present.table, errors, tuple(causes), self.allowed.variance["prior SD"])

    def _with_only(self, causes: list[Cause], present: Candidate, errors: "_Errors") -> Proposal:
        uneven = self._estimate(present, errors, causes).uneven if causes else None
        return Proposal(present.terms, present.rows._replace(uneven=uneven))

    def _renewed(
        self, present: Candidate, errors: "_Errors", tried: set[Hashable]
    ) -> Proposal | None:
        """New estimates, unless they hardly move a weight. Missing values need no evidence."""
        causes = dict.fromkeys([*present.rows.causes, *[MISSING] * int(errors.unknown.any())])
        turns = [("renewal", turn) for turn in range(_MOST_RENEWALS)]
        if not causes or tried.issuperset(turns):
            return None
        uneven = self._estimate(present, errors, causes).uneven
        moved = np.log(uneven.model.weights / present.q.joint.prepared.design.noise.weights)
        if moved.std() < _WORTH_RENEWING:
            return None
        tried.add(next(turn for turn in turns if turn not in tried))
        rows = present.rows._replace(uneven=uneven)
        return Proposal(present.terms, rows, least_gain=0.0 if PREDICTOR in causes else None)

    def _changed(
        self, present: Candidate, errors: "_Errors", tried: set[Hashable]
    ) -> Proposal | None:
        """The fit without a cause that no longer shows, or else with the likeliest further one."""
        table, causes = present.table, present.rows.causes
        named = {cause for cause in causes if isinstance(cause, str)}
        if self.is_late and named - self.dropped and dependent_folds(present) is not None:
            self.dropped |= {cause for cause in _causes(table) if isinstance(cause, str)}
            others: list[Cause] = [cause for cause in causes if cause not in named]
            return self._with_only(others, present, errors)._replace(least_gain=-2.0)
        possible = [cause for cause in _causes(table) if cause not in self.dropped]
        possible = [cause for cause in possible if (cause == PREDICTOR) == self.is_late]
        # Of many labels and factors one would pass by chance, so they share one test and one prior.
        rivals = {
            c: sum(isinstance(o, str) for o in possible) if isinstance(c, str) else 1
            for c in possible
        }

        def chance(cause: Cause, without: _Estimated) -> float:
            return _p_value(without.scores, _columns(table, errors, cause)) * rivals[cause]

        for cause in (each for each in causes if each in possible):
            others = [each for each in causes if each != cause]
            if chance(cause, self._estimate(present, errors, others)) > _WORTH_FITTING:
                self.dropped.add(cause)
                return self._with_only(others, present, errors)
        plain = self._estimate(present, errors, causes)
        chances = {
            c: chance(c, plain) for c in possible if c not in causes and ("cause", c) not in tried
        }
        if min(chances.values(), default=1.0) > _WORTH_FITTING:
            return None
        cause = min(chances, key=chances.__getitem__)
        tried.add(("cause", cause))
        fitted = self._estimate(present, errors, (*causes, cause))
        against = log_odds_against(self.allowed.variance["cause"] / rivals[cause])
        rows = present.rows._replace(uneven=fitted.uneven)
        return Proposal(
            present.terms,
            rows,
            against + fitted.occam - plain.occam,
            1.0 if cause == PREDICTOR else None,
        )


def final_variance(
    chosen: Candidate, allowed: Choices, table: Table, columns: list[Column]
) -> VarianceModel | None:
    """Returns the chosen variances with the weights of all rows, or None if they are as given.

    `chosen` may have been fitted to a sample of `table`, whose varying covariates are `columns`.
    """
    if not allowed.variance:
        return None
    model = chosen.rows.uneven and _on_all_rows(chosen, chosen.rows.uneven.model, table, columns)
    if PREDICTOR in chosen.rows.causes or PREDICTOR not in _causes(chosen.table):
        return model
    errors, causes, sd = _Errors.of(chosen), chosen.rows.causes, allowed.variance["prior SD"]
    plain = _estimate(chosen.table, errors, causes, sd)
    if _p_value(plain.scores, _columns(chosen.table, errors, PREDICTOR)) > _WORTH_FITTING:
        return model
    own = _estimate(chosen.table, errors, (*causes, PREDICTOR), sd)
    (low, mean, high), slope = own.uneven.model.reach, own.uneven.model.slope or 1e-300
    # The fit's σ² is that of all rows together. It applies at this value of the predictor.
    mean += (plain.level - own.level) / slope
    return replace(model or VarianceModel(), slope=slope, reach=(low, float(mean), high))


def _on_all_rows(
    chosen: Candidate, model: VarianceModel, table: Table, columns: list[Column]
) -> VarianceModel:
    if table.n_obs == chosen.table.n_obs:
        return model
    terms, estimate = terms_of(chosen.terms), estimate_of(chosen.q)
    predictor, unknown = reduce_chunks(
        [*columns, *columns_of_rows(terms, table)],
        table.group,
        partial(_predictor_and_unknown, terms, estimate),
        lambda first, second: np.hstack([first, second]),
    )
    weights = model.row_weights(partial(values_of, table), table.weights, predictor, unknown)
    return replace(model, weights=weights)


def _predictor_and_unknown(
    terms: tuple[Term, ...], estimate: Estimate, columns: list[Column], group: np.ndarray
) -> np.ndarray:
    predictor = estimate.intercept + encode(terms, columns) @ estimate.coefficients
    if estimate.group_effect is not None:
        predictor += estimate.group_effect[group]
    return np.stack([predictor, unknown_variance(terms, columns, estimate.coefficients)])


class _Errors(NamedTuple):
    """A fit's rows, each as the other rows predict it.

    Attributes:
        predictor, variance: the mean and the variance of that prediction.
        unknown: the variance that the row's missing values add.
        noise: the fit's variance of a row of weight 1.
    """

    predictor: np.ndarray
    variance: np.ndarray
    unknown: np.ndarray
    noise: float

    @classmethod
    def of(cls, fit: Candidate) -> "_Errors":
        estimate, unknown = estimate_of(fit.q), np.zeros(fit.table.n_obs)
        if any(term.source.has_holes for term in fit.terms):
            terms = terms_of(fit.terms)
            unknown = unknown_variance(terms, fit.table.columns, estimate.coefficients)
        return cls(*left_out(fit.q), unknown, estimate.noise_variance or 1.0)


class _Estimated(NamedTuple):
    """The variances; each row's score for its log variance; δ₀; and −log of δ's Occam factor."""

    uneven: Uneven
    scores: np.ndarray
    level: float
    occam: float


def _causes(table: Table) -> list[Cause]:
    """Returns whatever the variance might follow in these rows."""
    named = {c.name: c.values for c in table.columns if not c.has_points}
    # A label that fixes the response marks samples, whose errors are shared and are no noise.
    labels = [*possible_batches(table), *filter(None, [table.roles.group])]
    named |= {name: values_of(table, name) for name in labels}
    most_levels = table.n_obs // _LEAST_ROWS_PER_LEVEL
    scalars = {column.name for column in table.columns if column.kind == "scalar"}
    causes: list[Cause] = [PREDICTOR, WEIGHTS] if np.ptp(table.weights) else [PREDICTOR]
    for name in sorted(named.keys() - {table.roles.weights}):
        # A scalar is a quantity, unless it only marks two kinds of row.
        if 2 <= pd.unique(named[name]).size <= min(2 if name in scalars else np.inf, most_levels):
            causes.append(name)
    # A measurement of two values has errors that depend on its predictor, but it needs no weights.
    return causes if np.unique(table.response).size > 2 else []


def _columns(table: Table, errors: _Errors, cause: Cause) -> np.ndarray:
    """Returns the (row, column) values of s for one cause."""
    if cause == PREDICTOR:
        values = _trimmed(errors.predictor)
        return (values[:, None] - values.mean()) / _spread(values)
    if cause == WEIGHTS:
        return -np.log(table.weights)[:, None]
    if isinstance(cause, str):
        levels, codes = np.unique(batch_labels(values_of(table, cause)), return_inverse=True)
        return np.eye(levels.size)[codes]
    return np.zeros((table.n_obs, 0))


def _trimmed(predictor: np.ndarray) -> np.ndarray:
    """The predictor without its tails, where an exponential variance would explode."""
    return predictor.clip(*np.quantile(predictor, [_TAIL, 1 - _TAIL]))


def _spread(predictor: np.ndarray) -> float:
    return float(predictor.std()) or 1.0


def _p_value(scores: np.ndarray, columns: np.ndarray) -> float:
    """The score test that the log variance follows these columns, for noise of any shape."""
    scores, columns = scores - scores.mean(), columns - columns.mean(axis=0)
    fitted, _, rank, _ = np.linalg.lstsq(columns, scores)
    explained = scores @ columns @ fitted
    return float(chdtrc(rank, explained / (scores.var() + 1e-300))) if rank else 1.0


def _estimate(
    table: Table, errors: _Errors, causes: tuple[Cause, ...], prior_sd: float
) -> _Estimated:
    """Find the posterior mode of δ₀ and δ by Fisher scoring."""
    blocks = [np.ones((table.n_obs, 1)), *(_columns(table, errors, cause) for cause in causes)]
    columns, squares = np.hstack(blocks), (table.response - errors.predictor) ** 2
    known = errors.variance + errors.unknown * (MISSING in causes)
    penalty = np.append(_LEVEL_SD, np.full(columns.shape[1] - 1, prior_sd)) ** -2.0
    delta = np.zeros(columns.shape[1])
    for _ in range(_SCORING_STEPS):
        own = errors.noise * np.exp(columns @ delta) / table.weights
        share = own / (own + known)
        scores = share * (np.minimum(squares / (own + known), _MOST_SQUARE) - 1) / 2
        information = columns.T * share**2 / 2 @ columns + np.diag(penalty)
        step = np.linalg.solve(information, scores @ columns - penalty * delta)
        delta += step.clip(-1, 1)
        if np.abs(step).max() < 1e-3:
            break
    level, *parts = np.split(delta, np.cumsum([block.shape[1] for block in blocks])[:-1])
    model = VarianceModel(
        noise=float(errors.noise * np.exp(level[0])) if MISSING in causes else None
    )
    for cause, part in zip(causes, parts, strict=True):
        model = _with_cause(model, cause, part, table, errors.predictor)
    read = partial(values_of, table)
    weights = model.row_weights(read, table.weights, errors.predictor, errors.unknown)
    occam = np.linalg.slogdet(information / penalty)[1] + penalty[1:] @ delta[1:] ** 2
    return _Estimated(
        Uneven(causes, replace(model, weights=weights)), scores, float(level[0]), occam / 2
    )


def _with_cause(
    model: VarianceModel, cause: Cause, delta: np.ndarray, table: Table, predictor: np.ndarray
) -> VarianceModel:
    """Returns the model with one cause's part of δ."""
    if cause == PREDICTOR:
        predictor = _trimmed(predictor)
        reach = float(predictor.min()), float(predictor.mean()), float(predictor.max())
        return replace(model, slope=float(delta[0]) / _spread(predictor), reach=reach)
    if cause == WEIGHTS:
        return replace(model, power=1 + float(delta[0]))
    if isinstance(cause, str):
        levels = np.unique(batch_labels(values_of(table, cause))).tolist()
        effects = dict(zip(levels, delta.tolist(), strict=True))
        return replace(model, levels=model.levels | {cause: effects})
    return model
