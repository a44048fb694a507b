"""The terms that are on in a Gibbs sweep, as one ridge regression that can gain or lose a term.

A *term* is a block of columns, such as one curve's, that is in the model (on) or out of it as a
whole. The terms that are on are the *members*. The sampler (`sweep.py`) keeps proposing to add or
remove one, so their Gram matrix is updated here rather than computed anew.

A member's columns are whitened, which makes the noise independent, and multiplied by their prior
scales τ. With all of them stacked in X, as (column, row), the model is

    y ~ Normal(X'u, σ² I),     u ~ Normal(0, σ² I),

so u has the posterior precision (XX' + I) / σ².
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.model.prior import Basis

# Times the diagonal, added so that copies of a column stay apart however large their variance.
_JITTER = 1e-13


class Member(NamedTuple):
    """A term that is on, and its current prior.

    Attributes:
        basis: which of the term's alternative sets of columns is in use.
        shape: the index, in that basis, of the prior on the shape of its effect.
        lambda2: λ², which sets the size of the term's coefficients: τ² is 2 / λ² on average.
        tau2: each coefficient's prior variance, divided by σ².
        columns: (column, row), whitened and scaled for coefficients of prior variance σ².
    """

    basis: Basis
    shape: int
    lambda2: float
    tau2: np.ndarray
    columns: np.ndarray


class Members(NamedTuple):
    """Terms that are on, with their columns X stacked in order, and XX'."""

    on: dict[int, Member]
    columns: np.ndarray
    gram: np.ndarray

    @classmethod
    def of(cls, on: dict[int, Member], n_rows: int) -> "Members":
        columns = np.concatenate([np.zeros((0, n_rows)), *(each.columns for each in on.values())])
        return cls(on, columns, columns @ columns.T)

    def without(self, terms: Container[int]) -> "Members":
        """Return the regression without these terms, which need not all be on."""
        if not any(term in terms for term in self.on):
            return self
        on = {term: member for term, member in self.on.items() if term not in terms}
        kept = np.repeat([term in on for term in self.on], [m.basis.size for m in self.on.values()])
        return Members(on, self.columns[kept], self.gram[kept].compress(kept, axis=1))

    def plus(self, term: int, member: Member) -> "Members":
        """Return the regression with one more term, whose columns come last."""
        columns, size = np.concatenate([self.columns, member.columns]), len(self.gram)
        gram = np.empty((len(columns), len(columns)))
        gram[:size, :size], gram[size:] = self.gram, member.columns @ columns.T
        gram[:size, size:] = gram[size:, :size].T
        return Members(self.on | {term: member}, columns, gram)

    def factor(self) -> np.ndarray:
        """Return the lower Cholesky factor of XX' + I."""
        precision = self.gram.copy()
        precision.flat[:: len(precision) + 1] = precision.diagonal() * (1 + _JITTER) + 1
        return lapack.dpotrf(precision.T, lower=True, overwrite_a=True)[0] if self.on else precision
