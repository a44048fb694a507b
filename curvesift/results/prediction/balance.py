"""Balance held-out predictions before they are scored, so that each sample counts once.

A sample may have been measured several times, and each such row is a scan. Without balancing, the
samples with the most scans would dominate the scores of a test set or a cross-validation.
"""

import math

import numpy as np

from curvesift.model.families._base import Family, HeldOut

# It is a multiple of every number of scans up to six. Others are then weighed nearly alike.
_MOST_REPEATS = 60


def by_sample(
    family: Family, rows: HeldOut, exposure: np.ndarray, samples: np.ndarray
) -> tuple[HeldOut, np.ndarray]:
    """The rows to score, and their exposures. `samples` numbers each row's sample from 0.

    Scans are repeated until every sample has as many, so the error stays that of a single scan.
    Classes are counted, so there a sample is one row with the mean of its scans' probabilities.
    """
    sizes, order = np.bincount(samples), np.argsort(samples, kind="stable")
    starts = np.cumsum(sizes) - sizes
    if family.values == "classes":
        first = order[starts]
        means = (np.add.reduceat(rows.estimate[order], starts).T / sizes).T
        return HeldOut(*(each[first] for each in rows))._replace(estimate=means), exposure[first]
    repeats = min(math.lcm(*np.unique(sizes).tolist()), max(_MOST_REPEATS, sizes.max()))
    chosen = order[starts[:, None] + np.arange(repeats) % sizes[:, None]].ravel()
    return HeldOut(*(each[chosen] for each in rows)), exposure[chosen]
