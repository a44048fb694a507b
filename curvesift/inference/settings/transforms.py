"""Choose the scale of a positive response by the evidence, with its Jacobian."""

from collections.abc import Callable, Sequence

import numpy as np

from curvesift.design.prepare import Preparer
from curvesift.families._transformed import TRANSFORMS
from curvesift.inference.settings.tails import CLEAR
from curvesift.inference.structured.search import Mode, Search
from curvesift.inference.structured.subsets import Subsets


def choose_transform(
    preparer: Preparer, allowed: Sequence[str], plain: Mode, subsets_of: Callable[[], Subsets]
) -> bool:
    """Whether the preparer was given one. `plain` is the best subset on the response's own scale.

    That scale is the one that users read most easily, so another must be clearly better.
    """
    y, log_weights = preparer.sample.response, {"none": plain.log_weight + CLEAR}
    if preparer.measured.min() <= 0:
        return False
    for name in allowed:
        preparer.take_transform(name)
        # The flat prior of the intercept takes one row's worth of the Jacobian.
        jacobian = (y.size - 1) * np.mean(TRANSFORMS[name].log_slope(y))
        log_weights[name] = Search(subsets_of()).climb(plain.on).best.log_weight + jacobian
    preparer.take_transform(max(log_weights, key=log_weights.__getitem__))
    return preparer.transform != "none"
