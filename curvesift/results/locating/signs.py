"""Whether a curve's effect is positive or negative on a stretch of its grid.

A stretch is a part of a curve in which an effect has been located. Its sign is read from the fit's
own draws of the coefficient function. The step that locates an effect cannot tell the sign, because
a local negative effect on top of a broad positive one may only weaken it.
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
    """Returns "positive", "negative", "mixed" or "bent" for the grid points in the mask.

    A sign is given if most of the estimated effect there has it, and if the effect of raising the
    curve at all `points` has it with probability `prob`. "bent" means that the effect is not
    linear. If each class has its own predictor, the text gives the sign for each class.
    """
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
    """Whether a share `prob` of the draws is positive, of those that include the curve.

    The draws that leave the curve out are exactly zero.
    """
    return bool(drawn.any() and np.sum(drawn > 0) >= prob * np.count_nonzero(drawn))
