"""Any other response in the structured guide, by quadrature of its family's log density.

Under a Gaussian q, row i's predictor is N(m_i, v_i), so F_i = E[log p(y_i | predictor)] is a
one-dimensional integral. The best q is a weighted ridge regression with weights w = −2 ∂F/∂v and
right-hand side ∂F/∂m + w m (Opper and Archambeau 2009). A family's variance parameter, which has
no conjugate form, gets a log-normal factor.
"""

import numpy as np

from curvesift.design.prepare import Prepared
from curvesift.families._base import Rows, hermite_rule
from curvesift.inference import updates
from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.structured.ridge import (
    Border,
    Normal,
    NormalFactor,
    Parameters,
    RidgeFit,
    Working,
    membership_of,
    predictor_moments,
    solve_ridge,
)

# Rounding can give a row that is fitted exactly a negative weight.
_LEAST_WEIGHT = 1e-12
_NODES, _WEIGHTS = hermite_rule(12)
_NOISE_NODES, _NOISE_WEIGHTS = hermite_rule(3)
# By Stein's lemma, E[f], E[f ε] and E[f (ε² − 1)] give the expectation and both derivatives.
_PROJECTIONS = _WEIGHTS[:, None] * np.column_stack([_NODES**0, _NODES, _NODES**2 - 1])


class QuadratureLikelihood:
    def __init__(self, hierarchy: Hierarchy, prepared: Prepared) -> None:
        design, self.n_obs = prepared.design, prepared.y.size
        self.hierarchy = hierarchy
        self.membership = membership_of(design.group, design.n_groups)
        self.matrix, self.ones = (
            design.matrix,
            np.ones((self.n_obs, int(hierarchy.intercept is None))),
        )
        self.offset = hierarchy.intercept or 0.0
        if hierarchy.intercept is None and hierarchy.family.is_additive:
            self.offset = float(np.median(prepared.y))
        self.spread = design.noise.spread
        self.rough = hierarchy.family.rough_predictor(prepared.y, design.exposure)
        self.y, self.rows = prepared.y, Rows(design.exposure, design.censored, design.noise.weights)

    def expect(
        self, mean: np.ndarray, variance: np.ndarray, noise: NormalFactor | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σ F_i at each node of q(σ²), and each row's next site."""
        sd = np.sqrt(variance)
        sigma = np.ones(1) if noise is None else np.exp(_log_noise_nodes(noise) / 2)
        predictor = self.offset + mean + sd * _NODES[:, None]
        values = self.hierarchy.family.log_density(
            self.y, predictor, sigma[:, None, None], self.rows
        )
        projected = values.reshape(sigma.size, *predictor.shape).swapaxes(1, 2) @ _PROJECTIONS
        averaged = projected[0] if noise is None else np.tensordot(_NOISE_WEIGHTS, projected, 1)
        weights = np.maximum(-averaged[:, 2] / variance, _LEAST_WEIGHT)
        sites = np.stack([weights, averaged[:, 1] / sd + weights * mean])
        return projected[..., 0].sum(axis=1), sites

    def first_parameters(self) -> Parameters:
        noise, logs = None, [0.0] * (self.membership is not None)
        if (nu := self.hierarchy.family.freedom) is not None:
            # From the median, since gross values would spoil a start at each row's own value.
            deviations = self.y - self.offset
            weights = (nu + 1) / (nu * self.spread**2 / self.rows.weights + deviations**2)
            logs += [2 * np.log(self.spread), np.log(2 / self.n_obs)]
            return Parameters(np.array(logs), np.stack([weights, weights * deviations]))
        if self.hierarchy.noise is not None:
            noise = NormalFactor(np.log(self.rough.var()), 2 / self.n_obs)
            logs += [noise.mean, np.log(noise.variance)]
        spread = np.full(self.n_obs, 0.01 * (self.rough.var() or 1.0))
        return Parameters(np.array(logs), self.expect(self.rough, spread, noise)[1])

    def restrict(self, matrix: np.ndarray) -> "_Subset":
        return _Subset(self, matrix)


def _log_noise_nodes(noise: NormalFactor) -> np.ndarray:
    return noise.mean + np.sqrt(noise.variance) * _NOISE_NODES


class _Subset:
    def __init__(self, whole: QuadratureLikelihood, matrix: np.ndarray) -> None:
        self.whole, self.matrix = whole, matrix

    def regress(self, eta: np.ndarray, rest: Parameters, update: bool = True) -> RidgeFit:
        hierarchy, member = self.whole.hierarchy, self.whole.membership
        assert rest.sites is not None
        weights, weighted_response = rest.sites
        noise, inverse_noise = self._noise(rest)
        weighted = self.matrix * weights[:, None]
        border, group_precision = None, 0.0
        if member is not None:
            border = Border(member @ weights, member @ weighted, member @ weighted_response)
            group_precision = np.exp(rest.logs[0])
        normal = solve_ridge(
            self.matrix.T @ weighted,
            weighted_response @ self.matrix,
            inverse_noise * eta,
            border,
            inverse_noise * group_precision,
        )
        expected, sites = self.whole.expect(*self._predictor(normal), noise)

        mean, variance = normal.mean[: eta.size], normal.variance[: eta.size]
        count, squares = eta.size, eta @ (mean**2 + variance)
        flat = self.whole.ones.shape[1] * (1 + updates.LOG_2PI)
        bound, logs, group_variance = (flat - normal.log_det) / 2, [], None
        if normal.groups is not None:
            assert hierarchy.groups is not None
            effects = normal.groups.mean**2 + normal.groups.variance
            count, squares = count + effects.size, squares + group_precision * effects.sum()
            group_variance, group_bound, updated = updates.group_update(
                hierarchy.groups, group_precision, inverse_noise * effects
            )
            bound, logs = bound + group_bound, [np.log(updated)]
        if noise is None:
            bound += expected[0] + (count - squares) / 2
        else:
            scaled = hierarchy.family.scales_priors
            noise_bound, fitted = self._update_noise(
                noise, expected, scaled * count, scaled * squares
            )
            bound += noise_bound + (count - (not scaled) * squares) / 2
            logs += [fitted.mean, np.log(fitted.variance)]
        scale, following = inverse_noise**0.5, Parameters(np.array(logs), sites)
        return RidgeFit(bound, normal, noise, group_variance, scale, scale, eta.size, following)

    def working(self, regression: RidgeFit, rest: Parameters) -> Working:
        assert rest.sites is not None
        weights, weighted_response = rest.sites
        residual = weighted_response - weights * self._predictor(regression.normal)[0]
        return Working(lambda m: m * weights[:, None], residual, 1 / self._noise(rest)[1])

    def bound_gap(self, regression: RidgeFit, rest: Parameters) -> float:
        return 0.0

    def _noise(self, rest: Parameters) -> tuple[NormalFactor | None, float]:
        """q of the variance parameter, and E[1/σ²] for the σ² that scales the priors."""
        if self.whole.hierarchy.noise is None:
            return None, 1.0
        noise = NormalFactor(rest.logs[-2], np.exp(rest.logs[-1]))
        scaled = self.whole.hierarchy.family.scales_priors
        return noise, np.exp(noise.variance / 2 - noise.mean) if scaled else 1.0

    def _predictor(self, normal: Normal) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of each row's predictor."""
        mean, spread, own = predictor_moments(normal, self.matrix, self.whole.membership)
        return mean, own + np.einsum("ij,ij->i", spread, spread)

    def _update_noise(
        self, noise: NormalFactor, expected: np.ndarray, count: int, squares: float
    ) -> tuple[float, NormalFactor]:
        """Every ELBO term that holds σ², and a Newton step for q(log σ²)."""
        assert self.whole.hierarchy.noise is not None
        logs = _log_noise_nodes(noise)
        prior = self.whole.hierarchy.noise.log_density(np.exp(logs)) + logs
        terms = _NOISE_WEIGHTS * (expected + prior - (count * logs + squares * np.exp(-logs)) / 2)
        return terms.sum() + noise.entropy, noise.newton_step(_NOISE_NODES, terms, 1.0)
