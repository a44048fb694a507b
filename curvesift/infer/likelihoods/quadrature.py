"""VEM's likelihood for any response that has no closed form, by quadrature of its log density.

VEM is variational EM. It fits an approximate posterior q, by raising a lower bound on the evidence,
the ELBO. A *factor* is one independent part of q, and its *nodes* are the points at which
expectations under it are evaluated. A row's *parabola* is the quadratic in its predictor that
stands for its log density: a weight, and a weighted response.

Under a Gaussian q, row i's predictor is N(m_i, v_i), so F_i = E[log p(y_i | predictor)] is a
one-dimensional integral. The best q is a weighted ridge regression with weights w = −2 ∂F/∂v and
right-hand side ∂F/∂m + w m (Opper and Archambeau 2009). The likelihood's own parameters, such as a
dispersion, have no conjugate form, and get a normal factor on an unconstrained scale.
"""

from typing import NamedTuple

import numpy as np

from curvesift.infer import updates
from curvesift.infer.likelihoods.own_factor import OwnFactor, cubature
from curvesift.infer.likelihoods.ridge import (
    Border,
    Normal,
    NormalFactor,
    OnColumns,
    Parameters,
    RidgeFit,
    WorkingRegression,
    fitted_values,
    membership_of,
    predictor_moments,
    solve_ridge,
)
from curvesift.model.families._base import Rows, hermite_rule
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared

# Rounding, or a density that is not log-concave, can give a row a negative weight.
_LEAST_WEIGHT = 1e-12
# In a straight or convex tail a row has a slope but no curvature, and would promise any gain to a
# term that can follow it. The slope's variance is the information, so this limit adds under 5%.
_MOST_PROMISED = 10.0
# A Newton step that would still gain this many nats moves the mean by one posterior SD.
_MOST_LEFT = 0.5
# Negative weights are left out, so bands are too narrow: by a fifth at this share of the positive
# ones, and by a twentieth under Cauchy noise.
_MOST_CONVEX = 0.36
_NODES, _WEIGHTS = hermite_rule(12)
# By Stein's lemma, E[f], E[f ε] and E[f (ε² − 1)] give the expectation and both derivatives.
_PROJECTIONS = _WEIGHTS[:, None] * np.column_stack([_NODES**0, _NODES, _NODES**2 - 1])


class AtNodes(NamedTuple):
    """The likelihood's parameters at each node of their factor.

    `values` is what `log_densities` needs, and σ is the scale against which effects are measured.
    """

    values: object
    log_prior: np.ndarray
    log_sigma2: np.ndarray


class Expected(NamedTuple):
    """The expected log likelihood.

    `total` is Σ F_i at each node of the parameters. For each row, `slope` is ∂F/∂m, `curvature` is
    2 ∂F/∂v, and `parabolas` holds the next weight and weighted response.
    """

    total: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    parabolas: np.ndarray


class QuadratureLikelihood:
    """A likelihood with `size` own parameters. A subclass gives the density and the start.

    A row's parabola has its top slope²/2w nats above the fit. Unless the density is
    known to be log-concave, its weight is raised until that is at most `most_promised`.
    """

    size: int

    def __init__(self, hierarchy: Prior, prepared: Prepared, offset: float) -> None:
        design, self.n_obs = prepared.design, prepared.y.size
        self.hierarchy, self.offset = hierarchy, offset
        self.membership = membership_of(design.group, design.n_groups)
        self.matrix = design.matrix
        self.ones = np.ones((self.n_obs, int(hierarchy.intercept is None)))
        self.y, self.rows = prepared.y, Rows(design.exposure, design.censored, design.noise.weights)
        self.weights = cubature(self.size)[1]
        family = hierarchy.family
        is_concave = family.is_named and family.is_log_concave and family.freedom is None
        self.most_promised = np.inf if is_concave else _MOST_PROMISED

    def at_nodes(self, factor: OwnFactor) -> AtNodes:
        """Return the own parameters, and their log prior, at each node of their factor."""
        raise NotImplementedError

    def log_densities(self, nodes: AtNodes, predictor: np.ndarray) -> np.ndarray:
        """Return the log densities as (node, k, row), for k predictors of each row."""
        raise NotImplementedError

    def first_parameters(self) -> Parameters:
        raise NotImplementedError

    def reported(self, factor: OwnFactor) -> tuple[NormalFactor | None, OwnFactor | None]:
        """Return the fields `noise` and `own` of a `RidgeFit`. The factor is one of the two."""
        raise NotImplementedError

    def has_several_peaks(self, nodes: AtNodes, mean: np.ndarray) -> bool:
        """Return whether any row's density has several peaks. The fit may then be a local one."""
        return False

    def start(self, factor: OwnFactor, parabolas: np.ndarray) -> Parameters:
        """Pack the first parameters. Any groups' intercepts start with a precision of 1."""
        return Parameters(np.append([0.0] * (self.membership is not None), factor.logs), parabolas)

    def expect(self, mean: np.ndarray, variance: np.ndarray, nodes: AtNodes) -> Expected:
        """Integrate each row's log density over a normal predictor of this mean and variance."""
        sd = np.sqrt(variance)
        values = self.log_densities(nodes, self.offset + mean + sd * _NODES[:, None])
        projected = values.swapaxes(1, 2) @ _PROJECTIONS
        averaged = (self.weights @ projected.reshape(self.weights.size, -1)).reshape(-1, 3)
        slope, curvature = averaged[:, 1] / sd, averaged[:, 2] / variance
        weights = np.maximum(-curvature, _LEAST_WEIGHT + slope**2 / (2 * self.most_promised))
        parabolas = np.stack([weights, slope + weights * mean])
        return Expected(projected[..., 0].sum(axis=1), slope, curvature, parabolas)

    def at(self, parameters: Parameters) -> tuple[OwnFactor, AtNodes, float]:
        """Return the own parameters' factor, their values at its nodes, and E[1/σ²]."""
        factor = OwnFactor.from_logs(parameters.logs[int(self.membership is not None) :], self.size)
        nodes = self.at_nodes(factor)
        return factor, nodes, self.weights @ np.exp(-nodes.log_sigma2)

    def working_regression(self, parameters: Parameters) -> WorkingRegression:
        return parameters.as_regression(1 / self.at(parameters)[2], self.membership is not None)

    def on_columns(self, matrix: np.ndarray) -> OnColumns:
        return _OnColumns(self, matrix)


class _OnColumns(OnColumns):
    def __init__(self, whole: QuadratureLikelihood, matrix: np.ndarray) -> None:
        self.whole, self.matrix = whole, matrix

    def regress(self, parameters: Parameters, update: bool = True) -> RidgeFit:
        whole, member = self.whole, self.whole.membership
        size = self.matrix.shape[1] - whole.ones.shape[1]
        assert parameters.rows is not None
        weights, weighted_response = parameters.rows
        factor, nodes, inverse_noise = self.whole.at(parameters)
        # A product with its own transpose takes half the work.
        rooted = self.matrix * np.sqrt(weights)[:, None]
        border, group_precision = None, 0.0
        if member is not None:
            sums = member @ (self.matrix * weights[:, None])
            border = Border(member @ weights, sums, member @ weighted_response)
            group_precision = np.exp(parameters.logs[0])
        normal = solve_ridge(
            rooted.T @ rooted,
            weighted_response @ self.matrix,
            np.full(size, inverse_noise),
            border,
            inverse_noise * group_precision,
        )
        expected = whole.expect(*self._predictor(normal), nodes)

        count, squares = size, np.sum(normal.mean[:size] ** 2 + normal.variance[:size])
        flat = whole.ones.shape[1] * (1 + updates.LOG_2PI)
        bound, logs, group_variance = (flat - normal.log_det) / 2, [], None
        if normal.groups is not None:
            assert whole.hierarchy.groups is not None
            effects = normal.groups.mean**2 + normal.groups.variance
            count, squares = count + effects.size, squares + group_precision * effects.sum()
            group_variance, group_bound, updated = updates.group_update(
                whole.hierarchy.groups, group_precision, inverse_noise * effects
            )
            bound, logs = bound + group_bound, [np.log(updated)]
        # Every term of the ELBO that holds the likelihood's parameters.
        of_effects = count * nodes.log_sigma2 + squares * np.exp(-nodes.log_sigma2)
        terms = whole.weights * (expected.total + nodes.log_prior - of_effects / 2)
        bound += terms.sum() + factor.entropy + count / 2
        stepped = factor.newton_step(terms) if update and np.isfinite(bound) else factor
        following = Parameters(np.append(logs, stepped.logs), expected.parabolas)
        noise, own = whole.reported(factor)
        unit = 1 / inverse_noise
        return RidgeFit(bound, normal, noise, group_variance, unit, size, following, own=own)

    def is_sound(self, fit: RidgeFit, parameters: Parameters) -> bool:
        """Return whether the fit is near the best q. It may not be, unless the density is
        log-concave.
        """
        if fit.own is None:
            return True
        mean, variance = self._predictor(fit.normal)
        nodes = self.whole.at(parameters)[1]
        if self.whole.has_several_peaks(nodes, mean):
            return False
        expected = self.whole.expect(mean, variance, nodes)
        assert parameters.rows is not None
        weights, weighted_response = parameters.rows
        left = expected.slope - (weighted_response - weights * mean)
        step = fitted_values(fit.normal, self.matrix, self.whole.membership, left[:, None])
        convex, concave = (variance @ np.maximum(s * expected.curvature, 0) for s in (1, -1))
        return bool(left @ step[:, 0] / 2 < _MOST_LEFT and convex <= _MOST_CONVEX * concave)

    def _predictor(self, normal: Normal) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of each row's predictor."""
        mean, spread, own = predictor_moments(normal, self.matrix, self.whole.membership)
        return mean, own + np.einsum("ij,ij->i", spread, spread)
