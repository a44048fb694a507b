"""From a subset's Gaussian factor to its evidence, without the looseness of the bound.

The evidence is exactly that of a ridge regression with precisions η, times the expectation under
its posterior of p(b) / N(b; 0, 1/η), where p is the true prior. Dividing the ridge prior out of a
coefficient's marginal leaves its cavity, exp(−c b²/2 + h b), whose integral against a Laplace
density is elementary. One quadrature over λ² per covariate remains. The only approximation is to
treat the cavities as independent, as expectation propagation does; given σ², it is exact with no
data, with unlimited data, and with orthogonal columns.
"""

import numpy as np
from scipy.special import gammaln, log_ndtr

from curvesift.inference.hierarchy import SlabPrior

# Offsets in log λ² from its variational mean: fine near it, and reaching into the long left tail.
_STEP = 0.25
_ANGLES = np.arange(-11, 8) * _STEP
_OFFSETS = 1.2 * np.sinh(_ANGLES)
_LOG_WIDTHS = np.log(1.2 * _STEP * np.cosh(_ANGLES))


def evidence_correction(
    slab: SlabPrior,
    sizes: np.ndarray,
    lambda2: np.ndarray,
    eta: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> float:
    """log E[p(b) / N(b; 0, 1/η)], for coefficients b/σ with this mean and variance."""
    nodes, log_weights = _rule(slab, sizes, lambda2)
    rate = np.repeat(np.sqrt(nodes), sizes, axis=0)
    cavity_sd = np.maximum(1 / variance - eta, 1e-8 * eta)[:, None] ** -0.5
    pull = (mean / variance)[:, None]
    above, below = (pull - rate) * cavity_sd, (-pull - rate) * cavity_sd
    halves = np.logaddexp(above**2 / 2 + log_ndtr(above), below**2 / 2 + log_ndtr(below))
    laplace = halves + np.log(rate * cavity_sd * np.sqrt(np.pi / 2))
    ridge = (np.log(eta * variance) + mean**2 / variance) / 2
    per_node = np.add.reduceat(laplace - ridge[:, None], np.cumsum(sizes) - sizes) + log_weights
    return float(np.logaddexp.reduce(per_node, axis=1).sum())


def log_slab_density(slab: SlabPrior, nodes: np.ndarray) -> np.ndarray:
    """The Gamma prior's density in log λ², at (covariate, node) values of λ²."""
    shape, scaled = slab.shape[:, None], slab.rate[:, None] * nodes
    return shape * np.log(scaled) - scaled - gammaln(shape)


def _rule(slab: SlabPrior, sizes: np.ndarray, lambda2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if slab.kind != "gamma":
        return lambda2[:, None], np.zeros(1)
    narrowing = np.minimum(1, 4 / np.sqrt(slab.shape + sizes / 2))[:, None]
    nodes = lambda2[:, None] * np.exp(narrowing * _OFFSETS)
    return nodes, log_slab_density(slab, nodes) + _LOG_WIDTHS + np.log(narrowing)
