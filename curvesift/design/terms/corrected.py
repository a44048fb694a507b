"""Columns that are linear in a curve once its scatter is corrected."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from curvesift.design.source import Source
from curvesift.design.terms.term import Expansion
from curvesift.design.terms.view import View, average_slopes, per_unit


@dataclass(frozen=True, eq=False)
class Corrected(Expansion):
    view: View

    stored_as = "corrected"

    @classmethod
    def learn(cls, view: View, features: np.ndarray, source: Source, period: float | None) -> Self:
        identity = np.eye(view.centre.size)
        slopes = average_slopes(view, features, source, lambda c: c.mean() * identity, lambda u: u)
        return cls(slopes, per_unit(slopes, source, period), view)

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
