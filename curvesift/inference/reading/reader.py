"""Read a NumPyro program as a `Hierarchy`, or refuse it by the name of a site."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from curvesift.design.design import Design
from curvesift.design.layout import layout_of
from curvesift.distributions import Flat
from curvesift.errors import ProgramError
from curvesift.families import all_families
from curvesift.families._base import Family
from curvesift.inference.hierarchy import Hierarchy, InclusionPrior, InverseGamma, SlabPrior
from curvesift.inference.reading.tracing import (
    Program,
    Trace,
    check_contract,
    core,
    family_of,
    parameter,
    trace_at,
    value_at,
)

_CONJUGATE_SITES: dict[str, tuple[type, ...]] = {
    "theta": (dist.Beta,),
    "z": (dist.BernoulliProbs, dist.BernoulliLogits),
    **{f.variance_site: (dist.InverseGamma,) for f in all_families() if f.variance_site},
    "lambda2": (dist.Gamma, dist.Exponential),
    "tau2": (dist.Exponential,),
    "b": (dist.Normal,),
    "intercept": (Flat, dist.ImproperUniform),
    "omega2": (dist.InverseGamma,),
    "group_effect": (dist.Normal,),
}
# A fixed probability of exactly 0 or 1 would make log-odds infinite.
LEAST_PROBABILITY = 1e-15


def refusal(site: str, problem: str) -> ProgramError:
    return ProgramError(
        f"VEM and Gibbs cannot fit this program: the site {site!r} {problem}. "
        'Use method="nuts", which runs the program as written.'
    )


def read_program(program: Program, design: Design, y: np.ndarray) -> Hierarchy:
    """Hyperparameters from the sites' distributions, and the linear map from the coefficients.

    This looks at a single point. `verify_reading` shows that it holds everywhere.
    """
    with jax.enable_x64(True):
        trace = trace_at(program, design, y, {})
        refuse_foreign_sites(trace)
        check_contract(trace, design, y)
        family = family_of(trace["y"])
        if family is None:
            raise refusal("y", f"has a {type(core(trace['y']['fn'])).__name__} likelihood")
        _require_sites(trace, design, family.variance_site)
        fixed_intercept = _fixed_intercept(program, design, y, family, trace)
        return Hierarchy(
            family=family,
            inclusion=_inclusion_prior(trace),
            slab=_slab_prior(trace, design),
            noise=_inverse_gamma(trace.get(family.variance_site or "")),
            groups=_inverse_gamma(trace.get("omega2")),
            intercept=fixed_intercept,
            maps=read_maps(program, design, y),
            always=design.always,
            event_dims={n: s["fn"].event_dim for n, s in trace.items() if s["type"] == "sample"},
        )


def read_maps(program: Program, design: Design, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each covariate's M in coefficients = Mb.

    One run shows whether they are the design's own. If not, each run reads one column of every M.
    """
    layout, b = layout_of(design.sizes), np.random.default_rng(0).normal(size=design.n_columns)
    found = value_at(program, design, y, {"b": b}, "coefficients")
    for shape, stacked in design.shape_maps.items():  # noqa: B007
        if np.allclose(found, design.shaped(b, shape), rtol=1e-12, atol=0):
            break
    else:
        probes = (layout.place == np.arange(max(design.sizes))[:, None]).astype(float)
        runs = [value_at(program, design, y, {"b": b}, "coefficients") for b in probes]
        stacked = np.column_stack(runs)
    return tuple(stacked[layout.block(j), :size] for j, size in enumerate(design.sizes))


def is_conjugate_site(site: Mapping[str, Any]) -> bool:
    return type(core(site["fn"])) in _CONJUGATE_SITES.get(site["name"], ())


def refuse_foreign_sites(trace: Trace) -> None:
    for name, site in trace.items():
        if site["type"] == "param" and name != "lambda2":
            raise refusal(name, "is a param, and only 'lambda2' has a closed-form estimate")
        if site["type"] != "sample":
            continue
        if site["scale"] is not None and np.any(site["scale"] != 1):
            raise refusal(name, "has its density scaled")
        if site["fn"].shape() != np.shape(site["value"]) and site["fn"].shape() != ():
            raise refusal(name, f"has a distribution of shape {site['fn'].shape()}")
        if name == "y":
            continue
        if name not in _CONJUGATE_SITES:
            raise refusal(name, "is not part of the conjugate hierarchy")
        if site["is_observed"]:
            raise refusal(name, "is observed")
        found, expected = type(core(site["fn"])), _CONJUGATE_SITES[name]
        if found not in expected:
            raise refusal(name, f"is {found.__name__}, not {expected[0].__name__}")


def _require_sites(trace: Trace, design: Design, variance_site: str | None) -> None:
    shapes: dict[str, list[tuple[int, ...]]] = {
        "tau2": [(design.n_columns,)],
        "b": [(design.n_columns,)],
    }
    if variance_site:
        shapes[variance_site] = [()]
    if design.n_groups:
        shapes |= {"omega2": [()], "group_effect": [(design.n_groups,)]}
    optional: dict[str, list[tuple[int, ...]]] = {
        "lambda2": [(len(design.names),)],
        "intercept": [()],
    }
    if design.candidates:
        optional |= {"theta": [(), (len(design.candidates),)], "z": [(len(design.candidates),)]}
    for name in _CONJUGATE_SITES:
        if name not in trace or trace[name]["type"] == "deterministic":
            if name in shapes:
                raise refusal(name, "is missing")
            continue
        allowed = shapes.get(name) or optional.get(name)
        if not allowed:
            raise refusal(name, "has no part in this fit")
        if np.shape(trace[name]["value"]) not in allowed:
            raise refusal(name, f"has shape {np.shape(trace[name]['value'])}, not {allowed[-1]}")


def _inclusion_prior(trace: Trace) -> InclusionPrior:
    if "z" not in trace:
        return InclusionPrior(np.zeros(0), np.zeros(0), "fixed")
    if trace.get("theta", {}).get("type") != "sample":
        theta = np.clip(parameter(trace["z"], "probs"), LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        return InclusionPrior(theta, 1 - theta, "fixed")
    ones = np.ones(np.shape(trace["z"]["value"]))
    a, b = (parameter(trace["theta"], name) for name in ("concentration1", "concentration0"))
    return InclusionPrior(a * ones, b * ones, "separate" if a.ndim else "shared")


def _slab_prior(trace: Trace, design: Design) -> SlabPrior:
    zeros = np.zeros(len(design.names))
    site = trace.get("lambda2", {})
    if site.get("type") == "param":
        return SlabPrior(zeros, zeros, np.asarray(site["value"], dtype=float), "estimated")
    if site.get("type") != "sample":
        rates = parameter(trace["tau2"], "rate")[layout_of(design.sizes).starts[:-1]]
        return SlabPrior(zeros, zeros, 2 * rates, "fixed")
    is_gamma = isinstance(core(site["fn"]), dist.Gamma)
    shape = parameter(site, "concentration") + zeros if is_gamma else zeros + 1
    rate = parameter(site, "rate") + zeros
    return SlabPrior(shape, rate, shape / rate, "gamma")


def _inverse_gamma(site: Mapping[str, Any] | None) -> InverseGamma | None:
    if site is None or site["type"] != "sample":
        return None
    return InverseGamma(float(parameter(site, "concentration")), float(parameter(site, "rate")))


def _fixed_intercept(
    program: Program, design: Design, y: np.ndarray, family: Family, trace: Trace
) -> float | None:
    if trace.get("intercept", {}).get("type") == "sample":
        return None
    if not family.is_conjugate:
        raise refusal("intercept", "is missing, which only a Gaussian program may leave out")
    nothing = {"b": np.zeros(design.n_columns), "group_effect": np.zeros(design.n_groups)}
    return float(parameter(trace_at(program, design, y, nothing)["y"], "loc")[0])
