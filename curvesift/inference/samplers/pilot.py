"""Set NUTS up: a quick variational fit gives it a start and a likelihood to whiten by."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import biject_to, constraints

from curvesift.errors import ProgramError
from curvesift.inference.problem import Problem
from curvesift.inference.reading.reader import read_bundles
from curvesift.inference.reading.tracing import (
    Program,
    Trace,
    core,
    family_of,
    nearest_family,
    trace_at,
    unmasked,
)
from curvesift.inference.samplers.whitening import Target
from curvesift.inference.structured.ridge import membership_of
from curvesift.inference.structured.search import Search
from curvesift.model import Model

# In subsets: chains need only a good start.
_PILOT_BUDGET = 50


def pilot_search(problem: Problem) -> Search:
    search = Search(problem)
    search.climb(_PILOT_BUDGET)
    return search


def form_scales(search: Search) -> np.ndarray:
    """(term, form): the log λ² that suits each form, beside the rest of the best subset."""
    cavity = search.cavity(search.best)
    profile = cavity.profile(list(chain(*search.hierarchy.bundles)))
    scales = np.zeros(search.problem.design.terms.prior.shape)
    scales[profile.terms, profile.forms] = profile.best_scales(
        search.weigher.grid, cavity.component.rates
    )
    return scales


def make_target(problem: Problem, program: Program, trace: Trace) -> Target:
    """`program` is the problem's, with its params held; `trace` is one run of it."""
    design, family = problem.design, nearest_family(trace["y"])
    # A likelihood other than the normal usually has heavier tails.
    is_heavy = family.is_conjugate and (family.freedom or not family_of(trace["y"]))
    noise: Any = "student" if is_heavy else "normal"
    effects: Any = "flexible" if design.terms.is_bend.any() else "linear"
    search = pilot_search(
        Problem(Model(family=family.name, noise=noise, effects=effects), problem.prepared)
    )
    weigh, response, variance = _working_likelihood(search)
    by_variance = "sigma2" in trace and family_of(trace["y"]) is not None
    # Weights are for a scale of 1, if the program has one.
    has_scale = by_variance or hasattr(unmasked(trace["y"]["fn"]), "scale")
    unit = (variance if has_scale else 1.0) / (variance if family.is_conjugate else 1.0)
    whitened, maps = _whitened_sites(problem, program, trace)
    columns = np.column_stack([design.matrix, np.ones(response.size)])[:, : len(maps)]
    weighted, weights = unit * weigh(columns), unit * weigh(np.ones((response.size, 1)))[:, 0]
    start = _start(trace)
    if (site := family.variance_site or "sigma2") in start:
        start[site] = start[site] + np.log(variance)
    if "intercept" in start and "intercept" not in whitened:
        start["intercept"] = start["intercept"] + weights @ response / weights.sum()
    member = membership_of(design.group, design.n_groups)
    return Target(
        design=design,
        y=problem.prepared.y,
        weighted=weighted,
        gram=columns.T @ weighted,
        group_columns=np.zeros((0, len(maps))) if member is None else member @ weighted,
        weights=weights,
        response=response,
        maps=maps,
        scales=form_scales(search),
        start=start,
        by_variance=by_variance,
        whitened=whitened,
        program=program,
    )


def _latent(trace: Trace) -> dict[str, dist.Distribution]:
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample"}
    return {name: site["fn"] for name, site in sampled.items() if not site["is_observed"]}


def discrete_sites(trace: Trace) -> list[str]:
    """Those that NUTS has steps of its own for."""
    latent = _latent(trace)
    return [n for n in ("z", "form", "bend") if n in latent and core(latent[n]).support.is_discrete]


def _start(trace: Trace) -> dict[str, np.ndarray]:
    start = {}
    for name, distribution in _latent(trace).items():
        if name in discrete_sites(trace):
            continue
        if core(distribution).support.is_discrete:
            raise ProgramError(
                f"NUTS cannot sample the discrete site {name!r}. Only 'z' may be discrete: "
                "sum the others out, for instance with a mixture distribution."
            )
        start[name] = np.zeros(biject_to(distribution.support).inverse_shape(distribution.shape()))
    return start


def _whitened_sites(
    problem: Problem, program: Program, trace: Trace
) -> tuple[tuple[str, ...], np.ndarray]:
    """Whitening needs a site b with a scale, on which the coefficients depend linearly."""
    design, y, latent = problem.design, problem.prepared.y, _latent(trace)

    def has_scale(name: str, size: int) -> bool:
        if name not in latent or latent[name].shape() != (size,):
            return False
        return (
            hasattr(core(latent[name]), "scale") and core(latent[name]).support is constraints.real
        )

    if not has_scale("b", design.n_columns):
        return (), np.zeros((0, 0))
    maps, bundles = np.eye(design.n_columns + 1), read_bundles(program, design, y, trace)
    maps[:-1, :-1] = 0.0
    for first, *_ in bundles:
        own = slice(first.start, first.start + first.size)
        maps[own, own] = first.maps[0]
    moved = {
        name: 0.6 * trace[name]["value"] for name in latent if name not in discrete_sites(trace)
    }
    if "form" in discrete_sites(trace):
        moved["form"] = np.array([first.numbers[0] for first, *_ in bundles])
    found = trace_at(program, design, y, moved)["coefficients"]["value"]
    if not np.allclose(found, 0.3 * maps[:-1].sum(axis=1)):
        return (), np.zeros((0, 0))
    names, intercept = ["b"], latent.get("intercept")
    if intercept is not None and not intercept.shape() and intercept.support is constraints.real:
        names.append("intercept")
    else:
        maps = maps[:-1, :-1]
    if design.n_groups and has_scale("group_effect", design.n_groups):
        names.append("group_effect")
    return tuple(names), maps


def _working_likelihood(
    search: Search,
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, float]:
    """The rows' precision as a function of columns, their working response, and the variance."""
    cavity, family = search.cavity(search.best), search.hierarchy.family
    noise, weigh = cavity.regression.noise, cavity.working.weigh or np.asarray
    if not family.is_conjugate:
        assert cavity.component.state.sites is not None
        weights, weighted_response = cavity.component.state.sites
        return weigh, weighted_response / weights, np.exp(noise[0]) if noise else 1.0
    assert noise is not None
    # A Student-t's information is this share of what its mean weight of 1 suggests.
    share = (family.freedom + 1) / (family.freedom + 3) if family.freedom else 1.0
    return lambda columns: share * weigh(columns), search.problem.prepared.y, noise[1] / noise[0]
