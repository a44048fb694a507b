"""The fitted mean-field q as a NumPyro guide."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.linalg import cho_solve

from curvesift.design.design import Array, Design
from curvesift.distributions import GIGHalf
from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.vem.mean_field_sweep import State


@dataclass(frozen=True, eq=False)
class MeanFieldGuide:
    """Called like the program. `factor` is the Cholesky factor of the precision of q(b)."""

    hierarchy: Hierarchy
    state: State
    factor: np.ndarray
    intercept: float

    def __call__(self, design: Design, y: Array = None) -> None:
        hierarchy, state = self.hierarchy, self.state
        candidates = ~np.array(hierarchy.always)
        if hierarchy.inclusion.kind != "fixed":
            theta = dist.Beta(*hierarchy.inclusion.posterior(state.theta_pz[candidates]))
            numpyro.sample("theta", theta.to_event())
        if candidates.any():
            numpyro.sample("z", dist.Bernoulli(state.pz[candidates]).to_event(1))
        numpyro.sample("sigma2", dist.InverseGamma(*map(float, state.noise)))
        if hierarchy.slab.kind == "gamma":
            shape = hierarchy.slab.shape + hierarchy.sizes
            numpyro.sample("lambda2", dist.Gamma(shape, shape / state.lambda2).to_event(1))
        psi = design.per_column(state.psi)
        numpyro.sample("tau2", GIGHalf(psi / state.eta**2, psi).to_event(1))
        root = np.linalg.cholesky(cho_solve((self.factor, True), np.eye(len(self.factor))))
        numpyro.sample("b", dist.MultivariateNormal(jnp.array(state.mean), scale_tril=root))
        if hierarchy.intercept is None:
            spread = (design.n_obs * float(state.basis[2])) ** -0.5
            numpyro.sample("intercept", dist.Normal(self.intercept, spread))
