"""The conjugate hierarchy that VEM and Gibbs understand, as read from a program.

z_j ~ Bernoulli(θ)             θ fixed, or Beta: one for all or one each
τ²_k ~ Exponential(λ²_t / 2)   or τ²_k = 2 / λ²_t, which makes the slab normal
λ²_t                           fixed, point-estimated or Gamma, whose rate may be Gamma too
b_k ~ Normal(0, σ² τ²_k)       σ² inverse-gamma, or 1 in a family without noise
u_g ~ Normal(0, σ² ω²)         ω² inverse-gamma, with random intercepts only
predictor = intercept + Σ_t on_t W_t M_t b_t + u

A term t is on if its covariate's z is 1 and, for a bend, its own indicator is too. M_t is one of
its forms, each with a prior probability. In time order the noise has a correlation ρ ~ Beta.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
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
    """Per term, Gamma(shape, rate) for λ².

    A point estimate has shape and rate 0, which makes the conjugate update the paper's M-step.
    `value` is the fixed λ², or where an estimate starts. If `learning` is not 0, the terms share
    one rate, whose Gamma prior has that shape and the mean `rate`. `is_laplace` says whether each
    coefficient has a scale τ² of its own.
    """

    shape: Array
    rate: Array
    value: Array
    kind: Literal["fixed", "estimated", "gamma"] = static()
    learning: float = static()
    is_laplace: bool = static()

    def of(self, terms: np.ndarray) -> "SlabPrior":
        return replace(
            self, shape=self.shape[terms], rate=self.rate[terms], value=self.value[terms]
        )


class Bundle(NamedTuple):
    """A term's forms that act on the same columns, from `start`: (form, column, coefficient)."""

    term: int
    start: int
    maps: np.ndarray
    numbers: np.ndarray
    log_prior: np.ndarray

    @property
    def size(self) -> int:
        return self.maps.shape[1]


class Form(NamedTuple):
    columns: slice
    map: np.ndarray
    log_prior: float


@dataclass(frozen=True)
class Hierarchy:
    """Everything an engine may know of a program.

    Attributes:
        noise: the prior of the family's variance parameter.
        correlation: the Beta parameters of ρ, in time order.
        intercept: its value, or None when its prior is flat.
        bundles, sizes, owner: per term, its forms, its number of columns and its covariate.
        bend_chance: per term, the probability of its own indicator; 1 if it has none.
        always: per covariate.
    """

    family: Family
    inclusion: InclusionPrior
    slab: SlabPrior
    noise: InverseGamma | None
    groups: InverseGamma | None
    correlation: tuple[float, float] | None
    is_weighted: bool
    intercept: float | None
    bundles: tuple[tuple[Bundle, ...], ...]
    sizes: tuple[int, ...]
    owner: np.ndarray
    bend_chance: np.ndarray
    always: tuple[bool, ...]
    event_dims: dict[str, int]

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.sizes)

    @cached_property
    def is_bend(self) -> np.ndarray:
        return np.diff(self.owner, prepend=-1) == 0

    @cached_property
    def is_optional(self) -> np.ndarray:
        """Per term, whether it can be off."""
        return self.is_bend | ~np.array(self.always)[self.owner]

    @property
    def has_plain_noise(self) -> bool:
        """Whether the rows' noise is normal, independent and of one variance."""
        plain = self.family.is_conjugate and self.family.freedom is None
        return plain and self.correlation is None and not self.is_weighted

    @property
    def is_conjugate(self) -> bool:
        """Whether W'W, W'y, y'y and n say all there is to know of the data."""
        return self.has_plain_noise and self.groups is None

    def form(self, term: int, number: int | None = None) -> Form:
        """By default, the term's first."""
        for bundle in self.bundles[term]:
            for place, own in enumerate(bundle.numbers.tolist()):
                if number in (own, None):
                    columns = slice(bundle.start, bundle.start + bundle.size)
                    return Form(columns, bundle.maps[place], bundle.log_prior[place])
        raise KeyError(number)

    def form_probabilities(self, count: int) -> np.ndarray:
        """As (term, form), for `count` numbers of forms."""
        chances = np.zeros((self.owner.size, count))
        for bundle in chain(*self.bundles):
            chances[bundle.term, bundle.numbers] = np.exp(bundle.log_prior)
        return chances

    def by_covariate(self, per_term: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Along the last axis: each covariate's value, and its bend's if any covariate has one."""
        own = per_term[..., ~self.is_bend]
        if not self.is_bend.any():
            return own, None
        bends = np.zeros_like(own)
        bends[..., self.owner[self.is_bend]] = per_term[..., self.is_bend]
        return own, bends

    def log_prior(self, terms: Sequence[int]) -> float:
        """The probability that just these terms are on."""
        on, z = np.zeros(self.owner.size, dtype=bool), np.zeros(len(self.always), dtype=bool)
        on[list(terms)] = True
        z[self.owner[on]] = True
        open_bends = self.is_bend & z[self.owner]
        chance = np.where(on, self.bend_chance, 1 - self.bend_chance)[open_bends]
        return self.inclusion.log_marginal(z[~np.array(self.always)]) + np.log(chance).sum()

    def map_columns(self, matrix: np.ndarray, forms: Sequence[int] | None = None) -> np.ndarray:
        """WM, the columns that b multiplies, under each term's given or first form."""
        mapped = np.zeros(matrix.shape, order="F")
        for term in range(self.owner.size):
            columns, linear, _ = self.form(term, None if forms is None else forms[term])
            mapped[:, columns] = matrix[:, columns] @ linear
        return mapped

    def coefficients(self, b: np.ndarray, forms: Sequence[int] | None = None) -> np.ndarray:
        """Mb along the last axis: the coefficients of the design's own columns."""
        mapped = np.zeros(b.shape)
        for term in range(self.owner.size):
            columns, linear, _ = self.form(term, None if forms is None else forms[term])
            mapped[..., columns] = b[..., columns] @ linear.T
        return mapped
