"""Draws from a model's prior, and the prior's density at draws from the posterior.

They become ArviZ's groups `prior` and `log_prior`, for prior predictive and sensitivity checks.
Both come from running the model's NumPyro program once per draw. A site is a named random variable
of the program, and a guide is a program that draws from a variational posterior.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from curvesift.errors import ProgramError
from curvesift.infer.chains import named
from curvesift.infer.draws import Draws
from curvesift.infer.nuts.observing import draws_of, observe, run_at
from curvesift.model.distributions import Flat, LightBeta
from curvesift.model.reading.tracing import Program, Trace, core
from curvesift.terms.design import Design
from curvesift.terms.layout import Array
from curvesift.threads import PROGRAM_LOCK

Sites = dict[str, np.ndarray]

# Each function runs once, and compiling it takes far longer than running it.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
# JAX compiles a gamma sampler for each such site, at seconds apiece, so NumPy draws these.
_IN_NUMPY: dict[type, tuple[tuple[str, str], Callable[..., np.ndarray]]] = {
    dist.Gamma: (("concentration", "rate"), lambda rng, a, b: rng.gamma(a) / b),
    dist.InverseGamma: (("concentration", "rate"), lambda rng, a, b: b / rng.gamma(a)),
    dist.Beta: (("concentration1", "concentration0"), lambda rng, a, b: rng.beta(a, b)),
}
# Classes are matched exactly, since a subclass may draw otherwise. The default θ's does not.
_IN_NUMPY[LightBeta] = _IN_NUMPY[dist.Beta]
# Draws are made a few at a time, since a guide holds a covariance matrix for each.
_BATCH = 20


class Drawn(NamedTuple):
    """The same draws as a fit shows them, and as the program's latent sites."""

    draws: Draws
    sites: Sites


class Runs(NamedTuple):
    """Runs a program once for each (chain, draw) of `shape`."""

    program: Program
    design: Design
    y: np.ndarray
    shape: tuple[int, ...]

    def prior(self, intercept: float) -> Drawn:
        """Returns draws from the prior.

        A flat prior cannot be drawn from, so an intercept that has one stays at `intercept`.
        """

        def level(site: dict) -> float | None:
            is_intercept = site["type"] == "sample" and site["name"] == "intercept"
            return intercept if is_intercept and isinstance(core(site["fn"]), Flat) else None

        try:
            return self.drawn_from(handlers.substitute(self.program, substitute_fn=level), seed=0)
        except NotImplementedError as error:
            raise ProgramError(
                "The program has a prior that cannot be drawn from, such as ImproperUniform. "
                "Give that site a proper prior, or cs.Flat."
            ) from error

    def drawn_from(self, sampler: Program, seed: int) -> Drawn:
        """Returns draws from `sampler`, which is the program itself or a guide of it."""

        def one(design: Design, y: Array, key: Array) -> dict[str, Array]:
            drawing = handlers.substitute(sampler, substitute_fn=_draw)
            trace = handlers.trace(handlers.seed(drawing, key)).get_trace(design, y)
            values = {name: site["value"] for name, site in _latent(trace).items()}
            return observe(self.program, design, y, values)

        keys = jax.random.split(jax.random.key(seed), math.prod(self.shape))
        record = self._over(one, keys)
        return Drawn(draws_of(self.design, record), named(record, "site:"))

    def log_prior(self, sites: Sites) -> Sites:
        """Returns the log prior density of each top-level site, as (chain, draw).

        A top-level site has a prior that depends on no other site, and is not flat. Those priors
        are what a user chooses. If a sensitivity check power-scaled the levels below them too, it
        would count a choice again for each coefficient.
        """
        flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in sites.items()}

        def one(design: Design, y: Array, pair: list[dict[str, Array]]) -> dict[str, Array]:
            own, other = (_latent(run_at(self.program, design, y, values)) for values in pair)
            return {
                name: jnp.stack([t[name]["fn"].log_prob(site["value"]).sum() for t in (own, other)])
                for name, site in own.items()
            }

        # A prior depends on other sites if it changes when they are taken from another draw.
        shifted = {name: np.roll(values, 1, axis=0) for name, values in flat.items()}
        return {
            name: both[..., 0]
            for name, both in self._over(one, [flat, shifted]).items()
            if np.allclose(both[..., 0], both[..., 1], rtol=1e-12, atol=0) and np.ptp(both) > 0
        }

    def _over(self, one: Callable[..., dict[str, Array]], inputs: Array) -> Sites:
        """Call `one` on each draw's part of `inputs`. Returns arrays of (chain, draw, ...)."""
        # A last, smaller batch would be compiled apart.
        size = math.gcd(math.prod(self.shape), _BATCH)

        def every(design: Design, y: Array, inputs: Array) -> dict[str, Array]:
            return jax.lax.map(lambda each: one(design, y, each), inputs, batch_size=size)

        with PROGRAM_LOCK, jax.enable_x64(True):
            found = jax.jit(every, compiler_options=_UNOPTIMISED)(self.design, self.y, inputs)
            return {k: np.array(v).reshape(*self.shape, *v.shape[1:]) for k, v in found.items()}


def _draw(site: dict) -> Array:
    """Returns a draw of one site; or None, which leaves a site that needs none to NumPyro."""
    if site["type"] != "sample" or site["value"] is not None:
        return None
    key, distribution = numpyro.prng_key(), core(site["fn"])
    if type(distribution) not in _IN_NUMPY:
        # NumPyro itself would pass over the `sample` that keeps a vague variance finite.
        return site["fn"].sample(key, site["kwargs"]["sample_shape"])
    names, sample = _IN_NUMPY[type(distribution)]
    shape = site["fn"].shape(site["kwargs"]["sample_shape"])

    def on_host(seed: Array, *bits: Array) -> np.ndarray:
        rng = np.random.default_rng(np.ravel(seed))
        return sample(rng, *(np.array(each).view(float) for each in bits)).view(np.uint32)

    # As pairs of 32 bits, because the callback's thread is outside the 64-bit context.
    parameters = (jnp.full(shape, getattr(distribution, name), float) for name in names)
    bits = [jax.lax.bitcast_convert_type(each, np.uint32) for each in parameters]
    drawn = jax.pure_callback(
        on_host, bits[0], jax.random.key_data(key), *bits, vmap_method="broadcast_all"
    )
    return jax.lax.bitcast_convert_type(drawn, np.float64)


def _latent(trace: Trace) -> Trace:
    """Returns the sites of a run that are neither observed nor a guide's auxiliary ones."""
    return {
        name: site
        for name, site in trace.items()
        if site["type"] == "sample"
        and not site["is_observed"]
        and not site["infer"].get("is_auxiliary")
    }
