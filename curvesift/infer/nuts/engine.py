"""Fit any NumPyro program by NUTS, alternating with Metropolis steps for its discrete variables.

`cs.fit(method="nuts")` ends in `run_nuts`. Unlike the other methods it evaluates the *program* (the
model, as a NumPyro function) itself, so it needs no conjugacy. A *site* is a named variable of the
program. Up to three sites are discrete, and NUTS cannot move them:

- "z" says which of the candidate covariates are included;
- `OWN_INDICATORS` says which further terms, such as interactions, are on;
- "form" says which basis and shape prior each term (block of columns) uses.

A sweep proposes changes to these with the continuous *position* held fixed, and then makes one NUTS
transition with the discrete sites `held` fixed. The position is in whitened coordinates
(`whitening.py`), in which the coefficients adapt when an indicator changes, so that such changes
can be accepted. `pilot.py` builds the `Target`, which holds the program, its data and what
whitening needs. `observing.py` records each draw.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import random
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import HMCState, hmc

from curvesift import threads
from curvesift.checks import require_probability
from curvesift.data import limits
from curvesift.errors import ProgramError
from curvesift.infer.chains import Record, Sampler, compiled_chains, named, run_chains
from curvesift.infer.diagnostics import Diagnostics, diagnose, summarise_chains
from curvesift.infer.nuts.observing import (
    draws_of,
    likelihood_sites,
    observe,
    require_weights,
    terms_on,
)
from curvesift.infer.nuts.pilot import discrete_sites, make_target
from curvesift.infer.nuts.whitening import (
    Given,
    Position,
    Target,
    constrain,
    given,
    potential,
)
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.model.reading.tracing import check_contract, core, trace_at
from curvesift.terms.forms import OWN_INDICATORS
from curvesift.terms.layout import Array

# The most swaps of two covariates that a sweep proposes. Each costs an evaluation of the program.
_MOST_SWAPS = 4


@dataclass(frozen=True, kw_only=True)
class NUTS(Sampler):
    """NUTS for the continuous sites of any program, and Metropolis steps for its indicators.

    Those steps accept by Barker's rule.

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
    held: Given


class _Kernel:
    """`init` and `step` of one run. NumPyro's pair shares state, so `init` must go first."""

    def __init__(self, engine: NUTS, first: dict[str, np.ndarray]) -> None:
        """`first` holds the program's discrete sites other than z, at their starting values."""
        self.engine, self.first = engine, first
        self.start, self.move = hmc(potential_fn_gen=lambda *args: partial(potential, *args))

    def init(self, target: Target, key: Array) -> _State:
        """Return a chain's first state: random indicators, and a position near the pilot's."""
        z_key, jitter_key, hmc_key = random.split(key, 3)
        count = len(target.design.candidates)
        z = random.bernoulli(z_key, min(0.5, 10 / max(count, 1)), (count,)).astype(int)
        held = given(target, {"z": z} | {k: jnp.array(v) for k, v in self.first.items()})
        flat, unravel = ravel_pytree(target.start)
        state = self.start(
            unravel(flat + random.uniform(jitter_key, flat.shape, minval=-1)),
            self.engine.warmup,
            step_size=0.1,
            target_accept_prob=self.engine.target_accept,
            max_tree_depth=8,
            trajectory_length=None,
            model_args=(target, held),
            rng_key=hmc_key,
        )
        return _State(state, held)

    def step(self, target: Target, key: Array, state: _State) -> tuple[_State, dict[str, Array]]:
        """Make one sweep. Return the new state, and the record of its draw and NUTS statistics."""
        held, position = _draw_discrete(target, key, state)
        energy, gradient = jax.value_and_grad(partial(potential, target, held))(position)
        refreshed = state.hmc._replace(z=position, potential_energy=energy, z_grad=gradient)
        moved = self.move(refreshed, model_args=(target, held))
        stats = {
            "diverging": moved.diverging,
            "energy": moved.energy,
            "n_steps": moved.num_steps,
            "acceptance_rate": moved.accept_prob,
            "step_size": moved.adapt_state.step_size,
        }
        record = observe(
            target.program, target.design, target.y, constrain(target, moved.z, held)[0]
        )
        return _State(moved, held), record | {
            f"stat:{name}": value for name, value in stats.items()
        }


def _draw_discrete(target: Target, key: Array, state: _State) -> tuple[Given, Position]:
    """Return the discrete sites and the position after proposals for each discrete value in turn.

    Each is accepted by Barker's rule, with the probability p(new) / (p(new) + p(old)).
    """
    now, sites = (state.held, state.hmc.z, state.hmc.potential_energy), state.held.sites
    count = sites["z"].size
    moves = []  # Each kind of proposal, and how many of it to make.
    if count > 0:
        moves.append((_switch, count + min(count - 1, _MOST_SWAPS)))
    if OWN_INDICATORS in sites:
        moves.append((_flip_own, sites[OWN_INDICATORS].size))
    if "form" in sites:
        moves.append((_change_form, sites["form"].size))
    for (propose, times), own_key in zip(moves, random.split(key, len(moves)), strict=True):

        def attempt(
            now: Any, inputs: tuple[Array, Array], propose: Any = propose
        ) -> tuple[Any, None]:
            held, position, energy = now
            move_key, take_key = random.split(inputs[1])
            held, position = propose(target, held, position, inputs[0], move_key)
            proposal = held, position, potential(target, held, position)
            take = random.logistic(take_key) < energy - proposal[2]
            return jax.tree.map(lambda new, old: jnp.where(take, new, old), proposal, now), None

        now = jax.lax.scan(attempt, now, (jnp.arange(times), random.split(own_key, times)))[0]
    return now[0], now[1]


def _switch(
    target: Target, held: Given, position: Position, j: Array, key: Array
) -> tuple[Given, Position]:
    """Propose to flip candidate j. If j is past the last, swap an included and an excluded one."""
    z, keys = held.sites["z"], random.split(key)
    out = jnp.argmax(random.uniform(keys[0], z.shape) + z)
    into = jnp.argmax(random.uniform(keys[1], z.shape) - z)
    z = jnp.where(
        j < z.size, z ^ (jnp.arange(z.size) == j), z.at[out].set(z[into]).at[into].set(z[out])
    )
    return held._replace(sites=held.sites | {"z": z}), position


def _flip_own(
    target: Target, held: Given, position: Position, j: Array, key: Array
) -> tuple[Given, Position]:
    """Propose to flip the indicator of further term j."""
    own = held.sites[OWN_INDICATORS]
    return held._replace(sites=held.sites | {OWN_INDICATORS: own.at[j].set(1 - own[j])}), position


def _change_form(
    target: Target, held: Given, position: Position, j: Array, key: Array
) -> tuple[Given, Position]:
    """Propose a random form for term j, and shift its log λ² (its prior's scale) to suit."""
    form, possible = held.sites["form"], target.design.terms.prior[j] > 0
    new = jnp.argmax(random.uniform(key, possible.shape) + possible)
    if jnp.shape(position.get("lambda2", 0.0)) == form.shape:
        shift = target.scales[j, new] - target.scales[j, form[j]]
        position = position | {"lambda2": position["lambda2"].at[j].add(shift)}
    return given(target, held.sites | {"form": form.at[j].set(new)}), position


def run_nuts(engine: NUTS, problem: Problem, seed: int, progress: bool) -> Posterior:
    """Run the chains, and return their draws, posterior means and convergence diagnostics."""
    design, y = problem.design, problem.prepared.y
    limits.refuse_above(
        sum(own[0] for own in design.terms.widths),
        limits.MAX_NUTS_COLUMNS,
        "columns for NUTS",
        "Lower n_basis, or list fewer covariates.",
    )
    with jax.enable_x64(True):
        trace = trace_at(problem.program, design, y, {})
        check_contract(trace, design, y)
        require_weights(problem.program, design, y, likelihood_sites(problem.program, design, y))
        # A plain function is hashable, as JAX requires here, whatever the program is.
        target = make_target(problem, lambda *args: problem.program(*args), trace)

    first = {
        name: np.asarray(trace[name]["value"]) for name in discrete_sites(trace) if name != "z"
    }
    if "form" in first:
        first["form"] = np.asarray(core(trace["form"]["fn"]).probs).argmax(axis=-1)

    def sampled_own(record: Record) -> Record:
        """Return the draws of the latent sites that the user's program adds to the usual ones."""
        return {k: v for k, v in named(record, "own:").items() if f"site:{k}" in record}

    def check(record: Record) -> Diagnostics:
        return diagnose(draws_of(design, record), sampled_own(record))

    kernel = _Kernel(engine, first)
    advance = compiled_chains(engine.chains, kernel.init, kernel.step, target, seed)
    record = run_chains(engine, advance, check, progress, threads.cores())
    if not np.isfinite(record["stat:energy"]).all():
        raise ProgramError(
            "The program's density is not finite where NUTS started. Check that the response lies "
            "in the support of the site 'y'."
        )
    draws, on = draws_of(design, record), terms_on(design, record)
    return summarise_chains("nuts", problem, draws, on, check(record), named(record, "site:"))
