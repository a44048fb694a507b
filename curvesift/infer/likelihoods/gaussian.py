"""VEM's likelihood for a measurement with normal noise.

The approximate posterior of the coefficients b and the noise's variance σ² is jointly
normal-inverse-gamma, which one ridge regression gives exactly. The *bound* is the lower bound on
the log evidence. Noise is *plain* if it is independent and of one variance. For weights, a
correlation ρ in time or Student-t noise, `row_noise.py` supplies a precision matrix for the rows.
`ridge.py` describes the methods that every likelihood has.
"""

import numpy as np

from curvesift.infer import updates
from curvesift.infer.conjugate import intercept_estimate
from curvesift.infer.likelihoods.ridge import (
    Border,
    Normal,
    NormalFactor,
    OnColumns,
    Parameters,
    RidgeFit,
    WorkingRegression,
    membership_of,
    predictor_moments,
    solve_ridge,
)
from curvesift.infer.likelihoods.row_noise import Precision, RowNoise, Squares
from curvesift.model.prior import InverseGamma, Prior
from curvesift.terms.prepare import Prepared


class GaussianLikelihood:
    """With plain noise it works on the sufficient statistics, unless `on_rows` is set.

    A caller that has already whitened the rows sets `held_bound` to the constant which that adds to
    the bound, and `held_correlation` to the approximate posterior of ρ that it used.
    """

    held_bound = 0.0
    held_correlation: NormalFactor | None = None

    def __init__(self, hierarchy: Prior, prepared: Prepared, on_rows: bool = False) -> None:
        design, statistics = prepared.design, prepared.statistics
        self.hierarchy = hierarchy
        self.n_obs = statistics.n_obs
        self.membership = membership_of(design.group, design.n_groups)
        self.noise = None if hierarchy.has_plain_noise else RowNoise(hierarchy, design.noise)
        self.offset = intercept_estimate(hierarchy, statistics)
        if hierarchy.family.freedom and hierarchy.intercept is None:
            self.offset = float(np.median(prepared.y))  # The mean may be gross itself.
        if hierarchy.is_conjugate and not on_rows:
            # One more row stands for the mean, which the centred statistics leave out.
            self.matrix = np.zeros((len(statistics.matrix) + 1, design.n_columns), order="F")
            self.matrix[:-1] = statistics.matrix
            ones = np.append(np.zeros(len(statistics.matrix)), np.sqrt(self.n_obs))
            mean = ones[-1] * (statistics.response_mean - self.offset)
            self.response = np.append(statistics.response, mean)
        else:
            self.matrix, ones = design.matrix, np.ones(self.n_obs)
            self.response = prepared.y - self.offset
        self.ones = ones[:, None][:, : int(hierarchy.intercept is None)]

    def first_parameters(self) -> Parameters:
        logs = np.zeros(int(self.membership is not None))
        return (
            Parameters(logs)
            if self.noise is None
            else self.noise.first_parameters(self.response, logs)
        )

    def working_regression(self, parameters: Parameters) -> WorkingRegression:
        prior = self.hierarchy.noise
        assert prior is not None
        weigh = np.asarray if self.noise is None else self.noise.precision(parameters)[0]
        groups = 0.0 if self.membership is None else np.exp(parameters.logs[0])
        noise = prior.shape + (self.n_obs - self.ones.shape[1]) / 2, prior.rate
        return WorkingRegression(weigh, self.response[:, None], 1.0, groups, noise)

    def on_columns(self, matrix: np.ndarray) -> OnColumns:
        return _OnColumns(self, matrix)


_Products = tuple[np.ndarray, np.ndarray, float, Border | None]


class _OnColumns(OnColumns):
    def __init__(self, whole: GaussianLikelihood, matrix: np.ndarray) -> None:
        self.whole, self.matrix = whole, matrix
        self.n_columns = matrix.shape[1] - whole.ones.shape[1]
        self.freedom = whole.n_obs - (whole.hierarchy.intercept is None)
        self.plain: _Products | None = None

    def _products(self, weigh: Precision | None) -> _Products:
        """Return X'QX, X'Qy, y'Qy and the sums by group, where Q is the rows' precision."""
        matrix, y, member = self.matrix, self.whole.response, self.whole.membership
        if weigh is not None and weigh.beside is None and member is None:
            # A product with its own transpose takes half the work.
            rooted, response = matrix * np.sqrt(weigh.diagonal)[:, None], weigh(y)
            return (rooted.T @ rooted).T, response @ matrix, response @ y, None
        columns, response = (matrix, y) if weigh is None else (weigh(matrix), weigh(y))
        border = None
        if member is not None:
            ones = np.ones(member.shape[0]) @ member
            totals = member @ (ones if weigh is None else weigh(ones))
            border = Border(totals, member @ columns, member @ response)
        return (matrix.T @ columns).T, response @ matrix, response @ y, border

    def regress(self, parameters: Parameters, update: bool = True) -> RidgeFit:
        """With b and σ² at their joint optimum, the bound is a ridge regression's evidence."""
        hierarchy, rows = self.whole.hierarchy, self.whole.noise
        assert hierarchy.noise is not None
        if rows is None:
            self.plain = self.plain or self._products(None)
            (gram, products, total, border), bound = self.plain, self.whole.held_bound
        else:
            precision, bound = rows.precision(parameters)
            gram, products, total, border = self._products(precision)
        group_precision = 0.0 if border is None else np.exp(parameters.logs[0])
        normal = solve_ridge(gram, products, np.ones(self.n_columns), border, group_precision)
        squares = max(total - normal.explained, 0.0)
        noise = updates.variance_update(hierarchy.noise, self.freedom, squares)
        bound += updates.variance_bound(hierarchy.noise, noise, squares)
        bound -= (normal.log_det + self.freedom * updates.LOG_2PI) / 2
        group_variance: InverseGamma | None = None
        logs = np.zeros(0)
        if normal.groups is not None:
            assert hierarchy.groups is not None
            effects = noise.mean_inverse * normal.groups.mean**2 + normal.groups.variance
            group_variance, group_bound, updated = updates.group_update(
                hierarchy.groups, group_precision, effects
            )
            bound, logs = bound + group_bound, np.log([updated])
        following = Parameters(logs)
        correlation = self.whole.held_correlation if rows is None else rows.correlation(parameters)
        if rows is not None and update:
            fitted, spread = self._squares(rows, normal, noise)
            both = Squares(fitted.own + spread.own, fitted.cross + spread.cross)
            following = rows.updated(parameters, both, logs)
        return RidgeFit(
            bound, normal, noise, group_variance, 1.0, self.n_columns, following, correlation
        )

    def _squares(
        self, rows: RowNoise, normal: Normal, noise: InverseGamma
    ) -> tuple[Squares, Squares]:
        """Return the squared residuals at the mean, and what the coefficients' spread adds."""
        mean, spread, own = predictor_moments(normal, self.matrix, self.whole.membership)
        residual = (self.whole.response - mean) * noise.mean_inverse**0.5
        return rows.squares(residual[:, None]), rows.squares(spread, own)

    def bound_gap(self, fit: RidgeFit, parameters: Parameters) -> float:
        if (rows := self.whole.noise) is None or parameters.rows is None:
            return 0.0
        assert isinstance(fit.noise, InverseGamma)
        return rows.bound_gap(parameters, *self._squares(rows, fit.normal, fit.noise))
