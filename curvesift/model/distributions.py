"""Distributions that the program and its guides need and NumPyro lacks."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr
from numpyro.distributions import constraints

from curvesift.terms.layout import Array
from curvesift.terms.serial import accumulate


class Flat(dist.Distribution):
    """The improper flat prior. Its `sample` returns `centre`, so that priors can be simulated."""

    arg_constraints: ClassVar[dict[str, Any]] = {"centre": constraints.real}
    support = constraints.real

    def __init__(self, centre: Array = 0.0, *, validate_args: bool | None = None) -> None:
        self.centre = centre
        super().__init__(np.shape(centre), validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(self.centre, sample_shape + self.batch_shape)

    def log_prob(self, value: Array) -> Array:
        return jnp.zeros(jnp.broadcast_shapes(jnp.shape(value), self.batch_shape))


class LightBeta(dist.Beta):
    """A Beta that computes nothing until it is used, so that reading it starts no compiler."""

    def __init__(self, concentration1: Array, concentration0: Array) -> None:
        self.concentration1, self.concentration0 = concentration1, concentration0
        dist.Distribution.__init__(
            self, np.broadcast_shapes(*map(np.shape, (concentration1, concentration0)))
        )

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.Beta(self.concentration1, self.concentration0).sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return dist.Beta(self.concentration1, self.concentration0).log_prob(value)


class LightStudentT(dist.StudentT):
    """Likewise. NumPyro's own compiles a broadcast for every number of rows."""

    def __init__(self, df: Array, loc: Array, scale: Array) -> None:
        self.df, self.loc, self.scale = df, loc, scale
        dist.Distribution.__init__(self, np.broadcast_shapes(*map(np.shape, (df, loc, scale))))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.StudentT(self.df, self.loc, self.scale).sample(key, sample_shape)


class VagueInverseGamma(dist.InverseGamma):
    """An inverse-gamma whose `sample`, if it is vague, stays below `largest`.

    With a shape of 0.01, half of its mass lies past 10³⁰ times its rate. No data leaves it there,
    but draws from it would overflow, and say nothing of what the prior implies.
    """

    pytree_data_fields = ("largest",)

    def __init__(self, concentration: float, rate: Array, largest: Array) -> None:
        self.largest = largest
        super().__init__(concentration, rate)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # The distribution function is inverted on a grid in log(rate / value).
        logs = jnp.linspace(jnp.minimum(jnp.log(self.rate / self.largest), -1.0), 3.0, 400)
        cumulative = jnp.cumsum(jax.nn.softmax(self.concentration * logs - jnp.exp(logs)))
        cut = self.rate / jnp.exp(
            jnp.interp(jax.random.uniform(key, sample_shape), cumulative, logs)
        )
        return jnp.where(self.concentration < 0.5, cut, super().sample(key, sample_shape))

    def sample_with_intermediates(
        self, key: Array, sample_shape: tuple[int, ...] = ()
    ) -> tuple[Array, list]:
        return self.sample(key, sample_shape), []


class GIGHalf(dist.Distribution):
    """The generalised inverse Gaussian of order ½: density ∝ x^(−½) exp(−(χ/x + ψx)/2).

    Its reciprocal is inverse Gaussian with mean √(ψ/χ) and shape ψ.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "chi": constraints.positive,
        "psi": constraints.positive,
    }
    support = constraints.positive

    def __init__(self, chi: Array, psi: Array, *, validate_args: bool | None = None) -> None:
        self.chi, self.psi = jnp.broadcast_arrays(chi, psi)
        super().__init__(self.chi.shape, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # Michael, Schucany and Haas's method, written for the reciprocal: unlike
        # jax.random.wald it subtracts nothing, so it stays positive when χψ is tiny.
        shape = sample_shape + self.batch_shape
        normal_key, uniform_key = jax.random.split(key)
        ratio = jax.random.normal(normal_key, shape) ** 2 / (2 * jnp.sqrt(self.chi * self.psi))
        root = 1 + ratio + jnp.sqrt(ratio * (ratio + 2))
        larger = jax.random.uniform(uniform_key, shape) * (1 + root) < root
        return jnp.sqrt(self.chi / self.psi) * jnp.where(larger, root, 1 / root)

    def log_prob(self, value: Array) -> Array:
        distance = jnp.sqrt(self.chi / value) - jnp.sqrt(self.psi * value)
        return (jnp.log(self.psi / (2 * jnp.pi * value)) - distance**2) / 2

    @property
    def mean(self) -> Array:
        return jnp.sqrt(self.chi / self.psi) + 1 / self.psi


class CensoredLogNormal(dist.Distribution):
    """A log-normal time, of which a censored value says only that the time is longer.

    NumPyro's censored distribution clips the survival function, which leaves no gradient far in
    the tail. Samples are event times, never censored.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "loc": constraints.real,
        "scale": constraints.positive,
        "censored": constraints.boolean,
    }
    support = constraints.positive

    def __init__(
        self, loc: Array, scale: Array, censored: Array, *, validate_args: bool | None = None
    ) -> None:
        self.loc, self.scale, self.censored = loc, scale, censored
        shape = np.broadcast_shapes(np.shape(loc), np.shape(scale), np.shape(censored))
        super().__init__(shape, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = jax.random.normal(key, sample_shape + self.batch_shape)
        return jnp.exp(self.loc + self.scale * noise)

    def log_prob(self, value: Array) -> Array:
        score = (jnp.log(value) - self.loc) / self.scale
        density = -(score**2) / 2 - jnp.log(value * self.scale * np.sqrt(2 * np.pi))
        return jnp.where(self.censored, log_ndtr(-score), density)


class Autoregressive(dist.Distribution):
    """Rows whose standardised noise has the correlation `carry` with that of row `previous`.

    Innovations are normal, or Student-t with `df` degrees of freedom. `log_prob` gives each row's
    density given the one before, so that its sum is the joint density.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "loc": constraints.real,
        "scale": constraints.positive,
        "carry": constraints.unit_interval,
        "previous": constraints.nonnegative_integer,
    }
    support = constraints.real
    pytree_aux_fields = ("df",)

    def __init__(
        self, loc: Array, scale: Array, carry: Array, previous: Array, df: float | None = None
    ) -> None:
        self.loc, self.scale, self.carry, self.previous, self.df = loc, scale, carry, previous, df
        super().__init__(np.shape(loc), validate_args=False)

    @property
    def _innovation(self) -> dist.Distribution:
        return dist.Normal() if self.df is None else dist.StudentT(self.df)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        innovations = self._innovation.sample(key, sample_shape + self.batch_shape)
        return self.loc + self.scale * accumulate(innovations, self.carry, self.previous)

    def log_prob(self, value: Array) -> Array:
        score, fresh = jnp.asarray(value - self.loc) / self.scale, jnp.sqrt(1 - self.carry**2)
        innovation = (score - self.carry * score[..., self.previous]) / fresh
        return self._innovation.log_prob(innovation) - jnp.log(self.scale * fresh)


class CumulativeLogit(dist.Distribution):
    """Ordered classes 0, 1, ..., with P(y > k) = expit(predictor − cutpoints[k]).

    NumPyro's `OrderedLogistic` subtracts probabilities, which leaves no gradient far in a tail.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "predictor": constraints.real,
        "cutpoints": constraints.ordered_vector,
    }

    def __init__(self, predictor: Array, cutpoints: Array) -> None:
        self.predictor, self.cutpoints = predictor, cutpoints
        super().__init__(np.shape(predictor), validate_args=False)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> Any:
        return constraints.integer_interval(0, self.cutpoints.shape[-1])

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        latent = self.predictor + jax.random.logistic(key, sample_shape + self.batch_shape)
        return jnp.sum(latent[..., None] > self.cutpoints, axis=-1)

    def log_prob(self, value: Array) -> Array:
        code, cutpoints = jnp.asarray(value).astype(int), jnp.asarray(self.cutpoints)
        has_lower, has_upper = code > 0, code < cutpoints.size
        lower, upper = (cutpoints.take(each, mode="clip") for each in (code - 1, code))
        gap = jnp.where(has_lower & has_upper, upper - lower, 1.0)
        return (
            has_lower * jax.nn.log_sigmoid(self.predictor - lower)
            + has_upper * jax.nn.log_sigmoid(upper - self.predictor)
            + (has_lower & has_upper) * jnp.log(-jnp.expm1(-gap))
        )
