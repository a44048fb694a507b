"""Columns that are linear in a curve once the curve is corrected for light scatter.

The correction is the standard normal variate (SNV): each row's curve less its own mean along the
grid, over its own SD. It removes an offset and a gain that differ from row to row. Under flexible
effects, `terms/catalogue.py` offers a corrected twin of each basis of a curve's linear term.

The class is an `Expansion`: a saved recipe that turns (row, grid point) features into centred
columns of the design matrix.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from curvesift.terms.bases.view import View, average_slopes, per_unit
from curvesift.terms.expansion import Expansion
from curvesift.terms.source import Source


@dataclass(frozen=True, eq=False)
class Corrected(Expansion):
    """The recipe. Its `view` corrects the rows and projects them on a basis, which gives the
    columns.

    They are not linear in the raw curve, so the effect is shown by their mean slopes against it.
    """

    view: View

    stored_as = "corrected"

    @classmethod
    def learn(cls, view: View, features: np.ndarray, source: Source, period: float | None) -> Self:
        """Returns the recipe with its slopes, averaged over the fitted (row, grid point)
        `features`.

        A `period` says that the grid's two ends meet.
        """
        # The columns are the coordinates themselves, so each row's gradient is the identity.
        identity = np.eye(view.centre.size)
        slopes = average_slopes(
            view,
            features,
            source,
            mean=lambda weights: weights.mean() * identity,
            along=lambda u: u,
        )
        return cls(slopes=slopes, readout=per_unit(slopes, source, period), view=view)

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        return self.view(features, source)

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, view=replace(self.view, centre=self.view.centre + means))

    def describe(self) -> dict[str, Any]:
        return {"slopes": self.slopes, "readout": self.readout, "view": self.view.describe()}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        view = View.restore(description["view"])
        return cls(description["slopes"], description["readout"], view)
