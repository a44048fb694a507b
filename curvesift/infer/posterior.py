"""What every engine returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# Variational draws are independent; they are laid out as chains because ArviZ expects some.
VARIATIONAL_CHAINS = 4
# The fields of `Draws` and `Estimate` that each of several predictors has its own of.
PER_PREDICTOR = ("coefficients", "intercept", "group_effect")


class Draws(NamedTuple):
    """Posterior draws as (chain, draw, ...), on the design's centred columns.

    `included` and `bent` are per covariate. In time order, `sigma` is of the whole noise.
    Several predictors are an axis after the draws, in the fields `PER_PREDICTOR`.
    """

    included: np.ndarray
    coefficients: np.ndarray
    intercept: np.ndarray
    sigma: np.ndarray | None = None
    group_effect: np.ndarray | None = None
    group_sd: np.ndarray | None = None
    rho: np.ndarray | None = None
    bent: np.ndarray | None = None
    cutpoints: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.included.shape[:2]


class Estimate(NamedTuple):
    """Point estimates on the design's centred columns. Several predictors are a first axis."""

    coefficients: np.ndarray
    intercept: Any
    noise_variance: float | None = None
    group_effect: np.ndarray | None = None
    group_variance: float | None = None
    correlation: float | None = None
    cutpoints: np.ndarray | None = None


@dataclass
class Posterior:
    """An engine's answer. Draws and the guide are made only when asked for.

    Attributes:
        inclusion, inclusion_error: per covariate, its probability and Monte Carlo error.
        term_probability: per term, where a covariate may have several.
        subsets: probable subsets, as covariate indices with a probability, most probable first.
        root: R with R'R the covariance of the coefficients and the intercept, in VEM's most
            probable component; None if the draws are to say.
        effective_parameters: the trace of the smoother matrix of a Gaussian fit.
        counted_parameters: what adjusted R² charges for.
        elbo_gap: how far the ELBO lies below the log evidence, if only the draws can tell.
        params: estimates of the program's `numpyro.param` sites.
        sites: a sampler's draws of the program's latent sites.
        own_sites: draws of the sites that are no part of the conjugate hierarchy.
    """

    method: str
    inclusion: np.ndarray
    inclusion_error: np.ndarray
    estimate: Estimate
    subsets: list[tuple[tuple[int, ...], float]]
    draw: Callable[[], Draws]
    converged: bool
    effective_parameters: float
    counted_parameters: float
    term_probability: np.ndarray | None = None
    root: np.ndarray | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    elbo_gap: Callable[[], float] | None = None
    warnings: list[str] = field(default_factory=list)
    params: dict[str, np.ndarray] = field(default_factory=dict)
    make_guide: Callable[[], Callable[..., None]] | None = None
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    sites: dict[str, np.ndarray] = field(default_factory=dict)
    own_sites: dict[str, np.ndarray] = field(default_factory=dict)


def count_subsets(included: np.ndarray) -> list[tuple[tuple[int, ...], float]]:
    """The subsets among (chain, draw, covariate) indicators, most frequent first."""
    rows, counts = np.unique(included.reshape(-1, included.shape[-1]), axis=0, return_counts=True)
    return [
        (tuple(np.flatnonzero(rows[i]).tolist()), counts[i] / counts.sum())
        for i in np.argsort(-counts, kind="stable")
    ]


def as_chains(draws: Draws) -> Draws:
    """Lay out independent draws, given along the first axis, as chains."""
    shaped = (None if d is None else d.reshape(VARIATIONAL_CHAINS, -1, *d.shape[1:]) for d in draws)
    return Draws(*shaped)  # type: ignore[arg-type]
