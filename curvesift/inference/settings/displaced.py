"""Curves that would be selected but for some scalars."""

from collections.abc import Sequence

import numpy as np

from curvesift.design.source import Source
from curvesift.inference.structured.search import Search

# Without the scalars a curve must have these log odds: 99 to 1, since every curve is tried.
_CLEARLY_IN = 4.6


def displaced_curves(search: Search, sources: Sequence[Source]) -> list[str]:
    """`sources` has each term's covariate."""
    is_curve, best = np.array([source.kind == "curve" for source in sources]), search.best
    scalars = [term for term in best if not is_curve[term] and search.optional[term]]
    outside = [
        t for t in np.flatnonzero(is_curve & ~search.hierarchy.is_bend).tolist() if t not in best
    ]
    # Counts without a real effect are overdispersed, and then any curve seems to matter.
    if not scalars or not outside or search.hierarchy.family.values == "counts":
        return []
    rest = search.without(best, scalars)
    search.fit(rest, best)
    log_odds = search.screen(rest).log_odds
    return [sources[term].name for term in outside if log_odds[term] > _CLEARLY_IN]
