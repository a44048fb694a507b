"""Posterior draws as ArviZ's groups `posterior` and `sample_stats`, the same from every engine.

Bands, predictions, checks and the saved file are all computed from these and the design. The
coefficients are those of the design's centred columns; `results/arviz/` turns them into effects on
the user's grids. Every variable begins with the axes (chain, draw).

    included      per covariate, whether it is in; `bent` says whether its effect bends
    coefficients  per column of the design
    term_scale    per term, the prior SD √(2/λ²) of its coefficients, and 0 where it is off
    theta         the prior probability that a candidate is in
    sigma, rho    the SD of the whole noise, and its correlation over one usual step of time
    intercept, group_effect, group_sd, cutpoints

A variable that a model lacks is absent. A response with a predictor for each class gives the
coefficients, the intercept and the groups' effects one more axis, "predictor".
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:  # It imports JAX, which a saved fit does without.
    from curvesift.terms.forms import Forms

SAMPLE = ("chain", "draw")
PREDICTOR = "predictor"
# Variational draws are independent. They are laid out as chains because ArviZ expects some.
VARIATIONAL_CHAINS = 4
# A site of a user's program keeps its name after this prefix, so it cannot clash with the above.
_OWN = "own:"
# The axes after (chain, draw). A variable with fewer has the last ones.
_AXES = {
    "included": ("covariate",),
    "bent": ("covariate",),
    "coefficients": (PREDICTOR, "column"),
    "intercept": (PREDICTOR,),
    "group_effect": (PREDICTOR, "group"),
    "term_scale": ("term",),
    "theta": ("candidate",),
    "cutpoints": ("cut",),
}


def _variable(name: str) -> Any:
    """A property that gives this variable as a NumPy array, or None if the model lacks it."""
    return property(lambda draws: draws.values_of(name))


@dataclass(frozen=True, eq=False)
class Draws:
    posterior: xr.Dataset
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)

    included = _variable("included")
    bent = _variable("bent")
    coefficients = _variable("coefficients")
    intercept = _variable("intercept")
    term_scale = _variable("term_scale")
    theta = _variable("theta")
    sigma = _variable("sigma")
    rho = _variable("rho")
    group_effect = _variable("group_effect")
    group_sd = _variable("group_sd")
    cutpoints = _variable("cutpoints")

    @classmethod
    def of(
        cls,
        variables: Mapping[str, np.ndarray | None],
        sample_stats: Mapping[str, np.ndarray] | None = None,
        attrs: Mapping[str, float] | None = None,
    ) -> "Draws":
        """From arrays of the shape (chain, draw, ...). Variables that are None are left out."""
        posterior = {
            name: (_dimensions(name, values.ndim), values)
            for name, values in variables.items()
            if values is not None
        }
        stats = {name: (SAMPLE, values) for name, values in (sample_stats or {}).items()}
        return cls(xr.Dataset(posterior, attrs=attrs), xr.Dataset(stats))

    def values_of(self, name: str) -> np.ndarray | None:
        variable = self.posterior.variables.get(name)
        return None if variable is None else variable.data

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.included.shape[:2]

    @property
    def own_sites(self) -> dict[str, np.ndarray]:
        """The further sites of a user's program, such as the shape of a Gamma likelihood."""
        names = (str(name) for name in self.posterior.variables)
        return {n.removeprefix(_OWN): self.posterior[n].data for n in names if n.startswith(_OWN)}

    def select(self, **places: Any) -> "Draws":
        """Some of the draws, or one of the predictors, as in `xarray.Dataset.isel`."""
        return Draws(self.posterior.isel(places))

    def along(self, weights: np.ndarray) -> "Draws":
        """With one predictor, which is this weighted sum of the several."""
        summed = {
            name: (_dimensions(str(name), own.ndim - 1), np.tensordot(own.data, weights, (2, 0)))
            for name, own in self.posterior.variables.items()
            if PREDICTOR in own.dims
        }
        return Draws(self.posterior.drop_dims(PREDICTOR).assign(summed))


def _dimensions(name: str, count: int) -> tuple[str, ...]:
    axes = _AXES.get(name) or tuple(f"{name}_dim_{axis}" for axis in range(count - 2))
    return (*SAMPLE, *axes[len(axes) - (count - 2) :])


def of_terms(
    terms: "Forms", is_on: np.ndarray, lambda2: np.ndarray | None
) -> dict[str, np.ndarray | None]:
    """The variables that follow from which terms are on, and from their λ². Both are per term."""
    return {
        "included": terms.by_covariate(is_on),
        "bent": terms.bends(is_on),
        "term_scale": None if lambda2 is None else is_on * np.sqrt(2 / lambda2),
    }


def of_own_sites(sites: Mapping[str, np.ndarray]) -> dict[str, np.ndarray | None]:
    """The variables for the further sites of a user's program."""
    return {_OWN + name: values for name, values in sites.items()}


def as_chains(variables: Mapping[str, np.ndarray | None]) -> dict[str, np.ndarray | None]:
    """Lay out independent draws, which are given along the first axis, as (chain, draw, ...)."""
    return {
        name: values.reshape(VARIATIONAL_CHAINS, -1, *values.shape[1:])
        for name, values in variables.items()
        if values is not None
    }
