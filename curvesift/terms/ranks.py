"""Replace values by normal scores, so that checks of residuals are not swayed by outliers."""

import numpy as np
from scipy.special import ndtri


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Returns the normal quantiles of the values' mid-ranks, standardised to mean 0 and SD 1."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2)[inverse] / values.size)
    return (scores - scores.mean()) / (scores.std() or 1.0)
