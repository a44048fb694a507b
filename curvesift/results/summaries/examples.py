"""Choose the change in each covariate by which the report illustrates its effect.

That change is called a *rise*. It should be of a size that the fitted rows really show. A scalar
rises by its standard deviation. A curve rises by the same amount at each point of one stretch.

Raising a stretch of a curve by d adds B·d to the predictor, where B is the sum of the stretch's
slopes. The example's d is the smaller of two standard deviations over the fitted rows:

- That of the stretch's mean level, given the rest of what the curve adds to the predictor. Then B·d
  is at most the SD of all that the curve adds.
- That of the stretch's mean level less the mean of as many points on either side. For spectra this
  is far below the SD of a single point.
"""

import numpy as np

from curvesift.results.locating.effects import LocatedEffect, located_effects
from curvesift.results.locating.signs import SIGNS
from curvesift.results.result import Result, Rise
from curvesift.results.summaries.bands import band_of, estimate_of, stretches, summed_effect
from curvesift.results.summaries.places import points_between
from curvesift.terms.source import Source

_PROB = 0.95


def rises_of(result: Result) -> dict[str, Rise]:
    """The change in the worked example of each selected curve. It needs the rows."""
    effects = located_effects(result, _PROB) if result.can_locate else []
    return {
        source.name: _curve_rise(result, source, effects)
        for source in result.design.modelled
        if source.kind == "curve" and result.probability_of(source.name) > 0.5
    }


def scalar_rise(source: Source) -> Rise:
    """The change in a scalar's worked example. It needs the rows."""
    assert source.examples is not None
    # Of a scalar that is 0 or 1, or counts something, a fraction would be an odd step.
    is_whole = not np.nan_to_num(source.examples % 1).any()
    return Rise(0, 0, max(to_one_digit(source.sd[0]), float(is_whole)))


def _places(result: Result, source: Source, effects: list[LocatedEffect]) -> list[tuple[int, int]]:
    """The first and last grid index of each stretch that the example might raise.

    Stretches with a clear sign are preferred: a rise over effects of both signs mostly cancels.
    """
    own = [effect for effect in effects if effect.covariate == source.name]
    pieces = [piece for effect in own for piece in effect.pieces]
    if signed := [piece[:2] for piece in pieces if piece.effect in SIGNS]:
        return signed
    # The surest of many is chosen, which only the simultaneous band allows for.
    clear = stretches(band_of(result, source, _PROB, "simultaneous"))
    places = [ends for effect in own for ends in effect.inner] + [run[:2] for run in clear]
    return places or [piece[:2] for piece in pieces] or [(0, source.labels.size - 1)]


def _curve_rise(result: Result, source: Source, effects: list[LocatedEffect]) -> Rise:
    """Take the stretch whose effect is surest, and size its rise as the top of this file says."""

    def sureness(ends: tuple[int, int]) -> float:
        estimate, drawn = effect_of_rise(result, source, *ends)
        return abs(estimate) / (drawn.std() or 1.0)

    first, last = max(_places(result, source, effects), key=sureness)
    inside = points_between(first, last, source.labels.size) & source.measured
    index, slopes = np.arange(inside.size), estimate_of(result, source, per_point=True)
    beside = np.minimum(abs(index - first), abs(index - last)) <= inside.sum()
    beside &= source.measured & ~inside
    assert source.examples is not None
    curves = source.features(source.column(source.examples))
    curves = curves - curves.mean(axis=0)
    level = curves[:, inside].mean(axis=1)
    remainder = (curves @ slopes - slopes[inside].sum() * level)[:, None]
    level_given_rest = level - remainder @ np.linalg.lstsq(remainder, level)[0]
    contrast = level - curves @ beside / max(beside.sum(), 1)
    return Rise(int(first), int(last), to_one_digit(min(level_given_rest.std(), contrast.std())))


def effect_of_rise(
    result: Result, source: Source, first: int, last: int
) -> tuple[float, np.ndarray]:
    """Return the estimate and the draws of the effect of one unit more from `first` to `last`."""
    rise = points_between(first, last, source.labels.size).astype(float)
    return summed_effect(result, source, rise, per_point=True)


def to_one_digit(spread: float) -> float:
    return float(f"{spread:.1g}")
