"""Ranks on the scale of a standard normal."""

import numpy as np
from scipy.special import ndtri


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Standardised ranks, which no gross value can sway."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2)[inverse] / values.size)
    return (scores - scores.mean()) / (scores.std() or 1.0)
