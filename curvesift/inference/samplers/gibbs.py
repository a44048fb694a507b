"""The collapsed Gibbs sampler, as an engine and as a NumPyro kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import random
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel

from curvesift.design.design import Design
from curvesift.design.layout import Array
from curvesift.design.prepare import Prepared
from curvesift.design.statistics import summarise
from curvesift.errors import InputError
from curvesift.inference.conjugate import require_conjugate
from curvesift.inference.posterior import Draws, Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import Program
from curvesift.inference.samplers import gibbs_sweep as sweep
from curvesift.inference.samplers.chains import Sampler, named, run_chains
from curvesift.inference.samplers.diagnostics import Diagnostics, diagnose, summarise_chains
from curvesift.inference.samplers.gibbs_state import Constants, State, coefficients_of, constants_of
from curvesift.inference.samplers.pilot import form_scales, pilot_search


@dataclass(frozen=True, kw_only=True)
class Gibbs(Sampler):
    """The collapsed Gibbs sampler, for the Gaussian programs that VEM accepts.

    Attributes:
        chains, warmup, draws: how many chains, and how many sweeps each drops and keeps.
        extensions: how often the run may double its length, keeping every other draw, while
            R-hat or a Monte Carlo error is too high.
    """

    warmup: int = 250
    extensions: int = 4


def _record(c: Constants, key: Array, state: State) -> tuple[State, dict[str, Array]]:
    step_key, site_key = random.split(key)
    following = sweep.step(c, step_key, state)
    sites = {f"site:{k}": v for k, v in sweep.sites_of(c, site_key, following).items()}
    return following, sites | {
        "on": c.on(following.z),
        "coefficients": coefficients_of(c, following)[:-1],
        "intercept": following.intercept,
        "sigma2": following.sigma2,
        "rho": following.rho,
        "indicator_flips": (following.z != state.z)[c.linear].sum(),
    }


def _constants(problem: Problem) -> Constants:
    require_conjugate(problem.hierarchy, "gibbs", is_sampler=True)
    scales = np.zeros(problem.design.terms.prior.shape)
    if "form" in problem.hierarchy.event_dims:
        scales = form_scales(pilot_search(problem))
    return constants_of(problem.hierarchy, problem.prepared, scales)


def run_gibbs(engine: Gibbs, problem: Problem, seed: int, progress: bool) -> Posterior:
    hierarchy, constants = problem.hierarchy, _constants(problem)

    def to_draws(record: dict[str, np.ndarray]) -> Draws:
        (z, bent), rho = (
            hierarchy.by_covariate(record["on"]),
            record["rho"] if hierarchy.correlation else None,
        )
        sigma = np.sqrt(record["sigma2"] / (1 if rho is None else 1 - rho**2))
        return Draws(z, record["coefficients"], record["intercept"], sigma, rho=rho, bent=bent)

    def check(record: dict[str, np.ndarray]) -> Diagnostics:
        return diagnose(to_draws(record))

    record = run_chains(engine, sweep.init, _record, constants, check, seed, progress)
    stats = {"indicator_flips": record["indicator_flips"]}
    posterior = summarise_chains("gibbs", problem, to_draws(record), check(record), stats)
    posterior.sites = named(record, "site:")
    return posterior


class GibbsState(NamedTuple):
    z: dict[str, Array]
    inner: State
    rng_key: Array


class GibbsKernel(MCMCKernel):
    """The same sampler for `numpyro.infer.MCMC`, run with the arguments (design, y).

    It needs 64-bit JAX, and holds a `numpyro.param` at the value the program gives it.
    """

    sample_field = "z"

    def __init__(self, model: Program) -> None:
        self.model = model

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any,
        model_args: tuple,
        model_kwargs: dict,
    ) -> GibbsState:
        if jax.dtypes.canonicalize_dtype(float) != np.float64:
            raise InputError("GibbsKernel needs 64-bit numbers. Call numpyro.enable_x64() first.")
        if init_params is not None:
            raise InputError("GibbsKernel draws its own dispersed start. Leave out init_params.")
        if np.ndim(random.key_data(rng_key)) > 1:
            raise InputError('GibbsKernel runs with chain_method="sequential" or "parallel".')
        with jax.ensure_compile_time_eval():
            self._constants = self._read(*model_args, **model_kwargs)
        start_key, site_key, rng_key = random.split(rng_key, 3)
        inner = sweep.init(self._constants, start_key)
        return GibbsState(sweep.sites_of(self._constants, site_key, inner), inner, rng_key)

    def _read(self, design: Design, y: Array) -> Constants:
        y = np.array(y, dtype=float)
        if y.size != design.n_obs:
            raise InputError("GibbsKernel needs every row in memory. Load the data, then fit.")
        design = jax.device_get(design)
        problem = Problem(self.model, Prepared(design, y, summarise(design.matrix, y)))
        problem.verify()
        return jax.device_put(_constants(problem))

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        step_key, site_key, rng_key = random.split(state.rng_key, 3)
        inner = sweep.step(self._constants, step_key, state.inner)
        return GibbsState(sweep.sites_of(self._constants, site_key, inner), inner, rng_key)

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict) -> Callable[[dict], dict]:
        """Adds the program's deterministic sites to a draw."""

        def complete(values: dict[str, Array]) -> dict[str, Array]:
            program = handlers.trace(handlers.substitute(self.model, values))
            trace = program.get_trace(*model_args, **model_kwargs)
            return values | {
                k: s["value"] for k, s in trace.items() if s["type"] == "deterministic"
            }

        return complete
