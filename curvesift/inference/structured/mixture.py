"""The fitted mixture over subsets, forms and scales: its components, averages and draws."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from curvesift.families._programmed import Programmed
from curvesift.inference.collapsed.evidence import Configuration
from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.posterior import VARIATIONAL_CHAINS, Draws, Estimate, as_chains
from curvesift.inference.structured.cumulative import CumulativeLikelihood
from curvesift.inference.structured.refits import Refits
from curvesift.inference.structured.ridge import NormalFactor, RidgeFit
from curvesift.inference.structured.row_noise import mean_correlation
from curvesift.inference.structured.subset import Component, SubsetModel
from curvesift.inference.structured.subsets import Subsets
from curvesift.inference.structured.weighing import Walked

# A form that holds a twentieth of the probability can double a band, so it needs several draws.
_MOST_COMPONENTS = 240
# Shares are adjusted a little at a time, so that no few draws take over for the sake of one term.
_RAKING_PASSES, _RAKING_STEP = 20, 1.05


def shares_of(visited: Sequence[Configuration], probability: np.ndarray) -> np.ndarray:
    """Weights for a walk's draws, raked until each term has its more precise `probability`."""
    shares, on = np.ones(len(visited)), np.zeros((probability.size, len(visited)), dtype=bool)
    for draw, configuration in enumerate(visited):
        on[list(configuration), draw] = True
    varying = np.flatnonzero(on.any(axis=1) & ~on.all(axis=1))
    for term in np.tile(varying[np.argsort(probability[varying])], _RAKING_PASSES).tolist():
        now, wanted = shares @ on[term] / shares.sum(), probability[term]
        odds_ratio = wanted * (1 - now) / (now * (1 - wanted) + 1e-12)
        shares[on[term]] *= min(max(odds_ratio, 1 / _RAKING_STEP), _RAKING_STEP)
    return shares / shares.sum()


def mixture_of(refits: Refits, walked: Walked) -> "Mixture":
    """A component for each distinct one of some of the walk's draws."""
    count, shares = min(_MOST_COMPONENTS, len(walked.visited)), Counter[tuple]()
    some = [walked.visited[i] for i in np.linspace(0, len(walked.visited) - 1, count).astype(int)]
    distinct = {}
    for on, share in zip(some, shares_of(some, walked.probability), strict=True):
        key = tuple(sorted(on if refits.is_laplace else on.items()))
        distinct[key] = on
        shares[key] += share
    keys, weights = zip(*shares.most_common(), strict=True)
    components = [refits.component(distinct[key]) for key in keys]
    return Mixture(refits.subsets, components, np.array(weights), refits.mode.component)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with their probabilities, most probable first; and that of the mode."""

    subsets: Subsets
    components: list[Component]
    shares: np.ndarray
    mode: Component

    @property
    def hierarchy(self) -> Hierarchy:
        return self.subsets.hierarchy

    def rebuild(self, component: Component) -> tuple[SubsetModel, RidgeFit]:
        model = self.subsets.model(component)
        return model, model.ridge(component)

    @cached_property
    def discrete_shares(self) -> np.ndarray:
        """For each component, the share of all those with the same subset and forms."""
        totals = Counter[tuple]()
        for component, share in zip(self.components, self.shares, strict=True):
            totals[component.subset, component.forms] += share
        return np.array([totals[each.subset, each.forms] for each in self.components])

    def elbo(self) -> float:
        """Components that differ only in their scales overlap, so they add no entropy."""
        prior = {
            s: self.hierarchy.terms.log_probability(s) for s in {c.subset for c in self.components}
        }
        bounds = [component.elbo + prior[component.subset] for component in self.components]
        return float(self.shares @ (bounds - np.log(self.discrete_shares)))

    @property
    def n_groups(self) -> int:
        member = self.subsets.likelihood.membership
        return 0 if member is None else member.shape[0]

    def leading_root(self) -> np.ndarray:
        """R with R'R the covariance of the coefficients and the intercept, at the mode."""
        model, regression = self.rebuild(self.mode)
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
        hierarchy, likelihood = self.hierarchy, self.subsets.likelihood
        each = hierarchy.family.predictors
        mean, effects = (np.zeros((*each, n)) for n in (likelihood.matrix.shape[1], self.n_groups))
        intercept = noise = between = effective = correlation = 0.0
        for component, share in zip(self.components, self.shares, strict=True):
            model = self.subsets.model(component)
            regression = component.ridge
            normal, variance = regression.normal, _mean_of(regression.noise)
            mean += share * model.coefficients(normal.mean)
            intercept += share * normal.mean[..., regression.n_columns :].sum(axis=-1)
            rho, whole = (
                mean_correlation(regression.correlation) if regression.correlation else (0, 1)
            )
            noise, correlation = noise + share * variance * whole, correlation + share * rho
            shrunk = component.precision @ normal.variance[: regression.n_columns]
            if normal.groups is not None:
                assert regression.group_variance is not None
                effects += share * normal.groups.mean
                unit = variance if hierarchy.family.scales_priors else regression.spread_scale**-2
                between += share * unit * _mean_of(regression.group_variance)
                shrunk += normal.groups.variance.sum() * regression.group_variance.mean_inverse
            unshrunk = normal.variance.size + self.n_groups
            effective += share * (unshrunk - shrunk * regression.spread_scale**2)
        estimate = Estimate(
            coefficients=mean,
            intercept=likelihood.offset + intercept,
            noise_variance=noise if hierarchy.noise else None,
            group_effect=effects if self.n_groups else None,
            group_variance=between if self.n_groups else None,
            correlation=correlation if hierarchy.correlation else None,
            cutpoints=self._mean_cutpoints(),
        )
        return estimate, effective

    def _mean_cutpoints(self) -> np.ndarray | None:
        if not isinstance(likelihood := self.subsets.likelihood, CumulativeLikelihood):
            return None
        nodes = np.array([each.ridge.own.nodes for each in self.components if each.ridge.own])
        return self.shares @ (likelihood.weights @ likelihood.cutpoints(nodes))

    def _owners(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Systematic sampling gives each component its share of the draws, to within one."""
        spots = (rng.random() + rng.permutation(count)) / count
        return np.searchsorted(np.cumsum(self.shares), spots).clip(max=self.shares.size - 1)

    def draw_own(self, count: int, seed: int) -> dict[str, np.ndarray]:
        """The own parameters of a program's likelihood, from the same components as `draw`."""
        if not isinstance(family := self.hierarchy.family, Programmed):
            return {}
        values = family.likelihood.parameters(self._draw_free(count, seed, family.likelihood.size))[
            0
        ]
        return {k: v.reshape(VARIATIONAL_CHAINS, -1, *v.shape[1:]) for k, v in values.items()}

    def _draw_free(self, count: int, seed: int, size: int) -> np.ndarray:
        owners = self._owners(np.random.default_rng(seed), count)
        free = np.random.default_rng([seed, 1]).normal(size=(count, size))
        for index, component in enumerate(self.components):
            assert component.ridge.own is not None
            free[owners == index] = component.ridge.own.at(free[owners == index])
        return free

    def draw(self, count: int, seed: int) -> Draws:
        rng, hierarchy, likelihood = (
            np.random.default_rng(seed),
            self.hierarchy,
            self.subsets.likelihood,
        )
        owner = self._owners(rng, count)
        on = np.zeros((count, len(hierarchy.sizes)), dtype=bool)
        intercept = np.zeros((count, *hierarchy.family.predictors))
        coefficients, effects = (
            np.zeros((*intercept.shape, likelihood.matrix.shape[1])),
            np.zeros((*intercept.shape, self.n_groups)),
        )
        sigma, group_sd, rho = np.zeros((3, count))
        for index in np.unique(owner):
            rows = np.flatnonzero(owner == index)
            model, regression = self.rebuild(self.components[index])
            normal, sigma[rows] = regression.normal, _draw_sd(rng, regression.noise, rows.size)
            scale = sigma[rows, None] if isinstance(regression.noise, InverseGamma) else 1.0
            spread = scale * rng.normal(size=(rows.size, *normal.mean.shape)) @ normal.root
            on[np.ix_(rows, np.array(model.subset, dtype=int))] = True
            b = normal.mean + spread
            coefficients[rows], intercept[rows] = (
                model.coefficients(b),
                b[..., regression.n_columns :].sum(axis=-1),
            )
            if (groups := normal.groups) is not None:
                own = (
                    scale * rng.normal(size=(rows.size, *groups.mean.shape)) / groups.precision**0.5
                )
                effects[rows] = groups.mean - spread @ groups.loading.T + own
                unit = (
                    sigma[rows] if hierarchy.family.scales_priors else 1 / regression.spread_scale
                )
                group_sd[rows] = unit * _draw_sd(rng, regression.group_variance, rows.size)
            if (q := regression.correlation) is not None:
                rho[rows] = expit(rng.normal(q.mean, q.variance**0.5, rows.size))
        terms = self.subsets.prepared.design.terms
        draws = Draws(
            included=terms.by_covariate(on),
            coefficients=coefficients,
            intercept=likelihood.offset + intercept,
            sigma=sigma / np.sqrt(1 - rho**2) if hierarchy.noise else None,
            group_effect=effects if self.n_groups else None,
            group_sd=group_sd if self.n_groups else None,
            rho=rho if hierarchy.correlation else None,
            bent=terms.bends(on),
        )
        if isinstance(likelihood, CumulativeLikelihood):
            free = self._draw_free(count, seed, likelihood.size)
            draws = draws._replace(cutpoints=likelihood.cutpoints(free))
        return as_chains(draws)


def _mean_of(variance: InverseGamma | NormalFactor | None) -> float:
    if isinstance(variance, InverseGamma):
        return variance.mean
    return 1.0 if variance is None else np.exp(variance.mean + variance.variance / 2)


def _draw_sd(
    rng: np.random.Generator, variance: InverseGamma | NormalFactor | None, count: int
) -> np.ndarray:
    if isinstance(variance, InverseGamma):
        return np.sqrt(variance.draw(rng, count))
    if variance is None:
        return np.ones(count)
    return np.sqrt(rng.lognormal(variance.mean, np.sqrt(variance.variance), count))
