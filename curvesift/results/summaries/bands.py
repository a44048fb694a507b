"""Credible bands of a covariate's effect β(t), and the stretches where they exclude zero.

This is the work of `Fit.coefficient` and `Fit.regions`. The posterior draws are of basis
coefficients, which a term's readout matrix maps to the grid. Draws that leave the covariate out
count as an effect of zero. A pointwise band holds the effect at each point with probability `prob`,
and a simultaneous band holds the whole function.

An effect is per unit of the grid, as in ∫ x(t) β(t) dt. With `per_point`, it is instead the weight
of each grid point in the sum that stands for that integral.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_probability
from curvesift.errors import unknown_name
from curvesift.results.result import Result
from curvesift.terms.source import Source
from curvesift.terms.term import Term

BANDS = ("pointwise", "simultaneous")
# Draws are expanded on the grid in pieces of 8 MB, however long it is.
_VALUES_PER_PIECE = 1_000_000
# Up to the hours of a day, each point is read as a quantity of its own, and the doubled coefficient
# at the two ends, which have half the weight, would be read as a finding.
_FEW_POINTS = 24


def has_few_points(source: Source) -> bool:
    """Whether this is a curve so short that its effect is best shown per point."""
    return source.kind == "curve" and source.labels.size <= _FEW_POINTS


def band_of(
    result: Result, source: Source, prob: float, band: str, per_point: bool = False
) -> np.ndarray:
    """Returns the estimate and the band's lower and upper ends, as (3, point).

    The points are in ascending order. All three are 0 where no row was measured.
    """
    if band not in BANDS:
        raise unknown_name(band, BANDS, "band")
    if band == "simultaneous":
        return bands_of(result, source, prob, per_point)[[0, 3, 4]]
    require_probability("prob", prob)
    estimate = estimate_of(result, source, per_point)
    lower, upper = _EffectDraws(result, source, per_point).quantiles((1 - prob) / 2)
    return np.stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def bands_of(result: Result, source: Source, prob: float, per_point: bool = False) -> np.ndarray:
    """Returns (5, point): the estimate, the pointwise ends, and the simultaneous ends."""
    pointwise = band_of(result, source, prob, "pointwise", per_point)
    lower, upper = _EffectDraws(result, source, per_point).envelope(prob)
    return np.vstack([pointwise, np.minimum(lower, pointwise[1]), np.maximum(upper, pointwise[2])])


def estimate_of(result: Result, source: Source, per_point: bool) -> np.ndarray:
    """Returns the posterior mean of the effect at each grid point."""
    estimate = np.zeros(source.labels.size)
    for term, block in result.design.blocks[source.name]:
        estimate += result.posterior.estimate.coefficients[block] @ _readout(term, per_point).T
    return estimate


def summed_effect(
    result: Result, source: Source, weights: np.ndarray, per_point: bool
) -> tuple[float, np.ndarray]:
    """The estimate and the draws of a weighted sum of the effect along the grid."""
    estimate, drawn = 0.0, np.zeros(result.posterior.draws.intercept.shape)
    for term, block in result.design.blocks[source.name]:
        columns = weights @ _readout(term, per_point)
        estimate += float(result.posterior.estimate.coefficients[block] @ columns)
        drawn += result.posterior.draws.coefficients[..., block] @ columns
    return estimate, drawn.ravel()


def _readout(term: Term, per_point: bool) -> np.ndarray:
    """Returns the (point, column) matrix that maps a term's coefficients to its effect."""
    readout, measured = term.slopes if per_point else term.readout, term.source.measured
    # A basis function runs on through a gap, of which the data says nothing.
    return readout if measured.all() else readout * measured[:, None]


def without_gaps(source: Source, values: np.ndarray) -> np.ndarray:
    """NaN where no row was measured, since a band of no width would claim certainty."""
    return np.where(source.measured, values, np.nan) if source.has_points else values


class _EffectDraws:
    """Draws of one covariate's effect. Those that leave it out are zero, and are only counted."""

    def __init__(self, result: Result, source: Source, per_point: bool) -> None:
        self.count = result.posterior.draws.intercept.size
        self.points = source.labels.size
        draws = result.posterior.draws.coefficients.reshape(self.count, -1)
        blocks = result.design.blocks[source.name]
        own = np.hstack([draws[:, :0], *(draws[:, block] for _, block in blocks)])
        readouts = (_readout(term, per_point) for term, _ in blocks)
        readout = np.hstack([np.empty((self.points, 0)), *readouts])
        used = own.any(axis=0)
        self.coefficients, self.readout = own[own.any(axis=1)][:, used], readout[:, used]
        self.zeros = self.count - len(self.coefficients)

    def _pieces(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Stretches of the grid, with the effects there as (point, draw)."""
        step = max(_VALUES_PER_PIECE // max(len(self.coefficients), 1), 1)
        for start in range(0, self.points, step):
            points = slice(start, start + step)
            yield points, self.readout[points] @ self.coefficients.T

    def quantiles(self, tail: float) -> np.ndarray:
        """Returns the quantiles `tail` and 1 − `tail`, as (2, point), as NumPy would."""
        ends = np.zeros((2, self.points))
        rank, share = divmod(tail * (self.count - 1), 1)
        below = int(rank)
        if len(self.coefficients) <= below:
            return ends
        # More zeros than a tail holds would change neither end.
        padding = [(0, 0), (0, min(self.zeros, below + 2))]
        for points, effects in self._pieces():
            ordered = np.pad(effects, padding)
            ordered.sort()
            outer, inner = ordered[:, [below, -1 - below]], ordered[:, [below + 1, -2 - below]]
            ends[:, points] = (outer + share * (inner - outer)).T
        return ends

    def envelope(self, prob: float) -> np.ndarray:
        """Returns the simultaneous band, as (2, point).

        It is the mean ± c × SD, with c such that the share `prob` of the draws lies wholly inside.
        """
        mean, sd = np.zeros((2, self.points))
        farthest = np.zeros(self.count)
        # Two views of each draw's largest distance from the mean, in SDs: with the covariate in,
        # and with it out.
        drawn, absent = np.split(farthest, [len(self.coefficients)])
        for points, effects in self._pieces():
            mean[points] = effects.sum(axis=1) / self.count
            effects -= mean[points, None]
            squares = np.einsum("ij,ij->i", effects, effects) + self.zeros * mean[points] ** 2
            sd[points] = np.sqrt(squares / self.count)
            unit = np.where(sd[points] > 0, sd[points], 1.0)
            effects /= unit[:, None]
            np.maximum(drawn, np.abs(effects, out=effects).max(axis=0), out=drawn)
            np.maximum(absent, np.abs(mean[points] / unit).max(), out=absent)
        # The margin keeps the curve that sets the multiple inside, in spite of rounding.
        reach = np.quantile(farthest, prob) * sd * (1 + 1e-9)
        return np.stack([mean - reach, mean + reach])


def coefficient(result: Result, name: str, prob: float, band: str) -> xr.Dataset:
    """Returns the effect of the covariate `name` with its band, on the user's grid."""
    source = result.design.source(name)
    values = band_of(result, source, prob, band)
    lower, upper = without_gaps(source, values[1:])
    rows = {"estimate": values[0], "lower": lower, "upper": upper}
    if source.has_points:
        rows["per_point"] = estimate_of(result, source, per_point=True)
    meaning = "coefficient" if result.bend is None else "average slope"
    return source.labelled(rows).assign_attrs(covariate=name, prob=prob, band=band, meaning=meaning)


def stretches(values: np.ndarray) -> list[tuple[int, int, int]]:
    """First point, last point and sign of each run in which a band excludes zero."""
    signs = (values[1] > 0).astype(int) - (values[2] < 0)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0))
    runs = zip(edges[:-1], edges[1:] - 1, strict=True)
    return [(first, last, signs[first]) for first, last in runs if signs[first]]


def regions(result: Result, prob: float, band: str) -> pd.DataFrame:
    """Returns a table with a row for each stretch of a curve where its band excludes zero."""
    require_probability("prob", prob)
    rows = []
    for source, probability in zip(result.design.modelled, result.posterior.inclusion, strict=True):
        # A curve that is absent from most draws has zero inside any usual band.
        if source.kind == "curve" and probability > min(prob, 0.5):
            for first, last, sign in stretches(band_of(result, source, prob, band)):
                direction = "positive" if sign > 0 else "negative"
                rows.append((source.name, source.labels[first], source.labels[last], direction))
    return pd.DataFrame(rows, columns=["covariate", "start", "end", "effect"])
