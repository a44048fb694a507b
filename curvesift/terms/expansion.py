"""The base class of all expansions: saved recipes that turn a variable into columns.

A variable's features are its complete numeric values in each row: a curve's grid points, a scalar's
one number, or an indicator for each level of a factor. An expansion is learnt from the fitted rows,
and then maps the features of any rows to centred columns of the design matrix. The subclasses are
in `bases/`. A fit keeps its expansions in order to predict, and saves them.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from curvesift.terms.source import Source


@dataclass(frozen=True, eq=False)
class Expansion:
    """One way to turn a variable's features into centred columns, learnt from the fitted rows.

    Attributes:
        slopes: (feature, column), the derivative of each column with respect to each feature,
            averaged over the fitted rows.
        readout: (feature, column), the slopes per unit of the grid. Multiplied by the columns'
            coefficients it gives the effect that users see, such as a curve β(t).
        stored_as: the name of the subclass in a saved fit.
    """

    slopes: np.ndarray
    readout: np.ndarray

    stored_as: ClassVar[str]

    @property
    def size(self) -> int:
        """The number of its columns."""
        return self.slopes.shape[1]

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        """Returns the (row, column) values for (row, feature) values of the variable `source`."""
        raise NotImplementedError

    def shifted(self, means: np.ndarray) -> Self:
        """Returns a copy whose columns are lower by `means`.

        Of a large table only some rows are learnt from, and this centres the columns on all. An
        expansion that is centred on all rows from the start need not override it.
        """
        return self

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray | None:
        """Returns, for each row, the prior variance of the effect that the columns cannot express.

        It widens the predictions of rows that are unlike all fitted ones. None means that the
        columns express the whole effect.
        """
        return None

    def amplitude(self, coefficients: np.ndarray) -> float:
        """Returns the variance that a `novelty` of 1 stands for, from (draw, column) coefficients.

        Where the coefficients are independent under the prior, that is their mean square.
        """
        return float(np.mean(coefficients**2))

    def describe(self) -> dict[str, Any]:
        """Returns the plain values from which `restore` rebuilds it. The keys are a file format."""
        raise NotImplementedError

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        raise NotImplementedError
