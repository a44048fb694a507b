"""Two stand-in families for a user's program that NUTS has fitted, and `restore_family`.

Results ask a family for predictions and scores. If a program's likelihood is no named family, and
VEM cannot read it either, it gets one of the two here, which have no density.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from curvesift.model.families import family_named
from curvesift.model.families._base import Family, Forecast
from curvesift.model.families._links import UNKNOWN
from curvesift.model.families._programmed import Programmed
from curvesift.model.families._transformed import Transformed

# All the draws of the noise for this many rows take some tens of MB.
_ROWS_PER_BATCH = 2_000


@dataclass(eq=False)
class Additive(Family):
    """The predictor plus noise that has one distribution for all rows. `noise` holds its draws."""

    noise: np.ndarray
    name = "additive"
    is_named = False
    fits_by_vem = False

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        noise, sd = self.noise.ravel(), np.sqrt(forecast.variance)
        normal = np.random.default_rng(0).normal(size=noise.size)
        batches = np.array_split(sd, -(-sd.size // _ROWS_PER_BATCH))
        ends = [np.quantile(noise + b[:, None] * normal, tails[:, 0], axis=1) for b in batches]
        return np.vstack([forecast.mean, forecast.mean + np.hstack(ends)])


@dataclass(eq=False)
class Custom(Family):
    """Any other likelihood. Only running the program predicts its responses."""

    values: str = "real"
    name = "custom"
    link = UNKNOWN
    is_named = False
    needs_program = True
    fits_by_vem = False


def restore_family(description: dict[str, Any]) -> Family:
    """Rebuild the family of a saved fit from what its `describe` returned."""
    fields = dict(description)
    name = fields.pop("name")
    unnamed: dict[str, Any] = {
        Additive.name: Additive,
        Custom.name: Custom,
        Programmed.name: Programmed.restored,
        "transformed": Transformed,
    }
    if name in unnamed:
        return unnamed[name](**fields)
    family: Any = family_named(name)
    if "codes" in fields:
        return family.for_classes(tuple(fields["codes"]))
    return replace(family, **fields) if fields else family
