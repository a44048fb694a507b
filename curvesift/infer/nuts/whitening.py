"""The coordinates in which NUTS moves, and the model's density in them.

The model is a NumPyro *program*, and its *sites* are its named variables. The design's columns W
have the coefficients Mb, where M encodes a prior on the shape of each effect. The indicators z say
which covariates are included.

In the program's own coordinates, b is a funnel when its covariate is out and a narrow ridge when it
is in, so no step size suits both and an indicator can hardly change. NUTS therefore moves a
*position* ε that is roughly standard normal. A Gaussian approximation of the likelihood (from
`pilot.py`) gives b, given z and the scales, a conditional mean m and a precision LL'. Then

    b = m + L'⁻¹ ε,

and likewise for the intercept and the group effects. Every other continuous site is merely mapped
to the real line. This is a change of variables with its Jacobian: a poor approximation costs time,
never correctness.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import log_density

from curvesift.model.reading.tracing import Program, Trace, core, unmasked
from curvesift.terms.design import Design, static
from curvesift.terms.forms import OWN_INDICATORS
from curvesift.terms.layout import Array, included

Position = dict[str, Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The program, its arguments, and its likelihood approximated as weighted least squares.

    Below, Q is the rows' precision matrix when the likelihood's scale is 1, and X is W with a
    column of ones if the intercept is whitened.

    Attributes:
        weighted: QX, as (row, column).
        gram: X'QX.
        group_columns: the sums of QX within groups, as (group, column).
        weights: Q times a vector of ones.
        response: the rows' working response; with several linear predictors, (predictor, row).
        maps: M as one matrix, if the program draws no form (a choice of basis and shape prior).
        scales: (term, form), a log λ² that suits each form. λ² sets the size of a term's b.
        start: the position near which chains start.
        by_variance: whether the likelihood's scale is read from the site sigma2, rather than
            from the distribution of y.
        is_fixed: whether Q and the response are used as they are, with no regard to the current
            scale and location of y.
        whitened: the names of the sites that the approximation maps to.
    """

    design: Design
    y: Array
    weighted: Array
    gram: Array
    group_columns: Array
    weights: Array
    response: Array
    maps: Array
    scales: Array
    start: Position
    by_variance: bool = static()
    is_fixed: bool = static()
    whitened: tuple[str, ...] = static()
    program: Program = static()


class Given(NamedTuple):
    """The discrete sites, the M that they imply, and the target's products for the columns XM."""

    sites: dict[str, Array]
    maps: Array
    gram: Array
    group_columns: Array


def given(target: Target, sites: dict[str, Array]) -> Given:
    """Return what stays fixed while the discrete sites have these values."""
    maps, design = target.maps, target.design
    if target.whitened and "form" in sites:
        own = design.terms.mapped(jnp.eye(design.n_columns), sites["form"]).T
        maps = jnp.asarray(maps).at[: design.n_columns, : design.n_columns].set(own)
    return Given(sites, maps, maps.T @ target.gram @ maps, target.group_columns @ maps)


def constrain(target: Target, position: Position, held: Given) -> tuple[dict[str, Array], Array]:
    """Return the values of the program's sites at a position, and the log Jacobian of that map."""
    values, log_jacobians = dict(held.sites), []

    def choose(site: dict[str, Any]) -> Array:
        name = site["name"]
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if name in target.whitened:
            return jnp.zeros(site["fn"].shape())
        if name not in held.sites:
            free = position[name]
            if isinstance(core(site["fn"]), dist.Exponential):
                # Measured against its rate, a local scale no longer depends on λ².
                free = free - jnp.log(core(site["fn"]).rate)
            transform = biject_to(site["fn"].support)
            values[name] = transform(free)
            log_jacobians.append(transform.log_abs_det_jacobian(free, values[name]).sum())
        return values[name]

    program = handlers.substitute(target.program, substitute_fn=choose)
    trace = handlers.trace(program).get_trace(target.design, target.y)
    if target.whitened:
        located, log_jacobian = _unwhiten(target, trace, position, held)
        return values | located, sum(log_jacobians) + log_jacobian
    return values, sum(log_jacobians)


def potential(target: Target, held: Given, position: Position) -> Array:
    """Return NUTS's potential energy: minus the log joint density in the whitened coordinates."""
    values, log_jacobian = constrain(target, position, held)
    joint, _ = log_density(target.program, (target.design, target.y), {}, values)
    return -joint - log_jacobian


def _unwhiten(
    target: Target, trace: Trace, position: Position, held: Given
) -> tuple[dict[str, Array], Array]:
    """Return the values m + L'⁻¹ε of the whitened sites, and the log Jacobian of that map.

    `trace` is a run of the program with those sites at zero, which supplies their prior scales.
    """
    design, likelihood = target.design, unmasked(trace["y"]["fn"])
    variance = (
        trace["sigma2"]["value"] if target.by_variance else getattr(likelihood, "scale", 1.0) ** 2
    )
    noise_precision, response = (
        1 / jnp.mean(variance),
        target.response - getattr(likelihood, "loc", 0),
    )
    if target.is_fixed:
        noise_precision, response = jnp.ones(()), target.response
    prior_sd, each = _shared_scale(trace["b"]), target.response.shape[:-1]
    # `free` has one entry if the intercept is whitened, under a flat prior, and otherwise none.
    free = np.ones(target.gram.shape[0] - design.n_columns)
    scale = jnp.concatenate([prior_sd, free / jnp.sqrt(noise_precision * target.weights.sum())])
    z, own = included(held.sites["z"], design.always), held.sites.get(OWN_INDICATORS, np.zeros(0))
    on = design.terms.per_column(design.terms.on(z, own))
    # A column that is off drops out of the likelihood, which leaves its b with the prior.
    used = scale * jnp.concatenate([on, free])
    gram, products = (
        noise_precision * held.gram,
        noise_precision * response @ target.weighted @ held.maps,
    )
    if grouped := "group_effect" in target.whitened:
        # Integrate the group effects out here. They are placed afterwards, given b.
        totals, sums = (
            jax.ops.segment_sum(noise_precision * rows.T, design.group, design.n_groups).T
            for rows in (target.weights, target.weights * response)
        )
        precision = totals + _shared_scale(trace["group_effect"]) ** -2
        loading = noise_precision * held.group_columns / precision[:, None]
        gram, products = (
            gram - noise_precision * held.group_columns.T @ loading,
            products - sums @ loading,
        )
    prior_precision = np.diag(np.append(np.ones(design.n_columns), 0 * free))
    factor = jnp.linalg.cholesky(gram * jnp.outer(used, used) + prior_precision)
    standard = position["b"]
    if free.size:
        standard = jnp.concatenate([standard, position["intercept"][..., None]], axis=-1)
    centred = solve_triangular(factor, (used * products).T, lower=True) + standard.T
    unit = solve_triangular(factor, centred, lower=True, trans="T").T
    located = {"b": (scale * unit)[..., : design.n_columns]}
    log_jacobian = jnp.log(scale / jnp.diag(factor)).sum()
    if free.size:
        located["intercept"] = (scale * unit)[..., -1]
    if grouped:
        own = position["group_effect"] / jnp.sqrt(precision)
        located["group_effect"] = sums / precision - (used * unit) @ loading.T + own
        log_jacobian -= jnp.log(precision).sum() / 2
    return located, np.prod(each) * log_jacobian


def _shared_scale(site: Mapping[str, Any]) -> Array:
    """The scale of each column of a normal site. Of several predictors, the first's serves all."""
    return jnp.atleast_2d(jnp.broadcast_to(core(site["fn"]).scale, site["fn"].shape()))[0]
