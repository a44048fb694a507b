"""A fit's likelihood: which family it is, and draws of the response and its log density."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import constraints

from curvesift.data.table import Table
from curvesift.design.design import Array, Design
from curvesift.errors import InputError
from curvesift.families import FAMILIES, Family
from curvesift.inference.posterior import Draws, Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import core, family_of, trace_at
from curvesift.inference.threads import PROGRAM_LOCK
from curvesift.results.result import ADDITIVE, CUSTOM


def predictor_draws(draws: Draws, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    predictor = draws.coefficients @ matrix.T + draws.intercept[..., None]
    return predictor if draws.group_effect is None else predictor + draws.group_effect[..., group]


@partial(jax.jit, static_argnames="family")
def _evaluate(family: Family, key: Array, y: Array, *parameters: Array) -> tuple[Array, Array]:
    response = family.distribution(*parameters)
    return response.sample(key), response.log_prob(y)


def replicate_family(
    name: str, draws: Draws, matrix: np.ndarray, rows: Design | Table, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """New responses, and the log density of the observed ones, as (chain, draw, row)."""
    sigma = np.ones(()) if draws.sigma is None else draws.sigma[..., None]
    predictor = predictor_draws(draws, matrix, rows.group)
    parameters = predictor, sigma, rows.exposure.copy(), rows.censored.copy()
    with jax.enable_x64(True):
        values = _evaluate(FAMILIES[name], jax.random.key(0), y.copy(), *parameters)
        return np.array(values[0]), np.array(values[1])


def replicate_program(
    problem: Problem, sites: dict[str, np.ndarray], design: Design, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same from the program itself, at a sampler's draws of its sites."""

    def one(design: Design, y: Array, key: Array, values: dict[str, Array]) -> tuple[Array, Array]:
        program = handlers.substitute(problem.program, values)
        site = handlers.trace(program).get_trace(design, y)["y"]
        response = core(site["fn"]).expand(y.shape)
        return response.sample(key), response.log_prob(y)

    over_draws = jax.vmap(jax.vmap(one, (None, None, 0, 0)), (None, None, 0, 0))
    with PROGRAM_LOCK, jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), sites["z"].shape[:2])
        values = jax.jit(over_draws)(design, jnp.array(y), keys, sites)
        return np.array(values[0]), np.array(values[1])


def simulate_new(
    problem: Problem,
    sites: dict[str, np.ndarray],
    matrix: np.ndarray,
    exposure: np.ndarray,
    group: np.ndarray,
) -> np.ndarray:
    """(draw, row) responses of new rows, for a likelihood that only the program knows."""
    if problem.design.n_groups and (group < 0).any():
        raise InputError("A program with its own likelihood predicts for known groups only.")
    censored = np.zeros(len(matrix), dtype=bool)
    design = replace(
        problem.design, matrix=matrix, exposure=exposure, censored=censored, group=group
    )
    y = np.resize(problem.prepared.y, len(matrix))
    return replicate_program(problem, sites, design, y)[0].reshape(-1, len(matrix))


def identify(problem: Problem, posterior: Posterior) -> tuple[str, np.ndarray | None]:
    """The family by which a Fit can predict, and for the additive one draws of its noise.

    NUTS fits programs that no reader has vouched for, so their form is checked at one draw.
    """
    design, y = problem.design, problem.prepared.y
    sites = {name: values[0, -1] for name, values in posterior.sites.items()}
    with jax.enable_x64(True):
        site = trace_at(problem.program, design, y, sites)["y"]
        family, response = family_of(site), core(site["fn"])
        if not sites:
            assert family is not None
            return family.name, None
        draws = posterior.draw()
        draw = Draws(*(None if values is None else values[:1, -1:] for values in draws))  # type: ignore[arg-type]
        if family is not None:
            expected = replicate_family(family.name, draw, design.matrix, design, y)[1]
            if np.allclose(response.log_prob(y), expected, rtol=1e-6, atol=1e-6):
                return family.name, None
        predictor = predictor_draws(draw, design.matrix, design.group)
        if not _is_additive(response, predictor[0, 0]):
            return CUSTOM, None
    some = np.resize(np.arange(y.size), 8)
    new = replicate_program(problem, posterior.sites, design, y)[0][..., some]
    return ADDITIVE, new - predictor_draws(draws, design.matrix[some], design.group[some])


def _is_additive(response: Array, predictor: np.ndarray) -> bool:
    """Whether every row is its predictor plus noise of one and the same distribution."""
    if response.support is not constraints.real or not hasattr(response, "loc"):
        return False
    others = (getattr(response, name) for name in response.arg_constraints if name != "loc")
    alike = all(np.ptp(np.asarray(values)) == 0 for values in others)
    return alike and np.allclose(response.loc, predictor, rtol=1e-7, atol=1e-7 * np.ptp(predictor))
