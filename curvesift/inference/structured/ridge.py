"""The Gaussian factor of a subset: a ridge regression, bordered by random intercepts.

The intercepts' block of the precision matrix is diagonal. Eliminating it first makes the cost
linear in the number of groups.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from curvesift.inference.hierarchy import InverseGamma
from curvesift.inference.structured.own_factor import OwnFactor


class Border(NamedTuple):
    """Sums over each group's rows: of the weights, the weighted columns and the response."""

    weights: np.ndarray
    columns: np.ndarray
    products: np.ndarray


class GroupEffects(NamedTuple):
    """u | b ~ N(mean − loading (b − E[b]), 1/precision), and the marginal variance of u."""

    mean: np.ndarray
    loading: np.ndarray
    precision: np.ndarray
    variance: np.ndarray


class Normal(NamedTuple):
    """Over a subset's columns and then a flat intercept; the covariance is root'root.

    The mean is root'half. Several predictors share the covariance, and each has a mean.
    """

    mean: np.ndarray
    variance: np.ndarray
    root: np.ndarray
    half: np.ndarray
    log_det: float
    explained: float
    groups: GroupEffects | None

    def times_root(self, rows: np.ndarray) -> np.ndarray:
        """rows @ root', in half the time since the root is triangular."""
        if self.root.size == 0:
            return rows
        return blas.dtrmm(1.0, self.root, rows, side=True, lower=True, trans_a=True)


class NormalFactor(NamedTuple):
    """A normal factor for the logarithm of a variance, or for the log-odds of a correlation."""

    mean: float
    variance: float

    def newton_step(self, nodes: np.ndarray, terms: np.ndarray, widest: float) -> "NormalFactor":
        """Towards the best factor, from weighted values of the log density at standard `nodes`."""
        slope, curvature = (
            terms @ nodes / self.variance**0.5,
            terms @ (nodes**2 - 1) / self.variance,
        )
        variance = 1 / max(-curvature, 1 / widest)
        return NormalFactor(self.mean + min(max(slope * variance, -1), 1), variance)

    @property
    def entropy(self) -> float:
        return (1 + np.log(2 * np.pi * self.variance)) / 2


class Parameters(NamedTuple):
    """The variational parameters from which a sweep starts.

    Attributes:
        logs: those of the slab's scales, then the logarithms that the likelihood keeps.
        sites: each row's Gaussian stand-in for a likelihood that is not Gaussian, as its weight
            and its weighted response; under Student-t noise, its weight alone.
    """

    logs: np.ndarray
    sites: np.ndarray | None = None


class RidgeFit(NamedTuple):
    """Every factor but those of the scales, given η = E[1/τ²].

    Attributes:
        bound: the ELBO less the terms in τ² and λ² alone.
        noise: q(σ²). When it is inverse-gamma, σ² multiplies the covariance of `normal`.
        score_scale, spread_scale: multiply the mean and the root of `normal` into those of b/σ.
        n_columns: how many of the columns are b's.
        updated: the likelihood's part of the next parameters.
        correlation: q of the log-odds of ρ, in time order.
        own: q of the own parameters of a program's likelihood.
    """

    bound: float
    normal: Normal
    noise: InverseGamma | NormalFactor | None
    group_variance: InverseGamma | None
    score_scale: float
    spread_scale: float
    n_columns: int
    updated: Parameters
    correlation: NormalFactor | None = None
    own: OwnFactor | None = None

    @property
    def is_whole(self) -> bool:
        return len(self.normal.root) == self.normal.variance.size

    def moments(self) -> "RidgeFit":
        """Only the means and variances, which take little room."""
        none, groups = np.zeros((0, 0)), self.normal.groups
        normal = self.normal._replace(root=none, groups=groups and groups._replace(loading=none))
        return self._replace(normal=normal, updated=Parameters(self.updated.logs))

    @property
    def standard_mean(self) -> np.ndarray:
        return self.normal.mean[..., : self.n_columns] * self.score_scale

    @property
    def standard_root(self) -> np.ndarray:
        return self.normal.root[:, : self.n_columns] * self.spread_scale

    @property
    def chi(self) -> np.ndarray:
        """E[b²/σ²]."""
        return self.standard_mean**2 + self.normal.variance[: self.n_columns] * self.spread_scale**2


class Working(NamedTuple):
    """A fitted subset as weighted least squares.

    `weigh` multiplies columns by the rows' precision matrix, and `residual` has been so multiplied.
    Of several predictors it is (predictor, row).
    `prior_unit` is the variance against which the priors are measured, in the units of that matrix.
    """

    weigh: Callable[[np.ndarray], np.ndarray]
    residual: np.ndarray
    prior_unit: float

    @property
    def residuals(self) -> np.ndarray:
        """(predictor, row), along their principal axes, which no choice of contrasts changes."""
        each = np.atleast_2d(self.residual)
        return np.linalg.eigh(each @ each.T)[1].T @ each


class SubsetLikelihood(Protocol):
    def regress(self, eta: np.ndarray, rest: Parameters, update: bool = True) -> RidgeFit:
        """Without `update`, the next parameters need not be worked out."""

    def working(self, regression: RidgeFit, rest: Parameters) -> Working: ...

    def bound_gap(self, regression: RidgeFit, rest: Parameters) -> float:
        """By how much the likelihood's own factors leave the bound below the evidence, if known."""

    def is_sound(self, regression: RidgeFit, rest: Parameters) -> bool:
        """Whether a fit that has come to rest can be relied on."""


class Likelihood(Protocol):
    """Whatever yields a Gram matrix and a right-hand side for a sweep.

    `matrix` holds the design's columns, and `ones` the column of a flat intercept, or none.
    `membership` is (group, row), and `offset` is added to the intercept.
    """

    matrix: np.ndarray
    ones: np.ndarray
    membership: sparse.csr_array | None
    offset: float

    def first_parameters(self) -> Parameters: ...

    def restrict(self, matrix: np.ndarray) -> SubsetLikelihood: ...


def membership_of(group: np.ndarray, n_groups: int) -> sparse.csr_array | None:
    if n_groups == 0:
        return None
    entries = (np.ones(group.size), (group, np.arange(group.size)))
    return sparse.csr_array(entries, shape=(n_groups, group.size))


def predictor_moments(
    normal: Normal, matrix: np.ndarray, membership: sparse.csr_array | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
    """Each row's predictor is mean + spread·ε + its group's own deviation, of the last variance."""
    mean, own = matrix @ normal.mean, 0.0
    if (groups := normal.groups) is not None:
        assert membership is not None
        mean = mean + groups.mean @ membership
        matrix, own = matrix - membership.T @ groups.loading, (1 / groups.precision) @ membership
    return mean, normal.times_root(matrix), own


def fitted_values(
    normal: Normal, matrix: np.ndarray, membership: sparse.csr_array | None, weighted: np.ndarray
) -> np.ndarray:
    """Those of the same regression for other responses, given as the rows' precision times each."""
    if (groups := normal.groups) is None:
        return matrix @ (normal.root.T @ (normal.root @ (matrix.T @ weighted)))
    assert membership is not None
    sums = membership @ weighted
    b = normal.root.T @ (normal.root @ (matrix.T @ weighted - groups.loading.T @ sums))
    return matrix @ b + membership.T @ (sums / groups.precision[:, None] - groups.loading @ b)


def solve_ridge(
    gram: np.ndarray,
    products: np.ndarray,
    penalty: np.ndarray,
    border: Border | None = None,
    group_penalty: float = 0.0,
) -> Normal:
    """Mean and covariance for the precision `gram` + diag(`penalty`); later columns are free."""
    if border is None:
        return _solve(gram.copy(order="F"), products, penalty)
    precision = border.weights + group_penalty
    loading = border.columns / precision[:, None]
    alone = border.products / precision
    normal = _solve(
        np.asfortranarray(gram - border.columns.T @ loading),
        products - alone @ border.columns,
        penalty,
    )
    variance = 1 / precision + np.sum((loading @ normal.root.T) ** 2, axis=1)
    return normal._replace(
        log_det=normal.log_det + np.log(precision).sum(),
        explained=normal.explained + alone @ border.products,
        groups=GroupEffects(alone - loading @ normal.mean, loading, precision, variance),
    )


def _solve(precision: np.ndarray, products: np.ndarray, penalty: np.ndarray) -> Normal:
    size = products.size
    if size == 0:
        return Normal(products, products, precision, products, 0.0, 0.0, None)
    precision.ravel("K")[: penalty.size * (size + 1) : size + 1] += penalty
    factor, failed = lapack.dpotrf(precision, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The precision matrix is not positive definite.")
    log_det = 2 * np.log(factor.diagonal()).sum()
    root, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    half = root @ products
    return Normal(
        half @ root, np.einsum("ij,ij->j", root, root), root, half, log_det, half @ half, None
    )
