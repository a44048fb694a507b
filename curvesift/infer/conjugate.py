"""What the Gibbs and mean-field engines share: a Gaussian likelihood with conjugate priors.

Both fit y = intercept + Wb + Normal(0, σ²) noise, where the columns W are centred. The data then
enters only through `Statistics`: n, the mean of y, and a small matrix and response that have the
same cross-products as W and the centred y. This file

- refuses the models that these engines cannot fit (`require_conjugate`);
- packs the priors and the statistics in the form that their sweeps (iterations) use;
- draws the intercept, and the prior inclusion probability θ, from their conditionals.

`hierarchy` is the model's `Prior`. Its `intercept` is a fixed value, or None for a flat prior.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from curvesift.data import limits
from curvesift.errors import InputError, ProgramError
from curvesift.infer.updates import LOG_2PI
from curvesift.model.prior import InclusionPrior, InverseGamma, Prior, SlabPrior
from curvesift.terms.design import static
from curvesift.terms.layout import Array
from curvesift.terms.statistics import Statistics


def require_conjugate(hierarchy: Prior, method: str, is_sampler: bool = False) -> None:
    """Raise an error, naming `method`, if it cannot fit this model.

    The Gibbs sampler (`is_sampler`) can fit more than the mean-field algorithm: groups, weights,
    time order, heavy tails, and terms beyond the linear ones.
    """
    if not hierarchy.family.is_named:
        raise ProgramError(
            f"The method \"{method}\" cannot fit the likelihood of the site 'y', which is the "
            'program\'s own. Use "vem" or "nuts".'
        )
    obstacles = {f"the {hierarchy.family.name} family": not hierarchy.family.is_conjugate}
    if not is_sampler:
        obstacles |= {
            "an inclusion_prior by name": hierarchy.inclusion.named is not None,
            "random intercepts": hierarchy.groups is not None,
            "weights, an order or Student-t noise": not hierarchy.has_plain_noise,
            "further terms, such as bends, batches or drift": len(hierarchy.sizes)
            > len(hierarchy.always),
        }
    for what in filter(obstacles.get, obstacles):
        raise InputError(f'The method "{method}" cannot fit {what}. Use "vem" or "nuts".')
    columns = sum(own[0].size for own in hierarchy.bases)
    limits.refuse_above(columns, limits.MAX_DENSE_COLUMNS, "columns", 'Use method="vem".')


@dataclass(frozen=True)
class Priors:
    """The parts of a `Prior` that a compiled sweep needs. An engine's subclass adds the data.

    Attributes:
        inclusion, slab, noise: the priors of θ, of the coefficients' scales λ², and of σ².
        sizes, always: per covariate, its number of columns and whether it is forced in.
    """

    n_obs: Array
    inclusion: InclusionPrior
    slab: SlabPrior
    noise: InverseGamma
    sizes: tuple[int, ...] = static()
    always: tuple[bool, ...] = static()
    flat_intercept: bool = static()

    @property
    def candidates(self) -> np.ndarray:
        """The indices of the covariates that are not forced in."""
        return np.flatnonzero(~np.array(self.always))


def prior_fields(hierarchy: Prior, statistics: Statistics) -> dict[str, Any]:
    """Return the keyword arguments that build `Priors`."""
    copied = ("inclusion", "slab", "noise", "sizes", "always")
    fields = {name: getattr(hierarchy, name) for name in copied}
    flat = hierarchy.intercept is None
    return fields | {"n_obs": np.float64(statistics.n_obs), "flat_intercept": flat}


class GaussianData(NamedTuple):
    """The statistics, after the intercept has been dealt with.

    A flat intercept is integrated out, which takes one degree of freedom. A fixed one that is not
    the mean of y adds `leftover` to every sum of squares.
    """

    matrix: Array
    response: Array
    leftover: Array
    degrees_of_freedom: Array
    log_constant: Array


def gaussian_data(hierarchy: Prior, statistics: Statistics) -> GaussianData:
    n = statistics.n_obs
    if hierarchy.intercept is None:
        leftover, freedom, constant = 0.0, n - 1.0, -np.log(n) / 2
    else:
        leftover = n * (statistics.response_mean - hierarchy.intercept) ** 2
        freedom, constant = float(n), 0.0
    return GaussianData(
        statistics.matrix, statistics.response, leftover, freedom, constant - freedom * LOG_2PI / 2
    )


def intercept_estimate(hierarchy: Prior, statistics: Statistics) -> float:
    """The columns are centred, so the intercept does not depend on the coefficients."""
    return statistics.response_mean if hierarchy.intercept is None else hierarchy.intercept


def draw_intercept(
    rng: np.random.Generator, hierarchy: Prior, statistics: Statistics, sigma: np.ndarray
) -> np.ndarray:
    """Draw from Normal(ȳ, σ²/n) for each σ in `sigma`. A fixed intercept is just repeated."""
    is_flat = hierarchy.intercept is None
    spread = sigma / np.sqrt(statistics.n_obs) if is_flat else np.zeros_like(sigma)
    return rng.normal(intercept_estimate(hierarchy, statistics), spread)


def draw_theta(rng: np.random.Generator, prior: InclusionPrior, z: np.ndarray) -> np.ndarray | None:
    """θ given each row of the (draw, candidate) indicators `z`. None if θ is fixed."""
    if prior.kind == "fixed" or not z.size:
        return None
    return np.asarray(rng.beta(*prior.posterior(z.astype(float))))
