"""Choose the scale of a positive response by the evidence, with its Jacobian."""

from collections.abc import Sequence

import numpy as np

from curvesift.design.prepare import Preparer
from curvesift.design.transforms import TRANSFORMS
from curvesift.inference.settings import transfer
from curvesift.inference.settings.tails import CLEAR, residuals_of
from curvesift.inference.settings.terms import Chosen
from curvesift.inference.structured.search import Search


def choose_transform(preparer: Preparer, allowed: Sequence[str], chosen: Chosen) -> bool:
    """Whether the preparer was given one. The terms were `chosen` on the response's own scale.

    That scale is the one that users read most easily, so another must be clearly better. Rows that
    depend on each other inflate the evidence, so there it must also predict new ones better.
    """
    if preparer.measured.min() <= 0:
        return False
    y, plain = preparer.sample.response, chosen.search.best
    dependent = transfer.dependent_folds(preparer.sample, chosen.terms, plain)
    folds = transfer.independent_folds(residuals_of(plain)[1]) if dependent is None else dependent
    log_weights, errors = {}, {}
    for name in allowed:
        preparer.take_transform(name)
        own, mode = TRANSFORMS[name], Search(chosen.subsets_of(chosen.terms)).climb(plain.on).best
        # The flat prior of the intercept takes one row's worth of the Jacobian.
        log_weights[name] = mode.log_weight + (y.size - 1) * np.mean(own.log_slope(y))
        if log_weights[name] > plain.log_weight + CLEAR:
            errors[name] = transfer.held_out_errors(mode, folds, own.inverse)(())
    if dependent is not None and errors:
        usual = transfer.held_out_errors(plain, folds)(())
        errors = {name: e for name, e in errors.items() if transfer.is_clearly_lower(e, usual)}
    best = max(_near_the_least(errors), key=log_weights.__getitem__, default="none")
    preparer.take_transform(best)
    return best != "none"


def _near_the_least(errors: dict[str, np.ndarray]) -> list[str]:
    """The scales whose held-out errors are within one standard error of the least.

    The evidence rewards a scale for evening out the noise, even if it misses high responses by far.
    """
    if not errors:
        return []
    least = min(errors.values(), key=np.sum)
    bound = least.mean() + least.std(ddof=1) / np.sqrt(least.size)
    return [name for name, own in errors.items() if own.mean() <= bound]
