"""Rows in time order, whose noise is a first-order autoregression in continuous time."""

import numpy as np

from curvesift.terms.layout import Array

# Rows nearer in time than this share of the usual step, or tied, count as this far apart. Real
# noise has a part that no closeness removes, and one such pair would drag the correlation to 0.
_LEAST_GAP = 0.5


def links(
    time: np.ndarray, group: np.ndarray, step: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The row before each in its group, or itself; and the time since, in usual steps."""
    previous = _previous(time, group)
    gap = time - time[previous]
    return previous, np.maximum(gap / (step or _usual(gap)), _LEAST_GAP)


def usual_step(time: np.ndarray, group: np.ndarray) -> float:
    return _usual(time - time[_previous(time, group)])


def _usual(gap: np.ndarray) -> float:
    return float(np.median(gap[gap > 0])) if gap.any() else 1.0


def _previous(time: np.ndarray, group: np.ndarray) -> np.ndarray:
    order, previous = np.lexsort((time, group)), np.arange(time.size)
    follows = group[order[1:]] == group[order[:-1]]
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def carry_of(rho: Array, previous: Array, gap: Array) -> Array:
    """Each row's correlation with the one before, if `rho` is that over one usual step."""
    return rho**gap * (previous != np.arange(len(gap)))


def accumulate(innovations: Array, carry: Array, previous: Array) -> Array:
    """e = carry · e[previous] + √(1 − carry²) · innovations, by doubling the reach each step."""
    noise = innovations * (1 - carry**2) ** 0.5
    for _ in range(len(previous).bit_length()):
        noise = noise + carry * noise[..., previous]
        carry, previous = carry * carry[..., previous], previous[previous]
    return noise
