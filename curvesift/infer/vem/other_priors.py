"""The covariates' probabilities under priors that a reviewer might have preferred.

Each prior is fitted by VEM on the design that was already chosen, starting from the fit at hand.
That takes about half as long as a whole fit.
"""

from dataclasses import replace

import numpy as np

from curvesift.infer.vem.engine import VEM
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.splits import Mixture, split
from curvesift.infer.vem.sweeps import start
from curvesift.infer.vem.terms import Site
from curvesift.model.prior import Prior

# Half of an order of magnitude: people who both know a field may differ by about that much.
FACTOR = 3.0


def under_other_priors(mixture: Mixture) -> dict[str, np.ndarray]:
    """Each covariate's probability as it was fitted, and then under each of four other priors."""
    q = mixture.components[mixture.weights.argmax()]
    prior, terms = q.joint.hierarchy, q.joint.prepared.design.terms
    others = {
        "narrower": _with_slab_times(prior, 1 / FACTOR),
        "wider": _with_slab_times(prior, FACTOR),
        "sparser": _with_odds_times(prior, 1 / FACTOR),
        "denser": _with_odds_times(prior, FACTOR),
    }
    found = {"fitted": mixture}
    for name, other in others.items():
        joint = Joint(other, q.joint.prepared, likelihood=q.joint.likelihood)
        sites = {term: Site(site.root) for term, site in q.sites.items()}
        found[name] = split(start(joint, sites, None, q.parameters), VEM.tol, VEM.max_subsets)
    return {name: terms.by_covariate(own.probability.clip(0, 1)) for name, own in found.items()}


def _with_slab_times(prior: Prior, factor: float) -> Prior:
    """Effects are expected to be `factor` times as large, as with `Model(slab_scale=factor)`."""
    slab = prior.slab
    return replace(
        prior, slab=replace(slab, rate=slab.rate * factor**2, value=slab.value / factor**2)
    )


def _with_odds_times(prior: Prior, factor: float) -> Prior:
    """The prior odds that any one candidate is in are `factor` times as high."""
    return replace(prior, terms=replace(prior.terms, inclusion=prior.inclusion.times(factor)))
