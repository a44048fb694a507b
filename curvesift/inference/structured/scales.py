"""The factors of a subset's prior scales, under a normal slab and under a Laplace one."""

import numpy as np

from curvesift.inference import updates
from curvesift.inference.hierarchy import SlabPrior
from curvesift.inference.structured.ridge import RidgeFit

# Newton's step overshoots from below the root, so λ grows by no more than this.
_LARGEST_FACTOR = 4.0


class NormalScales:
    """One logarithm for each term: that of E[λ²], which all the `predictors` share."""

    def __init__(self, slab: SlabPrior, sizes: np.ndarray, predictors: int = 1) -> None:
        self.slab, self.sizes, self.predictors = slab, sizes, predictors
        self.starts = np.cumsum(sizes) - sizes
        self.owner = np.repeat(np.arange(sizes.size), sizes)

    @property
    def counts(self) -> np.ndarray:
        """How many logarithms each term has in a state."""
        return np.ones(self.sizes.size, dtype=int)

    @property
    def n_logs(self) -> int:
        return self.sizes.size

    def factors(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """η = E[1/τ²] per column, E[λ²] per term, and the ELBO's terms in these alone."""
        lambda2 = np.exp(logs)
        return (
            lambda2[self.owner] / 2,
            lambda2,
            updates.normal_slab_bound(self.slab, self.predictors * self.sizes, lambda2),
        )

    def plain_step(self, eta: np.ndarray, lambda2: np.ndarray, regression: RidgeFit) -> np.ndarray:
        """The update that cannot lower the ELBO."""
        return self._step(lambda2, self.sizes, regression.chi)

    def quick_step(self, eta: np.ndarray, lambda2: np.ndarray, regression: RidgeFit) -> np.ndarray:
        """MacKay's (1992) form of it, which counts only the well determined coefficients."""
        determined = self.sizes - np.add.reduceat(_prior_share(eta, regression), self.starts)
        return self._step(lambda2, determined, regression.standard_mean**2)

    def _step(self, lambda2: np.ndarray, counts: np.ndarray, squares: np.ndarray) -> np.ndarray:
        total = np.add.reduceat(np.atleast_2d(squares).sum(axis=0), self.starts)
        return np.log(updates.normal_slab_rate(self.slab, lambda2, self.predictors * counts, total))

    def final_precision(self, eta: np.ndarray, lambda2: np.ndarray) -> np.ndarray:
        return eta


class LaplaceScales(NormalScales):
    """One logarithm for each column: that of η."""

    @property
    def counts(self) -> np.ndarray:
        return self.sizes

    @property
    def n_logs(self) -> int:
        return self.owner.size

    def factors(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        # E[τ²] = 1/η + 1/ψ. With ψ = E[λ²] on both sides, λ²'s update has half the count.
        eta = np.exp(logs)
        spread = np.add.reduceat(1 / eta, self.starts)
        lambda2 = updates.slab_rate(self.slab, self.sizes / 2, spread)
        total = spread + self.sizes / lambda2
        bound = updates.scale_bound(self.slab, self.sizes, lambda2, lambda2, total)
        return eta, lambda2, np.sum(bound + updates.slab_constant(self.slab, self.sizes))

    def plain_step(self, eta: np.ndarray, lambda2: np.ndarray, regression: RidgeFit) -> np.ndarray:
        """The paper's update of q(τ²)."""
        return np.log(updates.local_precision(regression.chi, lambda2[self.owner]))

    def quick_step(self, eta: np.ndarray, lambda2: np.ndarray, regression: RidgeFit) -> np.ndarray:
        """Solve the equations of η and λ² together, after MacKay (1992).

        They are η² (m² + v) = λ² and rate·λ² + ½ Σ λ²/η = shape + K/2. Holding ηv, the prior's
        share of each precision, rather than v itself leads to the same point in far fewer sweeps.
        """
        slab, share = self.slab, _prior_share(eta, regression)
        signal, root = 4 * regression.standard_mean**2, np.sqrt(lambda2)
        floor, target = (
            share**2,
            4 * slab.shape + 2 * self.sizes - np.add.reduceat(share, self.starts),
        )
        for _ in range(0 if slab.kind == "fixed" else 2):
            # Newton's method in λ, in which the second equation is convex.
            radical = np.sqrt(floor + signal * root[self.owner] ** 2)
            excess = 4 * slab.rate * root**2 + np.add.reduceat(radical, self.starts) - target
            slope = root * (8 * slab.rate + np.add.reduceat(signal / radical, self.starts))
            root = np.fmin(root - excess / slope, _LARGEST_FACTOR * root)
        lambda2 = (root**2)[self.owner]
        return np.log(2 * lambda2 / (share + np.sqrt(floor + signal * lambda2)))

    def final_precision(self, eta: np.ndarray, lambda2: np.ndarray) -> np.ndarray:
        """1/E[τ²], the precision of the final Gaussian factor.

        The ELBO's optimum gives b the prior variance 1/E[1/τ²], half the true one where the data
        says nothing. The variance E[τ²] is right there, and changes little elsewhere.
        """
        return 1 / (1 / eta + 1 / lambda2[self.owner])


def _prior_share(eta: np.ndarray, regression: RidgeFit) -> np.ndarray:
    """Of each coefficient's precision."""
    return eta * regression.normal.variance[: regression.n_columns] * regression.spread_scale**2
