"""What the Gibbs sampler holds. Terms are padded to one size, with columns of zeros."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from curvesift.design.design import static
from curvesift.design.layout import Array
from curvesift.design.noise import Noise
from curvesift.design.prepare import Prepared
from curvesift.inference.conjugate import Priors, gaussian_data, intercept_estimate, prior_fields
from curvesift.inference.hierarchy import Hierarchy


class Rows(NamedTuple):
    """Rows of independent noise, without the intercept. `leftover` is in every sum of squares."""

    matrix: Array
    response: Array
    leftover: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Constants(Priors):
    """The data and priors.

    Attributes:
        rows: the statistics; or, if there is a `row_noise`, the data's own rows.
        columns, maps: per form, its places in `rows.matrix`, whose last column is 0, and its M.
        forms, numbers, log_prior, scales: (term, choice): the form, its number in the program,
            its log probability, and a log λ² that suits it.
    """

    rows: Rows
    row_noise: Noise | None
    correlation: Array
    degrees_of_freedom: Array
    intercept: Array
    columns: Array
    maps: Array
    forms: Array
    numbers: Array
    log_prior: Array
    scales: Array
    bend_chance: Array
    is_bend: tuple[bool, ...] = static()
    has_forms: bool = static()
    freedom: float | None = static()

    @property
    def linear(self) -> np.ndarray:
        """Each covariate's first term."""
        return np.flatnonzero(~np.array(self.is_bend))

    @property
    def free(self) -> np.ndarray:
        """The terms whose indicators are the candidates' z."""
        return self.linear[self.candidates]

    def form_of(self, choice: Array) -> Array:
        return self.forms[jnp.arange(len(self.sizes)), choice]

    def real(self, choice: Array) -> Array:
        """(term, place): false on padding."""
        return self.columns[self.form_of(choice)] < sum(self.sizes)

    def on(self, z: Array) -> Array:
        """A bend is on only with its covariate."""
        return z & z[np.arange(len(self.sizes)) - np.array(self.is_bend)]


class State(NamedTuple):
    """Per term: its own indicator, its choice of form, and `tau2` and `b` by place."""

    z: Array
    choice: Array
    tau2: Array
    lambda2: Array
    slab_rate: Array
    b: Array
    sigma2: Array
    intercept: Array
    row_weights: Array
    rho: Array


def constants_of(hierarchy: Hierarchy, prepared: Prepared, scales: np.ndarray) -> Constants:
    """`scales` is (term, number of the form)."""
    design, statistics = prepared.design, prepared.statistics
    data = gaussian_data(hierarchy, statistics)
    rows = Rows(data.matrix, data.response, np.float64(data.leftover))
    if not hierarchy.has_plain_noise:
        rows = Rows(design.matrix, prepared.y, np.float64(0))
    bundles = list(chain(*hierarchy.bundles))
    width, counts = (
        max(b.size for b in bundles),
        [sum(b.numbers.size for b in own) for own in hierarchy.bundles],
    )
    columns, maps = (
        np.full((sum(counts), width), design.n_columns),
        np.zeros((sum(counts), width, width)),
    )
    for form, (bundle, linear) in enumerate((b, each) for b in bundles for each in b.maps):
        columns[form, : bundle.size] = bundle.start + np.arange(bundle.size)
        maps[form, : bundle.size, : bundle.size] = linear
    real = np.arange(max(counts)) < np.array(counts)[:, None]
    forms, numbers, log_prior = (
        np.zeros(real.shape, int),
        np.zeros(real.shape, int),
        np.full(real.shape, -np.inf),
    )
    forms[real], numbers[real] = (
        np.arange(sum(counts)),
        np.concatenate([b.numbers for b in bundles]),
    )
    log_prior[real] = np.concatenate([b.log_prior for b in bundles])
    return Constants(
        rows=rows._replace(matrix=np.pad(rows.matrix, ((0, 0), (0, 1)))),
        row_noise=None if hierarchy.has_plain_noise else design.noise,
        correlation=hierarchy.correlation,
        degrees_of_freedom=np.float64(data.degrees_of_freedom),
        intercept=np.float64(intercept_estimate(hierarchy, statistics)),
        columns=columns,
        maps=maps,
        forms=forms,
        numbers=numbers,
        log_prior=log_prior,
        scales=np.take_along_axis(scales, numbers, axis=1),
        bend_chance=hierarchy.bend_chance,
        is_bend=tuple(hierarchy.is_bend.tolist()),
        has_forms="form" in hierarchy.event_dims,
        freedom=hierarchy.family.freedom,
        **prior_fields(hierarchy, statistics),
    )


def coefficients_of(c: Constants, state: State) -> Array:
    """Those of the design's columns, and a last 0."""
    form = c.form_of(state.choice)
    mapped = jnp.einsum("jkl,jl->jk", c.maps[form], state.b * c.on(state.z)[:, None])
    return jnp.zeros(sum(c.sizes) + 1).at[c.columns[form]].add(mapped)
