"""The little that a fit keeps of its rows: some to draw, and what new rows are measured against.

A saved fit must plot and predict without its data, and must stay small however many rows it had.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from curvesift.data.oddness import Usual


class Fitted(NamedTuple):
    """Some of the fitted rows, evenly spaced, with the fit's estimate for each."""

    observed: np.ndarray
    estimate: np.ndarray
    censored: np.ndarray


class Bent(NamedTuple):
    """Some fitted rows of a covariate that bends: a score to draw them along, and their columns."""

    score: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class KeptRows:
    """All of it is plain data, and is saved with the fit.

    Attributes:
        usual: each covariate's usual values, by its name.
        farthest: the design's rows of highest leverage. Fits saved by 0.1.0 have none.
        added_variance: what a new row's predictor varies by beyond its posterior: as a single scan
            of a sample, and where the fitted rows were not independent.
        reconstructed: the share of each curve's values that were missing.
        bent: rows to draw each probable bend with, by the covariate's name.
        paired: rows to draw each probable interaction with, by its place among the terms.
    """

    fitted: Fitted
    usual: dict[str, Usual]
    farthest: np.ndarray | None = None
    added_variance: float = 0.0
    reconstructed: dict[str, float] = field(default_factory=dict)
    bent: dict[str, Bent] = field(default_factory=dict)
    paired: dict[str, np.ndarray] = field(default_factory=dict)
