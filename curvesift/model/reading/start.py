"""Find the best fit of a user's own likelihood without any covariate. VEM starts from there.

Nothing is known of the link or of the units, so each coordinate is searched in turn over steps of
every size. The same steps show how wide the likelihood is.
"""

import numpy as np

from curvesift.model.families._base import Rows
from curvesift.model.families._programmed import Start
from curvesift.model.reading.likelihood import RowLikelihood

# Doubling steps from 10⁻¹² to 10¹², either way. The best of them closes two thirds of any gap.
_SIZES = 2.0 ** np.arange(-40, 41)
_STEPS = np.concatenate([_SIZES, -_SIZES, [0.0]])
# A start needs neither many rows, nor the last hundredth of a nat.
_ROWS, _LEAST_GAIN, _MOST_ROUNDS = 64, 0.01, 50


def null_fit(likelihood: RowLikelihood, y: np.ndarray, rows: Rows) -> Start | None:
    """Maximise the posterior over the intercept and the likelihood's own parameters.

    Returns None if no intercept gives every row a finite density.
    """
    some = np.lexsort((rows.censored, y))[np.linspace(0, y.size - 1, _ROWS).round().astype(int)]
    few = Rows(rows.exposure[some], rows.censored[some], rows.weights[some])

    def along(point: np.ndarray, axis: int) -> np.ndarray:
        """The log posterior after each step. A point is the intercept, then the free values."""
        points = point + _STEPS[:, None] * (np.arange(point.size) == axis)
        values, log_prior, *_ = likelihood.parameters(points[:, 1:])
        predictor = np.repeat(points[:, :1, None], _ROWS, axis=2)
        densities = likelihood.log_density(values, predictor, y[some], few)
        total = log_prior + y.size * densities.mean(axis=(1, 2))
        # Far out, rounding can make a density as high as it likes. No real one is e¹⁰⁰ per row.
        return np.where(total < 100 * y.size, total, -np.inf)

    point, best = np.zeros(1 + likelihood.size), -np.inf
    with np.errstate(all="ignore"):
        # The intercept of a measurement may lie many of its SDs from 0.
        median = np.append(np.median(y), point[1:])
        point = max(point, median, key=lambda each: along(each, 0).max())
        for _ in range(_MOST_ROUNDS):
            before = best
            for axis in range(point.size):
                totals = along(point, axis)
                step = _first_peak(totals)
                point[axis], best = point[axis] + _STEPS[step], totals[step]
            if not best - before > _LEAST_GAIN:
                break
        if not np.isfinite(best):
            return None
        # One SD from its peak, a normal log density has fallen by a half.
        falls = [y.size / 2] + [0.5] * likelihood.size
        widths = [_width(best - along(point, axis), fall) for axis, fall in enumerate(falls)]
    return Start(float(point[0]), widths[0], point[1:], np.array(widths[1:]))


def _first_peak(totals: np.ndarray) -> int:
    """Return the index of the best step before any fall. A higher one beyond may be an overflow."""
    best = _STEPS.size - 1
    for side in (np.arange(_SIZES.size), _SIZES.size + np.arange(_SIZES.size)):
        highest = np.maximum.accumulate(np.append(totals[-1], totals[side]))[1:]
        reached = side[np.cumsum(totals[side] < highest - _LEAST_GAIN) == 0]
        best = max([best, *reached.tolist()], key=totals.__getitem__)
    return best


def _width(drops: np.ndarray, fall: float) -> float:
    """Return the length of the shortest step that lowers the log posterior by `fall`."""
    return float(np.abs(_STEPS[drops >= fall]).min(initial=_SIZES[-1]))
