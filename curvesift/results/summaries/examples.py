"""One worked sentence for each effect, in the user's units, with a change that the rows show.

Raising a stretch of a curve by d adds B·d to the predictor, with B the sum of its slopes. That
leaves two things as they were: the level of the other points, and what the curve adds apart from B
times the stretch's level. So d is the SD of that level among rows that are alike in both, and B·d
is never more than the SD of all that the curve adds. For spectra d is far below a point's own SD.
"""

import numpy as np

from curvesift.data.columns import Column
from curvesift.design.source import Source
from curvesift.results.locating.findings import findings_of
from curvesift.results.result import Result, Rise
from curvesift.results.summaries.bands import band_of, estimate_of, stretches, summed_effect
from curvesift.results.summaries.places import points_between, stretch

_PROB = 0.95


def worked_sentence(result: Result, source: Source, rise: Rise | None) -> str:
    """`rise` is the covariate's in `rises_of`. Without one, a curve has no sentence."""
    is_bent = result.is_bent(source)
    bend = f"The effect of {source.name} is bent, so it differs from row to row." * is_bent
    if source.kind == "factor":
        effects = band_of(result, source, _PROB, "pointwise")
        level = int(np.abs(effects[0]).argmax()) or source.labels.size - 1
        cause = f"{source.name} is {source.labels[level]} rather than {source.labels[0]}"
        effect = effects[:, level]
    elif source.kind == "scalar":
        step = rise.step if rise else _rounded(source.sd[0])
        cause = f"{source.name} is higher by {step:g}"
        effect = step * band_of(result, source, _PROB, "pointwise")[:, 0]
    elif rise is None or is_bent:
        return bend
    else:
        start, end = source.labels[[rise.first, rise.last]]
        words = "at" if start == end else "at every point from"
        cause = f"{source.name} is higher by {rise.step:g} {words} "
        cause += stretch(start, end, source.unit)
        estimate, drawn = _effect_of(result, source, rise.first, rise.last)
        lower, upper = np.quantile(drawn, [(1 - _PROB) / 2, (1 + _PROB) / 2])
        effect = rise.step * np.array([estimate, min(lower, estimate), max(upper, estimate)])
    response = result.roles.response + (f" = {result.classes[1]}" if result.classes else "")
    change = "on average " * (result.bend is not None) + result.family.change(effect, response)
    # A curve can matter for certain through its shape.
    doubt = "The direction of that change alone is not clear." * bool(effect[1] <= 0 <= effect[2])
    return f"Where {cause}, with all else the same, {change}. {bend or doubt}".rstrip()


def rises_of(result: Result) -> dict[str, Rise]:
    """For the selected curves and scalars. A loaded fit has no rows, and has stored these."""
    if result.stored_rises is not None:
        return result.stored_rises
    selected = [source for source in result.modelled if result.probability_of(source.name) > 0.5]
    places: dict[str, list[tuple[int, int]]] = {source.name: [] for source in selected}
    for finding in findings_of(result, _PROB) if result.can_locate else []:
        places[finding.covariate] += [piece[:2] for piece in finding.pieces] + finding.inner
    return {
        source.name: _scalar_rise(source)
        if source.kind == "scalar"
        else _curve_rise(result, source, places[source.name])
        for source in selected
        if source.kind != "factor"
    }


def _scalar_rise(source: Source) -> Rise:
    assert source.examples is not None
    # Of a scalar that is 0 or 1, or counts something, a fraction would be an odd step.
    is_whole = not np.nan_to_num(source.examples % 1).any()
    return Rise(0, 0, max(_rounded(source.sd[0]), float(is_whole)))


def _curve_rise(result: Result, source: Source, places: list[tuple[int, int]]) -> Rise:
    """On the credible stretch with the surest effect; without any, where the band excludes zero."""

    def sureness(ends: tuple[int, int]) -> float:
        estimate, drawn = _effect_of(result, source, *ends)
        return abs(estimate) / (drawn.std() or 1.0)

    places = places or [run[:2] for run in stretches(band_of(result, source, _PROB, "pointwise"))]
    first, last = max(places or [(0, source.labels.size - 1)], key=sureness)
    inside = points_between(first, last, source.labels.size) & source.measured
    outside, slopes = source.measured & ~inside, estimate_of(result, source, per_point=True)
    curves = source.features(Column(source.name, "curve", source.examples, grid=source.labels))
    curves = curves - curves.mean(axis=0)
    level = curves[:, inside].mean(axis=1)
    others = np.column_stack([curves @ outside, curves @ slopes - slopes[inside].sum() * level])
    others /= np.maximum(others.std(axis=0), np.finfo(float).tiny)
    free = level - others @ np.linalg.lstsq(others, level)[0]
    return Rise(int(first), int(last), _rounded(free.std()))


def _effect_of(result: Result, source: Source, first: int, last: int) -> tuple[float, np.ndarray]:
    rise = points_between(first, last, source.labels.size).astype(float)
    return summed_effect(result, source, rise, per_point=True)


def _rounded(spread: float) -> float:
    return float(f"{spread:.1g}")
