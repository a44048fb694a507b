"""A program's own likelihood, as a function of one row's predictor and of its own parameters.

The program is run on a design of a single row whose effects are all zero, so that its intercept is
that row's predictor. JAX maps this over rows and over values of the parameters. A density found
this way cannot depend on other rows, or on how the predictor was made. `verification.py` checks
that the program's density on the whole design does not either.

The *hierarchy* is the sites that make the predictor, which `HIERARCHY_SITES` lists. The *own
parameters* are all other latent sites, such as the shape of a Gamma. VEM works with their
*free* values: one unconstrained vector, which NumPyro's bijections map to the sites.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import biject_to

from curvesift.errors import ProgramError
from curvesift.model.families._base import Rows
from curvesift.model.families._programmed import Outline
from curvesift.model.reading.tracing import (
    Program,
    Trace,
    core,
    kind_of_values,
    row_log_density,
    trace_at,
    unmasked,
)
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS, plain_forms
from curvesift.terms.layout import Array
from curvesift.terms.noise import Noise

HIERARCHY_SITES = frozenset(
    {"theta", "z", "slab_rate", "lambda2", "tau2", "b", "form", OWN_INDICATORS}
    | {"intercept", "omega2", "group_effect"}
)
Values = Mapping[str, Array]

# Compiled functions by their code. A program may close over anything, so it is no key itself.
_COMPILED: dict[str, Any] = {}
_MOST_COMPILED = 64


class Constrained(NamedTuple):
    """The own parameters at some free values.

    `values` maps their sites' names to values, and `log_prior` includes `log_jacobian`.
    `log_sigma2` is the logarithm of σ², where σ is the scale against which the program measures its
    effects.
    """

    values: dict[str, Array]
    log_prior: Array
    log_sigma2: Array
    log_jacobian: Array


def outline_of(design: Design) -> Outline:
    numbers = design.n_obs, design.response_mean, design.response_sd, design.noise.spread
    return Outline(
        design.names, design.always, design.n_groups, design.noise.is_weighted, *map(float, numbers)
    )


def own_parameters(trace: Trace) -> dict[str, dist.Distribution]:
    """Return the prior of each latent site that is outside the hierarchy."""
    return {
        name: site["fn"]
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"] and name not in HIERARCHY_SITES
    }


def observed_log_density(trace: Trace) -> Array:
    """Return each row's log density, summed over the response and any `numpyro.factor`."""
    sampled = (site for site in trace.values() if site["type"] == "sample")
    return sum(row_log_density(site) for site in sampled if site["is_observed"])


class RowLikelihood:
    """One program's likelihood, compiled by JAX. Its methods take and return NumPy arrays.

    In their arguments, `values` maps each own parameter to its values along a leading axis. One set
    of those values is called a *point*.
    """

    def __init__(self, program: Program, outline: Outline) -> None:
        self.program, self.outline = program, outline
        with jax.enable_x64(True), np.errstate(all="ignore"):
            trace = self.trace({})
            self.shapes = {
                name: biject_to(prior.support).inverse_shape(np.shape(trace[name]["value"]))
                for name, prior in own_parameters(trace).items()
            }
        self.size = sum(map(math.prod, self.shapes.values()))
        self.kind_of_values = kind_of_values(trace["y"])
        self._functions: dict[tuple, Any] = {}

    def __reduce__(self) -> tuple:
        return RowLikelihood, (self.program, self.outline)

    def trace(self, values: Values) -> Trace:
        """Run the program for an arbitrary row, at one value of each own parameter."""
        return self._run(values, np.float64(0.5), *map(np.array, (1.0, 1.0, False, 1.0)))

    def parameters(self, free: np.ndarray) -> Constrained:
        """Apply `constrain` to each row of `free`."""
        return self._call("parameters", jax.vmap(self.constrain), free)

    def log_density(self, values: Values, predictor: np.ndarray, y: Array, rows: Rows) -> Array:
        """Return the log densities as (point, k, row), for k predictors of each row.

        `predictor` has that shape too, or is (k, row) and then serves all points.
        """
        over_rows = jax.vmap(self._log_density, (None, 0, 0, 0, 0, 0))
        over_k = jax.vmap(over_rows, (None, 0, None, None, None, None))
        if not values:
            predictor = predictor.reshape(-1, *predictor.shape[-2:])
        axes = (0, 0 if predictor.ndim == 3 else None, None, None, None, None)
        per_row = _per_row(y, rows, predictor.shape[-1])
        return self._call("density", jax.vmap(over_k, axes), values, predictor, *per_row)

    def simulate(self, values: Values, predictor: np.ndarray, rows: Rows, seed: int = 0) -> Array:
        """Return new responses, their means and the likelihood's `loc`, for (point, row)
        predictors.

        The last two are NaN where NumPyro has none. With `seed` 0 all rows take the same random
        numbers, so that a row's prediction does not depend on the rows beside it.
        """

        def simulate(values: Values, predictor: Array, keys: Array, *row: Array) -> Array:
            over_rows = jax.vmap(self._simulate, (None, 0, 0, 0, 0, 0, 0))
            return jax.vmap(over_rows, (0, 0, 0, None, None, None, None), 1)(
                values, predictor, keys, *row
            )

        shape = (len(predictor), predictor.shape[1] if seed else 1, 2)
        keys = np.random.default_rng(seed).integers(2**32, size=shape, dtype=np.uint32)
        keys, per_row = (
            np.broadcast_to(keys, (*predictor.shape, 2)),
            (1.0, rows, predictor.shape[1]),
        )
        drawn = self._call("simulate", simulate, values, predictor, keys, *_per_row(*per_row))
        return np.stack([each.T for each in drawn])

    def by_site(self, free: Array) -> dict[str, Array]:
        """Split a vector of free values into the part of each site."""
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())])
        sites = enumerate(self.shapes.items())
        return {name: free[ends[i] : ends[i + 1]].reshape(shape) for i, (name, shape) in sites}

    def constrain(self, free: Array) -> Constrained:
        """Map one vector of free values to the own parameters."""
        parts, log_jacobians = self.by_site(free), []

        def value_of(name: str, site: Mapping[str, Any]) -> Array:
            transform, part = biject_to(site["fn"].support), parts[name]
            log_jacobians.append(jnp.sum(transform.log_abs_det_jacobian(part, transform(part))))
            return transform(part)

        trace = self.trace({name: partial(value_of, name) for name in parts})
        values = {name: trace[name]["value"] for name in parts}
        log_prior = sum(jnp.sum(trace[name]["fn"].log_prob(values[name])) for name in parts)
        scale = jnp.ravel(core(trace["b"]["fn"]).scale)[0]
        log_jacobian = jnp.asarray(sum(log_jacobians), float)
        return Constrained(values, log_prior + log_jacobian, 2 * jnp.log(scale), log_jacobian)

    def _log_density(self, values: Values, predictor: Array, *row: Array) -> Array:
        return jnp.sum(observed_log_density(self._run(values, predictor, *row)))

    def _simulate(self, values: Values, predictor: Array, key: Array, *row: Array) -> list[Array]:
        response = unmasked(self._run(values, predictor, *row)["y"]["fn"])
        try:
            mean = response.mean
        except NotImplementedError:
            mean = np.nan
        try:
            new = response.sample(key)
        except NotImplementedError as error:
            raise ProgramError(
                f"The {type(response).__name__} of the site 'y' cannot be drawn from, so the fit "
                "could not predict. Give it a `sample` method."
            ) from error
        is_real = response.support is dist.constraints.real
        found = new, mean, getattr(response, "loc", np.nan) if is_real else np.nan
        return [jnp.asarray(each, float).reshape(()) for each in found]

    def _run(self, values: Values, predictor: Array, *row: Array) -> Trace:
        """Run the program on a design of one row, which has this predictor."""
        y, exposure, censored, weight = (each[None] for each in row)
        outline, count, first = self.outline, len(self.outline.names), np.zeros(1, dtype=int)
        noise = Noise(weight, first, np.ones(1), outline.spread, outline.is_weighted, False)
        design = Design(
            matrix=np.zeros((1, count)),
            n_obs=outline.n_obs,
            response_mean=outline.response_mean,
            response_sd=outline.response_sd,
            exposure=exposure,
            censored=censored,
            group=first,
            noise=noise,
            terms=plain_forms((1,) * count),
            names=outline.names,
            sizes=(1,) * count,
            always=outline.always,
            n_groups=outline.n_groups,
            shape="local",
        )
        # τ² is 1 under either kind of slab, which leaves σ as the scale of b.
        hierarchy = {"lambda2": np.full(count, 2.0), "tau2": np.ones(count), "b": np.zeros(count)}
        hierarchy |= {"group_effect": np.zeros(outline.n_groups), "intercept": predictor}
        return trace_at(self.program, design, y, {**values, **hierarchy})

    def _call(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call `function`, compiled once for each shape of its arguments."""
        key = (name, *map(np.shape, jax.tree.leaves(arguments)))
        with jax.enable_x64(True):
            if key not in self._functions:
                lowered = jax.jit(function, keep_unused=True).lower(*arguments)
                code = f"{lowered.in_tree}{lowered.out_tree}{lowered.as_text()}"
                if code not in _COMPILED:
                    if len(_COMPILED) >= _MOST_COMPILED:
                        _COMPILED.clear()
                    _COMPILED[code] = lowered.compile()
                self._functions[key] = _COMPILED[code]
            return jax.tree.map(np.asarray, self._functions[key](*arguments))


def _per_row(y: Array, rows: Rows, count: int) -> list[np.ndarray]:
    """Return the response, exposure, censoring and weight of each of `count` rows.

    They are copies, because JAX caches an array's conversion to one precision.
    """
    kinds = (y, float), (rows.exposure, float), (rows.censored, bool), (rows.weights, float)
    return [np.full(count, values, dtype=kind) for values, kind in kinds]
