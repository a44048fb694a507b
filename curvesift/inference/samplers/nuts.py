"""NumPyro's NUTS on the program itself, with Gibbs steps for the indicators."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import random
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import HMCState, hmc

from curvesift.checks import require_probability
from curvesift.data import limits
from curvesift.design.layout import Array, included
from curvesift.errors import ProgramError
from curvesift.inference.posterior import Draws, Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import check_contract, trace_at
from curvesift.inference.samplers.chains import Record, Sampler, run_chains
from curvesift.inference.samplers.diagnostics import Diagnostics, diagnose, summarise_chains
from curvesift.inference.samplers.observing import likelihood_sites, observe
from curvesift.inference.samplers.pilot import make_target
from curvesift.inference.samplers.whitening import Target, constrain, potential

_MOST_SWAPS = 4


@dataclass(frozen=True, kw_only=True)
class NUTS(Sampler):
    """NUTS for the continuous sites and Gibbs steps for the indicators, for any program.

    Attributes:
        chains, warmup, draws: how many chains, and how many sweeps each drops and keeps.
        extensions: how often the run may double its length, keeping every other draw, while
            R-hat or a Monte Carlo error is too high.
        target_accept: higher values take smaller steps, and diverge less.
    """

    extensions: int = 1
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        super().__post_init__()
        require_probability("target_accept", self.target_accept)


class _State(NamedTuple):
    hmc: HMCState
    z: Array


class _Kernel:
    """`init` and `step` of one run. NumPyro's pair shares state, so `init` must go first."""

    def __init__(self, engine: NUTS) -> None:
        self.engine = engine
        self.start, self.move = hmc(potential_fn_gen=lambda *args: partial(potential, *args))

    def init(self, target: Target, key: Array) -> _State:
        z_key, jitter_key, hmc_key = random.split(key, 3)
        count = len(target.design.candidates)
        z = random.bernoulli(z_key, min(0.5, 10 / max(count, 1)), (count,)).astype(int)
        flat, unravel = ravel_pytree(target.start)
        state = self.start(
            unravel(flat + random.uniform(jitter_key, flat.shape, minval=-1)),
            self.engine.warmup,
            step_size=0.1,
            target_accept_prob=self.engine.target_accept,
            max_tree_depth=8,
            trajectory_length=None,
            model_args=(target, z),
            rng_key=hmc_key,
        )
        return _State(state, z)

    def step(self, target: Target, key: Array, state: _State) -> tuple[_State, dict[str, Array]]:
        z, position = _draw_indicators(target, key, state), state.hmc.z
        energy, gradient = jax.value_and_grad(partial(potential, target, z))(position)
        refreshed = state.hmc._replace(potential_energy=energy, z_grad=gradient)
        moved = self.move(refreshed, model_args=(target, z))
        stats = {
            "diverging": moved.diverging,
            "energy": moved.energy,
            "n_steps": moved.num_steps,
            "acceptance_rate": moved.accept_prob,
            "step_size": moved.adapt_state.step_size,
        }
        record = observe(target.program, target.design, target.y, constrain(target, moved.z, z)[0])
        return _State(moved, z), record | {f"stat:{name}": value for name, value in stats.items()}


def _draw_indicators(target: Target, key: Array, state: _State) -> Array:
    """A Gibbs step for each indicator, then swaps, with the whitened position held."""
    count = state.z.size
    if count == 0:
        return state.z

    def attempt(now: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, None]:
        (z, energy), (j, key) = now, inputs
        keys = random.split(key, 3)
        out = jnp.argmax(random.uniform(keys[0], (count,)) + z)
        into = jnp.argmax(random.uniform(keys[1], (count,)) - z)
        swapped = z.at[out].set(z[into]).at[into].set(z[out])
        proposal = jnp.where(j < count, z ^ (jnp.arange(count) == j), swapped)
        proposed = potential(target, proposal, state.hmc.z)
        take = random.logistic(keys[2]) < energy - proposed
        return (jnp.where(take, proposal, z), jnp.where(take, proposed, energy)), None

    moves = count + min(count - 1, _MOST_SWAPS)
    start = state.z, state.hmc.potential_energy
    return jax.lax.scan(attempt, start, (jnp.arange(moves), random.split(key, moves)))[0][0]


def run_nuts(engine: NUTS, problem: Problem, seed: int, progress: bool) -> Posterior:
    design, y = problem.design, problem.prepared.y
    limits.refuse_above(
        design.n_columns,
        limits.MAX_NUTS_COLUMNS,
        "columns for NUTS",
        "Lower n_basis, or list fewer covariates.",
    )
    with jax.enable_x64(True):
        trace = trace_at(problem.program, design, y, {})
        check_contract(trace, design, y)
        likelihood_sites(problem.program, design, y)
        # A plain function is hashable, as JAX requires here, whatever the program is.
        target = make_target(problem, lambda *args: problem.program(*args), trace)

    def to_draws(record: Record) -> Draws:
        z = included(record["site:z"], design.always) > 0
        return Draws(z, *(record.get(name) for name in Draws._fields[1:]))  # type: ignore[arg-type]

    def sampled_own(record: Record) -> Record:
        return {k: v for k, v in _named(record, "own:").items() if f"site:{k}" in record}

    def check(record: Record) -> Diagnostics:
        return diagnose(to_draws(record), sampled_own(record))

    kernel = _Kernel(engine)
    record = run_chains(engine, kernel.init, kernel.step, target, check, seed, progress)
    if not np.isfinite(record["stat:energy"]).all():
        raise ProgramError(
            "The program's density is not finite where NUTS started. Check that the response lies "
            "in the support of the site 'y'."
        )
    posterior = summarise_chains(
        "nuts", problem, to_draws(record), check(record), _named(record, "stat:")
    )
    posterior.sites, posterior.own_sites = _named(record, "site:"), _named(record, "own:")
    return posterior


def _named(record: Record, prefix: str) -> Record:
    return {k.removeprefix(prefix): v for k, v in record.items() if k.startswith(prefix)}
