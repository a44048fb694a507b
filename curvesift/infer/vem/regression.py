"""A weighted regression on the design, and what some of its terms leave for the others to explain.

With the rows' precision matrix Q, a response y and columns Z whose coefficients are standard
normal, the ridge regression has the precision P = Z'QZ + I. Any further columns X then see

    the Gram matrix   G = X'QX − X'QZ P⁻¹ Z'QX,
    the scores        r = X'Qy − X'QZ P⁻¹ Z'Qy.

That pair is their *cavity*: all that the data says of X's coefficients, given Z.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cholesky

from curvesift.infer.likelihoods.ridge import Likelihood, WorkingRegression
from curvesift.terms.layout import Layout

# The relative rounding error of a Gram matrix: about a hundred times that of one number.
ROUNDING = 1e-14


class Regression(NamedTuple):
    """A working regression with its intercepts integrated out, in units of the priors' variance.

    Attributes:
        columns: X', as (column, row).
        weigh: from any such Z' to Z'Q. Most sweeps need that of only a few columns.
        scores: X'Qy, as (column, predictor).
        squares: y'Qy.
        noise: the posterior shape and the prior rate of the noise's variance; None if it is known.
    """

    columns: np.ndarray
    weigh: Callable[[np.ndarray], np.ndarray]
    scores: np.ndarray
    squares: float
    noise: tuple[float, float] | None

    @classmethod
    def of(
        cls, likelihood: Likelihood, working: WorkingRegression, matrix: np.ndarray
    ) -> "Regression":
        """On the (row, column) `matrix`, which has the likelihood's rows."""
        precision = precision_beside_intercepts(likelihood, working)
        response, unit = precision(working.response), working.prior_unit

        def weigh(columns: np.ndarray) -> np.ndarray:
            weighted = precision(columns.reshape(-1, len(matrix)).T).T.reshape(columns.shape)
            return weighted if unit == 1 else unit * weighted

        scores = unit**0.5 * (matrix.T @ response)
        return cls(matrix.T, weigh, scores, np.vdot(working.response, response), working.noise)


def precision_beside_intercepts(
    likelihood: Likelihood, working: WorkingRegression
) -> Callable[[np.ndarray], np.ndarray]:
    """Multiplies (row, column) values by Q, less what the groups' and a flat intercept explain."""
    ones, member = likelihood.ones, likelihood.membership
    if member is not None:
        by_row = member.T
        in_a_group = by_row @ np.ones((member.shape[0], 1))
        precision = member @ working.weigh(in_a_group) + working.group_precision

    def beside_groups(values: np.ndarray) -> np.ndarray:
        if member is not None:
            values = values - by_row @ (member @ working.weigh(values) / precision)
        return working.weigh(values)

    if not ones.size:
        return beside_groups
    weighted_ones = beside_groups(ones)[:, 0]
    shares = weighted_ones / (weighted_ones @ ones)
    # An intercept explains the weighted mean, so that is taken off.
    return lambda values: beside_groups(values - ((shares @ values)[:, None] * ones.T).T)


class Cavity(NamedTuple):
    """G and r of some columns, after any leading axes. `squares` is what is left of y'Qy.

    `alone` is X'QX, and `cross` is X'QZ.
    """

    gram: np.ndarray
    scores: np.ndarray
    alone: np.ndarray
    cross: np.ndarray
    squares: float
    noise: tuple[float, float] | None

    @property
    def sizes(self) -> np.ndarray:
        """The diagonal of X'QX, to which G's rounding errors are in proportion."""
        return np.abs(self.alone.diagonal(0, -2, -1))

    @property
    def n_predictors(self) -> int:
        return self.scores.shape[-1]

    def noise_variance(self, explained: np.ndarray | float) -> np.ndarray | float:
        """1 / E[1/σ²], if so much more of the squares is explained."""
        if self.noise is None:
            return 1.0
        shape, rate = self.noise
        return (rate + np.maximum(self.squares - explained, 0) / 2) / shape

    def log_gain(self, explained: np.ndarray) -> np.ndarray:
        """How much the log evidence rises if so much more of the squares is explained."""
        if self.noise is None:
            return explained / 2
        shape, rate = self.noise
        left = np.maximum(2 * rate + self.squares - explained, 2 * rate)
        return shape * np.log((2 * rate + max(self.squares, 0)) / left)


@dataclass(frozen=True)
class Ridge:
    """The regression on some terms, each with coefficients `root @ standard normals`.

    Attributes:
        blocks: Z', as a (column, row) block for each term. `owner` is the term of each column.
        gram, scores: Z'QZ and Z'Qy.
    """

    regression: Regression
    layout: Layout
    owner: np.ndarray
    blocks: Mapping[int, np.ndarray]
    gram: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, regression: Regression, layout: Layout, roots: Mapping[int, np.ndarray]) -> "Ridge":
        columns = _mapped(regression.columns, layout, roots)
        gram = columns @ regression.weigh(columns).T
        widths = [root.shape[1] for root in roots.values()]
        blocks = dict(zip(roots, np.split(columns, np.cumsum(widths, dtype=int)), strict=False))
        scores = _mapped(regression.scores, layout, roots)
        return cls(regression, layout, np.repeat(list(roots), widths), blocks, gram, scores)

    def without(self, term: int) -> "Ridge":
        if term not in self.blocks:
            return self
        kept = self.owner != term
        blocks = {other: block for other, block in self.blocks.items() if other != term}
        parts = self.owner[kept], blocks, self.gram[kept].compress(kept, axis=1), self.scores[kept]
        return Ridge(self.regression, self.layout, *parts)

    def plus(self, term: int, root: np.ndarray, cavity: Cavity) -> "Ridge":
        """`cavity` is the term's in this regression, and has the products that are needed."""
        regression, block = self.regression, self.layout.block(term)
        owner, size = np.append(self.owner, np.full(root.shape[1], term)), self.owner.size
        gram = np.empty((owner.size, owner.size))
        gram[:size, :size], gram[size:, :size] = self.gram, root.T @ cavity.cross
        gram[:size, size:], gram[size:, size:] = gram[size:, :size].T, root.T @ cavity.alone @ root
        blocks = {**self.blocks, term: root.T @ regression.columns[block]}
        scores = np.concatenate([self.scores, root.T @ regression.scores[block]])
        return Ridge(regression, self.layout, owner, blocks, gram, scores)

    def cavity(self, columns: slice | np.ndarray) -> Cavity:
        """Of these columns of the design. An array of them may have leading axes."""
        regression = self.regression
        own = np.ascontiguousarray(regression.columns[columns])
        weighted = regression.weigh(own)
        alone, by_row = own @ weighted.mT, weighted.reshape(-1, weighted.shape[-1]).T
        cross = np.concatenate([by_row[:0], *(block @ by_row for block in self.blocks.values())])
        shape = *weighted.shape[:-1], self.owner.size
        shared = self._solve(cross).T.reshape(shape)
        return Cavity(
            gram=alone - shared @ shared.mT,
            scores=regression.scores[columns] - shared @ self._solved_scores,
            alone=alone,
            cross=cross.T.reshape(shape),
            squares=regression.squares - np.vdot(self._solved_scores, self._solved_scores),
            noise=regression.noise,
        )

    @cached_property
    def _factor(self) -> np.ndarray:
        """The lower Cholesky factor of P. Its diagonal is raised against rounding errors."""
        precision, size = self.gram.copy(), self.owner.size
        precision.flat[:: size + 1] = self.gram.diagonal() * (1 + size * ROUNDING) + 1
        return cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def _solved_scores(self) -> np.ndarray:
        return self._solve(self.scores)

    def _solve(self, values: np.ndarray) -> np.ndarray:
        if not self.owner.size:
            return values
        return blas.dtrsm(1.0, self._factor, values, lower=True)


def _mapped(values: np.ndarray, layout: Layout, roots: Mapping[int, np.ndarray]) -> np.ndarray:
    """From a row for each column of the design to one for each column of the roots."""
    blocks = (root.T @ values[layout.block(term)] for term, root in roots.items())
    return np.concatenate([values[:0], *blocks])
