"""Reconstruction of the points a row lacks, from the other rows' mean and covariance.

A curve is x(t) = m(t) + B(t)'a + e(t), with B-spline coefficients a ~ N(0, LL') and an
autocorrelated remainder e. EM estimates m, L and the size of e from whichever points each row
has; a missing point gets its conditional mean.
"""

from typing import NamedTuple

import numpy as np

from curvesift.design.basis import DEGREE, bsplines, knots_for

_MOST_FUNCTIONS = 25
# EM has the more to do the more is missing: a sweep for each third of a percent, up to 30.
_MOST_SWEEPS, _SWEEPS_PER_SHARE = 30, 300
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


class _Patterns(NamedTuple):
    """The distinct patterns of holes: B'B over the points that each has, and each row's pattern."""

    grams: np.ndarray
    of_row: np.ndarray


def fit_gap_model(points: np.ndarray, curves: np.ndarray) -> GapModel:
    """Estimate the model from (row, point) values with NaN for holes."""
    holes = np.isnan(curves)
    if (empty := holes.all(axis=1)).any():
        curves, holes = curves[~empty], holes[~empty]
    seen = ~holes
    counts = seen.sum(axis=0)
    size = _basis_size(seen)
    knots = knots_for(points[counts > 0], size)
    basis = bsplines(knots, size, points)
    # Only a point that many rows share can have a mean of its own, sharper than the splines.
    shared = counts >= max(3, 0.3 * len(seen))
    mean, scale, covariance, noise = _starting_values(points, curves, holes, basis, shared)

    patterns = _patterns(basis, seen)
    weights = np.bincount(patterns.of_row)
    missing = 1 - counts[counts > 0].mean() / len(seen)
    remainder = np.empty(curves.shape)
    for _ in range(int(np.clip(np.ceil(_SWEEPS_PER_SHARE * missing), 1, _MOST_SWEEPS))):
        loadings = np.linalg.cholesky(covariance + _LEAST_NOISE * np.eye(size))
        np.subtract(curves, mean, out=remainder)
        remainder /= scale
        remainder[holes] = 0.0
        scores, spread = _condition(loadings, max(noise, _LEAST_NOISE), patterns, remainder @ basis)
        remainder -= scores @ basis.T
        remainder[holes] = 0.0
        offset = shared * remainder.sum(axis=0) / np.maximum(counts, 1)
        np.subtract(remainder, offset, out=remainder, where=seen)
        mean = mean + scale * (offset + basis @ scores.mean(axis=0))
        scores -= scores.mean(axis=0)
        spread *= weights[:, None, None]
        covariance = (scores.T @ scores + spread.sum(axis=0)) / len(scores)
        squares = np.vdot(remainder, remainder) + np.vdot(spread, patterns.grams)
        noise = float(squares / counts.sum())
    noise = max(noise, _LEAST_NOISE)
    pairs = max(np.count_nonzero(seen[:, 1:] & seen[:, :-1]), 1)
    correlation = np.einsum("ij,ij->", remainder[:, 1:], remainder[:, :-1]) / pairs / noise
    loadings = np.linalg.cholesky(covariance + _LEAST_NOISE * np.eye(size))
    return GapModel(mean, scale, knots, loadings, noise, float(np.clip(correlation, 0, 0.999)))


def _starting_values(
    points: np.ndarray, curves: np.ndarray, holes: np.ndarray, basis: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray, float]:
    """Mean, scale, covariance and noise, with straight lines drawn across each row's holes."""
    joined = np.array(curves, dtype=float)
    for row in np.flatnonzero(holes.any(axis=1)):
        gap = holes[row]
        joined[row, gap] = np.interp(points[gap], points[~gap], joined[row, ~gap])
    average = joined.mean(axis=0)
    joined -= average
    variance = np.vdot(joined, joined) / joined.size
    scale = float(np.sqrt(variance)) or 1.0
    gram = basis.T @ basis
    inverse = np.linalg.pinv(gram, rcond=1e-8, hermitian=True)
    smooth = average.mean() + basis @ (inverse @ ((average - average.mean()) @ basis))
    scores = joined @ basis @ inverse / scale
    covariance = scores.T @ scores / len(scores)
    unexplained = variance / scale**2 - np.vdot(covariance, gram) / points.size
    noise = max(float(unexplained), 0.1 * np.count_nonzero(holes) / holes.size)
    return np.where(shared, average, smooth), scale, covariance + 1e-4 * np.eye(len(gram)), noise


def reconstruct(
    model: GapModel, points: np.ndarray, given: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """Whole curves at the model's `points`, from values at the positions `given`."""
    everywhere = np.ones((len(curves), points.size), dtype=bool)
    return reconstruct_at(model, points, given, curves, everywhere).reshape(everywhere.shape)


def reconstruct_at(
    model: GapModel, points: np.ndarray, given: np.ndarray, curves: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """`reconstruct(...)[wanted]`, without the work for the other cells."""
    size = len(model.loadings)
    seen = ~np.isnan(curves)
    basis = bsplines(model.knots, size, given)
    centred = np.where(seen, curves - np.interp(given, points, model.mean), 0.0) / model.scale
    scores, _ = _condition(model.loadings, model.noise, _patterns(basis, seen), centred @ basis)
    smooth = scores @ basis.T
    places = np.interp(given, points, np.arange(points.size))
    rows, columns = np.nonzero(wanted)
    carried = _carry_remainder(centred - smooth, seen, places, rows, columns, model.correlation)
    if given is not points:
        smooth = scores @ bsplines(model.knots, size, points).T
    return model.mean[columns] + model.scale * (smooth[wanted] + carried)


def _basis_size(seen: np.ndarray) -> int:
    """About one function per point of a typical row, and half that when rows share few points."""
    typical = np.median(seen.sum(axis=1)) * (1 + seen.mean()) / 2
    return int(min(seen.any(axis=0).sum(), _MOST_FUNCTIONS, max(4, round(typical))))


def _patterns(basis: np.ndarray, seen: np.ndarray) -> _Patterns:
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
    size, distinct = basis.shape[1], seen[first].astype(float)
    grams = np.zeros((len(first), size, size))
    # B-splines overlap only their neighbours, so B'B is a band.
    for lag in range(min(DEGREE + 1, size)):
        i = np.arange(size - lag)
        grams[:, i, i + lag] = grams[:, i + lag, i] = distinct @ (basis[:, i] * basis[:, i + lag])
    return _Patterns(grams, of_row)


def _condition(
    loadings: np.ndarray, noise: float, patterns: _Patterns, products: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each row's spline coefficients given its points; each pattern's covariance."""
    precision = np.eye(len(loadings)) + loadings.T @ patterns.grams @ loadings / noise
    spread = loadings @ np.linalg.solve(precision, loadings.T[None])
    commonest = np.argmax(np.bincount(patterns.of_row))
    scores = products @ spread[commonest].T
    others = np.flatnonzero(patterns.of_row != commonest)
    scores[others] = np.einsum("nkl,nl->nk", spread[patterns.of_row[others]], products[others])
    return scores / noise, spread


def _carry_remainder(
    remainder: np.ndarray,
    seen: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    wanted: np.ndarray,
    rho: float,
) -> np.ndarray:
    """Conditional mean of a first-order autoregression, from the nearest point on each side.

    `places` and `wanted` count steps of the model's grid; `rows` goes with `wanted`.
    """
    width = places.size
    # The cells that have a value, between two that belong to no row.
    cells = np.concatenate([[-1], np.flatnonzero(seen), [seen.size]])
    values = np.concatenate([[0.0], remainder[seen], [0.0]])
    after = np.searchsorted(cells, rows * width + np.searchsorted(places, wanted + 1e-6, "right"))

    def weight(neighbour: np.ndarray) -> np.ndarray:
        row, column = np.divmod(cells[neighbour], width)
        gap = np.abs(places[column] - wanted)
        return np.where(row == rows, rho ** np.where(gap < 1e-6, 0, gap), 0.0)

    near, far = weight(after - 1), weight(after)
    from_left, from_right = near * (1 - far**2), far * (1 - near**2)
    return (from_left * values[after - 1] + from_right * values[after]) / (1 - (near * far) ** 2)
