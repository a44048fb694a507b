"""Whether the evidence asks for noise that is correlated along some order of the rows.

Residuals alone can miss it: curves that drift too are selected, and soak the drift up.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from curvesift.inference.structured.search import Mode, Search
from curvesift.inference.structured.subsets import Subsets


def serial_gain(best: Mode, previous: np.ndarray, gap: np.ndarray) -> tuple[float, float]:
    """The log Bayes factor of such noise, each model at its best subset; and its correlation."""
    prepared = best.subsets.prepared
    noise = replace(prepared.design.noise, previous=previous, gap=gap, is_serial=True)
    prepared = replace(prepared, design=replace(prepared.design, noise=noise))
    subsets = Subsets(replace(best.subsets.hierarchy, correlation=(1.0, 0.5)), prepared)
    # From no covariate, where the drift is plain, and from those that may have stood in for it.
    serial = Search(subsets).climb(subsets.start([])).climb(best.on).best
    found = serial.component.ridge.correlation
    assert found is not None
    return serial.log_weight - best.log_weight, float(expit(found.mean))
