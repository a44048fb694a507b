"""Warnings about data that the likelihood describes badly enough to change a selection."""

import numpy as np
from scipy.stats import median_abs_deviation

_LEAST_ROWS = 20
# A row is gross when it lies this many robust SDs out, and holds this share of the squared error.
_GROSS_DISTANCE = 8.0
_GROSS_SHARE = 1 / 3
# In a nearly exact fit, a residual below this share of the response's SD hides nothing.
_HARMLESS = 0.25


def gross_outlier(y: np.ndarray, fitted: np.ndarray, rows: np.ndarray, response: str) -> list[str]:
    """One mistyped response can pass for so much noise that nothing is selected."""
    if y.size < _LEAST_ROWS:
        return []
    residuals = y - fitted
    distances = np.abs(residuals - np.median(residuals))
    worst = int(distances.argmax())
    least = max(
        _GROSS_DISTANCE * median_abs_deviation(residuals, scale="normal"),
        np.sqrt(_GROSS_SHARE * np.sum(distances**2)),
        _HARMLESS * y.std(),
    )
    if distances[worst] <= least:
        return []
    return [
        f"{response!r} is {y[worst]:.4g} in row {rows[worst]}, far from the fitted "
        f"{fitted[worst]:.4g}. One such row can hide real effects: check it, and fit without it."
    ]
