"""One worked sentence for each covariate's effect, in the user's own units.

An example is "Where dose is higher by 2, with all else the same, y is higher by 1.4 (95% interval
1.2 to 1.6)." The change in the covariate is called a *rise*. `results/summaries/examples.py`
chooses it, so that it is of a size that the fitted rows show. The effect is the one given that
the covariate is in, since an average with no effect at all would describe neither case.
"""

from dataclasses import replace

import numpy as np

from curvesift.report import wording
from curvesift.results.classes import leading_view
from curvesift.results.result import Result, Rise
from curvesift.results.summaries.absence import if_included_where_known
from curvesift.results.summaries.bands import band_of
from curvesift.results.summaries.examples import effect_of_rise, to_one_digit
from curvesift.results.summaries.further import other_terms
from curvesift.results.summaries.places import stretch, surface_place
from curvesift.results.summaries.sentences import rises
from curvesift.terms.source import Source

_PROB = 0.95


def sentence(result: Result, source: Source, is_reversed: bool = False) -> str:
    """Word a covariate's effect. Of several classes, take the one that it sets apart most.

    With `is_reversed`, a factor's two levels change places.
    """
    rise = rises(result).get(source.name)
    view = leading_view(included := if_included_where_known(result, source), source)
    if result.family.is_ordered:  # The effect is on no one class.
        view = replace(view, design=replace(view.design, classes=()))
    is_sure = result.probability_of(source.name) >= _PROB or included is result
    opening = "Where" if is_sure else f"If {source.name} matters: where"
    if is_reversed:
        opening = "Put the other way round: where"
    return worked_sentence(view, source, rise, opening, is_reversed)


def worked_sentence(
    result: Result,
    source: Source,
    rise: Rise | None,
    opening: str = "Where",
    is_reversed: bool = False,
) -> str:
    """Word the effect of one covariate in a fit that has one predictor.

    `rise` is the covariate's entry in `rises_of`. A curve without one gets no sentence.
    """
    is_bent = result.is_bent(source)
    bend = f"The effect of {source.name} is bent, so it differs from row to row." * is_bent
    further = [*result.further("interaction", 0.5), *other_terms(result)]
    further += [] if source.name in (result.later.spans or ()) else result.further("rhythm", 0.5)
    if any(source.name in own.names for own in further):
        return ""  # No one number describes it, and another line says why.
    if source.surface:
        return bend or _surface_sentence(result, source)
    if source.kind == "factor":
        effects = band_of(result, source, _PROB, "pointwise")
        level = int(np.abs(effects[0]).argmax()) or source.labels.size - 1
        one, other, effect = source.labels[level], source.labels[0], effects[:, level]
        if is_reversed:
            one, other, effect = other, one, -effect[[0, 2, 1]]
        cause = f"{source.name} is {one} rather than {other}"
    elif source.kind == "scalar":
        step = rise.step if rise else to_one_digit(source.sd[0])
        cause = f"{source.name} is higher by {step:g}"
        effect = step * band_of(result, source, _PROB, "pointwise")[:, 0]
    elif rise is None or not rise.step or is_bent:
        return bend
    else:
        start, end = source.labels[[rise.first, rise.last]]
        words = "at" if start == end else "at every point from"
        place = f"{words} {stretch(start, end, source.unit)}"
        cause = f"{source.name} is higher by {rise.step:g} {place}"
        estimate, drawn = effect_of_rise(result, source, rise.first, rise.last)
        lower, upper = np.quantile(drawn, [(1 - _PROB) / 2, (1 + _PROB) / 2])
        effect = rise.step * np.array([estimate, min(lower, estimate), max(upper, estimate)])
    response = result.design.roles.response + (
        f" = {result.design.classes[1]}" if result.design.classes else ""
    )
    change = "on average " * (result.bend is not None) + wording.change(
        result.family, effect, response
    )
    doubt = "The direction of that change alone is not clear." * bool(effect[1] <= 0 <= effect[2])
    doubt *= not is_reversed  # The sentence before it has said so.
    given = "with all else the same"
    if left_out := result.settings["left_out_confounders"].get(source.name):
        given = f"without allowing for {', '.join(left_out)}"
    return f"{opening} {cause}, {given}, {change}. {bend or doubt}".rstrip()


def _surface_sentence(result: Result, source: Source) -> str:
    """Name the surest point of each sign. The simultaneous band allows for that search."""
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
