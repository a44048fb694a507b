"""How far a new curve lies from the fitted ones, both along their main directions and off them.

Let the centred fitted curves have the principal directions v_k, with the sums of squares l_k. A new
curve x, less their mean, has the scores t_k = v_k'x and the squared distance

    d² = Σ t_k² / (l_k + λ) + (|x|² − Σ t_k²) / λ.

Along the main directions, where l_k is far above λ, this is Hotelling's T². Off them it is the
squared residual Q, over λ. So a curve from another instrument is far away although each of its
values is usual, because no mixture of the fitted curves has its shape.

d² is also the leverage in a ridge regression, so the distance that each fitted curve would have had
as a new one is known exactly. Those distances set the limit, and no distribution is assumed.
"""

from typing import NamedTuple

import numpy as np

from curvesift.data.oddness import count_odd

# The directions are learnt from so many rows, which keeps them quick to find and small to save.
_LEARNING_ROWS = 100
# Fewer rows than these say too little of how far a usual one may lie.
_FEWEST_ROWS = 10
# λ is the sum of squares of the direction that comes after this share of them all.
_MAIN_SHARE = 0.25
# It is at least this share of the first direction's. Else simulated curves, which may have only a
# few directions, would be unusual once they had been rounded to three digits.
_LEAST_RIDGE = 1e-6
# The limit lies twice as far beyond the median distance as this quantile does: 3.3 SDs, if they are
# normal. If they have a long tail, it is the farthest curve's, which one new curve in n passes.
_USUAL_SHARE = 0.95


class Directions(NamedTuple):
    """What is kept of one covariate's fitted curves.

    Attributes:
        centre: their mean.
        loadings: (point, direction), each v_k times √(l_k / (l_k + λ)). Then λd² is |x|² less the
            squares of x's products with these.
        limit: the value of √λ d beyond which a curve is unusual.
    """

    centre: np.ndarray
    loadings: np.ndarray
    limit: float

    def distance(self, curves: np.ndarray) -> np.ndarray:
        """Of each of the complete (row, point) curves, in multiples of the limit."""
        centred = curves - self.centre
        scores = centred @ self.loadings
        squares = np.vecdot(centred, centred) - np.vecdot(scores, scores)
        return np.sqrt(np.maximum(squares, 0.0)) / self.limit


def directions_of(curves: np.ndarray) -> Directions | None:
    """Learn them from complete (row, point) curves. None if those are too few or all alike."""
    count = min(len(curves), _LEARNING_ROWS)
    is_learnt = np.isin(np.arange(len(curves)), np.linspace(0, len(curves) - 1, count).round())
    centre = curves[is_learnt].mean(axis=0)
    centred = curves[is_learnt] - centre
    if count < _FEWEST_ROWS or not np.ptp(centred, axis=0).any():
        return None
    squares, by_row = np.linalg.eigh(centred @ centred.T)
    rank = min(count - 1, curves.shape[1])
    squares, by_row = np.maximum(squares[::-1][:rank], 0.0), by_row[:, ::-1][:, :rank]
    ridge = max(squares[int(_MAIN_SHARE * rank)], _LEAST_RIDGE * squares[0])
    found = Directions(centre, centred.T @ by_row / np.sqrt(squares + ridge), 1.0)
    # Leaving a row out also moves the mean away from it, by the factor `shift`.
    leverage, shift = by_row**2 @ (squares / (squares + ridge)), count / (count - 1)
    if_left_out = shift * np.sqrt(ridge * leverage / (1 - shift * leverage))
    far = np.sort([*if_left_out, *found.distance(curves[~is_learnt])])[::-1]
    far = far[count_odd(far[:, None], far.size)[0] :]  # A typing error must not set the limit.
    limit = max(2 * np.quantile(far, _USUAL_SHARE) - np.median(far), far[0])
    return found._replace(limit=float(limit)) if limit > 0 else None
