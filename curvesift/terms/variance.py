"""How the variance of a measurement's noise differs from row to row.

Relative to that of a usual row, row i's variance is

    exp(Σ its levels' effects + slope × its predictor) / weight^power.

The levels are those of some labels or factors, and the weight is the one that the user gave. A row
with missing values also has the variance that those leave in its predictor (see `unknowns.py`).
`infer/choosing/variance.py` estimates all this from the errors of rows that are left out. The fit
then takes the reciprocal as each row's weight, and a new row's interval uses it too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from curvesift.data.labels import batch_labels

Reader = Callable[[str], np.ndarray | None]
"""Gives the values of a label or a covariate in some rows, by its name; None if they lack it."""


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """All of it is plain data, and its fields are a file format.

    Attributes:
        levels: by the name of a label or a factor, each level's effect on the log variance.
        slope: that of the log variance in the predictor, or None if it does not follow it.
        reach: a low, a usual and a high value of the predictor. The factor is 1 at the usual one.
            Beyond the other two the variance stays as it is there.
        power: that of the user's weights, or None if they are taken as they were given.
        noise: the variance of a usual row, against which that of missing values is measured. It
            is None if missing values were given no variance.
        weights: those that the fitted rows were given in the end, or None if the user's stayed.
    """

    levels: dict[str, dict[str, float]] = field(default_factory=dict)
    slope: float | None = None
    reach: tuple[float, float, float] = (0.0, 0.0, 0.0)
    power: float | None = None
    noise: float | None = None
    weights: np.ndarray | None = None

    @property
    def follows(self) -> list[str]:
        """What the variance follows: the names of labels and factors, and other causes in words."""
        others = {"predictor": self.slope, "weights": self.power, "missing values": self.noise}
        return [*self.levels, *(name for name, value in others.items() if value is not None)]

    def of_labels(self, read: Reader, weights: np.ndarray) -> np.ndarray:
        """Returns each row's relative variance, as far as its levels and its weight decide it.

        A row whose level is unknown gets the mean of the levels' variances.
        """
        variance = weights ** -(1.0 if self.power is None else self.power)
        for name, effects in self.levels.items():
            by_level, values = np.exp(pd.Series(effects)), read(name)
            own = by_level.reindex(
                [None] * weights.size if values is None else batch_labels(values)
            )
            variance = variance * own.fillna(by_level.mean()).to_numpy()
        return variance

    def of_predictor(self, predictor: np.ndarray) -> np.ndarray:
        """Returns the factor by which each row's predictor multiplies its variance."""
        low, mean, high = self.reach
        return np.exp((self.slope or 0.0) * (predictor.clip(low, high) - mean))

    def row_weights(
        self, read: Reader, weights: np.ndarray, predictor: np.ndarray, unknown: np.ndarray
    ) -> np.ndarray:
        """Returns the weight that each row is fitted with. `unknown` is from its missing values."""
        variance = self.of_labels(read, weights) * self.of_predictor(predictor)
        return 1 / (variance + (unknown / self.noise if self.noise else 0.0))
