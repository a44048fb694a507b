"""The priors of a program, as plain numbers that VEM and Gibbs can work with.

`model/reading/reader.py` runs a NumPyro program and fills in a `Prior`. It can do so only for the
hierarchy below. A *term* t is a block W_t of the design's columns that is on or off as a whole. A
*candidate* j is a covariate that may be left out. The *slab* is the prior of a term's coefficients
b_k when it is on. A *form* M_t is a matrix that maps those independent coefficients to a curve in
one basis, under one prior on its shape. The index g runs over groups of rows.

z_j ~ Bernoulli(θ)             θ fixed, or Beta: one for all or one each
τ²_k ~ Exponential(λ²_t / 2)   or τ²_k = 2 / λ²_t, which makes the slab normal
λ²_t                           fixed, point-estimated or Gamma, whose rate may be Gamma too
b_k ~ Normal(0, σ² τ²_k)       σ² inverse-gamma, or 1 in a family without noise
u_g ~ Normal(0, σ² ω²)         ω² inverse-gamma, with random intercepts only
predictor = intercept + Σ_t on_t W_t M_t b_t + u

A covariate's linear term is on if its z is 1. Any further term is on if its parents are and its
own indicator is 1. M_t is one of a term's forms, each with a prior probability. In time order the
noise has a correlation ρ ~ Beta. Several predictors each have their own b, u and intercept, and
share all the rest. The gaps between the cutpoints of ordered classes are log-normal.
"""

from collections.abc import Callable, Collection, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain
from typing import Literal, NamedTuple

import jax
import numpy as np
from scipy.special import betaln, expit, gammaln, logit

from curvesift.model.families._base import Family
from curvesift.terms.design import static
from curvesift.terms.layout import Array, Layout, layout_of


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
    """The prior of θ, the probability that a candidate is in the model.

    Each candidate's θ is Beta(a, b). `kind` says whether all share one θ, or each has its own. If θ
    is fixed, a is θ and b is 1 − θ. Beside a shared θ, `named` has the probability of each
    candidate that was given one, and NaN for those that share θ.
    """

    a: Array
    b: Array
    kind: Literal["fixed", "separate", "shared"] = static()
    named: Array = None

    @property
    def shares(self) -> np.ndarray:
        """Whether each candidate has the shared θ."""
        if self.named is None:
            return np.full(self.a.size, self.kind == "shared")
        return np.isnan(self.named)

    @property
    def mean(self) -> np.ndarray:
        """Each candidate's prior probability."""
        return self.given(self.a / (self.a + self.b))

    def given(self, theta: Array) -> Array:
        """Return each candidate's probability, given θ."""
        return theta if self.named is None else np.where(self.shares, theta, self.named)

    def times(self, factor: float) -> "InclusionPrior":
        """Return the prior under which each candidate's odds are `factor` times as high."""
        named = None if self.named is None else expit(logit(self.named) + np.log(factor))
        return replace(self, b=self.b / factor, named=named)

    def log_marginal(self, z: np.ndarray) -> float:
        """Return log p(z), with θ integrated out."""
        own = np.log(np.where(z, self.mean, 1 - self.mean)[~self.shares]).sum()
        if self.kind == "shared":
            own += betaln(*self.posterior(z)) - betaln(self.a[0], self.b[0])
        return float(own)

    def posterior(self, z: Array) -> tuple[Array, Array]:
        """Return the Beta parameters of θ given z, or given the mean of z."""
        if self.kind == "shared":
            return self.a[0] + z @ (1.0 * self.shares), self.b[0] + (1 - z) @ (1.0 * self.shares)
        return self.a + z, self.b + 1 - z

    def log_odds(self, others: Array) -> Array:
        """Return each candidate's prior log-odds, when `others` of those that share θ are in."""
        odds, rest = logit(self.mean), self.shares.sum() - 1 - others
        if rest >= 0:
            odds[self.shares] = np.log((self.a[0] + others) / (self.b[0] + rest))
        return odds


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SlabPrior:
    """The prior of each term's λ², which is Gamma(shape, rate).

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
        """Return the prior of these terms alone."""
        return replace(
            self, shape=self.shape[terms], rate=self.rate[terms], value=self.value[terms]
        )


@dataclass(frozen=True)
class TermPrior:
    """The prior on which terms are on, with θ integrated out.

    Attributes:
        inclusion: that of the candidates' indicators z.
        candidates: the terms that those indicators switch, in their order.
        chance: per term, the probability of its own indicator; 1 if it has none.
        parents: per term, the terms that must be on for it to be.
    """

    inclusion: InclusionPrior
    candidates: np.ndarray
    chance: np.ndarray
    parents: tuple[tuple[int, ...], ...]

    @cached_property
    def is_optional(self) -> np.ndarray:
        """Whether each term may be off."""
        return (self.chance < 1) | np.isin(np.arange(self.chance.size), self.candidates)

    @cached_property
    def children(self) -> dict[int, list[int]]:
        """For each term that is a parent, the terms that need it to be on."""
        children: dict[int, list[int]] = {}
        for term, parents in enumerate(self.parents):
            for parent in parents:
                children.setdefault(parent, []).append(term)
        return children

    def is_needed(self, term: int, on: Container[int]) -> bool:
        """Return whether the term is forced in, or is the parent of a term that is on."""
        return not self.is_optional[term] or any(t in on for t in self.children.get(term, ()))

    def closed(self, terms: Iterable[int]) -> list[int]:
        """Return these terms with their parents and the forced terms, in rising order."""
        forced, terms = np.flatnonzero(~self.is_optional).tolist(), list(terms)
        return sorted({*forced, *terms, *(p for term in terms for p in self.parents[term])})

    def log_probability(self, on: Collection[int]) -> float:
        """Return the log prior probability that these terms are on, and no others."""
        is_on = np.isin(np.arange(self.chance.size), list(on))
        is_open = (self.chance < 1) & [all(p in on for p in parents) for parents in self.parents]
        own = np.log(np.where(is_on, self.chance, 1 - self.chance)[is_open]).sum()
        return self.inclusion.log_marginal(is_on[self.candidates]) + own

    def log_odds(self, on: Collection[int], terms: np.ndarray) -> np.ndarray:
        """Return the prior log-odds of adding each of `terms` alone to those that are `on`.

        It is 0 for a term that is forced in.
        """
        odds = self._odds_by_count(sum(self._shares_theta[term] for term in on))[terms]
        for place, term in enumerate(terms.tolist() if self.children else ()):
            if not all(parent in on for parent in self.parents[term]):
                odds[place] = -np.inf
            # The children that this term would allow are still off, which has its own probability.
            for child in self.children.get(term, ()):
                if all(parent in on or parent == term for parent in self.parents[child]):
                    odds[place] += np.log1p(-self.chance[child])
        return odds

    @cached_property
    def _shares_theta(self) -> list[bool]:
        return np.isin(np.arange(self.chance.size), self.candidates[self.inclusion.shares]).tolist()

    @cached_property
    def _odds_by_count(self) -> Callable[[int], np.ndarray]:
        """A function from the number of candidates that are on to each term's log-odds."""
        own = logit(np.where(self.chance < 1, self.chance, 0.5))
        inclusion, candidates = self.inclusion, self.candidates

        @cache
        def odds(count: int) -> np.ndarray:
            values = own.copy()
            values[candidates] = inclusion.log_odds(count)
            return values

        return odds


class Basis(NamedTuple):
    """The forms of a term that act on the same columns of the design, from `start` on.

    `maps` is (form, column, coefficient), and `numbers` are the values of the program's "form".
    """

    term: int
    start: int
    maps: np.ndarray
    numbers: np.ndarray
    log_prior: np.ndarray

    @property
    def size(self) -> int:
        return self.maps.shape[1]

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.size)


class Form(NamedTuple):
    """One form of a term: the design's columns that it uses, its matrix M, and its log prior."""

    columns: slice
    map: np.ndarray
    log_prior: float


@dataclass(frozen=True)
class Prior:
    """Everything an engine may know of a program.

    Attributes:
        noise: the prior of the family's variance parameter.
        correlation: the Beta parameters of ρ, in time order.
        intercept: its value, or None when its prior is flat.
        groups: the prior of ω², with random intercepts.
        bases, sizes: per term, its forms by basis, and its number of columns.
        always: per covariate, whether it is forced in.
        event_dims: of each of the program's sample sites.
        gaps: the mean and the SD of the logarithm of a gap between cutpoints.
    """

    family: Family
    terms: TermPrior
    slab: SlabPrior
    noise: InverseGamma | None
    groups: InverseGamma | None
    correlation: tuple[float, float] | None
    is_weighted: bool
    intercept: float | None
    bases: tuple[tuple[Basis, ...], ...]
    sizes: tuple[int, ...]
    always: tuple[bool, ...]
    event_dims: dict[str, int]
    gaps: tuple[float, float] | None = None

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.sizes)

    @property
    def inclusion(self) -> InclusionPrior:
        return self.terms.inclusion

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
        """Return the term's form of this number, or by default its first."""
        for basis in self.bases[term]:
            for place, own in enumerate(basis.numbers.tolist()):
                if number in (own, None):
                    return Form(basis.columns, basis.maps[place], basis.log_prior[place])
        raise KeyError(number)

    def form_probabilities(self, count: int) -> np.ndarray:
        """Return the forms' prior probabilities as (term, form), padded to `count` forms."""
        chances = np.zeros((len(self.sizes), count))
        for basis in chain(*self.bases):
            chances[basis.term, basis.numbers] = np.exp(basis.log_prior)
        return chances

    def map_columns(self, matrix: np.ndarray) -> np.ndarray:
        """Return WM, the columns that b multiplies, under each term's first form."""
        mapped = np.zeros(matrix.shape, order="F")
        for term in range(len(self.sizes)):
            columns, linear, _ = self.form(term)
            mapped[:, columns] = matrix[:, columns] @ linear
        return mapped

    def coefficients(self, b: np.ndarray, forms: Sequence[int] | None = None) -> np.ndarray:
        """Return Mb, the coefficients of the design's own columns, along the last axis."""
        mapped = np.zeros(b.shape)
        for term in range(len(self.sizes)):
            columns, linear, _ = self.form(term, None if forms is None else forms[term])
            mapped[..., columns] = b[..., columns] @ linear.T
        return mapped
