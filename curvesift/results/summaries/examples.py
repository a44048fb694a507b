"""One worked sentence for each effect, in the user's units, with a change that the rows show.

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
from curvesift.results.summaries.places import points_between, stretch, surface_place
from curvesift.terms.source import Source

_PROB = 0.95


def worked_sentence(result: Result, source: Source, rise: Rise | None) -> str:
    """`rise` is the covariate's entry in `rises_of`. A curve without one has no sentence."""
    is_bent = result.is_bent(source)
    bend = f"The effect of {source.name} is bent, so it differs from row to row." * is_bent
    further = result.further("interaction", 0.5)
    further += [] if source.name in (result.later.spans or ()) else result.further("rhythm", 0.5)
    if any(source.name in own.names for own in further):
        return ""  # No one number describes it, and another line says why.
    if source.surface:
        return bend or _surface_sentence(result, source)
    if source.kind == "factor":
        effects = band_of(result, source, _PROB, "pointwise")
        level = int(np.abs(effects[0]).argmax()) or source.labels.size - 1
        cause = f"{source.name} is {source.labels[level]} rather than {source.labels[0]}"
        effect = effects[:, level]
    elif source.kind == "scalar":
        step = rise.step if rise else _rounded(source.sd[0])
        cause = f"{source.name} is higher by {step:g}"
        effect = step * band_of(result, source, _PROB, "pointwise")[:, 0]
    elif rise is None or not rise.step or is_bent:
        return bend
    else:
        start, end = source.labels[[rise.first, rise.last]]
        words = "at" if start == end else "at every point from"
        place = f"{words} {stretch(start, end, source.unit)}"
        cause = f"{source.name} is higher by {rise.step:g} {place}"
        estimate, drawn = _effect_of(result, source, rise.first, rise.last)
        lower, upper = np.quantile(drawn, [(1 - _PROB) / 2, (1 + _PROB) / 2])
        if lower <= 0 <= upper:
            return (
                f"{source.name} may matter through its shape rather than its level: the same rise "
                f"{place} makes no clear change."
            )
        effect = rise.step * np.array([estimate, min(lower, estimate), max(upper, estimate)])
    response = result.design.roles.response + (
        f" = {result.design.classes[1]}" if result.design.classes else ""
    )
    change = "on average " * (result.bend is not None) + result.family.change(effect, response)
    doubt = "The direction of that change alone is not clear." * bool(effect[1] <= 0 <= effect[2])
    return f"Where {cause}, with all else the same, {change}. {bend or doubt}".rstrip()


def _surface_sentence(result: Result, source: Source) -> str:
    """Names the surest point of each sign. The simultaneous band allows for the search."""
    assert source.surface is not None
    estimate, lower, upper = band_of(result, source, _PROB, "simultaneous")
    sureness = estimate / np.where(upper > lower, upper - lower, np.inf)
    told = [
        f"{sign} around {surface_place(source.name, source.surface, int(np.argmax(rank * own)))}"
        for sign, rank, own in (
            ("positive", sureness, lower > 0),
            ("negative", -sureness, upper < 0),
        )
        if own.any()
    ]
    if not told:
        return f"No single point of {source.name} has an effect whose sign is clear."
    return f"The effect of {source.name} is most clearly {'; and '.join(told)}."


def rises_of(result: Result) -> dict[str, Rise]:
    """The change in the worked example of each selected curve and scalar. It needs the rows."""
    effects = located_effects(result, _PROB) if result.can_locate else []
    return {
        source.name: _scalar_rise(source)
        if source.kind == "scalar"
        else _curve_rise(result, source, effects)
        for source in result.design.modelled
        if source.kind in ("curve", "scalar") and result.probability_of(source.name) > 0.5
    }


def _scalar_rise(source: Source) -> Rise:
    assert source.examples is not None
    # Of a scalar that is 0 or 1, or counts something, a fraction would be an odd step.
    is_whole = not np.nan_to_num(source.examples % 1).any()
    return Rise(0, 0, max(_rounded(source.sd[0]), float(is_whole)))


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
    def sureness(ends: tuple[int, int]) -> float:
        estimate, drawn = _effect_of(result, source, *ends)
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
    return Rise(int(first), int(last), _rounded(min(level_given_rest.std(), contrast.std())))


def _effect_of(result: Result, source: Source, first: int, last: int) -> tuple[float, np.ndarray]:
    """The estimate and the draws of the effect of one unit more from point `first` to `last`."""
    rise = points_between(first, last, source.labels.size).astype(float)
    return summed_effect(result, source, rise, per_point=True)


def _rounded(spread: float) -> float:
    return float(f"{spread:.1g}")
