"""The result of the paper's mean-field algorithm, as a NumPyro guide.

A *guide* is a function that samples the same named variables (*sites*) as the model, but from an
approximate posterior. It lets NumPyro's own tools, such as `Predictive` and `Trace_ELBO`, work with
a fit. `engine.py` builds this one from the variational parameters that `sweep.py` found:

    q = q(θ) q(z) q(σ²) q(λ²) q(τ²) q(b) q(intercept).

z says which covariates are included (Bernoulli), with prior probability θ (Beta). σ² is the noise
variance (inverse-gamma). The coefficients b (multivariate normal) have the prior variances σ² τ².
τ² (generalised inverse Gaussian) has a prior whose size is set by each covariate's λ² (Gamma). A
factor is left out when the model does not sample its variable.
"""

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
    """A guide that is called like the model, with (design, y).

    Attributes:
        hierarchy: the model's priors.
        state: the fitted variational parameters.
        factor: the lower Cholesky factor of the precision of q(b).
        intercept: the mean of q(intercept).
    """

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
            # The intercept's prior is flat, and its variance is 1 / (n E[1/σ²]).
            spread = (design.n_obs * float(state.basis[2])) ** -0.5
            sites.sample("intercept", dist.Normal(self.intercept, spread))
