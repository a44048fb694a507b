"""A Gaussian response in the structured guide: q(b, u, σ² | z) is normal-inverse-gamma."""

from functools import cached_property

import numpy as np

from curvesift.design.prepare import Prepared
from curvesift.inference import updates
from curvesift.inference.conjugate import intercept_estimate
from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.structured.ridge import (
    Border,
    Regression,
    State,
    Working,
    membership_of,
    solve_ridge,
)


class GaussianLikelihood:
    """Works on the statistics' few rows, or on the data's own when they fall into groups."""

    def __init__(self, hierarchy: Hierarchy, prepared: Prepared) -> None:
        design, statistics = prepared.design, prepared.statistics
        self.hierarchy = hierarchy
        self.n_obs = statistics.n_obs
        self.membership = membership_of(design.group, design.n_groups)
        self.offset = intercept_estimate(hierarchy, statistics)
        if self.membership is None:
            # One more row stands for the mean, which the centred statistics leave out.
            matrix = np.pad(statistics.matrix, ((0, 1), (0, 0)))
            ones = np.append(np.zeros(len(statistics.matrix)), np.sqrt(self.n_obs))
            mean = ones[-1] * (statistics.response_mean - self.offset)
            self.response = np.append(statistics.response, mean)
        else:
            matrix, ones = design.matrix, np.ones(self.n_obs)
            self.response = prepared.y - self.offset
        self.matrix = hierarchy.map_columns(matrix, ones)

    def first_state(self) -> State:
        return State(np.zeros(int(self.membership is not None)))

    def restrict(self, columns: np.ndarray) -> "_Subset":
        return _Subset(self, self.matrix[:, columns])


class _Subset:
    def __init__(self, whole: GaussianLikelihood, matrix: np.ndarray) -> None:
        self.whole, self.matrix = whole, matrix
        self.products = whole.response @ matrix
        self.squares = whole.response @ whole.response
        self.freedom = whole.n_obs - (whole.hierarchy.intercept is None)
        self.border = None
        if (member := whole.membership) is not None:
            self.border = Border(member.sum(axis=1), member @ matrix, member @ whole.response)

    @cached_property
    def gram(self) -> np.ndarray:
        return (self.matrix.T @ self.matrix).T

    def regress(self, eta: np.ndarray, rest: State) -> Regression:
        """With b and σ² at their joint optimum, the bound is a ridge regression's evidence."""
        hierarchy = self.whole.hierarchy
        assert hierarchy.noise is not None
        group_precision = 0.0 if self.border is None else np.exp(rest.logs[0])
        normal = solve_ridge(self.gram, self.products, eta, self.border, group_precision)
        squares = max(self.squares - normal.explained, 0.0)
        noise = updates.variance_update(hierarchy.noise, self.freedom, squares)
        bound = updates.variance_bound(hierarchy.noise, noise, squares)
        bound -= (normal.log_det + self.freedom * updates.LOG_2PI) / 2
        inverse_noise = noise.mean_inverse
        group_variance: InverseGamma | None = None
        if normal.groups is not None:
            assert hierarchy.groups is not None
            effects = inverse_noise * normal.groups.mean**2 + normal.groups.variance
            group_variance, group_bound, updated = updates.group_update(
                hierarchy.groups, group_precision, effects
            )
            bound, rest = bound + group_bound, State(np.log([updated]))
        scale = inverse_noise**0.5
        return Regression(bound, normal, noise, group_variance, scale, 1.0, eta.size, rest)

    def working(self, regression: Regression, rest: State) -> Working:
        residual = self.whole.response - self.matrix @ regression.normal.mean
        if (groups := regression.normal.groups) is not None:
            residual -= groups.mean @ self.whole.membership
        return Working(None, residual, 1.0)
