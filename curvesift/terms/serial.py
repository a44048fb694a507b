"""Noise that is correlated in time: a first-order autoregression with uneven steps.

Within each group, the rows are chained in order of time. A row's noise has the correlation rho**gap
with that of the row before it, where the gap is the time between them in usual (median) steps. That
correlation is called the row's carry. The design, the likelihood and the checks of independence all
describe the chain by the two arrays that `links` returns.
"""

import numpy as np

from curvesift.terms.layout import Array

# Rows nearer in time than this share of the usual step, or tied, count as this far apart. Real
# noise has a part that no closeness removes, and one such pair would drag the correlation to 0.
_LEAST_GAP = 0.5


def links(
    time: np.ndarray, group: np.ndarray, step: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Returns `previous` and `gap`: each row's predecessor in its group, and the time since then.

    A first row is its own predecessor. Gaps are in multiples of `step`, by default the usual one.
    """
    previous = _previous(time, group)
    gap = time - time[previous]
    return previous, np.maximum(gap / (step or _usual(gap)), _LEAST_GAP)


def usual_step(time: np.ndarray, group: np.ndarray) -> float:
    """Returns the median of the positive times between successive rows of a group."""
    return _usual(time - time[_previous(time, group)])


def _usual(gap: np.ndarray) -> float:
    return float(np.median(gap[gap > 0])) if gap.any() else 1.0


def _previous(time: np.ndarray, group: np.ndarray) -> np.ndarray:
    order, previous = np.lexsort((time, group)), np.arange(time.size)
    follows = group[order[1:]] == group[order[:-1]]
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def carry_of(rho: Array, previous: Array, gap: Array) -> Array:
    """Returns each row's correlation with the one before it, which is 0 for a first row."""
    return rho**gap * (previous != np.arange(len(gap)))


def accumulate(innovations: Array, carry: Array, previous: Array) -> Array:
    """Returns correlated (..., row) noise of variance 1, from independent standard `innovations`.

    It solves e = carry · e[previous] + √(1 − carry²) · innovations. Each pass doubles how far back
    the sum reaches, so log₂(rows) passes replace a loop over the rows.
    """
    noise = innovations * (1 - carry**2) ** 0.5
    for _ in range(len(previous).bit_length()):
        noise = noise + carry * noise[..., previous]
        carry, previous = carry * carry[..., previous], previous[previous]
    return noise
