"""The Design: everything that a NumPyro program is told about the data, except the response.

`prepare.py` builds it, and every program, the user's own included, is called as `program(design,
y)`. Its matrix has a block of columns for each covariate: for a curve, its integrals against some
basis functions. A covariate's block is made of one or more terms, each of which is in the model or
out of it as a whole; `design.terms` describes them (see `forms.py`). A shape prior, such as
"smooth", is a prior covariance for a curve's coefficients.

The class is a JAX pytree, so it can be passed to compiled functions.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from curvesift.terms.choices import allow
from curvesift.terms.forms import Forms
from curvesift.terms.layout import Array, included, layout_of
from curvesift.terms.noise import Noise

MIXED = "mixed"
_PER_ROW = ("matrix", "exposure", "censored", "group")


def static() -> Any:
    """Returns a dataclass field that JAX compiles into a function rather than passes to it."""
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """The first argument of a program. Each covariate is a group of centred columns.

    Attributes:
        matrix: (row, column). Of data larger than memory it holds some of the rows only.
        n_obs: the number of rows in the data.
        response_mean, response_sd: of the response.
        exposure, censored, group: per row; ones, False and zeros when not given.
        noise: the rows' weights and order in time.
        terms: each covariate's blocks of columns, with their alternative forms.
        names, sizes, always: per covariate, its name, its number of columns, and whether it is
            forced in. Those of interactions, batches and drift, if asked for, follow theirs.
        n_groups: the number of random intercepts, 0 without `group=`.
        shape: the shape prior chosen for this design, or "mixed" if curves differ in it.
        classes: the codes 0, 1, ... of a response's classes, in the order of their first rows.
    """

    matrix: Array
    n_obs: Array
    response_mean: Array
    response_sd: Array
    exposure: Array
    censored: Array
    group: Array
    noise: Noise
    terms: Forms
    names: tuple[str, ...] = static()
    sizes: tuple[int, ...] = static()
    always: tuple[bool, ...] = static()
    n_groups: int = static()
    shape: str = static()
    classes: tuple[int, ...] = field(default=(), metadata={"static": True})

    @property
    def candidates(self) -> tuple[str, ...]:
        """The covariates that have an indicator: all that are not forced in."""
        return tuple(n for n, forced in zip(self.names, self.always, strict=True) if not forced)

    @property
    def n_columns(self) -> int:
        return sum(self.terms.sizes)

    def per_column(self, values: Array) -> Array:
        """Repeat one value per covariate for each of its columns."""
        return values[..., layout_of(self.sizes).owner]

    def switch(self, z: Array) -> Array:
        """Returns 0 or 1 for each column, from one inclusion indicator for each of `candidates`."""
        return self.per_column(included(z, self.always))

    def shaped(self, b: Array, shape: str = "auto") -> Array:
        """Map independent coefficients to ones that follow a shape prior, free of units."""
        shape = "auto" if shape == MIXED else shape
        allow("shapes", shape)
        return self.terms.mapped(b, self.terms.fixed(shape))


def structure_of(design: Design) -> tuple:
    """Returns a key that is equal for designs on which a program's sites have the same names."""
    noise, terms = design.noise, design.terms
    flags = noise.is_weighted, noise.is_serial, noise.kind, terms.kinds, terms.has_choice
    return design.names, design.always, design.n_groups > 0, len(design.classes), *flags


def take_rows(design: Design, rows: np.ndarray) -> Design:
    """Returns the design of some of the rows, without their weights or their order in time."""
    return with_rows(design, **{name: getattr(design, name)[rows] for name in _PER_ROW})


def with_rows(design: Design, **per_row: Array) -> Design:
    """Returns the design with other per-row fields. The new rows are independent and unweighted.

    Pass every field of `_PER_ROW`. `n_obs` stays that of the fitted data. A row that is its own
    `previous` follows no other.
    """
    count = len(per_row["matrix"])
    ones = np.ones(count)
    noise = replace(design.noise, weights=ones, previous=np.arange(count), gap=ones)
    return replace(design, noise=noise, **per_row)
