"""Set NUTS up: a quick variational fit gives it a start and a likelihood to whiten by."""

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import biject_to, constraints

from curvesift.design.layout import layout_of
from curvesift.errors import ProgramError
from curvesift.inference.problem import Problem
from curvesift.inference.reading.reader import read_maps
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
from curvesift.inference.structured.ridge import LogNormal, membership_of, solve_ridge
from curvesift.inference.structured.search import Search
from curvesift.model import Model

_PILOT_BUDGET = 50


def make_target(problem: Problem, program: Program, trace: Trace) -> Target:
    """`program` is the problem's, with its params held; `trace` is one run of it."""
    design, y = problem.design, problem.prepared.y
    weights, weighted_response, noise_variance = _working_likelihood(problem, trace)
    whitened, columns = _whitened_sites(problem, program, trace)
    start = _start(trace)
    if (site := nearest_family(trace["y"]).variance_site or "sigma2") in start:
        start[site] = start[site] + np.log(noise_variance)
    if "intercept" in start and "intercept" not in whitened:
        start["intercept"] = start["intercept"] + weighted_response.sum() / weights.sum()
    weighted = columns * weights[:, None]
    member = membership_of(design.group, design.n_groups)
    return Target(
        design=design,
        y=y,
        columns=columns,
        gram=columns.T @ weighted,
        group_columns=np.zeros(0) if member is None else member @ weighted,
        weights=weights,
        weighted_response=weighted_response,
        start=start,
        whitened=whitened,
        program=program,
    )


def _latent(trace: Trace) -> dict[str, dist.Distribution]:
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample"}
    return {name: site["fn"] for name, site in sampled.items() if not site["is_observed"]}


def _start(trace: Trace) -> dict[str, np.ndarray]:
    start = {}
    for name, distribution in _latent(trace).items():
        if name == "z":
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
        return (), np.zeros((y.size, 0))
    maps, layout = read_maps(program, design, y), layout_of(design.sizes)
    moved = {name: 0.6 * trace[name]["value"] for name in latent if name != "z"}
    found = trace_at(program, design, y, moved)["coefficients"]["value"]
    if not np.allclose(found, np.concatenate([0.3 * linear.sum(axis=1) for linear in maps])):
        return (), np.zeros((y.size, 0))
    names, blocks = ["b"], [design.matrix[:, layout.block(j)] @ m for j, m in enumerate(maps)]
    intercept = latent.get("intercept")
    if intercept is not None and not intercept.shape() and intercept.support is constraints.real:
        names, blocks = [*names, "intercept"], [*blocks, np.ones((y.size, 1))]
    if design.n_groups and has_scale("group_effect", design.n_groups):
        names.append("group_effect")
    return tuple(names), np.hstack(blocks)


def _working_likelihood(problem: Problem, trace: Trace) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's weight and weighted response, and a guess at σ²."""
    family, y = nearest_family(trace["y"]), problem.prepared.y
    search = Search(Problem(Model(family=family.name), problem.prepared))
    search.climb(_PILOT_BUDGET)
    model, component = search.model(search.best), search.components[search.best]
    regression = model.regression(component)
    noise = regression.noise
    if component.state.sites is not None:
        variance = np.exp(noise.mean) if isinstance(noise, LogNormal) else 1.0
        scaled = variance if hasattr(unmasked(trace["y"]["fn"]), "scale") else 1.0
        weights, weighted_response = component.state.sites * scaled
        return weights, weighted_response, variance
    assert noise is not None
    weights, variance = np.ones(y.size), noise[1] / noise[0]
    if family_of(trace["y"]) is None:
        columns = search.hierarchy.map_columns(problem.design.matrix, weights)
        groups = regression.normal.groups
        own = y if groups is None else y - groups.mean[problem.design.group]
        weights, variance = _robust_weights(columns[:, model.with_intercept], own, component.wide)
    if not hasattr(unmasked(trace["y"]["fn"]), "scale"):
        weights = weights / variance
    return weights, weights * y, variance


def _robust_weights(
    columns: np.ndarray, y: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, float]:
    """Iterated Student-t weights: a likelihood other than the normal usually has heavier tails."""
    weights = np.ones(y.size)
    for _ in range(20):
        weighted = columns * weights[:, None]
        residual = y - columns @ solve_ridge(columns.T @ weighted, y @ weighted, penalty).mean
        variance = float(np.mean(weights * residual**2)) + 1e-12 * y.var()
        weights = 5 / (4 + residual**2 / variance)
    # A Student-t with 4 degrees of freedom carries 5/7 of the normal's information.
    return weights * 5 / 7, variance
