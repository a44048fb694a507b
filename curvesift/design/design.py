"""The Design: everything a NumPyro program is told about the data."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from curvesift.design.layout import Array, included, layout_of

_PER_ROW = ("matrix", "exposure", "censored", "group")


def static() -> Any:
    """A dataclass field that JAX compiles into a function rather than passes to it."""
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """The first argument of a program. Each covariate is a group of centred columns.

    Attributes:
        matrix: (row, column). Of data larger than memory it holds the first rows only.
        n_obs: the number of rows in the data.
        response_mean, response_sd: of the response.
        exposure, censored, group: per row; ones, False and zeros when not given.
        names, sizes, always: per covariate, its name, its number of columns, and whether it is
            forced in.
        n_groups: the number of random intercepts, 0 without `group=`.
        shape: the shape prior chosen for this design.
    """

    matrix: Array
    n_obs: Array
    response_mean: Array
    response_sd: Array
    exposure: Array
    censored: Array
    group: Array
    shape_maps: dict[str, Array]
    names: tuple[str, ...] = static()
    sizes: tuple[int, ...] = static()
    always: tuple[bool, ...] = static()
    n_groups: int = static()
    shape: str = static()

    @property
    def candidates(self) -> tuple[str, ...]:
        """The covariates that have an indicator: all that are not forced in."""
        return tuple(n for n, forced in zip(self.names, self.always, strict=True) if not forced)

    @property
    def n_columns(self) -> int:
        return sum(self.sizes)

    def per_column(self, values: Array) -> Array:
        """Repeat one value per covariate for each of its columns."""
        return values[..., layout_of(self.sizes).owner]

    def switch(self, z: Array) -> Array:
        """0 or 1 for each column, from one indicator per candidate."""
        return self.per_column(included(z, self.always))

    def shaped(self, b: Array, shape: str = "auto") -> Array:
        """Map independent coefficients to ones that follow a shape prior, free of units."""
        weights = self.shape_maps[self.shape if shape == "auto" else shape]
        return (weights * b[..., layout_of(self.sizes).block_columns]) @ np.ones(max(self.sizes))


def structure_of(design: Design) -> tuple:
    """What decides which sites a program has."""
    return design.names, design.always, design.n_groups > 0


def take_rows(design: Design, rows: np.ndarray) -> Design:
    return replace(design, **{name: getattr(design, name)[rows] for name in _PER_ROW})
