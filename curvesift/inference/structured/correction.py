"""From a ridge regression's evidence to a subset's, under a Laplace slab.

For any precisions η, the evidence is exactly the ridge's, times the ridge posterior's expectation
of p(b) / N(b; 0, 1/η), where p is the true prior. That expectation is taken covariate by
covariate. At each node of a quadrature over λ², the covariate's ridge prior is rescaled, exactly.
Then each coefficient's Gaussian prior is exchanged for its Laplace prior against the cavity
exp(−c b²/2 + h b), an elementary integral, as in expectation propagation.

Given σ², the result is exact with no data, with unlimited data and with orthogonal columns. It
has no constant to tune.
"""

import numpy as np
from scipy.special import gammaln, log_ndtr

from curvesift.inference.hierarchy import SlabPrior
from curvesift.inference.structured.ridge import RidgeFit

# Offsets in log λ² from its variational mean: fine near it, and reaching into the long left tail.
_STEP = 0.35
_ANGLES = np.arange(-7, 6) * _STEP
_OFFSETS = 1.2 * np.sinh(_ANGLES)
_LOG_WIDTHS = np.log(1.2 * _STEP * np.cosh(_ANGLES))


def log_evidence(
    slab: SlabPrior, sizes: np.ndarray, lambda2: np.ndarray, eta: np.ndarray, ridge: RidgeFit
) -> float:
    """log p(y | z), from the regression at precisions `eta`."""
    nodes, per_node = _rule(slab, sizes, lambda2)
    # Upward the ridge follows λ, not λ². It then never shrinks harder than the Laplace prior,
    # which would let collinear coefficients each claim the same lost signal.
    ratio = nodes / lambda2[:, None]
    ratio = np.minimum(ratio, np.sqrt(ratio))
    root = ridge.standard_root * np.sqrt(eta)
    mean = ridge.standard_mean * np.sqrt(eta)
    starts = np.cumsum(sizes) - sizes
    for size in set(sizes.tolist()):
        same = sizes == size
        columns = starts[same, None] + np.arange(size)
        rate = np.sqrt(nodes[same, :, None] / eta[columns][:, None])
        blocks = root.T[columns]
        spectrum, directions = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))
        spectrum = spectrum.clip(1e-15 * spectrum[:, -1:], 1.0)[:, None]
        turned = mean[columns][:, None] @ directions
        per_node[same] += _exchange(spectrum, directions, turned, ratio[same, :, None], rate)
    corrections = np.logaddexp.reduce(per_node, axis=1)
    return float(ridge.bound + np.log(eta).sum() / 2 + corrections.sum())


def _exchange(
    spectrum: np.ndarray,
    directions: np.ndarray,
    turned: np.ndarray,
    ratio: np.ndarray,
    rate: np.ndarray,
) -> np.ndarray:
    """log E[Laplace(b; rate) / N(b; 0, 1)] per (covariate, node).

    b is normal; `spectrum` and `directions` decompose its covariance, and `turned` is its mean
    along those directions.
    """
    shrinkage = 1 / (1 + (ratio - 1) * spectrum)
    rescaling = np.log(ratio * shrinkage) - (ratio - 1) * shrinkage * turned**2
    back = directions.swapaxes(1, 2)
    mean, variance = (turned * shrinkage) @ back, (spectrum * shrinkage) @ back**2

    cavity_sd = np.maximum(1 / variance - ratio, 1e-8 * ratio) ** -0.5
    pull, push = np.abs(mean) / variance * cavity_sd, rate * cavity_sd
    near, far = pull - push, -pull - push
    halves = np.logaddexp(near**2 / 2 + log_ndtr(near), far**2 / 2 + log_ndtr(far))
    normalisers = np.log(push**2 * (np.pi / 2) / (ratio * variance)) - mean**2 / variance
    return np.sum(halves + (rescaling + normalisers) / 2, axis=-1)


def log_slab_density(slab: SlabPrior, nodes: np.ndarray) -> np.ndarray:
    """The Gamma prior's density in log λ², at (covariate, node) values of λ²."""
    shape, scaled = slab.shape[:, None], slab.rate[:, None] * nodes
    return shape * np.log(scaled) - scaled - gammaln(shape)


def _rule(slab: SlabPrior, sizes: np.ndarray, lambda2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in λ² and their log weights under the prior."""
    if slab.kind != "gamma":
        return lambda2[:, None], np.zeros((sizes.size, 1))
    narrowing = np.minimum(1, 3 / np.sqrt(slab.shape + sizes / 2))[:, None]
    nodes = lambda2[:, None] * np.exp(narrowing * _OFFSETS)
    return nodes, log_slab_density(slab, nodes) + _LOG_WIDTHS + np.log(narrowing)
