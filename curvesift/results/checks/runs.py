"""The variance to add to predictions when a fit's rows turn out to be dependent.

If the check of independent rows fails, the fit's intervals are too narrow. `independence.py` then
divides the rows into runs, such as stretches of time or sets of batches, that are nearly
independent of each other. This file finds by how much the squared error on a run that is left out
exceeds what the fit expects.
"""

import numpy as np

from curvesift.results.checks.evidence import Evidence

# As in ten-fold cross-validation: long runs, yet most rows are left to fit.
RUNS = 10
# A sampler's covariance is noisy, so a leverage may seem to reach 1.
_MOST_LEVERAGE = 0.99


def unexpected_variance(evidence: Evidence, runs: np.ndarray) -> float:
    """Returns the mean excess of the squared errors; `runs` is each row's run number.

    No refit is needed. With H the run's block of the hat matrix, its errors when it is left out are
    (I − H)⁻¹ times its residuals. Were the rows independent, those errors would have the covariance
    σ²(I − H)⁻¹. The answer is 0 unless the response is a predictor plus noise.
    """
    if not evidence.family.is_additive:
        return 0.0
    score, information = evidence.scores
    residuals = score / np.sqrt(information)
    spread = evidence.spread * np.sqrt(information)[:, None]  # The hat matrix is spread spreadᵀ.
    excess = 0.0
    for run in np.unique(runs):
        own, errors = spread[runs == run], residuals[runs == run]
        # Both products have H's nonzero eigenvalues, so the smaller is decomposed.
        is_tall = len(own) > own.shape[1]
        leverages, directions = np.linalg.eigh(own.T @ own if is_tall else own @ own.T)
        leverages = leverages.clip(0, _MOST_LEVERAGE)
        directions = own @ directions if is_tall else directions * np.sqrt(leverages)
        errors = errors + directions @ (errors @ directions / (1 - leverages))
        excess += errors @ errors - errors.size - np.sum(leverages / (1 - leverages))
    return float(evidence.sigma**2 * max(excess, 0.0) / runs.size)
