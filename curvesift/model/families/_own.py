"""The likelihoods of users' programs that are none of the named families."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from curvesift.model.families import family_for, family_named
from curvesift.model.families._base import Family, Forecast, HeldOut
from curvesift.model.families._programmed import Programmed
from curvesift.model.families._transformed import Transformed

# Every draw for so many rows takes some tens of MB.
_ROWS_PER_BATCH = 2_000


@dataclass(eq=False)
class Additive(Family):
    """The predictor plus noise of any one distribution, of which `noise` holds draws."""

    noise: np.ndarray
    name = "additive"
    is_additive = True
    is_named = False
    fits_by_vem = False

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        noise, sd = self.noise.ravel(), np.sqrt(forecast.variance)
        normal = np.random.default_rng(0).normal(size=noise.size)
        batches = np.array_split(sd, -(-sd.size // _ROWS_PER_BATCH))
        ends = [np.quantile(noise + b[:, None] * normal, tails[:, 0], axis=1) for b in batches]
        return np.vstack([forecast.mean, forecast.mean + np.hstack(ends)])

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "noise": self.noise}


@dataclass(eq=False)
class Custom(Family):
    """A likelihood that only NUTS fits. It is scored as the family of the same `values` is."""

    values: str = "real"
    name = "custom"
    scale = "the program's predictor"
    is_named = False
    needs_program = True
    has_own_link = True
    fits_by_vem = False

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        return family_for("real" if self.values == "positive" else self.values).scores(held_out)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "values": self.values}


def restore_family(description: dict[str, Any]) -> Family:
    """Any family, from what its `describe` gave."""
    fields = dict(description)
    name = fields.pop("name")
    own: dict[str, Any] = {
        Additive.name: Additive,
        Custom.name: Custom,
        Programmed.name: Programmed.restored,
        "transformed": Transformed,
    }
    return own[name](**fields) if name in own else family_named(name).restore(fields)
