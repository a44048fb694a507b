"""What every likelihood offers VEM, and the ridge regression that they all solve.

VEM is variational EM. It fits an approximate posterior q, whose independent parts are called
*factors*, by raising a lower bound on the log evidence.

Given some columns whose coefficients have standard normal priors, a likelihood fits a normal factor
for those coefficients, the intercept and any groups' intercepts. The groups' block of the precision
matrix is diagonal. Eliminating it first makes the cost linear in the number of groups.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from curvesift.infer.likelihoods.own_factor import OwnFactor
from curvesift.model.prior import InverseGamma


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
    """The normal factor of the coefficients, with any intercept last. Its covariance is root'root.

    `explained` is how much the fit lowers the sum of squares, and `log_det` is of the precision.
    Several predictors share the covariance, and each has a mean.
    """

    mean: np.ndarray
    variance: np.ndarray
    root: np.ndarray
    log_det: float
    explained: float
    groups: GroupEffects | None

    def times_root(self, rows: np.ndarray) -> np.ndarray:
        """Return rows @ root.T, in half the usual time since the root is triangular."""
        if self.root.size == 0:
            return rows
        return blas.dtrmm(1.0, self.root, rows, side=True, lower=True, trans_a=True)


class NormalFactor(NamedTuple):
    """A normal factor for the logarithm of a variance, or for the log-odds of a correlation."""

    mean: float
    variance: float

    def newton_step(self, nodes: np.ndarray, terms: np.ndarray, widest: float) -> "NormalFactor":
        """Step towards the best factor, whose variance is at most `widest`.

        `terms` is the log density at each of the standard normal `nodes`, times that node's weight.
        """
        slope, curvature = (
            terms @ nodes / self.variance**0.5,
            terms @ (nodes**2 - 1) / self.variance,
        )
        variance = 1 / max(-curvature, 1 / widest)
        # The nodes say nothing of the density much more than one unit away.
        return NormalFactor(self.mean + min(max(slope * variance, -1), 1), variance)

    @property
    def entropy(self) -> float:
        return (1 + np.log(2 * np.pi * self.variance)) / 2


class WorkingRegression(NamedTuple):
    """A likelihood at some values of its parameters, as weighted least squares.

    Attributes:
        weigh: multiplies (row, column) values by the rows' precision matrix.
        response: as (row, predictor).
        prior_unit: the variance against which priors are measured, in the units of that matrix.
        group_precision: that of the groups' intercepts, in the same units.
        noise: if that matrix is over an unknown variance, its posterior shape and its prior rate.
    """

    weigh: Callable[[np.ndarray], np.ndarray]
    response: np.ndarray
    prior_unit: float
    group_precision: float
    noise: tuple[float, float] | None = None


class Parameters(NamedTuple):
    """A likelihood's variational parameters. Any mix of two such sets is valid too.

    Attributes:
        logs: unconstrained numbers. With groups, the first is the log precision of their
            intercepts. The others describe the factors of a correlation, a dispersion or the like.
        rows: where a row's log density is no parabola in its predictor, the parabola that stands
            for it: its weight, then its weighted response for each predictor. Under Student-t noise
            in time order it is each row's weight alone.
    """

    logs: np.ndarray
    rows: np.ndarray | None = None

    def towards(self, other: "Parameters", share: float) -> "Parameters":
        """Return the parameters that lie this share of the way to `other`."""
        logs = self.logs + share * (other.logs - self.logs)
        if self.rows is None or other.rows is None:
            return Parameters(logs)
        return Parameters(logs, self.rows + share * (other.rows - self.rows))

    def as_regression(self, prior_unit: float, has_groups: bool) -> WorkingRegression:
        """Return the weighted least squares that the rows' parabolas define."""
        assert self.rows is not None
        weights, groups = self.rows[0][:, None], np.exp(self.logs[0]) if has_groups else 0.0
        response = self.rows[1:].T / weights
        return WorkingRegression(lambda v: v * weights, response, prior_unit, groups / prior_unit)


class RidgeFit(NamedTuple):
    """The variational factors of a regression on given columns.

    Attributes:
        bound: the evidence lower bound.
        noise: q(σ²). When it is inverse-gamma, σ² multiplies the covariance of `normal`.
        prior_unit: the coefficients' prior variance, in the units of that covariance.
        n_columns: how many of the columns come before the intercept's.
        updated: the parameters to try next.
        correlation: q of the log-odds of ρ, in time order.
        own: q of the own parameters of a program's likelihood, or of the gaps between cutpoints.
    """

    bound: float
    normal: Normal
    noise: InverseGamma | NormalFactor | None
    group_variance: InverseGamma | None
    prior_unit: float
    n_columns: int
    updated: Parameters
    correlation: NormalFactor | None = None
    own: OwnFactor | None = None

    @property
    def standard_moments(self) -> np.ndarray:
        """In units of the prior SD: a row of the means for each predictor, then one of the SDs."""
        mean = np.atleast_2d(self.normal.mean)
        if isinstance(self.noise, InverseGamma):
            mean = mean * self.noise.mean_inverse**0.5
        moments = np.vstack([mean, self.normal.variance**0.5]) / self.prior_unit**0.5
        return moments[:, : self.n_columns]

    @property
    def effective_parameters(self) -> float:
        """The trace of the smoother: the number of coefficients, less what their priors fix."""
        variance, groups = self.normal.variance, self.normal.groups
        count, fixed = variance.size, variance[: self.n_columns].sum()
        if groups is not None and self.group_variance is not None:
            count += groups.variance.size
            fixed += groups.variance.sum() * self.group_variance.mean_inverse
        return float(count - fixed / self.prior_unit)


class OnColumns(Protocol):
    """A likelihood whose predictor is a regression on some columns."""

    def regress(self, parameters: Parameters, update: bool = True) -> RidgeFit:
        """Fit the coefficients at these parameters. With `update`, also propose the next ones."""

    def bound_gap(self, fit: RidgeFit, parameters: Parameters) -> float:
        """By how much the likelihood's own factors leave the bound below the evidence, if known."""
        return 0.0

    def is_sound(self, fit: RidgeFit, parameters: Parameters) -> bool:
        """Whether a fit that has come to rest can be relied on."""
        return True


class Likelihood(Protocol):
    """All that VEM knows of the response.

    `matrix` holds the design's columns, and `ones` the column of a flat intercept, or none.
    `membership` is (group, row), and `offset` is added to the intercept.
    """

    matrix: np.ndarray
    ones: np.ndarray
    membership: sparse.csr_array | None
    offset: float

    def first_parameters(self) -> Parameters: ...

    def working_regression(self, parameters: Parameters) -> WorkingRegression: ...

    def on_columns(self, matrix: np.ndarray) -> OnColumns:
        """`matrix` is (row, column), and ends with `ones`."""


def membership_of(group: np.ndarray, n_groups: int) -> sparse.csr_array | None:
    """Return the sparse (group, row) matrix of indicators, or None without groups."""
    if n_groups == 0:
        return None
    entries = (np.ones(group.size), (group, np.arange(group.size)))
    return sparse.csr_array(entries, shape=(n_groups, group.size))


def predictor_moments(
    normal: Normal, matrix: np.ndarray, membership: sparse.csr_array | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
    """Return `mean`, `spread` and `variance`, which describe each row's predictor under q.

    The predictor is mean + spread @ ε for a standard normal vector ε, plus a deviation of its group
    that has this variance.
    """
    mean, own = matrix @ normal.mean, 0.0
    if (groups := normal.groups) is not None:
        assert membership is not None
        mean = mean + groups.mean @ membership
        matrix, own = matrix - membership.T @ groups.loading, (1 / groups.precision) @ membership
    return mean, normal.times_root(matrix), own


def fitted_values(
    normal: Normal, matrix: np.ndarray, membership: sparse.csr_array | None, weighted: np.ndarray
) -> np.ndarray:
    """Return the fitted values of the same regression for other responses.

    Each column of `weighted` is one response, multiplied by the rows' precision.
    """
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
    """Solve the ridge regression whose precision is `gram` + diag(`penalty`).

    Columns beyond the length of `penalty` are not penalised. A `border` adds the groups'
    intercepts.
    """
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
        return Normal(products, products, precision, 0.0, 0.0, None)
    precision.ravel("K")[: penalty.size * (size + 1) : size + 1] += penalty
    factor, failed = lapack.dpotrf(precision, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The precision matrix is not positive definite.")
    log_det = 2 * np.log(factor.diagonal()).sum()
    root, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    half = root @ products
    return Normal(half @ root, np.einsum("ij,ij->j", root, root), root, log_det, half @ half, None)
