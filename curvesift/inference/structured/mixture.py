"""Averages and draws from the fitted mixture over subsets."""

from dataclasses import dataclass

import numpy as np

from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.posterior import Draws, Estimate, as_chains
from curvesift.inference.structured.ridge import Likelihood, LogNormal, Regression
from curvesift.inference.structured.subset import Component, SubsetModel


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with their probabilities q(z), most probable first."""

    hierarchy: Hierarchy
    likelihood: Likelihood
    components: list[Component]
    shares: np.ndarray

    def rebuild(self, component: Component) -> tuple[SubsetModel, Regression]:
        model = SubsetModel(self.hierarchy, self.likelihood, component.subset)
        return model, model.regression(component)

    @property
    def n_groups(self) -> int:
        member = self.likelihood.membership
        return 0 if member is None else member.shape[0]

    def inclusion(self) -> np.ndarray:
        probabilities = np.zeros(len(self.hierarchy.sizes))
        for component, share in zip(self.components, self.shares, strict=True):
            probabilities[list(component.subset)] += share
        return np.where(self.hierarchy.always, 1.0, np.minimum(probabilities, 1.0))

    def typical_lambda2(self) -> np.ndarray:
        """Each covariate's λ² in the most probable subset that has it."""
        lambda2 = self.hierarchy.slab.value.copy()
        for component in reversed(self.components):
            lambda2[list(component.subset)] = component.lambda2
        return lambda2

    def estimate(self) -> tuple[Estimate, float]:
        """Posterior means, and the mean trace of the smoother."""
        columns = self.hierarchy.layout.owner.size
        mean, effects = np.zeros(self.likelihood.matrix.shape[1]), np.zeros(self.n_groups)
        noise = between = effective = 0.0
        for component, share in zip(self.components, self.shares, strict=True):
            model, regression = self.rebuild(component)
            normal, variance = regression.normal, _mean_of(regression.noise)
            mean[model.with_intercept] += share * normal.mean
            noise += share * variance
            shrunk = component.wide @ normal.variance[: regression.n_columns]
            if normal.groups is not None:
                assert regression.group_variance is not None
                effects += share * normal.groups.mean
                between += (
                    share
                    * variance**self.hierarchy.family.scales_priors
                    * _mean_of(regression.group_variance)
                )
                shrunk += normal.groups.variance.sum() * regression.group_variance.mean_inverse
            unshrunk = normal.mean.size + self.n_groups
            effective += share * (unshrunk - shrunk * regression.spread_scale**2)
        estimate = Estimate(
            coefficients=self.hierarchy.coefficients(mean[:columns]),
            intercept=self.likelihood.offset + mean[columns:].sum(),
            noise_variance=noise if self.hierarchy.noise else None,
            group_effect=effects if self.n_groups else None,
            group_variance=between if self.n_groups else None,
        )
        return estimate, effective

    def draw(self, count: int, seed: int) -> Draws:
        rng, hierarchy = np.random.default_rng(seed), self.hierarchy
        # Systematic sampling gives each subset its share of the draws, to within one.
        spots = (rng.random() + rng.permutation(count)) / count
        owner = np.searchsorted(np.cumsum(self.shares), spots).clip(max=self.shares.size - 1)
        z = np.zeros((count, len(hierarchy.sizes)), dtype=bool)
        b = np.zeros((count, self.likelihood.matrix.shape[1]))
        sigma, group_sd, effects = np.ones(count), np.ones(count), np.zeros((count, self.n_groups))
        for index in np.unique(owner):
            rows = np.flatnonzero(owner == index)
            model, regression = self.rebuild(self.components[index])
            normal, sigma[rows] = regression.normal, _draw_sd(rng, regression.noise, rows.size)
            scale = sigma[rows, None] if isinstance(regression.noise, InverseGamma) else 1.0
            spread = scale * rng.normal(size=(rows.size, normal.mean.size)) @ normal.root
            z[np.ix_(rows, np.array(model.subset, dtype=int))] = True
            b[np.ix_(rows, model.with_intercept)] = normal.mean + spread
            if (groups := normal.groups) is not None:
                own = scale * rng.normal(size=(rows.size, self.n_groups)) / groups.precision**0.5
                effects[rows] = groups.mean - spread @ groups.loading.T + own
                group_sd[rows] = sigma[rows] ** hierarchy.family.scales_priors * _draw_sd(
                    rng, regression.group_variance, rows.size
                )
        columns = hierarchy.layout.owner.size
        draws = Draws(
            included=z,
            coefficients=hierarchy.coefficients(b[:, :columns]),
            intercept=self.likelihood.offset + b[:, columns:].sum(axis=1),
            sigma=sigma if hierarchy.noise else None,
            group_effect=effects if self.n_groups else None,
            group_sd=group_sd if self.n_groups else None,
        )
        return as_chains(draws)


def _mean_of(variance: InverseGamma | LogNormal | None) -> float:
    if isinstance(variance, InverseGamma):
        return variance.mean
    return 1.0 if variance is None else np.exp(variance.mean + variance.variance / 2)


def _draw_sd(
    rng: np.random.Generator, variance: InverseGamma | LogNormal | None, count: int
) -> np.ndarray:
    if isinstance(variance, InverseGamma):
        return np.sqrt(variance.draw(rng, count))
    if variance is None:
        return np.ones(count)
    return np.sqrt(rng.lognormal(variance.mean, np.sqrt(variance.variance), count))
