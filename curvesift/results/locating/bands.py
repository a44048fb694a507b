"""Choose the few narrow bands, over all curves, that best stand in for the whole curves.

A *band* is a run of a hundredth of a curve's points, such as a filter or a diode would measure. The
bands are chosen to repeat what the whole curves add to the fit's predictor, which has less noise
than the response and is a number under every family. This is projection predictive selection
(Piironen, Paasiniemi and Vehtari 2020), by least squares on the bands' means. Scalars and factors
are measured anyway, so a band gets no credit for what they can say.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from curvesift.results.result import Result
from curvesift.results.summaries.places import runs_of
from curvesift.terms.source import Source
from curvesift.terms.term import ROW_KINDS

_BANDS_PER_CURVE = 100
# A band that the chosen ones repeat but for this share of its variance adds only rounding error.
_ROUNDING = 1e-10


class Band(NamedTuple):
    """The points of a curve from the index `first` to `last`."""

    covariate: str
    first: int
    last: int


def best_bands(result: Result) -> Iterator[list[Band]]:
    """Yield the best single band, the best two, and so on until no other adds anything.

    A set need not hold the one before it. The fit must have its rows.
    """
    features = {source.name: source_rows(source) for source in result.design.modelled}
    bands = [band for source in result.design.modelled for band in _bands_of(source)]
    means = [features[name][:, first : last + 1].mean(axis=1) for name, first, last in bands]
    known = [features[source.name] for source in result.design.modelled if not source.has_points]
    known_columns = np.column_stack([np.ones(len(means[0])), *(k - k[0] for k in known)])
    candidates = _residuals(np.column_stack(means), known_columns)
    candidates /= np.linalg.norm(candidates, axis=0) + 1e-300
    target = _residuals(_added_by_curves(result, features), known_columns)
    chosen: list[int] = []
    while (gains := _gains(candidates, target, chosen)).any():
        chosen = _exchanged(candidates, target, [*chosen, int(gains.argmax())])
        yield [bands[place] for place in sorted(chosen)]


def source_rows(source: Source) -> np.ndarray:
    """Some fitted rows of a covariate as (row, feature), with their holes filled."""
    assert source.examples is not None
    if source.has_points:
        return source.features(source.column(source.examples))
    return np.where(np.isnan(source.examples), source.mean, source.examples)


def _bands_of(source: Source) -> list[Band]:
    """Divide a curve's measured points into bands. Any other covariate has none."""
    width = max(int(source.measured.sum()) // _BANDS_PER_CURVE, 1)
    return [
        Band(source.name, first, min(first + width - 1, int(end)))
        for start, end in (runs_of(source.measured) if source.kind == "curve" else ())
        for first in range(start, end + 1, width)
    ]


def _added_by_curves(result: Result, features: dict[str, np.ndarray]) -> np.ndarray:
    """What all terms with a curve in them add to the predictor, as (row, predictor)."""
    coefficients = np.atleast_2d(result.posterior.estimate.coefficients)
    parts = [
        term.columns(np.hstack([features[own.name] for own in term.sources]))
        @ coefficients[:, block].T
        for term, block in result.design.term_columns
        if term.kind not in ROW_KINDS and any(own.kind == "curve" for own in term.sources)
    ]
    return np.sum(parts, axis=0)


def _residuals(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def _gains(candidates: np.ndarray, target: np.ndarray, chosen: list[int]) -> np.ndarray:
    """How much more of the target's squares each candidate explains, beside the chosen ones."""
    basis = np.linalg.qr(candidates[:, chosen])[0]
    new = candidates - basis @ (basis.T @ candidates)
    squares = np.sum(new**2, axis=0)
    gains = np.sum((target.T @ new) ** 2, axis=0) / np.maximum(squares, _ROUNDING)
    return gains * (squares > _ROUNDING)


def _exchanged(candidates: np.ndarray, target: np.ndarray, chosen: list[int]) -> list[int]:
    """Replace each chosen band in turn by the best one, until none changes.

    The best two bands of a spectrum are often a peak and its baseline, and neither is best alone.
    """
    unchanged = 0
    while unchanged < len(chosen):
        oldest, *others = chosen
        gains = _gains(candidates, target, others)
        is_better = gains.max() > gains[oldest] * (1 + 1e-6)
        chosen = [*others, int(gains.argmax()) if is_better else oldest]
        unchanged = 0 if is_better else unchanged + 1
    return chosen
