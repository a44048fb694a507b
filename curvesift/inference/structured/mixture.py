"""Averages and draws from the fitted mixture over subsets and forms."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.posterior import Draws, Estimate, as_chains
from curvesift.inference.structured.ridge import LogNormal, Regression
from curvesift.inference.structured.row_noise import mean_correlation
from curvesift.inference.structured.subset import Columns, Component, SubsetModel


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with their probabilities, most probable first."""

    columns: Columns
    components: list[Component]
    shares: np.ndarray

    @property
    def hierarchy(self) -> Hierarchy:
        return self.columns.hierarchy

    def rebuild(self, component: Component) -> tuple[SubsetModel, Regression]:
        model = SubsetModel(self.columns, component.subset, component.forms)
        return model, model.regression(component)

    @property
    def n_groups(self) -> int:
        member = self.columns.likelihood.membership
        return 0 if member is None else member.shape[0]

    def term_probabilities(self) -> np.ndarray:
        probabilities = np.zeros(len(self.hierarchy.sizes))
        for component, share in zip(self.components, self.shares, strict=True):
            probabilities[list(component.subset)] += share
        return np.where(self.hierarchy.is_optional, np.minimum(probabilities, 1.0), 1.0)

    def subsets(self) -> list[tuple[tuple[int, ...], float]]:
        """Of covariates, most probable first."""
        totals: dict[tuple[int, ...], float] = {}
        for component, share in zip(self.components, self.shares.tolist(), strict=True):
            covariates = tuple(dict.fromkeys(self.hierarchy.owner[list(component.subset)].tolist()))
            totals[covariates] = totals.get(covariates, 0.0) + share
        return sorted(totals.items(), key=lambda pair: -pair[1])

    def leading_root(self) -> np.ndarray:
        """`Posterior.root`."""
        model, regression = self.rebuild(self.components[0])
        root = regression.normal.root
        if isinstance(regression.noise, InverseGamma):
            root = root / regression.noise.mean_inverse**0.5
        return np.column_stack(
            [model.coefficients(root), root[:, regression.n_columns :].sum(axis=1)]
        )

    def typical_lambda2(self) -> np.ndarray:
        """Each term's λ² in the most probable subset that has it."""
        lambda2 = self.hierarchy.slab.value.copy()
        for component in reversed(self.components):
            lambda2[list(component.subset)] = component.lambda2
        return lambda2

    def estimate(self) -> tuple[Estimate, float]:
        """Posterior means, and the mean trace of the smoother."""
        hierarchy, likelihood = self.hierarchy, self.columns.likelihood
        mean, effects = np.zeros(likelihood.matrix.shape[1]), np.zeros(self.n_groups)
        intercept = noise = between = effective = correlation = 0.0
        for component, share in zip(self.components, self.shares, strict=True):
            model = SubsetModel(self.columns, component.subset, component.forms)
            regression = component.regression
            normal, variance = regression.normal, _mean_of(regression.noise)
            mean += share * model.coefficients(normal.mean)
            intercept += share * normal.mean[regression.n_columns :].sum()
            rho, whole = (
                mean_correlation(regression.correlation) if regression.correlation else (0, 1)
            )
            noise, correlation = noise + share * variance * whole, correlation + share * rho
            shrunk = component.wide @ normal.variance[: regression.n_columns]
            if normal.groups is not None:
                assert regression.group_variance is not None
                effects += share * normal.groups.mean
                unit = variance if hierarchy.family.scales_priors else 1.0
                between += share * unit * _mean_of(regression.group_variance)
                shrunk += normal.groups.variance.sum() * regression.group_variance.mean_inverse
            unshrunk = normal.mean.size + self.n_groups
            effective += share * (unshrunk - shrunk * regression.spread_scale**2)
        estimate = Estimate(
            coefficients=mean,
            intercept=likelihood.offset + intercept,
            noise_variance=noise if hierarchy.noise else None,
            group_effect=effects if self.n_groups else None,
            group_variance=between if self.n_groups else None,
            correlation=correlation if hierarchy.correlation else None,
        )
        return estimate, effective

    def draw(self, count: int, seed: int) -> Draws:
        rng, hierarchy, likelihood = (
            np.random.default_rng(seed),
            self.hierarchy,
            self.columns.likelihood,
        )
        # Systematic sampling gives each component its share of the draws, to within one.
        spots = (rng.random() + rng.permutation(count)) / count
        owner = np.searchsorted(np.cumsum(self.shares), spots).clip(max=self.shares.size - 1)
        on = np.zeros((count, len(hierarchy.sizes)), dtype=bool)
        coefficients, effects = (
            np.zeros((count, likelihood.matrix.shape[1])),
            np.zeros((count, self.n_groups)),
        )
        intercept, sigma, group_sd, rho = np.zeros((4, count))
        for index in np.unique(owner):
            rows = np.flatnonzero(owner == index)
            model, regression = self.rebuild(self.components[index])
            normal, sigma[rows] = regression.normal, _draw_sd(rng, regression.noise, rows.size)
            scale = sigma[rows, None] if isinstance(regression.noise, InverseGamma) else 1.0
            spread = scale * rng.normal(size=(rows.size, normal.mean.size)) @ normal.root
            on[np.ix_(rows, np.array(model.subset, dtype=int))] = True
            b = normal.mean + spread
            coefficients[rows], intercept[rows] = (
                model.coefficients(b),
                b[:, regression.n_columns :].sum(axis=1),
            )
            if (groups := normal.groups) is not None:
                own = scale * rng.normal(size=(rows.size, self.n_groups)) / groups.precision**0.5
                effects[rows] = groups.mean - spread @ groups.loading.T + own
                unit = sigma[rows] if hierarchy.family.scales_priors else 1.0
                group_sd[rows] = unit * _draw_sd(rng, regression.group_variance, rows.size)
            if (q := regression.correlation) is not None:
                rho[rows] = expit(rng.normal(q.mean, q.variance**0.5, rows.size))
        included, bent = hierarchy.by_covariate(on)
        draws = Draws(
            included=included,
            coefficients=coefficients,
            intercept=likelihood.offset + intercept,
            sigma=sigma / np.sqrt(1 - rho**2) if hierarchy.noise else None,
            group_effect=effects if self.n_groups else None,
            group_sd=group_sd if self.n_groups else None,
            rho=rho if hierarchy.correlation else None,
            bent=bent,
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
