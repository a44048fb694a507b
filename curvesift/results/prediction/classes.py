"""Predict the probability of each of several classes, by averaging over posterior draws.

`predictor.py` treats a row's linear predictor as normal for other responses, but that would not do
here. Where classes are far apart, the size of the effects is far less certain than their direction,
and only the direction can change a row's class.
"""

import math

import numpy as np

from curvesift.data.chunks import batches
from curvesift.model.families._base import Rows
from curvesift.results.prediction.fitted_rows import NEW_GROUP
from curvesift.results.result import Result

# These leave a probability a Monte Carlo error of at most 0.016, and mostly of a few thousandths.
_MOST_DRAWS = 1_000
# The key of a fit's calibration slope among its settings.
SLOPE = "calibration_slope"


def calibrated(found: np.ndarray, slope: float) -> np.ndarray:
    """Returns `found` with its estimated log-odds multiplied by `slope`.

    `found` holds the estimate, lower and upper probability, as (3, row, class), or as (3, row) for
    the second of two classes. The interval is widened where it would miss the new estimate.
    """
    if slope == 1:
        return found
    powers = found[0] ** slope
    others = (1 - found[0]) ** slope + powers if found.ndim == 2 else powers.sum(axis=1)[:, None]
    estimate = powers / others
    return np.stack([estimate, np.minimum(found[1], estimate), np.maximum(found[2], estimate)])


class ClassDraws:
    """A thinned set of the posterior draws, from which class probabilities are predicted.

    Only the design columns `used` are kept, since the others are zero in every draw.
    """

    def __init__(self, result: Result, used: np.ndarray) -> None:
        draws, self.family = result.posterior.draws, result.family
        self.used = used
        step = math.ceil(math.prod(draws.shape) / _MOST_DRAWS)

        def kept(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, *values.shape[2:])[::step]

        self.coefficients = kept(draws.coefficients)[..., used]
        self.intercept = kept(draws.intercept)
        self.group_effect = None if draws.group_effect is None else kept(draws.group_effect)
        self.rows = Rows(
            1.0, False, cutpoints=None if draws.cutpoints is None else kept(draws.cutpoints)
        )
        # The same for every row, so that none depends on which others are predicted with it.
        self.noise = np.random.default_rng(0).normal(size=(*self.intercept.shape, 1))

    def interval(
        self, matrix: np.ndarray, group: np.ndarray, further: np.ndarray, tails: np.ndarray
    ) -> np.ndarray:
        """Returns the estimate, lower and upper probability, as (3, row, class).

        Args:
            matrix: the design matrix, as (row, column).
            group: each row's group number, or `NEW_GROUP`.
            further: each row's predictor variance that the draws lack, such as a new group's.
            tails: the two quantiles that bound the interval.
        """
        found, flat = [], self.coefficients.reshape(self.intercept.size, -1)
        for rows in map(list, batches(range(len(matrix)), self.intercept.size)):
            predictor = (flat @ matrix[rows][:, self.used].T).reshape(*self.intercept.shape, -1)
            predictor += self.intercept[..., None] + self.noise * np.sqrt(further[rows])
            if self.group_effect is not None:
                predictor += self.group_effect[..., group[rows]] * (group[rows] != NEW_GROUP)
            chances = np.exp(
                self.family.log_probabilities(np.moveaxis(predictor, -1, 1), self.rows)
            )
            estimate, (lower, upper) = chances.mean(axis=0), np.quantile(chances, tails, axis=0)
            found.append([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
        return np.concatenate(found, axis=1)
