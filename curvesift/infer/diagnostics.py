"""Check the convergence of MCMC chains, and summarise their draws as a `Posterior`.

The Gibbs and NUTS engines call `diagnose` to decide whether to run longer, and `summarise_chains`
when they are done. Draws have the axes (chain, draw, ...). The diagnostics are split R-hat, the
effective sample size (ESS), and the Monte Carlo error of each covariate's inclusion probability,
which is SD(z) / √ESS for its indicator z. Each reason to doubt the chains becomes a plain sentence
in the posterior's `failures`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri

from curvesift.errors import listing
from curvesift.infer.draws import Draws
from curvesift.infer.posterior import Estimate, Posterior, Subsets
from curvesift.infer.problem import Problem

# The limits on R-hat and the effective size are the customary ones. That on a probability's Monte
# Carlo error is below any difference between two methods that would be worth finding.
_R_HAT = 1.01
_MONTE_CARLO_ERROR = 0.02
_EFFECTIVE_SIZE = 400


class Diagnostics(NamedTuple):
    """How well the chains have mixed.

    Attributes:
        error: per covariate, the Monte Carlo error of its inclusion probability.
        stuck: per covariate, whether the chains disagree about it and none ever switched it.
        r_hat, effective_size: the worst values among the monitored variables.
    """

    error: np.ndarray
    stuck: np.ndarray
    r_hat: float
    effective_size: float

    @property
    def comfortable(self) -> bool:
        """Whether all limits are met, with a margin so that other tools will agree."""
        return (
            self.r_hat < 1 + 0.7 * (_R_HAT - 1)
            and self.error.max() < 0.8 * _MONTE_CARLO_ERROR
            and self.effective_size > _EFFECTIVE_SIZE
        )


def diagnose(draws: Draws, own_sites: Mapping[str, np.ndarray] | None = None) -> Diagnostics:
    """Return the diagnostics, with rank-normalised R-hat and effective sizes.

    It monitors the indicators, the coefficients that are usually nonzero, the intercept, the
    parameters of the noise, groups and classes, and `own_sites`, which a user's model adds.
    """
    z = draws.included.astype(float)
    moves = np.ptp(z, axis=1).any(axis=0)
    stuck = ~moves & (np.ptp(z, axis=(0, 1)) > 0)
    # The coefficients of a covariate that is seldom included are mostly zeros.
    usual = np.mean(draws.coefficients != 0, axis=(0, 1)) > 0.5
    scalars = [
        d.reshape(*draws.shape, -1)
        for d in (draws.intercept, draws.sigma, draws.group_sd, draws.rho, draws.cutpoints)
        if d is not None
    ]
    scalars += [d.reshape(*d.shape[:2], -1) for d in (own_sites or {}).values()]
    values = np.concatenate([draws.coefficients[..., usual], *scalars], axis=-1)
    values = _normal_scores(values[..., np.ptp(values, axis=1).any(axis=0)])
    error = np.where(stuck, 0.5, 0.0)
    if moves.any():
        error[moves] = z[..., moves].std(axis=(0, 1)) / np.sqrt(_effective_size(z[..., moves]))
    with np.errstate(divide="ignore"):
        r_hat = split_gelman_rubin(np.concatenate([z[..., moves], values], axis=-1))
    size = _effective_size(values).min() if values.size else 0.0
    return Diagnostics(error, stuck, float(r_hat.max(initial=1.0)), float(size))


def _effective_size(values: np.ndarray) -> np.ndarray:
    size, most = effective_sample_size(values), values[..., 0].size
    # Short antithetic chains can give a negative estimate.
    return np.where(size > 0, np.minimum(size, most), most)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace each variable's draws by the normal quantiles of their ranks over all chains."""
    from scipy.stats import rankdata  # Slow to import, and only the samplers need it.

    count = values.shape[0] * values.shape[1]
    ranks = rankdata(values.reshape(count, -1), axis=0)
    return ndtri((ranks - 0.375) / (count + 0.25)).reshape(values.shape)


def summarise_chains(
    method: str,
    problem: Problem,
    draws: Draws,
    terms_on: np.ndarray,
    found: Diagnostics,
    sites: dict[str, np.ndarray],
) -> Posterior:
    """Return the posterior means, inclusion probabilities and warnings of these draws.

    `terms_on` says, as (chain, draw, term), which blocks of columns are in the model. `found` is
    the result of `diagnose`, and `sites` holds the draws of the NumPyro model's latent variables.
    """
    divergences = int(np.sum(draws.sample_stats.get("diverging", 0)))
    estimate = Estimate(
        coefficients=draws.coefficients.mean(axis=(0, 1)),
        intercept=draws.intercept.mean(axis=(0, 1)),
        noise_variance=None if draws.sigma is None else float(np.mean(draws.sigma**2)),
        group_effect=None if draws.group_effect is None else draws.group_effect.mean(axis=(0, 1)),
        group_variance=None if draws.group_sd is None else float(np.mean(draws.group_sd**2)),
        correlation=None if draws.rho is None else float(draws.rho.mean()),
        cutpoints=None if draws.cutpoints is None else draws.cutpoints.mean(axis=(0, 1)),
    )
    effective = _effective_parameters(problem, draws, estimate)
    return Posterior(
        method=method,
        inclusion=draws.included.mean(axis=(0, 1)),
        inclusion_error=found.error,
        term_probability=terms_on.mean(axis=(0, 1)),
        estimate=estimate,
        subsets=_count_subsets(draws.included),
        draw=lambda: draws,
        failures=_failures(found, problem.design.names, divergences),
        effective_parameters=effective,
        counted_parameters=effective,
        metrics={
            "r_hat": found.r_hat,
            "effective_size": found.effective_size,
            "monte_carlo_error": float(found.error.max()),
            "divergences": divergences,
        },
        sites=sites,
    )


def _count_subsets(included: np.ndarray) -> Subsets:
    """The subsets among (chain, draw, covariate) indicators, most frequent first."""
    rows, counts = np.unique(included.reshape(-1, included.shape[-1]), axis=0, return_counts=True)
    return [
        (tuple(np.flatnonzero(rows[i]).tolist()), counts[i] / counts.sum())
        for i in np.argsort(-counts, kind="stable")
    ]


def _effective_parameters(problem: Problem, draws: Draws, estimate: Estimate) -> float:
    """Σ Var(fitted value) / σ², which is the smoother's trace in a ridge regression."""
    if estimate.noise_variance is None:
        return 0.0
    design = problem.design
    some = slice(None, None, max(1, draws.intercept.shape[1] // 250))
    if draws.group_effect is None:
        fitted = draws.coefficients[:, some] @ problem.prepared.statistics.matrix.T
        spread = fitted.var(axis=(0, 1)).sum() + design.n_obs * draws.intercept.var()
    else:
        fitted = draws.coefficients[:, some] @ design.matrix.T + draws.intercept[:, some, None]
        spread = (fitted + draws.group_effect[:, some][..., design.group]).var(axis=(0, 1)).sum()
    return float(spread / estimate.noise_variance)


def _failures(found: Diagnostics, names: tuple[str, ...], divergences: int) -> list[str]:
    """Return a message for each diagnostic that is beyond its limit."""
    failures = []
    if found.stuck.any():
        failures.append(
            f"The chains disagree about {listing(np.array(names)[found.stuck])}, and none ever "
            "changed its mind: these probabilities only count the chains' starts."
        )
    if not found.r_hat <= _R_HAT:
        failures.append(
            f"The chains have not mixed: R-hat is {found.r_hat:.3f}, above {_R_HAT}. "
            "Run more warmup and draws."
        )
    uncertain = (found.error > _MONTE_CARLO_ERROR) & ~found.stuck
    if found.effective_size < _EFFECTIVE_SIZE or uncertain.any():
        failures.append(
            f"The effective sample size is low: {found.effective_size:.0f} at worst, with a Monte "
            f"Carlo error of up to {found.error.max():.3f} on a probability. Run more draws."
        )
    if divergences:
        failures.append(
            f"{divergences} transitions diverged, so part of the posterior may be missing. "
            "Raise target_accept."
        )
    return failures
