"""Fill in the points that a curve lacks in some rows, from the mean and covariance of all rows.

A curve is modelled as x(t) = m(t) + B(t)'a + e(t). B are B-splines, their coefficients a ~ N(0,
LL') are called the row's scores, and the remainder e is a first-order autoregression along the
grid. `fit_gap_model` estimates m, L and the size of e by EM, from whichever points each row has.
`reconstruct` then gives a missing point (a hole) its conditional mean. The same serves to move new
curves onto the fitted grid.

`source.py` calls both before any column of the design matrix is computed. The response is not used.
"""

from typing import NamedTuple

import numpy as np

from curvesift.terms.basis import DEGREE, bsplines, knots_for

# A pattern of holes costs the cube of this; the remainder carries finer detail.
_MOST_FUNCTIONS = 25
# EM's start is off by about the square of the share that is missing. So it gets one sweep for
# holes in 1% of the points, and all from 10% on.
_MOST_SWEEPS, _MUCH_MISSING = 30, 0.1
# Relative to the curve's variance: keeps the equations solvable when curves are exactly smooth.
_LEAST_NOISE = 1e-8


class GapModel(NamedTuple):
    """The fitted model of one curve. All but `mean` describe (x − mean) / scale.

    Attributes:
        mean: m at each grid point.
        knots: of the B-splines.
        loadings: L, as (function, function).
        noise, correlation: the remainder's variance, and its correlation over one step of the grid.
    """

    mean: np.ndarray
    scale: float
    knots: np.ndarray
    loadings: np.ndarray
    noise: float
    correlation: float


class _Patterns(NamedTuple):
    """The distinct patterns of holes. Rows with the same pattern share most of their computation.

    Attributes:
        grams: (pattern, function, function), B'B over the points that the pattern has.
        of_row: each row's pattern.
    """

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
    start, sweeps = _plan(holes if counts.all() else holes[:, counts > 0])
    if sweeps == 1 and counts[counts > 0].min() > (1 - _MUCH_MISSING) * len(seen):
        # So few holes change the model little, and rows made whole share one pattern.
        curves = _interpolated(points, curves[start], holes[start])
        seen = np.tile(counts > 0, (len(curves), 1))
        holes, counts, start = ~seen, seen.sum(axis=0), slice(None)
    mean, scale, covariance, noise = _starting_values(
        points, curves[start], holes[start], basis, shared
    )

    patterns = _patterns(basis, seen)
    weights = np.bincount(patterns.of_row)
    remainder = np.empty(curves.shape)
    for _ in range(sweeps):
        # The E step: each row's expected scores, and what they leave of its curve.
        loadings = np.linalg.cholesky(covariance + _LEAST_NOISE * np.eye(size))
        np.subtract(curves, mean, out=remainder)
        remainder /= scale
        remainder[holes] = 0.0
        scores, spread = _condition(loadings, max(noise, _LEAST_NOISE), patterns, remainder @ basis)
        remainder -= scores @ basis.T
        remainder[holes] = 0.0
        # The M step: the mean, the scores' covariance and the remainder's variance.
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


def _plan(holes: np.ndarray) -> tuple[np.ndarray | slice, int]:
    """Returns the rows that EM's starting values are taken from, and its number of sweeps.


    Where most rows are whole or nearly so, they start EM next to its answer. Straight lines across
    the long gaps of the others would not.
    """
    shares = holes.mean(axis=1)
    sweeps = max(1, int(_MOST_SWEEPS * (shares.mean() / _MUCH_MISSING) ** 2))
    if shares.any() and sweeps < _MOST_SWEEPS:
        for start in (shares == 0, shares <= _MUCH_MISSING):
            if start.mean() >= 0.5 and start.sum() >= _MOST_FUNCTIONS:
                return start, sweeps
    return slice(None), _MOST_SWEEPS if shares.any() else 1


def _starting_values(
    points: np.ndarray, curves: np.ndarray, holes: np.ndarray, basis: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray, float]:
    """Returns a first mean, scale, covariance and noise, from straight lines across the holes."""
    joined = _interpolated(points, curves, holes)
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


def _interpolated(points: np.ndarray, curves: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Returns a copy with each hole on the line between its neighbours, or level at the ends."""
    joined = np.array(curves, dtype=float)
    if not holes.any():
        return joined
    rows, columns = _cells(holes)
    left, right = _neighbours(~holes, rows, columns)
    left, right = np.where(left < 0, right, left), np.where(right < 0, left, right)
    width = np.where(left == right, np.inf, points[right] - points[left])
    rise = curves[rows, right] - curves[rows, left]
    joined[holes] = curves[rows, left] + rise * (points[columns] - points[left]) / width
    return joined


def _cells(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows and columns of the true cells, several times as quickly as `np.nonzero`."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def _neighbours(seen: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """Returns the nearest seen column before each cell, and the nearest from it on, or −1."""
    width = seen.shape[1]
    # The seen cells in flat order, between two sentinels that belong to no row.
    cells = np.concatenate([[-1], np.flatnonzero(seen), [seen.size]])
    after = np.searchsorted(cells, rows * width + columns)
    found = [cells[after - 1] - rows * width, cells[after] - rows * width]
    return [np.where((column >= 0) & (column < width), column, -1) for column in found]


def reconstruct(
    model: GapModel, points: np.ndarray, given: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """Returns whole (row, point) curves at `points`, from values at the positions `given`."""
    everywhere = np.ones((len(curves), points.size), dtype=bool)
    return reconstruct_at(model, points, given, curves, everywhere).reshape(everywhere.shape)


def reconstruct_at(
    model: GapModel, points: np.ndarray, given: np.ndarray, curves: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Returns `reconstruct(...)[wanted]` for a (row, point) mask, at less cost."""
    size = len(model.loadings)
    seen = ~np.isnan(curves)
    basis = bsplines(model.knots, size, given)
    centred = np.where(seen, curves - np.interp(given, points, model.mean), 0.0) / model.scale
    scores = np.empty((len(curves), size))
    # Both ways give the same scores. The first is quicker for a row with few holes.
    few = np.count_nonzero(~seen, axis=1) < size
    if few.any():
        scores[few] = _scores_by_holes(model, basis, ~seen[few], centred[few])
    if not few.all():
        scores[~few] = _expected_scores(model, _patterns(basis, seen[~few]), centred[~few] @ basis)
    smooth = scores @ basis.T
    places = np.interp(given, points, np.arange(points.size))
    rows, columns = _cells(wanted)
    carried = _carry_remainder(centred - smooth, seen, places, rows, columns, model.correlation)
    if given is not points:
        smooth = scores @ bsplines(model.knots, size, points).T
    return model.mean[columns] + model.scale * (smooth[wanted] + carried)


def _basis_size(seen: np.ndarray) -> int:
    """Returns about one spline per point of a typical row, or half if rows share few points."""
    typical = np.median(seen.sum(axis=1)) * (1 + seen.mean()) / 2
    return int(min(seen.any(axis=0).sum(), _MOST_FUNCTIONS, max(4, round(typical))))


def _patterns(basis: np.ndarray, seen: np.ndarray) -> _Patterns:
    """Returns the patterns of a (row, point) mask `seen`, for a (point, function) `basis`."""
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
    size, distinct = basis.shape[1], seen[first].astype(float)
    grams = np.zeros((len(first), size, size))
    # B-splines overlap only their neighbours, so B'B is a band.
    for lag in range(min(DEGREE + 1, size)):
        i = np.arange(size - lag)
        band = distinct @ (basis[:, : size - lag] * basis[:, lag:])
        grams[:, i, i + lag] = grams[:, i + lag, i] = band
    return _Patterns(grams, of_row)


def _precisions(loadings: np.ndarray, noise: float, patterns: _Patterns) -> np.ndarray:
    """Returns each pattern's posterior precision of the standardised scores L⁻¹a."""
    return np.eye(len(loadings)) + (loadings.T / noise) @ patterns.grams @ loadings


def _scores_by_holes(
    model: GapModel, basis: np.ndarray, holes: np.ndarray, centred: np.ndarray
) -> np.ndarray:
    """Returns the (row, function) expected scores, by solving one equation for each hole.


    A hole's expected value is the one that the smoother of whole rows leaves unchanged.
    """
    left, strengths, right = np.linalg.svd(basis @ model.loadings, full_matrices=False)
    gains = strengths / (strengths**2 + model.noise)
    coordinates, counts = centred @ left, np.count_nonzero(holes, axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        at_holes = left[_cells(holes[rows])[1].reshape(-1, count)]
        smoother = at_holes * (gains * strengths)
        system = np.eye(count) - smoother @ at_holes.swapaxes(1, 2)
        values = np.linalg.solve(system, smoother @ coordinates[rows, :, None])
        coordinates[rows] += (values.swapaxes(1, 2) @ at_holes)[:, 0]
    return coordinates * gains @ right @ model.loadings.T


def _expected_scores(model: GapModel, patterns: _Patterns, products: np.ndarray) -> np.ndarray:
    """Returns the means of `_condition`, sparing its covariances where few rows share a pattern."""
    loadings, noise = model.loadings, model.noise
    if 2 * len(patterns.grams) < len(products):
        return _condition(loadings, noise, patterns, products)[0]
    precisions = _precisions(loadings, noise, patterns)[patterns.of_row]
    return (
        np.linalg.solve(precisions, (products @ loadings)[..., None])[..., 0] @ loadings.T / noise
    )


def _condition(
    loadings: np.ndarray, noise: float, patterns: _Patterns, products: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's expected scores given its points, and each pattern's covariance of them.

    `products` is (row, function): B'x over the points that the row has.
    """
    spread = loadings @ np.linalg.solve(_precisions(loadings, noise, patterns), loadings.T[None])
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
    """Returns the expected remainder in each wanted cell, from the nearest seen point on each side.


    `places` and `wanted` count steps of the model's grid; `rows` goes with `wanted`.
    """
    left, right = _neighbours(seen, rows, np.searchsorted(places, wanted + 1e-6, "right"))

    def weight_and_value(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = np.abs(places[column] - wanted)
        weight = np.where(column < 0, 0.0, rho ** np.where(gap < 1e-6, 0, gap))
        return weight, remainder[rows, column]

    (near, before), (far, after) = weight_and_value(left), weight_and_value(right)
    return (near * (1 - far**2) * before + far * (1 - near**2) * after) / (1 - (near * far) ** 2)
