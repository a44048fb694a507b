"""Run a NumPyro program once at chosen values, and look at the distributions of its sites.

A *site* is a named variable of the program. A *trace* maps each site's name to NumPyro's record of
it, in which "fn" is its distribution and "value" its value. The response is the site "y".
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions import biject_to, constraints

from curvesift.errors import InputError, ProgramError
from curvesift.model.distributions import FamilyDistribution
from curvesift.model.families import family_for
from curvesift.model.families._base import Family
from curvesift.model.reading.equivalents import recognise
from curvesift.terms.design import Design
from curvesift.terms.layout import Array
from curvesift.threads import PROGRAM_LOCK

Program = Callable[..., Any]
Trace = Mapping[str, Mapping[str, Any]]

_PLAIN_SUPPORTS = (constraints.real, constraints.positive, constraints.unit_interval)


def trace_at(program: Program, design: Design, y: Array, values: Mapping[str, Array]) -> Trace:
    """Run the program with its sites at `values`. Other latent sites get some valid value.

    A value may also be a function of its site.
    """

    def choose(site: dict[str, Any]) -> Array:
        if site["name"] in values and site["type"] != "deterministic":
            value = values[site["name"]]
            return value(site) if callable(value) else value
        if site["type"] != "sample" or site["is_observed"]:
            return None
        return _some_value(site["fn"], site["kwargs"]["sample_shape"])

    # NumPyro would validate every parameter with JAX, which takes most of a run and compiles.
    with PROGRAM_LOCK, numpyro.validation_enabled(False):
        trace = handlers.trace(handlers.substitute(program, substitute_fn=choose)).get_trace(
            design, y
        )
    return with_predictors(trace)


def with_predictors(trace: Any) -> Trace:
    """Record the shape of a row's predictors in the site "y", where `family_of` reads it."""
    if "y" in trace and "coefficients" in trace:
        trace["y"]["predictors"] = np.shape(trace["coefficients"]["value"])[:-1]
    return trace


class _Reached(Exception):
    """Ends a run early, with the value that was wanted."""


def value_at(
    program: Program, design: Design, y: Array, values: Mapping[str, Array], name: str
) -> np.ndarray:
    """Return one site's value, without running the program past it."""

    def stop(site: dict[str, Any]) -> None:
        if site["name"] == name:
            raise _Reached(site["value"])

    try:
        trace_at(handlers.substitute(program, substitute_fn=stop), design, y, values)
    except _Reached as reached:
        return np.asarray(reached.args[0])
    raise ProgramError(f"The program has no site {name!r}.")


def _some_value(distribution: dist.Distribution, sample_shape: tuple[int, ...]) -> Array:
    shape, support = distribution.shape(sample_shape), core(distribution).support
    if support.is_discrete:
        return np.ones(shape, dtype=int)
    if any(support is plain for plain in _PLAIN_SUPPORTS):
        return np.full(shape, 0.5)
    transform = biject_to(support)
    return transform(np.full(transform.inverse_shape(shape), 0.5))


def core(distribution: dist.Distribution) -> dist.Distribution:
    """Return the distribution inside any `to_event`, `expand` and plates."""
    while isinstance(distribution, dist.Independent | dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


def parameter(site: Mapping[str, Any], name: str) -> np.ndarray:
    """Return a parameter of the site's distribution, in the shape of the site's value."""
    value = np.asarray(getattr(core(site["fn"]), name), dtype=float)
    return np.broadcast_to(value, np.shape(site["value"]))


def unmasked(distribution: dist.Distribution) -> dist.Distribution:
    """Return the distribution inside any mask, `to_event`, `expand` and plates."""
    while isinstance(distribution := core(distribution), dist.MaskedDistribution):
        distribution = distribution.base_dist
    return distribution


def row_log_density(site: Mapping[str, Any]) -> Array:
    """Return an observed site's log density for each row, times any scale on the site."""
    distribution = site["fn"]
    while isinstance(distribution, dist.Independent):
        distribution = distribution.base_dist
    return distribution.log_prob(site["value"]) * (1.0 if site["scale"] is None else site["scale"])


def family_of(site: Mapping[str, Any]) -> Family | None:
    """Return the named family that the response's distribution may stand for, if any.

    It must have as many predictors as the program. So a Categorical whose logits all follow one
    predictor is no named family, but a likelihood of the program's own.
    """
    family = recognise(core(site["fn"]))
    has_several = bool(site.get("predictors"))
    return family if family and bool(family.predictors) == has_several else None


def kind_of_values(site: Mapping[str, Any]) -> str:
    """Return what the response may be, in the words of `Family.values`."""
    support = unmasked(site["fn"]).support
    if support.is_discrete:
        return "classes" if support is constraints.boolean else "counts"
    return "positive" if support is constraints.positive else "real"


def nearest_family(site: Mapping[str, Any]) -> Family:
    """Return the response's own family, or else the usual one for its kind of values."""
    return family_of(site) or family_for(kind_of_values(site))


def check_support(site: Mapping[str, Any], response: str) -> None:
    """Refuse a response that has a value which its distribution cannot give."""
    distribution = core(site["fn"])
    possible = np.asarray(distribution.support(site["value"]))
    if not possible.all():
        is_family = isinstance(distribution, FamilyDistribution)
        name = distribution.family.name.capitalize() if is_family else type(distribution).__name__
        raise InputError(
            f"The response {response!r} has the value {np.asarray(site['value'])[~possible][0]:g}, "
            f"which the program's {name} likelihood does not allow. "
            "Correct the data, or change the likelihood."
        )


def check_contract(trace: Trace, design: Design, y: np.ndarray) -> None:
    """Refuse a program that lacks what every fit is made from, whichever engine fits it.

    That is the sites "y", "coefficients" and "z", and sites for any order or groups of the rows.
    """
    each: tuple[int, ...] = ()
    if design.classes and trace.get("y", {}).get("predictors"):
        if (family := family_of(trace["y"])) is None:
            raise ProgramError(
                "The program has a predictor for each class, so its site 'y' must be "
                "dist.Categorical(logits=predictor). Any other likelihood takes one predictor."
            )
        each = family.for_classes(design.classes).predictors
    wanted = {
        "y": ("sample", (len(design.matrix),), "the response, with obs=y"),
        "coefficients": (
            "deterministic",
            (*each, design.n_columns),
            "what multiplies design.matrix",
        ),
    }
    if design.candidates:
        wanted["z"] = ("sample", (len(design.candidates),), "one for each of design.candidates")
    for name, (kind, shape, meaning) in wanted.items():
        site = trace.get(name)
        if site is None or site["type"] != kind or np.shape(site["value"]) != shape:
            raise ProgramError(
                f"The program needs a numpyro.{kind} site {name!r} of shape {shape}: {meaning}."
            )
    if not trace["y"]["is_observed"]:
        raise ProgramError("The site 'y' is not observed. Pass it obs=y.")
    counted = np.broadcast_to(getattr(core(trace["y"]["fn"]), "_mask", True), y.shape)
    if not np.allclose(np.asarray(trace["y"]["value"])[counted], y[counted], rtol=1e-6, atol=0):
        raise ProgramError(
            "The site 'y' observes something other than y, so predictions would not be of the "
            "response. Pass it obs=y, and transform the data or the distribution instead: for a "
            "logarithm, use dist.LogNormal."
        )
    if design.noise.is_serial and "rho" not in trace:
        raise ProgramError(
            "The fit has order=, but the program has no site 'rho'. Correlate each row's noise "
            "with that of design.noise.previous, or fit without an order."
        )
    if design.n_groups and "group_effect" not in trace:
        raise ProgramError(
            "The fit has group=, but the program has no site 'group_effect'. "
            "Add one effect for each of design.n_groups, or fit without a group."
        )
