"""The approximate posterior of a likelihood's own parameters, such as a dispersion.

The d parameters are taken to an unconstrained scale, on which VEM gives them a multivariate normal
distribution. That distribution is called their *factor*.

Expectations under it use a rule of 2d² + 1 nodes that is exact for polynomials of degree five.
For one parameter it is the Gauss-Hermite rule of three nodes. By Stein's lemma the same values give
the expected slope and curvature, and so a Newton step.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

# In one step a variance may grow by this factor, which also bounds it where the density is convex.
_LARGEST_GROWTH = 4.0


@cache
def cubature(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (node, size) nodes and the weights for an expectation over a standard normal."""
    axes = np.sqrt(3) * np.eye(size)
    pairs = [a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1)]
    half = np.reshape([*axes, *pairs], (size * size, size))
    # Beyond four dimensions the axes' weights are negative, and the rule is still exact.
    weights = [(4 - size) / 18] * size + [1 / 36] * len(pairs)
    nodes = np.vstack([np.zeros((1, size)), half, -half])
    return nodes, np.array([1 - 2 * sum(weights), *weights, *weights])


@cache
def _below(size: int) -> np.ndarray:
    """Return a mask of the entries below the diagonal of a square matrix."""
    return np.tri(size, k=-1, dtype=bool)


class OwnFactor(NamedTuple):
    """A normal distribution whose covariance is root @ root.T, with a lower triangular root."""

    mean: np.ndarray
    root: np.ndarray

    @classmethod
    def from_logs(cls, logs: np.ndarray, size: int) -> "OwnFactor":
        """Undo `logs`, for `size` parameters."""
        unit = np.eye(size)
        unit[_below(size)] = logs[2 * size :]
        return cls(logs[:size], np.exp(logs[size : 2 * size, None]) * unit)

    @property
    def logs(self) -> np.ndarray:
        """The factor as unconstrained numbers. Any average of two such vectors is a factor too."""
        diagonal = self.root.diagonal()
        below = (self.root / diagonal[:, None])[_below(self.mean.size)]
        return np.concatenate([self.mean, np.log(diagonal), below])

    @property
    def nodes(self) -> np.ndarray:
        return self.at(cubature(self.mean.size)[0])

    @property
    def entropy(self) -> float:
        return np.sum((1 + np.log(2 * np.pi)) / 2 + np.log(self.root.diagonal()))

    def at(self, standard: np.ndarray) -> np.ndarray:
        """Map standard normal values to values of the parameters."""
        return self.mean + standard @ self.root.T

    def newton_step(self, terms: np.ndarray) -> "OwnFactor":
        """Step towards the best factor. `terms` is each node's log density times its weight."""
        if self.mean.size == 0:
            return self
        nodes = cubature(self.mean.size)[0]
        curvature = nodes.T * terms @ nodes - terms.sum() * np.eye(self.mean.size)
        precisions, directions = lapack.dsyev(-curvature)[:2]
        spread = directions / np.sqrt(np.maximum(precisions, 1 / _LARGEST_GROWTH))
        root = self.root @ lapack.dpotrf(spread @ spread.T, lower=True)[0]
        step = self.root @ spread @ spread.T @ (terms @ nodes)
        # No parameter moves by more than two of its new SDs, or by more than 1 if that is larger.
        limits = np.maximum(1, 2 * np.linalg.norm(root, axis=1))
        return OwnFactor(self.mean + step / np.max(np.abs(step) / limits, initial=1), root)
