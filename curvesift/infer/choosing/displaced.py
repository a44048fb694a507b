"""Find the curves that are left out of the model only because some scalars are in it.

A scalar such as a curve's mean can explain the same thing as the curve, and then takes its place.
Users should be told, or they would conclude that the curve is unrelated to the response.
`chooser.py` calls this once the design is chosen.
"""

from collections.abc import Sequence

import numpy as np

from curvesift.infer.vem.indicators import log_sum
from curvesift.infer.vem.sweeps import Component, holding, start
from curvesift.terms.source import Source

# Without the scalars a curve must have these log odds: 99 to 1, since every curve is tried.
_CLEARLY_IN = 4.6


def displaced_curves(q: Component, sources: Sequence[Source]) -> list[str]:
    """Returns the names of the unselected curves that would clearly be in without the scalars.

    `q` is the variational fit. `sources` has the variable of each of its terms (blocks of columns).
    The selected scalars are switched off, and each unselected curve is then weighed alone.
    """
    joint, is_in = q.joint, q.is_probable
    candidates = joint.hierarchy.terms.candidates.tolist()
    scalars = [t for t in candidates if not sources[t].has_points and is_in[t]]
    outside = [t for t in candidates if sources[t].has_points and not is_in[t]]
    # Counts without a real effect are overdispersed, and then any curve seems to matter.
    if not scalars or not outside or joint.hierarchy.family.values == "counts":
        return []
    rest = holding(q, off=scalars + outside)
    ridge = start(joint, rest.sites, q.log_factors, q.parameters).ridge()
    # (curve, rate): log Bayes factors at each rate of the prior on the size of effects.
    log_factors = joint.log_factors_by_rate(ridge, np.array(outside))
    log_odds = log_sum(q.indicators.log_prior[outside] + log_factors, axis=1)
    return [
        sources[t].name for t, odds in zip(outside, log_odds, strict=True) if odds > _CLEARLY_IN
    ]
