"""VEM's likelihood for K unordered classes, at about the cost of two.

VEM is variational EM, which raises a lower bound on the evidence, the ELBO. Its *guide* is the
normal approximation to the coefficients' posterior. It replaces each row's log likelihood by a
*parabola* in the predictors, which makes the fit a weighted least squares, the *working
regression*. A row's *rivals* are the classes other than the observed one.

The K − 1 predictors have their own means and share one covariance. So one Gram matrix and one
factor serve them all, and the working regression has K − 1 right-hand sides. A row's weight is the
mean over the predictors of its curvature, as the ELBO asks. The means do not rest on that
simplification: Newton's method finds them under the whole curvature, by conjugate gradients that
the shared factor preconditions.

A row's log likelihood is log expit(own logit − log Σ exp(rival logits)). Under the guide each logit
has its own normal noise, of variance v/2. The rivals' log-sum is then taken to be normal, with the
mean s log Σ exp(mean/s) and the variance Σq² v/2, for q = softmax(mean/s). Here s² = 1 + κv/2,
with the κ that makes the mean right for equal rivals and small v. This is exact for one rival,
and wherever one leads the others by far.
"""

from typing import NamedTuple

import numpy as np

from curvesift.infer import updates
from curvesift.infer.likelihoods.logistic import expected_log_expit
from curvesift.infer.likelihoods.ridge import (
    Border,
    Normal,
    OnColumns,
    Parameters,
    RidgeFit,
    WorkingRegression,
    membership_of,
    predictor_moments,
    solve_ridge,
)
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared

_LEAST_WEIGHT = 1e-12
# In nats: the means stop half as far from their best as a whole fit does from its own.
_LEFT = 0.01
# Limits that only a wild trial step reaches.
_MOST_STEPS, _HALVINGS = 30, 20
# Conjugate gradients stop at this share of the first squared residual.
_SOLVED = 0.02


class Expected(NamedTuple):
    """Σ E[log likelihood], its (predictor, row) slope, and the rows' weights.

    A row's curvature in its logits is −(`information` aa' + `score` (diag q − qq')). Here q is
    `rivals`, and a is `apart`: its own class's indicator less q. Both are (class, row).
    """

    total: float
    slope: np.ndarray
    weights: np.ndarray
    apart: np.ndarray
    rivals: np.ndarray
    information: np.ndarray
    score: np.ndarray


class SoftmaxLikelihood:
    """A row's parabola is its weight, and then its weighted response for each predictor."""

    offset = 0.0

    def __init__(self, hierarchy: Prior, prepared: Prepared) -> None:
        design, self.hierarchy = prepared.design, hierarchy
        self.matrix, self.ones = design.matrix, np.ones((prepared.y.size, 1))
        self.membership = membership_of(design.group, design.n_groups)
        self.count = hierarchy.family.predictors[0]
        self.contrasts = hierarchy.family.by_class(np.eye(self.count)).T
        self.own = 1.0 * (prepared.y == np.arange(self.count + 1)[:, None])
        self._without_own = np.where(self.own, -np.inf, 0.0)
        self._kappa = (1 - 1 / self.count) / np.log(self.count) if self.count > 1 else 0.0

    def first_parameters(self) -> Parameters:
        # As for two classes: from a log-odds of 1 for each row's own class.
        mean = 2 * self.contrasts.T @ self.own
        parabolas = self.parabolas(mean, self.expect(mean, np.zeros(mean.shape[1])))
        return Parameters(np.zeros(int(self.membership is not None)), parabolas)

    def working_regression(self, parameters: Parameters) -> WorkingRegression:
        return parameters.as_regression(1.0, self.membership is not None)

    def on_columns(self, matrix: np.ndarray) -> OnColumns:
        return _OnColumns(self, matrix)

    def expect(self, mean: np.ndarray, variance: np.ndarray) -> Expected:
        """Return the expected log likelihood and its derivatives.

        `mean` is (predictor, row). All the predictors of a row share one `variance`.
        """
        s = np.sqrt(1 + self._kappa * variance / 2)
        logits = self.contrasts @ mean / s
        logits -= (logits + self._without_own).max(axis=0)
        rivals = np.exp(np.maximum(logits + self._without_own, -50.0))
        summed = rivals.sum(axis=0)
        rivals /= summed
        squares, log_sum = np.vecdot(rivals.T, rivals.T), np.log(summed)
        margin = s * (np.vecdot(self.own.T, logits.T) - log_sum)
        value, slope, information = expected_log_expit(margin, variance * (1 + squares) / 2)
        # The chain rule, through the margin and through Σq² in its variance.
        apart, leading = self.own - rivals, rivals * (rivals - squares)
        through = information * variance / (2 * s)
        by_logit = slope * apart - through * leading
        by_s = slope * (np.vecdot(rivals.T, logits.T) - log_sum)
        by_s += through * np.vecdot(leading.T, logits.T)
        weights = (information * (1 + squares) - by_s * self._kappa / s) / (2 * self.count)
        by_mean, weights = self.contrasts.T @ by_logit, np.maximum(weights, _LEAST_WEIGHT)
        return Expected(value.sum(), by_mean, weights, apart, rivals, information, slope / s)

    def times_curvature(self, at: Expected, step: np.ndarray) -> np.ndarray:
        """Multiply a (predictor, row) step by minus the curvature of the log likelihood."""
        logits = self.contrasts @ step
        towards = at.information * np.vecdot(at.apart.T, logits.T)
        among = logits - np.vecdot(at.rivals.T, logits.T)
        return self.contrasts.T @ (at.apart * towards + at.score * at.rivals * among)

    def parabolas(self, mean: np.ndarray, at: Expected) -> np.ndarray:
        return np.vstack([at.weights, at.slope + at.weights * mean])


class _OnColumns(OnColumns):
    """Its unknowns are (predictor, column), with the groups' effects as further columns."""

    def __init__(self, whole: SoftmaxLikelihood, matrix: np.ndarray) -> None:
        self.whole, self.matrix, self.member = whole, matrix, whole.membership
        self.width = matrix.shape[1]

    def regress(self, parameters: Parameters, update: bool = True) -> RidgeFit:
        whole, member, count = self.whole, self.member, self.whole.count
        assert parameters.rows is not None
        precision = np.ones(size := self.width - 1)
        weights, penalty = parameters.rows[0], np.append(precision, 0.0)
        border, group_precision = None, 0.0
        if member is not None:
            border = Border(
                member @ weights, member @ (self.matrix * weights[:, None]), member @ weights
            )
            group_precision = np.exp(parameters.logs[0])
            penalty = np.append(penalty, np.full(member.shape[0], group_precision))
        rooted = self.matrix * np.sqrt(weights)[:, None]
        # For the shared covariance only: the means follow.
        normal = solve_ridge(
            rooted.T @ rooted, np.zeros(self.width), precision, border, group_precision
        )
        _, spread, own = predictor_moments(normal, self.matrix, member)
        variance = own + np.einsum("ij,ij->i", spread, spread)
        start = self._solve(normal, self._products(parameters.rows[1:]))
        means, at, bound = self._best_means(start, normal, penalty, variance)

        normal = normal._replace(mean=means[:, : self.width])
        shared = size - normal.variance[:size].sum() + 1 + updates.LOG_2PI - normal.log_det
        logs, group_variance = [], None
        if (groups := normal.groups) is not None:
            assert whole.hierarchy.groups is not None
            normal = normal._replace(groups=groups._replace(mean=means[:, self.width :]))
            shared += np.sum(1 - group_precision * groups.variance)
            effects = means[:, self.width :] ** 2 + groups.variance
            group_variance, group_bound, updated = updates.group_update(
                whole.hierarchy.groups, group_precision, effects
            )
            bound, logs = bound + group_bound, [np.log(updated)]
        following = Parameters(np.array(logs), whole.parabolas(self._predictor(means), at))
        bound += count * shared / 2
        return RidgeFit(bound, normal, None, group_variance, 1.0, size, following)

    def _best_means(
        self, means: np.ndarray, normal: Normal, penalty: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, Expected, float]:
        """Find the best means by Newton's method.

        Returns them, the expected log likelihood there, and the terms of the ELBO that depend on
        them.
        """

        def bound_at(means: np.ndarray) -> tuple[Expected, float]:
            at = self.whole.expect(self._predictor(means), variance)
            return at, at.total - np.vdot(means, penalty * means) / 2

        at, bound = bound_at(means)
        for _ in range(_MOST_STEPS):
            slope = self._products(at.slope) - penalty * means
            step = self._newton_step(slope, at, normal, penalty)
            if not (promised := np.vdot(slope, step) / 2) > _LEFT:
                break
            for share in 0.5 ** np.arange(_HALVINGS):
                if (trial := bound_at(means + share * step))[1] > bound:
                    break
            else:
                break
            means, (at, bound) = means + share * step, trial
            # A whole step leaves about the square of what it gains.
            if share == 1 and promised**2 < _LEFT:
                break
        return means, at, bound

    def _newton_step(
        self, slope: np.ndarray, at: Expected, normal: Normal, penalty: np.ndarray
    ) -> np.ndarray:
        """Solve for the Newton step by preconditioned conjugate gradients."""
        step, direction = np.zeros(slope.shape), self._solve(normal, slope)
        left = first = np.vdot(slope, direction)
        for _ in range(_MOST_STEPS):
            if not left > max(_SOLVED * first, _LEFT**2):
                break
            curved = self._products(self.whole.times_curvature(at, self._predictor(direction)))
            curved += penalty * direction
            length = left / (np.vdot(direction, curved) + 1e-300)
            step, slope = step + length * direction, slope - length * curved
            solved, before = self._solve(normal, slope), left
            left = np.vdot(slope, solved)
            direction = solved + left / before * direction
        return step

    def _predictor(self, means: np.ndarray) -> np.ndarray:
        own = means[:, : self.width] @ self.matrix.T
        return own if self.member is None else own + means[:, self.width :] @ self.member

    def _products(self, rows: np.ndarray) -> np.ndarray:
        own = rows @ self.matrix
        return own if self.member is None else np.hstack([own, (self.member @ rows.T).T])

    def _solve(self, normal: Normal, products: np.ndarray) -> np.ndarray:
        """Multiply `products` by the covariance that the predictors share."""
        if (groups := normal.groups) is None:
            return products @ normal.root.T @ normal.root
        own, sums = np.split(products, [self.width], axis=1)
        b = (own - sums @ groups.loading) @ normal.root.T @ normal.root
        return np.hstack([b, sums / groups.precision - b @ groups.loading.T])
