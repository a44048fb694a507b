"""Whether the evidence asks for noise that is correlated along some order of the rows.

Residuals alone can miss it: curves that drift too are selected, and soak the drift up.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from curvesift.errors import ProgramError
from curvesift.inference.problem import Problem
from curvesift.inference.structured.search import Search

# In subsets: enough to drop a few curves that only drifted, at a fraction of the cost of the fit.
_BUDGET = 12


def serial_gain(search: Search, previous: np.ndarray, gap: np.ndarray) -> tuple[float, float]:
    """The log Bayes factor of such noise, each model at its best subset; and its correlation."""
    prepared, best = search.problem.prepared, search.components[search.best]
    noise = replace(prepared.design.noise, previous=previous, gap=gap, is_serial=True)
    try:
        serial = Search(
            Problem(
                search.problem.program,
                replace(prepared, design=replace(prepared.design, noise=noise)),
            )
        )
    except ProgramError:
        return 0.0, 0.0
    # From no covariate, where the drift is plain, and from those that may have stood in for it.
    serial.fit(best.subset, serial.best, best.starts)
    serial.climb(_BUDGET)
    found = serial.cavity(serial.best).regression.correlation
    assert found is not None
    return serial.log_weights[serial.best] - search.log_weights[search.best], float(
        expit(found.mean)
    )
