"""The prior on how large a term's coefficients are, on a grid.

A term's *scale* is the logarithm of its coefficients' prior variance, over the variance that the
program's usual λ² gives them. The default program draws every term's λ² from a Gamma distribution
with one shared *rate*, so the terms that are on teach each other how large effects are.
"""

from functools import lru_cache

import numpy as np

from curvesift.model.prior import SlabPrior

# From effects that are lost in the noise to a nearly exact fit. K well determined coefficients fix
# their scale to an SD of √(2/K). A sum in steps of a third is then right to 0.1% for K = 40, and to
# 8% for K = 112, where the Bayes factor is so large that this changes nothing.
SCALES = np.arange(-24, 78) / 3
# Logarithms of the shared rate over its prior mean. Under the default 0.3% of its prior lies below
# them and none above. The step is the rate's posterior SD when six terms are on.
_LOG_RATES = np.arange(-6.0, 4.1, 0.4)


def rate_log_prior(slab: SlabPrior) -> np.ndarray:
    """The log probability of each rate on its grid. A rate that is not learnt has one value."""
    rates = _log_rates(slab.learning)
    logs = slab.learning * (rates - np.exp(rates))
    return logs - np.logaddexp.reduce(logs)


def scale_given_rate(slab: SlabPrior, term: int) -> np.ndarray:
    """The probability of each of the term's `SCALES` given each rate, as (scale, rate)."""
    return _scale_given_rate(slab.kind, float(slab.shape[term]), slab.learning)


def _log_rates(learning: float) -> np.ndarray:
    """A Gamma prior of the shape `learning` narrows with its root, and so does the grid."""
    return _LOG_RATES / max(learning, 1) ** 0.5 if learning else np.zeros(1)


@lru_cache(maxsize=64)
def _scale_given_rate(kind: str, shape: float, learning: float) -> np.ndarray:
    log_lambda2 = _log_rates(learning) - SCALES[:, None]
    if kind == "estimated":  # It has no prior, and `Joint` keeps only its best scale.
        return np.ones(log_lambda2.shape)
    is_gamma = kind == "gamma"  # Else λ² is fixed, at the scale 0.
    density = (
        np.exp(shape * (1 + log_lambda2 - np.exp(log_lambda2))) if is_gamma else log_lambda2 == 0
    )
    # Never quite 0, so that it has a logarithm.
    return density / density.sum(axis=0) + 1e-300
