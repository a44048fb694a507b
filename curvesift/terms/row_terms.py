"""The terms that a time or a label of the rows gives a design.

Their `Source` is named after its role, so that no covariate has its name, and its `dimension` is
the user's variable. Its mean is NaN, so an unknown value stays unknown.
"""

from collections.abc import Callable

import numpy as np

from curvesift.data.labels import as_times, is_dated
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases.rows import Batches, Drift, RowExpansion, Trend
from curvesift.terms.catalogue import CandidateBasis
from curvesift.terms.row_values import DATES, row_column
from curvesift.terms.source import Source

# Drifts as (memory over the span of the times, whether smooth, most knots, prior weight): a random
# walk, a slow and a quicker smooth level, a finer walk, and levels that forget ever sooner.
_DRIFTS = (
    (2.0, False, 24, 1.0),
    (1 / 4, True, 16, 0.5),
    (1 / 16, True, 48, 0.5),
    (2.0, False, 96, 0.5),
    (1 / 10, False, 96, 0.5),
    (1 / 50, False, 192, 0.25),
)


def time_terms(name: str, values: np.ndarray, has_trend: bool) -> list[Alternatives]:
    """A drift, and a trend unless the time is also a covariate."""
    unit, unknown = DATES * is_dated(values), np.array([np.nan])
    source = Source(f"{name} (time)", "scalar", name, np.zeros(1), np.arange(1), unit, unknown)
    features = as_times(values)[:, None]
    times = np.unique(features[~np.isnan(features)])
    drifts: list[CandidateBasis] = []
    for share, is_smooth, count, weight in _DRIFTS:
        places = np.linspace(0, times.size - 1, min(count, times.size))
        fields = {"knots": np.interp(places, np.arange(times.size), times)}
        drift = _basis(
            Drift, source, features, **fields, memory=share * np.ptp(times), is_smooth=is_smooth
        )
        # Each is tried if a coarser one fits well, or if the residuals follow its finer steps.
        drift.weight, drift.resembles = weight, drifts[:4]
        drift.details = drift.curvatures if drifts else None
        drifts.append(drift)
    trend = [Alternatives(source, "trend", [_basis(Trend, source, features)])]
    return [*trend * has_trend, Alternatives(source, "drift", drifts)]


def batch_term(name: str, values: np.ndarray, levels: np.ndarray) -> Alternatives:
    order, unknown = np.arange(levels.size), np.full(levels.size, np.nan)
    source = Source(f"{name} (batch)", "factor", name, levels, order, "", unknown)
    features = source.features(row_column(source, values, len(values)))
    return Alternatives(source, "batch", [_basis(Batches, source, features)])


def _basis(
    kind: type[RowExpansion], source: Source, features: np.ndarray, **fields: object
) -> CandidateBasis:
    def make() -> tuple[np.ndarray, Callable[[], RowExpansion]]:
        expansion = kind.learn(features, **fields)
        return expansion.columns(features, source), lambda: expansion

    return CandidateBasis(make)
