"""The terms that are on in a Gibbs sweep, as one ridge regression that can gain or lose a term."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curvesift.model.prior import Basis

# Times the diagonal, added so that copies of a column stay apart however large their variance.
_JITTER = 1e-13


class Member(NamedTuple):
    """A term that is on. `columns` is (column, row), whitened, for coefficients of variance σ²."""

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
        if not any(term in terms for term in self.on):
            return self
        on = {term: member for term, member in self.on.items() if term not in terms}
        kept = np.repeat([term in on for term in self.on], [m.basis.size for m in self.on.values()])
        return Members(on, self.columns[kept], self.gram[kept].compress(kept, axis=1))

    def plus(self, term: int, member: Member) -> "Members":
        columns, size = np.concatenate([self.columns, member.columns]), len(self.gram)
        gram = np.empty((len(columns), len(columns)))
        gram[:size, :size], gram[size:] = self.gram, member.columns @ columns.T
        gram[:size, size:] = gram[size:, :size].T
        return Members(self.on | {term: member}, columns, gram)

    def factor(self) -> np.ndarray:
        """The Cholesky factor of XX' + I."""
        precision = self.gram.copy()
        precision.flat[:: len(precision) + 1] = precision.diagonal() * (1 + _JITTER) + 1
        return lapack.dpotrf(precision.T, lower=True, overwrite_a=True)[0] if self.on else precision
