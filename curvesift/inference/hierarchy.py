"""The conjugate hierarchy that VEM and Gibbs understand, as read from a program.

z_j ~ Bernoulli(θ)             θ fixed, or Beta: one for all or one each
τ²_k ~ Exponential(λ²_j / 2)   λ²_j fixed, point-estimated or Gamma
b_k ~ Normal(0, σ² τ²_k)       σ² inverse-gamma, or 1 in a family without noise
u_g ~ Normal(0, σ² ω²)         ω² inverse-gamma, with random intercepts only
predictor = intercept + Σ_j z_j W_j M_j b_j + u
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import jax
import numpy as np
from scipy.special import betaln, gammaln

from curvesift.design.design import static
from curvesift.design.layout import Array, Layout, layout_of
from curvesift.families._base import Family


class InverseGamma(NamedTuple):
    shape: Array
    rate: Array

    @property
    def mean(self) -> Array:
        return self.rate / (self.shape - 1)

    @property
    def mean_inverse(self) -> Array:
        return self.shape / self.rate

    def log_density(self, value: Array) -> Array:
        scaled = self.rate / value
        return self.shape * np.log(scaled) - scaled - np.log(value) - gammaln(self.shape)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.rate / rng.gamma(self.shape, size=count)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InclusionPrior:
    """Per candidate, Beta(a, b) for θ; when θ is fixed, a is θ and b is 1 − θ."""

    a: Array
    b: Array
    kind: Literal["fixed", "separate", "shared"] = static()

    def log_marginal(self, z: np.ndarray) -> float:
        """log p(z), with θ integrated out."""
        if self.kind == "shared":
            count, a, b = z.sum(), self.a[0], self.b[0]
            return float(betaln(a + count, b + z.size - count) - betaln(a, b))
        return float(np.log(np.where(z, self.a, self.b) / (self.a + self.b)).sum())

    def posterior(self, z: Array) -> tuple[Array, Array]:
        """θ's Beta(a + z, b + 1 − z) given z or its mean, summed over candidates that share θ."""
        if self.kind == "shared":
            return self.a[0] + z.sum(), self.b[0] + (1 - z).sum()
        return self.a + z, self.b + 1 - z

    def log_odds(self, others: Array) -> Array:
        """Prior log-odds of each candidate, when `others` of the rest are included."""
        xp = self.a.__array_namespace__()
        if self.kind == "shared":
            return xp.log((self.a + others) / (self.b + self.a.size - 1 - others))
        return xp.log(self.a / self.b)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SlabPrior:
    """Per covariate, Gamma(shape, rate) for λ².

    A point estimate has shape and rate 0, which makes the conjugate update the paper's M-step.
    `value` is the fixed λ², or where an estimate starts.
    """

    shape: Array
    rate: Array
    value: Array
    kind: Literal["fixed", "estimated", "gamma"] = static()

    def of(self, covariates: np.ndarray) -> "SlabPrior":
        return SlabPrior(
            self.shape[covariates], self.rate[covariates], self.value[covariates], self.kind
        )


@dataclass(frozen=True)
class Hierarchy:
    """Everything an engine may know of a program.

    `noise` is the prior of the family's variance parameter. `intercept` is None when it is flat.
    """

    family: Family
    inclusion: InclusionPrior
    slab: SlabPrior
    noise: InverseGamma | None
    groups: InverseGamma | None
    intercept: float | None
    maps: tuple[np.ndarray, ...]
    always: tuple[bool, ...]
    event_dims: dict[str, int]

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.maps))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.sizes)

    @property
    def is_conjugate(self) -> bool:
        """Whether W'W, W'y, y'y and n say all there is to know of the data."""
        return self.family.is_conjugate and self.groups is None

    def map_columns(self, matrix: np.ndarray, ones: np.ndarray | None = None) -> np.ndarray:
        """WM, the columns that b multiplies; then `ones`, if given, for a flat intercept."""
        extra = ones is not None and self.intercept is None
        layout, mapped = self.layout, np.empty((len(matrix), matrix.shape[1] + extra), order="F")
        if extra:
            mapped[:, -1] = ones
        for j, linear in enumerate(self.maps):
            mapped[:, layout.block(j)] = matrix[:, layout.block(j)] @ linear
        return mapped

    def coefficients(self, b: np.ndarray) -> np.ndarray:
        """Mb along the last axis: the coefficients of the design's own columns."""
        layout, mapped = self.layout, np.zeros(b.shape)
        for j, linear in enumerate(self.maps):
            if b[..., layout.block(j)].any():
                mapped[..., layout.block(j)] = b[..., layout.block(j)] @ linear.T
        return mapped
