"""The two sources of a log density for `quadrature.py`: a named family, and a user's program.

Each class says how to evaluate the density, and where VEM starts. The likelihood's own parameters,
such as a dispersion, have a normal approximate posterior on an unconstrained scale, called their
*factor*. Its *nodes* are the points at which expectations are evaluated. A row's *parabola* is the
weight and the weighted response that stand for its log density.
"""

from typing import Any

import numpy as np

from curvesift.infer.likelihoods.own_factor import OwnFactor
from curvesift.infer.likelihoods.quadrature import AtNodes, QuadratureLikelihood
from curvesift.infer.likelihoods.ridge import NormalFactor, Parameters
from curvesift.model.families._programmed import Programmed
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared

# Stands for a log density that overflows, so that the step which met it is undone.
_IMPOSSIBLE = -1e12
# Peaks are looked for this many widths of the likelihood from the fit, in batches of as many
# predictors as quadrature takes, so that nothing more is compiled.
_AROUND = np.linspace(-3, 3, 120).reshape(-1, 12)
# In nats: any dip well beyond rounding parts two peaks, unless one is too faint to hold a row.
_DIP, _FAINT = 0.01, 10.0


class FamilyLikelihood(QuadratureLikelihood):
    """A named family, computed in NumPy. Its only parameter, if any, is log sigma²."""

    def __init__(self, hierarchy: Prior, prepared: Prepared) -> None:
        self.size, self.family = int(hierarchy.noise is not None), hierarchy.family
        offset = hierarchy.intercept or 0.0
        if hierarchy.intercept is None and self.family.is_additive:
            offset = float(np.median(prepared.y))
        super().__init__(hierarchy, prepared, offset)
        self.spread = prepared.design.noise.spread

    def at_nodes(self, factor: OwnFactor) -> AtNodes:
        if (prior := self.hierarchy.noise) is None:
            return AtNodes(np.ones((1, 1, 1)), np.zeros(1), np.zeros(1))
        logs = factor.nodes[:, 0]
        sigma, log_prior = np.exp(logs / 2)[:, None, None], prior.log_density(np.exp(logs)) + logs
        return AtNodes(sigma, log_prior, logs * self.family.scales_priors)

    def log_densities(self, nodes: AtNodes, predictor: np.ndarray) -> np.ndarray:
        values = self.family.log_density(self.y, predictor, nodes.values, self.rows)
        return values.reshape(-1, *predictor.shape)

    def reported(self, factor: OwnFactor) -> tuple[NormalFactor | None, None]:
        return NormalFactor(factor.mean[0], factor.root[0, 0] ** 2) if self.size else None, None

    def first_parameters(self) -> Parameters:
        if (nu := self.family.freedom) is not None:
            # From the median, since gross values would spoil a start at each row's own value.
            deviations = self.y - self.offset
            weights = (nu + 1) / (nu * self.spread**2 / self.rows.weights + deviations**2)
            parabolas = np.stack([weights, weights * deviations])
            return self.start(self._factor_at(self.spread**2), parabolas)
        rough = self.family.link.first_guess(self.y, self.rows.exposure)
        factor, spread = self._factor_at(rough.var() or 1.0), 0.01 * (rough.var() or 1.0)
        parabolas = self.expect(rough, np.full(self.n_obs, spread), self.at_nodes(factor)).parabolas
        return self.start(factor, parabolas)

    def _factor_at(self, variance: float) -> OwnFactor:
        """Return a factor around this variance, as wide as that of a sample variance."""
        root = np.sqrt(2 / self.n_obs) * np.eye(self.size)
        return OwnFactor(np.full(self.size, np.log(variance)), root)


class ProgramLikelihood(QuadratureLikelihood):
    """A user's likelihood, compiled by JAX. It starts from its fit without covariates."""

    def __init__(self, hierarchy: Prior, prepared: Prepared, family: Programmed) -> None:
        self.size, self.family = family.likelihood.size, family
        super().__init__(hierarchy, prepared, family.start.intercept)
        self._last: tuple[bytes, Any] = (b"none", None)

    def at_nodes(self, factor: OwnFactor) -> AtNodes:
        # Most fits start from the same factor as the one before.
        if self._last[0] != (key := factor.mean.tobytes() + factor.root.tobytes()):
            self._last = key, AtNodes(*self.family.likelihood.parameters(factor.nodes)[:3])
        return self._last[1]

    def log_densities(self, nodes: AtNodes, predictor: np.ndarray) -> np.ndarray:
        values = self.family.likelihood.log_density(nodes.values, predictor, self.y, self.rows)
        return np.where(np.abs(values) < -_IMPOSSIBLE, values, _IMPOSSIBLE)

    def has_several_peaks(self, nodes: AtNodes, mean: np.ndarray) -> bool:
        """Look for a dip in any row's density, on a grid around its fitted predictor."""
        around = self.offset + mean + self.family.start.width * _AROUND[..., None]
        values = np.vstack([self.log_densities(nodes, each)[0] for each in around])
        left, right = np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
        rim = np.minimum(left, right)
        return bool(np.any((rim - values > _DIP) & (rim > values.max(axis=0) - _FAINT)))

    def reported(self, factor: OwnFactor) -> tuple[None, OwnFactor]:
        return None, factor

    def first_parameters(self) -> Parameters:
        start = self.family.start
        factor = OwnFactor(start.free, np.diag(start.free_sd / 2))
        variance = np.full(self.n_obs, (start.width / 2) ** 2)
        return self.start(
            factor, self.expect(0 * variance, variance, self.at_nodes(factor)).parabolas
        )
