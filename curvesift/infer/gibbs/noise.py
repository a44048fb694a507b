"""The Gibbs sampler's steps for the intercepts and the noise: weights, time order and heavy tails.

For row i in group g, the model is y_i = intercept + u_g + fitted_i + e_i. The random intercepts are
u_g ~ Normal(0, σ² ω²). The noise e may have known weights, and in time order it is AR(1) with
correlation ρ. Its innovations are Normal(0, σ² / w_i). Under normal noise w_i is 1, and under
Student-t noise with ν degrees of freedom it is a latent *Gamma weight*, w_i ~ Gamma(ν/2, ν/2).

Given ρ, w and ω², a linear map *whitens* the rows: it makes the noise independent with variance σ²,
and integrates the intercepts out. So the rest of a sweep (`sweep.py`) can treat the model as a
plain regression without an intercept. At the end of the sweep, `GibbsRows.draw` draws the
intercepts, ω², ρ and w given the fitted values.

`sites` is the sampler's state: each variable's value by name. `hierarchy` holds the priors, and
`hierarchy.is_conjugate` means plain normal noise and no groups, so that nothing needs whitening.
"""

import numpy as np
from scipy.special import expit, logit

from curvesift.infer.conjugate import gaussian_data, intercept_estimate
from curvesift.infer.likelihoods.ridge import membership_of
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared

Sites = dict[str, np.ndarray]
"""Values of the program's latent sites, and of "row_weights", which Student-t noise hides."""

# Sizes of Metropolis steps in the log-odds of ρ. Large ones suit few rows, and small ones many.
_STEP_SIZES = (2.0, 1.0, 0.5, 0.5, 0.2, 0.05)


class GibbsRows:
    """The data as the sampler sees it, with the steps that depend on the kind of noise.

    Attributes:
        columns, response: the design as (column, row), and the response less `level`. With plain
            normal noise and no groups, they are a few rows with the data's sufficient statistics.
        level: the response's mean, or the intercept if the prior fixes it.
        membership: the (group, row) matrix of indicators, or None without groups.
        noise_shape: the shape of σ²'s inverse-gamma posterior.
        squares_besides: what is added to the residual sum of squares to give twice its rate.
    """

    def __init__(self, hierarchy: Prior, prepared: Prepared) -> None:
        design, data = prepared.design, gaussian_data(hierarchy, prepared.statistics)
        self.hierarchy, self.noise, self.group = hierarchy, design.noise, design.group
        self.membership = membership_of(design.group, design.n_groups)
        self.n_obs = prepared.statistics.n_obs
        self.level = intercept_estimate(hierarchy, prepared.statistics)
        matrix, self.response, leftover = data.matrix, data.response, data.leftover
        if not hierarchy.is_conjugate:
            matrix, self.response, leftover = design.matrix, prepared.y - self.level, 0.0
        self.columns = np.ascontiguousarray(matrix.T)
        assert hierarchy.noise is not None
        self.noise_shape = hierarchy.noise.shape + data.degrees_of_freedom / 2
        self.squares_besides = 2 * hierarchy.noise.rate + leftover

    def start(self) -> Sites:
        """Return the starting values of ρ, ω² and the Gamma weights, where the model has them."""
        sites = {"rho": np.array(0.5)} if self.hierarchy.correlation else {}
        if self.hierarchy.groups:
            sites["omega2"] = np.array(1.0)
        if self.hierarchy.family.freedom:
            sites["row_weights"] = np.ones(self.n_obs)
        return sites

    def whiten(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        """Return (column, row) values with independent noise and the intercepts integrated out."""
        if self.hierarchy.is_conjugate:
            return values
        stacked = self._without_groups(np.vstack([np.ones(self.n_obs), values]), sites)
        ones, values = stacked[0], stacked[1:]
        if self.hierarchy.intercept is None:
            values -= np.outer(values @ ones / (ones @ ones), ones)
        return values

    def _innovations(self, values: np.ndarray, rho: np.ndarray | None) -> tuple[np.ndarray, float]:
        """Undo the known weights and the serial correlation along the last axis, that of the rows.

        Returns the innovations, whose variance is σ² over their Gamma weights, and the part of the
        map's log Jacobian that depends on ρ.
        """
        values = values * np.sqrt(self.noise.weights)
        if rho is None:
            return values, 0.0
        carry = self.noise.carry(rho)  # Each row's correlation with the row before it in time.
        gain = np.sqrt((1 - rho**2) / (1 - carry**2))
        return gain * (values - carry * values[..., self.noise.previous]), np.log(gain).sum()

    def _independent(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        """Return the innovations times the roots of their Gamma weights, so of variance σ²."""
        return self._innovations(values, sites.get("rho"))[0] * sites.get("row_weights", 1.0) ** 0.5

    def _without_groups(self, stacked: np.ndarray, sites: Sites) -> np.ndarray:
        """Whiten (column, row) values, and integrate the random intercepts out.

        That multiplies them by the root of (I + ω² ZZ')⁻¹, for the groups' whitened indicators Z.
        `stacked[0]` must be all ones, since Z is made from it.
        """
        stacked = self._independent(stacked, sites)
        if self.membership is None:
            return stacked
        sums = (self.membership @ (stacked * stacked[0]).T).T
        shrunk = (1 - (1 + sites["omega2"] * sums[0]) ** -0.5) / sums[0]
        return stacked - (sums * shrunk)[:, self.group] * stacked[0]

    def draw(self, rng: np.random.Generator, sites: Sites, fitted: np.ndarray) -> Sites:
        """Draw the intercepts and ω², then ρ with the Gamma weights integrated out, then those.

        `fitted` is each row's fitted value without any intercept. Returns only the new values.
        """
        hierarchy = self.hierarchy  # Its `intercept` is None when that has a flat prior.
        sigma = sites["sigma2"] ** 0.5
        drawn = Sites()
        if hierarchy.is_conjugate:
            intercept = np.array(rng.normal(self.level, sigma / self.n_obs**0.5))
            return {"intercept": intercept} if hierarchy.intercept is None else {}
        residual, ones = self.response - fitted, np.ones(self.n_obs)
        if hierarchy.intercept is None:
            column, own = self._without_groups(np.stack([ones, residual]), sites)
            shift = rng.normal(column @ own / (column @ column), sigma / np.linalg.norm(column))
            drawn["intercept"], residual = np.array(self.level + shift), residual - shift
        if hierarchy.groups is not None and self.membership is not None:
            column, own = self._independent(np.stack([ones, residual]), sites)
            precision = self.membership @ column**2 + 1 / sites["omega2"]
            effects = rng.normal(
                self.membership @ (column * own) / precision, sigma / precision**0.5
            )
            rate = hierarchy.groups.rate + effects @ effects / sigma**2 / 2
            drawn["omega2"] = np.array(rate / rng.gamma(hierarchy.groups.shape + effects.size / 2))
            drawn["group_effect"], residual = effects, residual - effects[self.group]
        if hierarchy.correlation is not None:
            drawn["rho"] = self._draw_correlation(rng, residual / sigma, sites["rho"])
        return drawn | self.draw_weights(rng, residual / sigma, drawn.get("rho"))

    def draw_weights(
        self, rng: np.random.Generator, scores: np.ndarray, rho: np.ndarray | None
    ) -> Sites:
        """Each row's Gamma weight under Student-t noise, given the residuals over σ."""
        if (nu := self.hierarchy.family.freedom) is None:
            return {}
        squares = self._innovations(scores, rho)[0] ** 2
        return {"row_weights": rng.gamma((nu + 1) / 2, size=self.n_obs) * 2 / (nu + squares)}

    def _draw_correlation(
        self, rng: np.random.Generator, scores: np.ndarray, rho: np.ndarray
    ) -> np.ndarray:
        """Return ρ after some Metropolis steps, given the residuals over σ and its Beta prior."""
        assert self.hierarchy.correlation is not None
        (a, b), nu = self.hierarchy.correlation, self.hierarchy.family.freedom

        def log_density(log_odds: float) -> float:
            # Beyond this, 1 − ρ² is lost to rounding.
            rho = expit(min(log_odds, 30.0))
            innovations, log_jacobian = self._innovations(scores, rho)
            misfit = innovations**2 if nu is None else (nu + 1) * np.log1p(innovations**2 / nu)
            prior = -a * np.logaddexp(0, -log_odds) - b * np.logaddexp(0, log_odds)
            return prior + log_jacobian - misfit.sum() / 2

        now, density = logit(rho), log_density(logit(rho))
        for proposal_step in _STEP_SIZES:
            proposal = now + proposal_step * rng.normal()
            if (proposed := log_density(proposal)) - density > -rng.exponential():
                now, density = proposal, proposed
        return np.array(expit(min(now, 30.0)))
