"""Reconstruction of the points a row lacks, from the other rows' mean and covariance.

A curve is x(t) = m(t) + B(t)'a + e(t), with B-spline coefficients a ~ N(0, LL') and an
autocorrelated remainder e. EM estimates m, L and the size of e from whichever points each row
has; a missing point gets its conditional mean.
"""

from typing import NamedTuple

import numpy as np

from curvesift.design.basis import bsplines, knots_for

_MOST_FUNCTIONS = 25
_SWEEPS = 30
# Relative to the curve's variance: keeps the equations solvable when curves are exactly smooth.
_LEAST_NOISE = 1e-8


class GapModel(NamedTuple):
    """In units of `scale`, apart from `mean`."""

    mean: np.ndarray
    scale: float
    knots: np.ndarray
    loadings: np.ndarray
    noise: float
    correlation: float


def fit_gap_model(points: np.ndarray, curves: np.ndarray) -> GapModel:
    """Estimate the model from (row, point) values with NaN for holes."""
    curves = curves[~np.isnan(curves).all(axis=1)]
    seen = ~np.isnan(curves)
    size = _basis_size(seen)
    knots = knots_for(points[seen.any(axis=0)], size)
    basis = bsplines(knots, size, points)
    # Straight lines between a row's points give EM a start close to its answer.
    joined = np.array(
        [np.interp(points, points[s], x[s]) for x, s in zip(curves, seen, strict=True)]
    )
    scale = float(np.sqrt(joined.var(axis=0).mean())) or 1.0
    smoother = np.linalg.pinv(basis, rcond=1e-4)
    level = joined.mean()
    mean = level + basis @ smoother @ (joined.mean(axis=0) - level)
    centred = (joined - joined.mean(axis=0)) / scale
    scores = centred @ smoother.T
    covariance = scores.T @ scores / len(scores) + 1e-4 * np.eye(size)
    noise = max(float(np.mean((centred - scores @ basis.T) ** 2)), 0.1 * (1 - seen.mean()))
    # Only a point that many rows share can have a mean of its own, sharper than the splines.
    shared = seen.sum(axis=0) >= max(3, 0.3 * len(seen))
    mean = np.where(shared, joined.mean(axis=0), mean)

    grams = _row_grams(basis, seen)
    for _ in range(1 if seen.all() else _SWEEPS):
        loadings = np.linalg.cholesky(covariance + _LEAST_NOISE * np.eye(size))
        centred = np.where(seen, curves - mean, 0.0) / scale
        scores, spread = _condition(loadings, max(noise, _LEAST_NOISE), grams, centred @ basis)
        remainder = np.where(seen, centred - scores @ basis.T, 0.0)
        offset = shared * remainder.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        remainder -= offset * seen
        mean = mean + scale * (offset + basis @ scores.mean(axis=0))
        scores -= scores.mean(axis=0)
        covariance = scores.T @ scores / len(scores) + spread.mean(axis=0)
        noise = float((np.sum(remainder**2) + np.sum(spread * grams)) / seen.sum())
    noise = max(noise, _LEAST_NOISE)
    pairs = max(int((seen[:, 1:] & seen[:, :-1]).sum()), 1)
    correlation = np.sum(remainder[:, 1:] * remainder[:, :-1]) / pairs / noise
    loadings = np.linalg.cholesky(covariance + _LEAST_NOISE * np.eye(size))
    return GapModel(mean, scale, knots, loadings, noise, float(np.clip(correlation, 0, 0.999)))


def reconstruct(
    model: GapModel, points: np.ndarray, given: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """Whole curves at the model's `points`, from values at the positions `given`."""
    size = len(model.loadings)
    seen = ~np.isnan(curves)
    basis = bsplines(model.knots, size, given)
    centred = np.where(seen, curves - np.interp(given, points, model.mean), 0.0) / model.scale
    scores, _ = _condition(model.loadings, model.noise, _row_grams(basis, seen), centred @ basis)
    steps = np.arange(points.size, dtype=float)
    remainder = _carry_remainder(
        centred - scores @ basis.T, seen, np.interp(given, points, steps), steps, model.correlation
    )
    return model.mean + model.scale * (scores @ bsplines(model.knots, size, points).T + remainder)


def _basis_size(seen: np.ndarray) -> int:
    """About one function per point of a typical row, and half that when rows share few points."""
    typical = np.median(seen.sum(axis=1)) * (1 + seen.mean()) / 2
    return int(min(seen.any(axis=0).sum(), _MOST_FUNCTIONS, max(4, round(typical))))


def _row_grams(basis: np.ndarray, seen: np.ndarray) -> np.ndarray:
    size = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(-1, size * size)
    return (seen @ products).reshape(-1, size, size)


def _condition(
    loadings: np.ndarray, noise: float, grams: np.ndarray, products: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of each row's spline coefficients, given its points."""
    precision = np.eye(len(loadings)) + loadings.T @ grams @ loadings / noise
    spread = loadings @ np.linalg.solve(precision, loadings.T[None])
    return np.einsum("nkl,nl->nk", spread, products) / noise, spread


def _carry_remainder(
    remainder: np.ndarray, seen: np.ndarray, given: np.ndarray, wanted: np.ndarray, rho: float
) -> np.ndarray:
    """Conditional mean of a first-order autoregression, from the nearest point on each side."""
    index = np.arange(given.size)
    # Both ends get a point infinitely far away, which rows without a neighbour fall back on.
    places = np.concatenate([[-np.inf], given, [np.inf]])
    values = np.pad(remainder, ((0, 0), (1, 1)))
    before = np.maximum.accumulate(np.pad(np.where(seen, index + 1, 0), ((0, 0), (1, 1))), axis=1)
    after = np.pad(np.where(seen, index + 1, places.size - 1), ((0, 0), (1, 1)), "maximum")
    after[:, -1] = places.size - 1
    after = np.minimum.accumulate(after[:, ::-1], axis=1)[:, ::-1]
    slot = np.searchsorted(places, wanted + 1e-6, side="right") - 1
    left, right = before[:, slot], after[:, slot + 1]
    gap = wanted - places[left]
    near, far = rho ** np.where(gap < 1e-6, 0, gap), rho ** (places[right] - wanted)
    from_left = near * (1 - far**2) * np.take_along_axis(values, left, axis=1)
    from_right = far * (1 - near**2) * np.take_along_axis(values, right, axis=1)
    return (from_left + from_right) / (1 - (near * far) ** 2)
