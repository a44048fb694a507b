"""The NumPyro distributions that the program and its guides need, and that NumPyro lacks.

`FamilyDistribution` is the likelihood of `cs.Model`, whatever its family. The others are priors, or
factors of a guide, which is NumPyro's name for a variational approximation.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from curvesift.model.families._base import Family, Rows
from curvesift.model.families._classes import Classes
from curvesift.terms.layout import Array


class FamilyDistribution(dist.Distribution):
    """The distribution of the responses under a family, for NumPyro.

    It hands `log_prob` and `sample` on to the family, with the rows' predictors, the family's
    `sigma`, and what else is known of the `rows`.
    """

    pytree_data_fields = ("predictor", "sigma", "rows")
    pytree_aux_fields = ("family",)

    def __init__(self, family: Family, predictor: Array, sigma: Array, rows: Rows) -> None:
        self.family, self.predictor, self.sigma, self.rows = family, predictor, sigma, rows
        # A predictor for each class adds a last axis, of the shape `family.predictors`.
        shape = np.shape(predictor)
        super().__init__(shape[: len(shape) - len(family.predictors)], validate_args=False)

    def log_prob(self, value: Array) -> Array:
        return self.family.log_density(value, self.predictor, self.sigma, self.rows)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        predictor = jnp.broadcast_to(self.predictor, sample_shape + np.shape(self.predictor))
        rng: Any = KeyedGenerator(key)
        return self.family.sample(rng, predictor, self.sigma, self.rows)

    @property
    def support(self) -> Any:
        if isinstance(self.family, Classes):
            return constraints.integer_interval(0, len(self.family.codes) - 1)
        return {
            "real": constraints.real,
            "positive": constraints.positive,
            "counts": constraints.nonnegative_integer,
            "classes": constraints.boolean,
        }[self.family.values]

    @property
    def mean(self) -> Array:
        """The inverse link gives the mean, except of survival times and of several classes."""
        if self.family.kind == "time" or self.family.has_class_axis:
            raise NotImplementedError
        return self.family.inverse_link(self.predictor, self.rows.exposure)

    @property
    def loc(self) -> Array:
        """As in NumPyro's Normal and LogNormal. Only a family with noise has `loc` and `scale`.

        Those are the families whose priors on effects are scaled by their noise.
        """
        if not self.family.scales_priors:
            raise AttributeError("loc")
        return self.predictor

    @property
    def scale(self) -> Array:
        if not self.family.scales_priors:
            raise AttributeError("scale")
        return self.sigma / self.rows.weights**0.5


class KeyedGenerator:
    """The methods of NumPy's random generator that families draw with, computed by JAX.

    With it a family's one `sample` method also works inside NumPyro's compiled code.
    """

    def __init__(self, key: Array) -> None:
        self._key = key

    def _next_key(self) -> Array:
        self._key, key = jax.random.split(self._key)
        return key

    def random(self, size: tuple[int, ...]) -> Array:
        return jax.random.uniform(self._next_key(), size)

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        return jax.random.normal(self._next_key(), size)

    def standard_t(self, df: Array, size: tuple[int, ...]) -> Array:
        return jax.random.t(self._next_key(), df, size)

    def gamma(self, shape: Array, scale: Array, size: tuple[int, ...]) -> Array:
        return scale * jax.random.gamma(self._next_key(), shape, size)

    def beta(self, a: Array, b: Array) -> Array:
        return jax.random.beta(self._next_key(), a, b)

    def binomial(self, n: Array, p: Array) -> Array:
        return jax.random.binomial(self._next_key(), n, p).astype(int)

    def poisson(self, lam: Array) -> Array:
        return jax.random.poisson(self._next_key(), lam)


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


class VagueInverseGamma(dist.InverseGamma):
    """An inverse-gamma whose `sample` is truncated if the prior is vague: of a shape below ½.

    Draws then stay below `largest`, or below e times the rate if that is more.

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
