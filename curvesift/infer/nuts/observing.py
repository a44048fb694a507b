"""Read the quantities that a fit reports off a user's NumPyro program, at each NUTS draw.

NUTS (`engine.py`) accepts any *program*, which is a NumPyro model called with (design, y). It draws
the program's latent *sites*, or named variables. But a fit reports the same things whatever the
program: coefficients, an intercept, the noise's SD, and which *terms* (blocks of columns) are on.
So `observe` runs the program at one draw and takes these from its *trace*, NumPyro's record of
every site's value and distribution. `draws_of` turns the stacked records into `Draws`.

`likelihood_sites` and `require_weights` check a program before any sampling.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from curvesift.errors import ProgramError
from curvesift.infer.chains import Record, named
from curvesift.infer.draws import Draws, of_own_sites, of_terms
from curvesift.model.distributions import FamilyDistribution
from curvesift.model.reading.reader import is_conjugate_site
from curvesift.model.reading.tracing import (
    Program,
    Trace,
    family_of,
    row_log_density,
    trace_at,
    unmasked,
    with_predictors,
)
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS
from curvesift.terms.layout import Array, included

_REPORTED = ("z", "coefficients", "intercept", "group_effect")


def run_at(program: Program, design: Design, y: Array, values: Mapping[str, Array]) -> Trace:
    """Return the program's trace with its latent sites set to `values`."""
    return with_predictors(
        handlers.trace(handlers.substitute(program, values)).get_trace(design, y)
    )


def own_sites(trace: Trace) -> list[str]:
    """Name the latent and deterministic sites that this program adds to the usual ones."""
    return [
        name
        for name, site in trace.items()
        if name not in _REPORTED
        and (
            (site["type"] == "deterministic" and name != "tau2")
            or (
                site["type"] == "sample" and not site["is_observed"] and not is_conjugate_site(site)
            )
        )
    ]


def likelihood_sites(program: Program, design: Design, y: np.ndarray) -> list[str]:
    """Name 'y', and every other observed site or factor whose density changes with the response.

    They are found by running the program twice, with the response moved by one row.
    """
    first, second = (trace_at(program, design, each, {}) for each in (y, np.roll(y, 1)))
    names = []
    for name, site in first.items():
        if site["type"] != "sample" or not site["is_observed"]:
            continue
        density = row_log_density(site)
        if name == "y" or not np.array_equal(density, row_log_density(second[name])):
            if np.shape(density) != y.shape:
                raise ProgramError(
                    f"The site {name!r} is part of the likelihood, but its log density has shape "
                    f"{np.shape(density)}, so rows could not be scored. Give it one value for "
                    "each row, without summing them."
                )
            names.append(name)
    return names


def require_weights(program: Program, design: Design, y: np.ndarray, names: list[str]) -> None:
    """Refuse a program whose likelihood, the sites `names`, ignores the weights it was given."""
    if not design.noise.is_weighted:
        return
    doubled = replace(design, noise=replace(design.noise, weights=2 * design.noise.weights))
    first, second = (trace_at(program, each, y, {}) for each in (design, doubled))
    if all(np.array_equal(row_log_density(first[n]), row_log_density(second[n])) for n in names):
        raise ProgramError(
            "The fit has weights=, but the site 'y' does not use them. Divide its scale by the "
            "root of design.noise.weights, or fit without weights."
        )


def observe(
    program: Program, design: Design, y: Array, values: dict[str, Array]
) -> dict[str, Array]:
    """Return the record of one draw of the latent sites, `values`.

    A plain key is a variable of `Draws`. "site:name" is a latent site, and "own:name" is a site
    that only this program has.
    """
    trace = run_at(program, design, y, values)
    likelihood = unmasked(trace["y"]["fn"])
    record = {f"site:{name}": value for name, value in values.items()}
    record |= {f"own:{name}": jnp.asarray(trace[name]["value"]) for name in own_sites(trace)}
    record["coefficients"] = trace["coefficients"]["value"]
    for name, shapes in (
        ("theta", [(), (len(design.candidates),)]),
        ("lambda2", [(design.terms.count,)]),
    ):
        is_usual = name in trace and f"own:{name}" not in record
        if is_usual and jnp.shape(trace[name]["value"]) in shapes:
            record[name] = jnp.asarray(trace[name]["value"])
    first_row = design.matrix[0] @ record["coefficients"].T
    if design.n_groups:
        record["group_effect"] = trace["group_effect"]["value"]
        record["group_sd"] = _group_sd(program, design, y, values, trace)
        first_row += record["group_effect"].T[design.group[0]]
    if "intercept" in trace:
        record["intercept"] = jnp.asarray(trace["intercept"]["value"])
    elif hasattr(likelihood, "loc"):
        # The intercept is what the first row's mean has beyond its covariates and its group.
        record["intercept"] = jnp.ravel(likelihood.loc)[0] - first_row
    else:
        raise ProgramError("The program needs a site 'intercept', sampled or deterministic.")
    if isinstance(likelihood, FamilyDistribution) and likelihood.family.is_ordered:
        record["cutpoints"] = jnp.asarray(likelihood.rows.cutpoints)
    if design.noise.is_serial:
        record["rho"] = trace["rho"]["value"]
    if hasattr(likelihood, "scale"):
        record["sigma"] = jnp.mean(likelihood.scale * design.noise.weights**0.5)
    elif (family := family_of(trace["y"])) and family.variance_site in trace:
        record["sigma"] = jnp.mean(trace[str(family.variance_site)]["value"]) ** 0.5
    return record


def terms_on(design: Design, record: Record) -> np.ndarray:
    """Return whether each term is on, as (chain, draw, term), from the records of `observe`."""
    none = np.zeros((*record["coefficients"].shape[:2], 0))
    z = included(record.get("site:z", none), design.always)
    return design.terms.on(z, record.get(f"site:{OWN_INDICATORS}", none)) > 0


def draws_of(design: Design, record: Record) -> Draws:
    """Return `Draws` from the records of `observe`, stacked as (chain, draw, ...).

    Keys that begin with "stat:" are the sampler's statistics.
    """
    plain = {name: values for name, values in record.items() if ":" not in name}
    variables = of_terms(design.terms, terms_on(design, record), plain.pop("lambda2", None))
    return Draws.of(variables | plain | of_own_sites(named(record, "own:")), named(record, "stat:"))


def _group_sd(
    program: Program, design: Design, y: Array, values: dict[str, Array], trace: Trace
) -> Array:
    """Return the prior SD of a new group's random intercept.

    The site 'group_effect' may be sampled itself, or computed from sampled sites, as in a
    non-centred model. The scales of those sites are carried through to it by the delta method.
    """
    shape = jnp.shape(trace["group_effect"]["value"])
    scales = {
        name: unmasked(trace[name]["fn"]).scale * jnp.ones(shape)
        for name, value in values.items()
        if jnp.shape(value) == shape and hasattr(unmasked(trace[name]["fn"]), "scale")
        if unmasked(trace[name]["fn"]).support is dist.constraints.real
    }
    if not scales:
        raise ProgramError(
            "The site 'group_effect' is not made from a site with a scale for each group, so its "
            "SD cannot be told. Sample it from a Normal, or make it an SD times a standard Normal."
        )

    def effects(name: str, value: Array) -> Array:
        return run_at(program, design, y, values | {name: value})["group_effect"]["value"]

    steps = [jax.jvp(partial(effects, n), (values[n],), (scale,))[1] for n, scale in scales.items()]
    return jnp.sqrt(jnp.mean(sum(step**2 for step in steps)))
