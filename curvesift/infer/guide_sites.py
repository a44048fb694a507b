"""Sample statements that the two variational guides share (`vem/guide.py`, `paper/guide.py`).

A NumPyro *guide* samples the same named variables (*sites*) as the model, but from an approximate
posterior. NumPyro requires the two to agree on how many trailing axes of each site form one event,
that is, one multivariate draw. A user's model may declare that either way, so `GuideSites` copies
what the model did.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from curvesift.model.prior import SlabPrior
from curvesift.terms.layout import Array


class GuideSites(NamedTuple):
    """Makes a guide's sample statements. `event_dims` has each site's number of event axes."""

    event_dims: Mapping[str, int]

    def sample(self, name: str, elementwise: dist.Distribution) -> Array:
        """Sample the site from a distribution whose elements are independent."""
        return numpyro.sample(name, elementwise.to_event(self.event_dims[name]))

    def point(self, name: str, value: Array, log_density: Array) -> Array:
        """Register a value that the guide has drawn itself, as a point mass with this log density.

        If the site has no event axis, the joint log density is shared equally among its elements.
        """
        event_dim = self.event_dims[name]
        share = log_density / (1 if event_dim else jnp.size(value))
        return numpyro.sample(name, dist.Delta(value, share, event_dim, validate_args=False))

    def slab_rate(self, slab: SlabPrior, on: Array, lambda2: Array) -> Array:
        """Return the rate of the Gamma prior on λ², the scale parameter of each block of
        coefficients.

        It is fixed, unless the blocks share a rate that is learnt. That is then sampled from its
        conjugate Gamma, given the means `lambda2` of the blocks that are `on` (in the model).
        """
        if not slab.learning:
            return slab.rate.copy()
        shape = slab.learning + float(slab.shape[0]) * on.sum()
        rate = slab.learning / float(slab.rate[0]) + (on * lambda2).sum()
        return self.sample("slab_rate", dist.Gamma(shape, rate))
