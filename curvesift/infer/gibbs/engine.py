"""The entry points of the collapsed Gibbs sampler, which fits a response with normal or t noise.

The model is a NumPyro *program*: a regression whose *terms* (blocks of columns, such as one
curve's) are each on or off. The sampler is collapsed because it switches terms with their
coefficients and σ² integrated out. It is a check on VEM, the default variational method. One sweep
is in `sweep.py`, and this file offers two ways to run it:

- `run_gibbs`, behind `cs.fit(method="gibbs")`, runs chains with the settings in `Gibbs` and
  summarises them as a `Posterior`.
- `GibbsKernel` wraps the same NumPy sweep as a kernel for `numpyro.infer.MCMC`.

A *site* is a named variable of the program. A chain's state, `Sites`, is a dictionary of their
values. A `Problem` is the program with its data, and its `hierarchy` holds the program's priors.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import random
from jax.lax import bitcast_convert_type
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel

from curvesift.errors import InputError
from curvesift.infer.chains import SWEEPS_PER_CALL, Record, Sampler, run_chains
from curvesift.infer.conjugate import require_conjugate
from curvesift.infer.diagnostics import Diagnostics, diagnose, summarise_chains
from curvesift.infer.draws import Draws, of_terms
from curvesift.infer.gibbs.noise import Sites
from curvesift.infer.gibbs.sweep import GibbsSweep
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.model.reading.tracing import Program
from curvesift.terms.design import Design
from curvesift.terms.layout import Array
from curvesift.terms.prepare import Prepared
from curvesift.terms.statistics import summarise

# Parallel chains share one sweep, which holds its chain's state while it runs.
_KERNEL_LOCK = threading.Lock()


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


def _sweep_of(problem: Problem) -> GibbsSweep:
    """Return the sweep for this problem, or raise an error if Gibbs cannot fit it."""
    require_conjugate(problem.hierarchy, "gibbs", is_sampler=True)
    return GibbsSweep(problem.hierarchy, problem.prepared)


def _latent_sites(problem: Problem) -> set[str]:
    return set(problem.hierarchy.event_dims) - {"y"}


def run_gibbs(engine: Gibbs, problem: Problem, seed: int, progress: bool) -> Posterior:
    """Run the chains, and return their draws, posterior means and convergence diagnostics."""
    sweep = _sweep_of(problem)
    terms = problem.design.terms
    latent = _latent_sites(problem)
    rngs = np.random.default_rng(seed).spawn(engine.chains)
    states = [sweep.start(rng) for rng in rngs]

    def advance(chain: int) -> Record:
        """Move one chain on by a batch of sweeps, and return its states as (sweep, ...)."""
        visited = [states[chain]]
        for _ in range(SWEEPS_PER_CALL):
            visited.append(sweep.step(rngs[chain], visited[-1]))
        states[chain] = visited[-1]
        flips = np.abs(np.diff([sites["z"] for sites in visited], axis=0)).sum(axis=1)
        names = latent | {"on", "coefficients", "lambda2"}
        record = {name: np.array([sites[name] for sites in visited[1:]]) for name in names}
        return record | {"indicator_flips": flips}

    def to_draws(record: Record) -> Draws:
        """Turn the states, as (chain, draw, ...), into the variables that users see."""
        on, sigma2, rho = record["on"] > 0, record["sigma2"], record.get("rho")
        variables = of_terms(terms, on, record["lambda2"]) | {
            "coefficients": record["coefficients"],
            "intercept": record.get("intercept", np.full(sigma2.shape, sweep.rows.level)),
            "theta": record.get("theta"),
            # With AR(1) noise of correlation ρ, σ² is the innovations' variance, not the noise's.
            "sigma": np.sqrt(sigma2 / (1 if rho is None else 1 - rho**2)),
            "group_effect": record.get("group_effect"),
            "group_sd": np.sqrt(sigma2 * record["omega2"]) if "omega2" in record else None,
            "rho": rho,
        }
        return Draws.of(variables, {"indicator_flips": record["indicator_flips"]})

    def check(record: Record) -> Diagnostics:
        return diagnose(to_draws(record))

    # A sweep is mostly Python, so a second thread would only wait for the first.
    record = run_chains(engine, advance, check, progress, workers=1)
    draws, sites = to_draws(record), {name: record[name] for name in latent}
    return summarise_chains("gibbs", problem, draws, record["on"], diagnose(draws), sites)


class GibbsState(NamedTuple):
    """The program's latent sites, and all that the sampler carries from one sweep to the next."""

    z: dict[str, Array]
    inner: dict[str, Array]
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
            problem = self._read(*model_args, **model_kwargs)
            self._sweep, self._latent = _sweep_of(problem), _latent_sites(problem)
        self._example = self._sweep.start(np.random.default_rng(0))
        return self._on_host(lambda rng, _: self._sweep.start(rng), rng_key, self._example)

    def _read(self, design: Design, y: Array) -> Problem:
        """Return the problem, after checking that the program is one that Gibbs understands."""
        y = np.array(y, dtype=float)
        if y.size != design.n_obs:
            raise InputError("GibbsKernel needs every row in memory. Load the data, then fit.")
        design = jax.device_get(design)
        problem = Problem(self.model, Prepared(design, y, summarise(design.matrix, y)))
        problem.verify()
        return problem

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        return self._on_host(self._sweep.step, state.rng_key, state.inner)

    def _on_host(self, move: Callable[..., Sites], rng_key: Array, sites: Sites) -> GibbsState:
        """Apply `move(rng, sites)`, a NumPy function, from inside compiled JAX code."""
        kinds = {name: np.asarray(value).dtype for name, value in self._example.items()}

        def call(seed: Array, halves: Sites) -> Sites:
            given = {k: np.array(v).view(kinds[k])[..., 0] for k, v in halves.items()}
            with _KERNEL_LOCK:
                moved = move(np.random.default_rng(np.ravel(seed)), given)
            return {k: np.array(moved[k], kinds[k])[..., None].view(np.uint32) for k in kinds}

        # Each 64-bit number travels as two 32-bit halves. The callback's thread is outside JAX's
        # 64-bit context, and would otherwise round it.
        halves = {k: bitcast_convert_type(jax.numpy.array(v), np.uint32) for k, v in sites.items()}
        key, rng_key = random.split(rng_key)
        halves = jax.pure_callback(call, halves, random.key_data(key), halves)
        inner = {name: bitcast_convert_type(value, kinds[name]) for name, value in halves.items()}
        return GibbsState({name: inner[name] for name in self._latent}, inner, rng_key)

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict) -> Callable[[dict], dict]:
        """Adds the program's deterministic sites to a draw."""

        def complete(values: dict[str, Array]) -> dict[str, Array]:
            program = handlers.trace(handlers.substitute(self.model, values))
            trace = program.get_trace(*model_args, **model_kwargs)
            return values | {
                k: s["value"] for k, s in trace.items() if s["type"] == "deterministic"
            }

        return complete
