"""B-spline and Fourier functions on a curve's grid, and the weights for integrating over it.

These are plain numerical helpers. `bases/linear.py` uses them to write a coefficient curve β(t) in
a few functions, and `gaps.py` to model the curves whose missing points it fills.
"""

import numpy as np

DEGREE = 3


def positions(grid: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Returns the grid's distances from `origin` as floats. Dates and durations count in days."""
    if grid.dtype.kind in "Mm":
        return (grid - origin) / np.timedelta64(1, "D")
    return grid.astype(float) - float(origin)


def knots_for(points: np.ndarray, size: int) -> np.ndarray:
    """Returns the knots of `size` B-splines at quantiles of the grid, with the end knots repeated.


    The degree is three, or as high as fewer than four functions allow.
    """
    degree = min(DEGREE, size - 1)
    ranks = np.linspace(0, points.size - 1, size - degree + 1)
    breaks = np.interp(ranks, np.arange(points.size), points)
    return np.pad(breaks, degree, mode="edge")


def bsplines(knots: np.ndarray, size: int, points: np.ndarray) -> np.ndarray:
    """Returns the (point, function) values of `size` B-splines, constant beyond the end knots."""
    if size == 1:
        return np.ones((points.size, 1))
    from scipy.interpolate import BSpline  # Slow to import, and most predictions never need it.

    spline = BSpline.construct_fast(knots, np.eye(size), knots.size - size - 1)
    return spline(np.clip(points, knots[0], knots[-1]))


def bspline_gram(knots: np.ndarray, size: int) -> np.ndarray:
    """Returns J = ∫ B(t) B(t)' dt, exactly, by Gauss-Legendre quadrature between the knots."""
    if size == 1:
        return np.array([[np.ptp(knots) or 1.0]])
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    breaks = np.unique(knots)
    half = np.diff(breaks)[:, None] / 2
    values = bsplines(knots, size, (breaks[:-1, None] + half * (1 + nodes)).ravel())
    return values.T @ (values * (half * weights).reshape(-1, 1))


def fourier(points: np.ndarray, size: int, period: float) -> np.ndarray:
    """Returns (point, function): a constant, then each harmonic's cosine and sine. `size` is odd.


    The phase counts from the middle of the grid, so that its direction does not matter.
    """
    phase = 2 * np.pi * (points - (points[0] + points[-1]) / 2) / period
    angles = np.outer(phase, np.arange(1, size // 2 + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(points.size, -1)
    return np.column_stack([np.ones(points.size), np.sqrt(2) * waves])


def trapezoid_weights(points: np.ndarray, period: float | None = None) -> np.ndarray:
    """Returns weights w with ∫ f ≈ Σ w f. With a period, the last point joins the first."""
    if points.size == 1:
        return np.ones(1)
    closing = 0.0 if period is None else period - np.ptp(points)
    steps = np.concatenate([[closing], np.diff(points), [closing]])
    return (steps[:-1] + steps[1:]) / 2
