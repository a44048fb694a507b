"""Run the chains of an MCMC sampler, with a progress bar, and extend them until they have mixed.

The Gibbs and NUTS engines share this loop. A sampler supplies `advance`, which moves one chain on
by a batch of sweeps (iterations) and returns a `Record`: arrays by name, with the sweep as their
first axis. `compiled_chains` makes such a function for a sampler that is written in JAX.

`run_chains` drops the warmup and stacks the chains. While the diagnostics are poor, it doubles the
length of the run and keeps every other draw, so that the number of draws stays the same.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import random
from tqdm import tqdm

from curvesift import threads
from curvesift.checks import require_count
from curvesift.infer.diagnostics import Diagnostics
from curvesift.terms.layout import Array

Record = dict[str, np.ndarray]
Init = Callable[[Any, Array], Any]
Step = Callable[[Any, Array, Any], tuple[Any, dict[str, Array]]]
Advance = Callable[[int], Record]
"""Moves one chain on by `SWEEPS_PER_CALL` sweeps, and returns what each of them records."""

# Between calls the progress bar moves, and Ctrl-C is heard.
SWEEPS_PER_CALL = 25


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """The settings that all samplers share.

    Attributes:
        chains, warmup, draws: how many chains, and how many sweeps each drops and keeps.
        extensions: how often the run may double its length.
    """

    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    extensions: int = 0

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1)
        require_count("warmup", self.warmup, 0)
        require_count("draws", self.draws, 10)
        require_count("extensions", self.extensions, 0)


def _scan(step: Step, constants: Any, key: Array, state: Any) -> tuple[Any, dict[str, Array]]:
    keys = random.split(key, SWEEPS_PER_CALL)
    return jax.lax.scan(lambda state, key: step(constants, key, state), state, keys)


_compiled_scan = jax.jit(_scan, static_argnums=0)


def compiled_chains(count: int, init: Init, step: Step, constants: Any, seed: int) -> Advance:
    """Start `count` chains of a JAX sampler, and return the function that advances them.

    `init(constants, key)` returns a state, and `step(constants, key, state)` returns the next state
    and what to record of it.
    """
    with threads.PROGRAM_LOCK, jax.enable_x64(True):
        constants = jax.device_put(constants)
        keys = list(random.split(random.key(seed), (count, 2)))
        start = jax.jit(init)
        # The program is traced here, so that the chains' threads run only compiled code.
        states = [jax.tree.map(_strongly_typed, start(constants, key[0])) for key in keys]
        compiled = _compiled_scan.lower(step, constants, keys[0][1], states[0]).compile()
    calls = [0] * count

    def advance(chain: int) -> Record:
        calls[chain] += 1
        with jax.enable_x64(True):
            key = random.fold_in(keys[chain][1], calls[chain])
            states[chain], record = compiled(constants, key, states[chain])
            return {name: np.asarray(values) for name, values in record.items()}

    return advance


def run_chains(
    settings: Sampler,
    advance: Advance,
    check: Callable[[Record], Diagnostics],
    progress: bool,
    workers: int,
) -> Record:
    """Return the kept draws, as (chain, draw, ...). `check` diagnoses the draws so far."""
    stopped = False

    def run_chain(chain: int, warmup: int, sweeps: int, thinning: int) -> Record:
        kept = []
        for done in range(0, warmup + sweeps, SWEEPS_PER_CALL):
            if stopped:
                return {}
            number = done - warmup + np.arange(SWEEPS_PER_CALL)
            keep = (number >= 0) & (number < sweeps) & ((number + 1) % thinning == 0)
            kept.append({name: values[keep] for name, values in advance(chain).items()})
            bar.update(min(SWEEPS_PER_CALL, warmup + sweeps - done))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *kept)

    def run(warmup: int, sweeps: int, thinning: int) -> Record:
        bar.total += settings.chains * (warmup + sweeps)
        work = partial(run_chain, warmup=warmup, sweeps=sweeps, thinning=thinning)
        return jax.tree.map(lambda *parts: np.stack(parts), *pool.map(work, range(settings.chains)))

    name = type(settings).__name__
    with (
        tqdm(desc=name, total=0, unit="sweep", disable=not progress, leave=False) as bar,
        ThreadPoolExecutor(min(workers, settings.chains)) as pool,
    ):
        try:
            record = run(settings.warmup, settings.draws, 1)
            for doubling in range(settings.extensions):
                if check(record).comfortable:
                    break
                thinning = 2 ** (doubling + 1)
                more = run(0, settings.draws // 2 * thinning, thinning)
                record = {k: np.hstack([v[:, ::2], more[k]]) for k, v in record.items()}
        finally:
            stopped = True  # After an interrupt, the pool must not wait for whole chains.
    return record


def named(record: Record, prefix: str) -> Record:
    """Return the entries whose names begin with `prefix`, without that prefix."""
    return {k.removeprefix(prefix): v for k, v in record.items() if k.startswith(prefix)}


def _strongly_typed(value: Array) -> Array:
    """Fix a value's dtype, so that a first state has the same JAX types as later ones."""
    return jax.numpy.asarray(value, dtype=value.dtype)
