"""The fitted mean-field q as a NumPyro guide."""

from dataclasses import dataclass

import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.linalg import cho_solve

from curvesift.infer.guide_sites import GuideSites
from curvesift.infer.paper.sweep import State
from curvesift.model.distributions import GIGHalf
from curvesift.model.prior import Prior
from curvesift.terms.design import Design
from curvesift.terms.layout import Array


@dataclass(frozen=True, eq=False)
class MeanFieldGuide:
    """Called like the program. `factor` is the Cholesky factor of the precision of q(b)."""

    hierarchy: Prior
    state: State
    factor: np.ndarray
    intercept: float

    def __call__(self, design: Design, y: Array = None) -> None:
        hierarchy, state = self.hierarchy, self.state
        sites = GuideSites(hierarchy.event_dims)
        candidates = ~np.array(hierarchy.always)
        if hierarchy.inclusion.kind != "fixed":
            theta = dist.Beta(*hierarchy.inclusion.posterior(state.theta_pz[candidates]))
            sites.sample("theta", theta)
        if candidates.any():
            sites.sample("z", dist.Bernoulli(state.pz[candidates]))
        sites.sample("sigma2", dist.InverseGamma(*map(float, state.noise)))
        slab = hierarchy.slab
        sites.slab_rate(slab, np.ones(len(hierarchy.sizes)), state.lambda2)
        if slab.kind == "gamma":
            shape = slab.shape + np.array(hierarchy.sizes) / (1 if slab.is_laplace else 2)
            sites.sample("lambda2", dist.Gamma(shape, shape / state.lambda2))
        if slab.is_laplace:
            psi = design.per_column(state.psi)
            sites.sample("tau2", GIGHalf(psi / state.eta**2, psi))
        root = np.linalg.cholesky(cho_solve((self.factor, True), np.eye(len(self.factor))))
        normal = dist.MultivariateNormal(state.mean.copy(), scale_tril=root)
        b = normal.sample(numpyro.prng_key())
        sites.point("b", b, normal.log_prob(b))
        if hierarchy.intercept is None:
            spread = (design.n_obs * float(state.basis[2])) ** -0.5
            sites.sample("intercept", dist.Normal(self.intercept, spread))
