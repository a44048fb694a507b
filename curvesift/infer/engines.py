"""The entry to inference: choose the model's settings, then run the engine that the user named.

An *engine* is an inference method with its options: `VEM` (variational EM, the default),
`MeanField` (the source paper's algorithm), and the samplers `Gibbs` and `NUTS`. `cs.fit` calls
`infer` once the data has been read. A `Chooser` first settles such things as the bases of the
curves. Its `Setup` holds the resulting `Problem`, which is the model (a NumPyro *program*) with its
data, and any fit that was made on the way, so that it need not be repeated.

NUTS evaluates the program itself. The other engines work from a *reading* of it: its priors and
likelihood, recognised as ones that they have updates for. So for them the reading is checked
against the program, both before the fit and at the posterior that it finds.

A program's *params* are its `numpyro.param` values, which get point estimates and have no prior.
"""

from dataclasses import replace

import jax
import numpy as np
from numpyro import handlers

from curvesift.errors import InputError, ProgramError, listing, unknown_name
from curvesift.infer.choosing.chooser import Chooser, Setup
from curvesift.infer.gibbs.engine import Gibbs, run_gibbs
from curvesift.infer.nuts.engine import NUTS, run_nuts
from curvesift.infer.paper.engine import MeanField, run_mean_field
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.infer.vem.engine import VEM, run_vem
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.infer.verifying import verify_posterior
from curvesift.model.reading.tracing import trace_at

Engine = VEM | MeanField | Gibbs | NUTS

METHODS: dict[str, type[Engine]] = {
    "vem": VEM,
    "mean-field": MeanField,
    "gibbs": Gibbs,
    "nuts": NUTS,
}


def engine_of(method: str | Engine) -> Engine:
    """Return the engine itself, or the named one with its default options."""
    if isinstance(method, Engine):
        return method
    if not isinstance(method, str):
        raise InputError(
            f"method must be one of {listing(METHODS)}, or an engine such as cs.VEM()."
        )
    if method not in METHODS:
        raise unknown_name(method, METHODS, "method")
    return METHODS[method]()


def infer(chooser: Chooser, engine: Engine, seed: int, progress: bool) -> tuple[Setup, Posterior]:
    """Return the chosen setup, whose params are now at their estimates, and the posterior."""
    # `refusal` is the error that says why the program could not be read, if it could not.
    if chooser.refusal is not None and not isinstance(engine, NUTS):
        raise chooser.refusal
    setup = chooser.choose(
        mean_field=engine if isinstance(engine, MeanField) else None,
        is_exhaustive=isinstance(engine, Gibbs),
        effort=engine if isinstance(engine, VEM) else VEM(),
    )
    problem = setup.problem
    if not isinstance(engine, NUTS):
        problem.verify()
    if isinstance(engine, VEM):
        posterior = run_vem(engine, setup.fitted or _fresh_fit(problem), seed)
    elif isinstance(engine, MeanField):
        posterior = setup.mean_field or run_mean_field(engine, problem, seed)
    else:
        params, warnings = _estimate_params(setup, seed)
        held = _with_params_fixed(problem, params)
        if isinstance(engine, Gibbs):
            posterior = run_gibbs(engine, held, seed, progress)
        else:
            posterior = run_nuts(engine, held, seed, progress)
        posterior = replace(posterior, params=params, notes=[*posterior.notes, *warnings])
    if not isinstance(engine, NUTS):
        verify_posterior(problem, posterior)
    return replace(
        setup, problem=_with_params_fixed(problem, posterior.params), fitted=None
    ), posterior


def _fresh_fit(problem: Problem) -> Component:
    """Return a converged variational fit from the default start, for VEM to build on."""
    return settle(start(Joint(problem.hierarchy, problem.prepared)))


def _with_params_fixed(problem: Problem, params: dict[str, np.ndarray]) -> Problem:
    """Return the problem with its program's params held at these values."""
    if not params:
        return problem

    def held(*args: object, **kwargs: object) -> object:
        # Copies, since JAX caches an array's conversion across precisions.
        values = {name: value.copy() for name, value in params.items()}
        return handlers.substitute(problem.program, values)(*args, **kwargs)

    return Problem(held, problem.prepared)


def _estimate_params(setup: Setup, seed: int) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return variational estimates of the params, for a sampler to hold fixed, and any warnings."""
    problem = setup.problem
    try:
        problem.verify()
        hierarchy = problem.hierarchy
    except ProgramError:
        with jax.enable_x64(True):
            trace = trace_at(problem.program, problem.design, problem.prepared.y, {})
        names = [name for name, site in trace.items() if site["type"] == "param"]
        warning = (
            f"VEM cannot fit this program, so its params ({listing(names)}) stay at their initial "
            "values. Give them priors."
        )
        return {}, [warning] if names else []
    if hierarchy.slab.kind != "estimated":
        return {}, []
    if hierarchy.is_conjugate:
        return (setup.mean_field or run_mean_field(MeanField(), problem, seed)).params, []
    return run_vem(VEM(), _fresh_fit(problem), seed).params, []
