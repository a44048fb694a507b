"""Whether the evidence asks for noise that is correlated along some order of the rows.

Residuals alone can miss it: curves that drift too are selected, and soak the drift up.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from curvesift.inference.hierarchy import Basis
from curvesift.inference.structured.search import Mode, Search
from curvesift.inference.structured.subsets import Subsets


def serial_gain(best: Mode, previous: np.ndarray, gap: np.ndarray) -> tuple[float, float]:
    """The log Bayes factor of such noise, each model at its best subset; and its correlation."""
    prepared = best.subsets.prepared
    noise = replace(prepared.design.noise, previous=previous, gap=gap, is_serial=True)
    prepared = replace(prepared, design=replace(prepared.design, noise=noise))
    # Both models keep each term in one form, since the others matter about as much to either.
    hierarchy = best.subsets.hierarchy
    kept = {term: setting.form for term, setting in best.on.items()}
    bases = [_in_form(own, kept.get(term)) for term, own in enumerate(hierarchy.bases)]
    plain = Mode(best.subsets, best.component, best.evidence.among(bases))
    hierarchy = replace(hierarchy, correlation=(1.0, 0.5), bases=tuple((b,) for b in bases))
    subsets = Subsets(hierarchy, prepared)
    # From those that may have stood in for the drift, and from no covariate, where it is plain.
    serial = Search(subsets).climb(best.on).climb(subsets.start([])).best
    found = serial.component.ridge.correlation
    assert found is not None
    return serial.log_weight - plain.log_weight, float(expit(found.mean))


def _in_form(bases: Sequence[Basis], number: int | None) -> Basis:
    """By default the first."""
    basis = next(each for each in bases if number is None or number in each.numbers)
    own = [0] if number is None else np.flatnonzero(basis.numbers == number)
    return basis._replace(maps=basis.maps[own], numbers=basis.numbers[own], log_prior=np.zeros(1))
