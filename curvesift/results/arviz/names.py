"""The names under which a fit's variables and dimensions appear in ArviZ and in a saved file.

They are the user's own names, changed only where netCDF forbids a character or so long a name, or
where a name clashes with another, such as a response called "intercept".
"""

import re

import numpy as np
import pandas as pd

from curvesift.data.columns import OBS
from curvesift.infer.draws import SAMPLE
from curvesift.results.classes import CLASS
from curvesift.results.result import Result
from curvesift.terms.source import Source

# The dimension of the cutpoints, each labelled with the class that begins there.
CUT = "next_class"
# NetCDF allows 256, and a name may yet gain underscores.
_MOST_BYTES = 240
_RESERVED = (*SAMPLE, OBS, "covariate", "group")
_RESERVED_VARIABLES = ("included", "intercept", "sigma", "group_effect", "group_sd")


class Names:
    """Gives out unique, legal names for one fit. A name that is taken gains an underscore.

    Attributes:
        response: the response's name.
        dimensions: for each covariate that has a grid or levels, the names of its dimensions.
        effects: for each covariate, the name of its effect, such as "beta_nir".

    The response, axes and effects come first and in one order, so that a loaded fit finds each
    under the name it was saved by, whichever of them its file holds.
    """

    def __init__(self, result: Result) -> None:
        self.taken = {*_RESERVED, *_RESERVED_VARIABLES}
        self.given: dict[tuple[str, str], str] = {}
        self.taken |= {
            name for name in ("rho", "bent") if getattr(result.posterior.draws, name) is not None
        }
        self.taken |= {CLASS, CUT, "cutpoints"} if result.family.has_class_axis else set()
        self.response = self(result.design.roles.response)
        self.dimensions: dict[str, list[str]] = {}
        self.effects: dict[str, str] = {}
        for source in result.design.sources:
            if source.kind != "scalar":
                own = (name or f"{source.name}_level" for name in source.user_axes())
                self.dimensions[source.name] = [self(name, "dimension") for name in own]
            self.effects[source.name] = self(f"beta_{source.name}", "effect")

    def __call__(self, name: str, role: str = "variable") -> str:
        """Returns the name to store `name` under; the same again for the same `role`."""
        if (name, role) not in self.given:
            legal = re.sub(r"[/\x00-\x1f]|^\.+$", "_", name) or "_"
            legal = legal.encode(errors="replace")[:_MOST_BYTES].decode(errors="ignore")
            while legal in self.taken:
                legal += "_"
            self.taken.add(legal)
            self.given[name, role] = legal
        return self.given[name, role]

    def axis(self, source: Source) -> dict[str, tuple]:
        """The dimensions of a covariate's effect with their coordinates; a scalar has none."""
        if source.kind == "scalar":
            return {}
        pairs = zip(self.dimensions[source.name], source.user_axes().values(), strict=True)
        return {name: (name, storable(labels), attrs) for name, (labels, attrs) in pairs}


def storable(values: np.ndarray) -> np.ndarray:
    """Returns `values` as netCDF can hold them: objects become text, and missing ones ""."""
    if values.dtype != object:
        return values
    return np.array([str(value) for value in np.where(pd.isna(values), "", values)])
