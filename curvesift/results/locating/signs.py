"""The direction of a curve's effect on a stretch, by the fit's own draws of its coefficient.

The windows that locate an effect cannot tell: a negative one on top of a broad positive one only
weakens it.
"""

import numpy as np

from curvesift.results.classes import signs_by_class
from curvesift.results.result import Result
from curvesift.results.summaries.bands import estimate_of, has_few_points, summed_effect
from curvesift.terms.source import Source

SIGNS = {"positive": 1, "negative": -1}
# One word stands for a stretch if this share of its estimated effect goes that way. The rest leaves
# room for a smooth estimate's overshoot beside a sharp effect.
_AGREEING_SHARE = 0.8


def effect_on(result: Result, source: Source, points: np.ndarray, prob: float) -> str:
    """The sign of a rise at all `points`, if it has one with `prob`; else "mixed" or "bent"."""
    if result.is_bent(source):
        return "bent"
    if result.family.predictors:
        return signs_by_class(result, lambda view: effect_on(view, source, points, prob))
    slopes = estimate_of(result, source, per_point=True)[points]
    drawn = summed_effect(result, source, points.astype(float), per_point=True)[1]
    for word, sign in SIGNS.items():
        agreeing = np.maximum(sign * slopes, 0).sum()
        if agreeing > _AGREEING_SHARE * np.abs(slopes).sum() and _is_positive(sign * drawn, prob):
            return word
    return "mixed"


def effect_within(
    result: Result, source: Source, inner: np.ndarray, outer: np.ndarray, prob: float
) -> str:
    """How the effect on the points `inner` differs from that on all of `outer`, as "is weaker"."""
    own, whole = (effect_on(result, source, points, prob) for points in (inner, outer))
    if own in SIGNS and own != whole:
        return f"is {own}"
    if whole in SIGNS and (rest := outer & ~inner).any():
        contrast = SIGNS[whole] * (inner / inner.sum() - rest / rest.sum())
        excess = summed_effect(result, source, contrast, has_few_points(source))[1]
        for word, sign in (("stronger", 1), ("weaker", -1)):
            if _is_positive(sign * excess, prob):
                return f"is {word}"
    return "stands out"


def _is_positive(drawn: np.ndarray, prob: float) -> bool:
    """Given that the curve matters: the draws without it are zero."""
    return bool(drawn.any() and np.sum(drawn > 0) >= prob * np.count_nonzero(drawn))
