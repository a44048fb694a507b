"""Sample statements of a guide, shaped like the program's own."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from curvesift.model.prior import SlabPrior
from curvesift.terms.layout import Array


class GuideSites(NamedTuple):
    """NumPyro wants a guide to agree with its program on which dimensions are events."""

    event_dims: Mapping[str, int]

    def sample(self, name: str, elementwise: dist.Distribution) -> Array:
        return numpyro.sample(name, elementwise.to_event(self.event_dims[name]))

    def point(self, name: str, value: Array, log_density: Array) -> Array:
        """A value that the guide has drawn itself, with its joint log density."""
        event_dim = self.event_dims[name]
        share = log_density / (1 if event_dim else jnp.size(value))
        return numpyro.sample(name, dist.Delta(value, share, event_dim, validate_args=False))

    def slab_rate(self, slab: SlabPrior, on: Array, lambda2: Array) -> Array:
        """The rate of each λ²; if it is shared, drawn given the means of the terms that are on."""
        if not slab.learning:
            return slab.rate.copy()
        shape = slab.learning + float(slab.shape[0]) * on.sum()
        rate = slab.learning / float(slab.rate[0]) + (on * lambda2).sum()
        return self.sample("slab_rate", dist.Gamma(shape, rate))
