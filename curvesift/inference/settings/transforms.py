"""Choose the scale of a positive response by the evidence, with its Jacobian."""

from collections.abc import Sequence

import numpy as np

from curvesift.design.prepare import Preparer
from curvesift.design.transforms import TRANSFORMS
from curvesift.inference.settings.tails import CLEAR
from curvesift.inference.settings.terms import Chosen
from curvesift.inference.settings.transfer import dependent_folds, held_out_errors, is_clearly_lower
from curvesift.inference.structured.search import Search


def choose_transform(preparer: Preparer, allowed: Sequence[str], chosen: Chosen) -> bool:
    """Whether the preparer was given one. The terms were `chosen` on the response's own scale.

    That scale is the one that users read most easily, so another must be clearly better. Rows that
    depend on each other inflate the evidence, so there it must also predict new ones better.
    """
    if preparer.measured.min() <= 0:
        return False
    y, plain = preparer.sample.response, chosen.search.best
    folds = dependent_folds(preparer.sample, chosen.terms, plain)
    log_weights = {"none": plain.log_weight + CLEAR}
    for name in allowed:
        preparer.take_transform(name)
        own, mode = TRANSFORMS[name], Search(chosen.subsets_of(chosen.terms)).climb(plain.on).best
        # The flat prior of the intercept takes one row's worth of the Jacobian.
        log_weights[name] = mode.log_weight + (y.size - 1) * np.mean(own.log_slope(y))
        if folds is not None and log_weights[name] > log_weights["none"]:
            errors = held_out_errors(mode, folds, own.inverse)([])
            if not is_clearly_lower(errors, held_out_errors(plain, folds)([])):
                del log_weights[name]
    preparer.take_transform(max(log_weights, key=log_weights.__getitem__))
    return preparer.transform != "none"
