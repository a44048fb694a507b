"""How much more a fit errs on whole runs of dependent rows than it expects to."""

import numpy as np

from curvesift.results.checks.evidence import Evidence

# As in ten-fold cross-validation: long runs, yet most rows are left to fit.
RUNS = 10
# A sampler's covariance is noisy, so a leverage may seem to reach 1.
_MOST_LEVERAGE = 0.99


def unexpected_variance(evidence: Evidence, runs: np.ndarray) -> float:
    """Each run is left out in closed form: its errors are then (I − H)⁻¹ times its residuals.

    Were the rows independent, those would have the covariance σ²(I − H)⁻¹.
    """
    if not evidence.family.is_additive:
        return 0.0
    pull, information = evidence.scores
    residuals, spread = pull / np.sqrt(information), evidence.spread * np.sqrt(information)[:, None]
    excess = 0.0
    for run in np.unique(runs):
        own, errors = spread[runs == run], residuals[runs == run]
        is_tall = len(own) > own.shape[1]
        leverages, directions = np.linalg.eigh(own.T @ own if is_tall else own @ own.T)
        leverages = leverages.clip(0, _MOST_LEVERAGE)
        directions = own @ directions if is_tall else directions * np.sqrt(leverages)
        errors = errors + directions @ (errors @ directions / (1 - leverages))
        excess += errors @ errors - errors.size - np.sum(leverages / (1 - leverages))
    return float(evidence.sigma**2 * max(excess, 0.0) / runs.size)
