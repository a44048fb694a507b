"""How well estimates put responses in order."""

import numpy as np


def concordance(observed: np.ndarray, estimate: np.ndarray, censored: np.ndarray) -> float:
    """Harrell's C: of the pairs whose order is known, the share that the estimates order alike."""
    agreeing = pairs = 0.0
    for value in np.unique(observed[~censored]):
        first = estimate[(observed == value) & ~censored]
        later = np.sort(estimate[(observed > value) | ((observed == value) & censored)])
        below = np.searchsorted(later, first, "left") + np.searchsorted(later, first, "right")
        agreeing += np.sum(later.size - below / 2)
        pairs += first.size * later.size
    return agreeing / pairs if pairs else 0.5
