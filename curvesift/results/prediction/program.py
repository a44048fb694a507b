"""Work out how to predict from a fitted NumPyro program, which the user may have written.

`identify` runs once after the fit, and looks for a family (a likelihood that curvesift knows) that
matches the program's. With one, the fit predicts without the program, also after it is saved.
Otherwise `simulate_new` and `replicate_program` draw responses by running the program itself. A
site is a named random variable of the program; `sites` holds their draws as (chain, draw, ...).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from curvesift.errors import InputError, ProgramError
from curvesift.infer.nuts.observing import likelihood_sites, run_at
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.model.families import all_families
from curvesift.model.families._base import Family, Rows
from curvesift.model.families._own import Additive, Custom
from curvesift.model.families._programmed import Programmed
from curvesift.model.reading.tracing import family_of, kind_of_values, row_log_density, unmasked
from curvesift.results.prediction.fitted_rows import predictor_draws, replicate_family, rows_at
from curvesift.terms.design import Design, with_rows
from curvesift.terms.layout import Array
from curvesift.threads import PROGRAM_LOCK

# Two likelihoods that differ do so at almost any draw.
_CHECKED_DRAWS = 4
# NumPyro clips probabilities, so densities are compared only above this logarithm.
_LEAST_LOG_DENSITY = -20.0


def replicate_program(
    problem: Problem, sites: dict[str, np.ndarray], design: Design, y: np.ndarray
) -> list[np.ndarray]:
    """New responses, log densities of `y`, and expected responses, as (chain, draw, row).

    Only of two classes is the expectation exact; elsewhere the new response stands in for it.
    """

    def one(design: Design, y: Array, key: Array, values: dict[str, Array]) -> list[Array]:
        trace = run_at(problem.program, design, y, values)
        response = unmasked(trace["y"]["fn"]).expand(y.shape)
        new = response.sample(key)
        mean = response.mean if kind_of_values(trace["y"]) == "classes" else new
        return [new, sum(row_log_density(trace[name]) for name in names), mean]

    over_draws = jax.vmap(jax.vmap(one, (None, None, 0, 0)), (None, None, 0, 0))
    with PROGRAM_LOCK, jax.enable_x64(True):
        names = likelihood_sites(problem.program, problem.design, problem.prepared.y)
        keys = jax.random.split(jax.random.key(0), sites["z"].shape[:2])
        return [np.array(v) for v in jax.jit(over_draws)(design, jnp.array(y), keys, sites)]


def simulate_new(
    problem: Problem,
    sites: dict[str, np.ndarray],
    matrix: np.ndarray,
    exposure: np.ndarray,
    group: np.ndarray,
) -> np.ndarray:
    """(draw, row) responses of new rows, or their probabilities if there are two classes."""
    if problem.design.n_groups and (group < 0).any():
        raise InputError("A program with its own likelihood predicts for known groups only.")
    censored = np.zeros(len(matrix), dtype=bool)
    design = with_rows(
        problem.design, matrix=matrix, exposure=exposure, censored=censored, group=group
    )
    y = np.resize(problem.prepared.y, len(matrix))
    return replicate_program(problem, sites, design, y)[2].reshape(-1, len(matrix))


def identify(problem: Problem, posterior: Posterior) -> Family:
    """Returns the family by which the fit will predict.

    Every engine but NUTS has read the family from the program already. After NUTS, a program is of
    a family if its rows have that family's densities at several draws, however it is written.
    Failing that, it is `Additive` if it only adds noise to the predictor; or else it keeps its own
    likelihood, if that can be read; or else it is `Custom`, and must be run to predict.
    """
    if posterior.method != "nuts":
        return _with_draws(problem, lambda: posterior.draws.own_sites)
    design, y, draws = problem.design, problem.prepared.y, posterior.draws
    some = np.linspace(0, draws.shape[1] - 1, _CHECKED_DRAWS).astype(int)
    few = draws.select(chain=[0], draw=some)
    points = [{name: values[0, i] for name, values in posterior.sites.items()} for i in some]
    with PROGRAM_LOCK, jax.enable_x64(True):
        names = likelihood_sites(problem.program, design, y)
        traces = [run_at(problem.program, design, y, point) for point in points]
        found = np.array([sum(row_log_density(t[name]) for name in names) for t in traces])
        site, predictors = traces[0]["y"], predictor_draws(few, design.matrix, design.group)[0]
        responses = [unmasked(trace["y"]["fn"]) for trace in traces]
        additive = all(map(_is_additive, responses, predictors))
        candidates, values = [family_of(site), *all_families()], kind_of_values(site)
    if (named := candidates[0]) and named.has_class_axis:
        candidates, values = [named.for_classes(design.classes)], named.values
    else:
        candidates = [each for each in candidates if each and not each.has_class_axis]
    noise = design.noise
    rows = rows_at(
        few, Rows(design.exposure, design.censored, noise.weights), noise.previous, noise.gap
    )
    for family in filter(None, candidates):
        if family.values == values and (family.variance_site is None) == (few.sigma is None):
            expected = replicate_family(family, few, design.matrix, design.group, rows, y)[1][0]
            first, second = np.maximum([found, expected], _LEAST_LOG_DENSITY)
            if np.allclose(first, second, rtol=1e-6, atol=1e-6):
                return family
    if named and named.has_class_axis:
        raise ProgramError(
            "The site 'y' has several classes, but not the logits of cs.Model's predictor, so the "
            "fit could not predict them. Pass that predictor unchanged."
        )
    if not additive:
        try:
            problem.verify()
        except ProgramError:
            return Custom(values)
        return _with_draws(problem, lambda: posterior.sites)
    rows_drawn = np.resize(np.arange(y.size), 8)
    new = replicate_program(problem, posterior.sites, design, y)[0][..., rows_drawn]
    return Additive(
        new - predictor_draws(draws, design.matrix[rows_drawn], design.group[rows_drawn])
    )


def _with_draws(problem: Problem, sites: Callable[[], dict[str, np.ndarray]]) -> Family:
    """Returns the family read from the program, with its parameters' draws if it is the user's."""
    if not isinstance(family := problem.hierarchy.family, Programmed):
        return family
    return family.fitted({k: sites()[k] for k in family.likelihood.shapes}, problem.prepared.y)


def _is_additive(response: Array, predictor: np.ndarray) -> bool:
    """Whether every row is its predictor plus noise of one and the same distribution."""
    if response.support is not constraints.real or not hasattr(response, "loc"):
        return False
    others = (getattr(response, name) for name in response.arg_constraints if name != "loc")
    alike = all(np.ptp(np.asarray(values)) == 0 for values in others)
    return alike and np.allclose(response.loc, predictor, rtol=1e-7, atol=1e-7 * np.ptp(predictor))
