"""Curves that would be selected but for some scalars."""

from collections.abc import Sequence

from curvesift.design.source import Source
from curvesift.inference.collapsed.evidence import without
from curvesift.inference.structured.search import Mode

# Without the scalars a curve must have these log odds: 99 to 1, since every curve is tried.
_CLEARLY_IN = 4.6


def displaced_curves(best: Mode, sources: Sequence[Source]) -> list[str]:
    """`sources` has each term's covariate."""
    subsets, prior = best.subsets, best.subsets.hierarchy.terms
    scalars = [t for t in prior.candidates if not sources[t].has_points and t in best.on]
    scalars += [child for t in scalars for child in prior.children.get(t, ())]
    outside = [t for t in prior.candidates if sources[t].has_points and t not in best.on]
    # Counts without a real effect are overdispersed, and then any curve seems to matter.
    if not scalars or not outside or subsets.hierarchy.family.values == "counts":
        return []
    component = subsets.fit(without(best.on, *scalars), best.component.rest)
    log_odds = Mode(subsets, component, subsets.evidence(component.rest)).log_odds
    return [sources[term].name for term in outside if log_odds[term] > _CLEARLY_IN]
