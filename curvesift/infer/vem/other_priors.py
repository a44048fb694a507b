"""The covariates' probabilities under priors that a reviewer might have preferred.

Each prior is fitted by VEM on the design that was already chosen, starting from the components
of the fit at hand. Each of those holds some terms on or off, and together they hold every subset.
"""

from dataclasses import replace

import numpy as np

from curvesift.infer.vem.engine import VEM
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.splits import Mixture, split_further
from curvesift.infer.vem.sweeps import Component
from curvesift.infer.vem.terms import Site
from curvesift.model.prior import Prior

# Half of an order of magnitude: people who both know a field may differ by about that much.
FACTOR = 3.0


def under_other_priors(mixture: Mixture) -> dict[str, np.ndarray]:
    """Each covariate's probability as it was fitted, and then under each of four other priors."""
    parts = sorted(mixture.components, key=lambda q: -q.log_evidence)
    fitted = parts[0].joint
    prior, terms = fitted.hierarchy, fitted.prepared.design.terms
    others = {
        "narrower": _with_slab_times(prior, 1 / FACTOR),
        "wider": _with_slab_times(prior, FACTOR),
        "sparser": _with_odds_times(prior, 1 / FACTOR),
        "denser": _with_odds_times(prior, FACTOR),
    }
    found = {"fitted": mixture}
    for name, other in others.items():
        joint = Joint(other, fitted.prepared, likelihood=fitted.likelihood)
        found[name] = split_further((_moved_to(joint, q) for q in parts), VEM.tol, VEM.max_subsets)
    return {name: terms.by_covariate(own.probability.clip(0, 1)) for name, own in found.items()}


def _moved_to(joint: Joint, q: Component) -> Component:
    """The same component under the prior of `joint`. It has yet to settle."""
    indicators = joint.indicators.combine(q.log_factors, q.held)
    moved = replace(q, joint=joint, indicators=indicators)
    if joint.hierarchy.slab is q.joint.hierarchy.slab:  # Then the Bayes factors still hold.
        return replace(moved, change=max(np.abs(moved.probability - q.probability).max(), q.change))
    # A site that does not record what it was made for counts as out of date.
    sites = {term: Site(site.root, site.log_bayes_factor) for term, site in q.sites.items()}
    return replace(moved, sites=sites, change=np.inf)


def _with_slab_times(prior: Prior, factor: float) -> Prior:
    """Effects are expected to be `factor` times as large, as with `Model(slab_scale=factor)`."""
    slab = prior.slab
    return replace(
        prior, slab=replace(slab, rate=slab.rate * factor**2, value=slab.value / factor**2)
    )


def _with_odds_times(prior: Prior, factor: float) -> Prior:
    """The prior odds that any one candidate is in are `factor` times as high."""
    return replace(prior, terms=replace(prior.terms, inclusion=prior.inclusion.times(factor)))
