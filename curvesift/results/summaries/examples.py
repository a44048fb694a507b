"""One worked sentence for each effect, in the user's units."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from curvesift.design.source import Source
from curvesift.results.result import Result
from curvesift.results.summaries.bands import band_of, stretches
from curvesift.results.summaries.places import stretch

_PROB = 0.95
_CONDITION = "with all else the same"


def worked_sentence(result: Result, source: Source, located: pd.DataFrame | None) -> str:
    """`located` holds the credible stretches, if the fit has any."""
    if source.kind == "factor":
        effects = band_of(result, source, _PROB, "pointwise")
        level = int(np.abs(effects[0]).argmax()) or source.labels.size - 1
        cause = f"{source.name} is {source.labels[level]} rather than {source.labels[0]}"
        effect = effects[:, level]
    elif source.kind == "scalar":
        # Of a scalar that is 0 or 1, or counts something, a fraction would be an odd step.
        step = 1.0 if 0.1 < source.sd[0] < 1 else _round_step(source.sd[0])
        cause = f"{source.name} is higher by {step:g}"
        effect = step * band_of(result, source, _PROB, "pointwise")[:, 0]
    else:
        cause, effect = _clearest_rise(result, source, located)
    response = result.roles.response + (f" = {result.classes[1]}" if result.classes else "")
    average = " on average" * (result.bend is not None)
    sentence = f"Where {cause}, {_CONDITION},{average} {result.family.change(effect, response)}."
    # A curve can matter for certain through its shape, and any covariate through a bend.
    is_unclear = effect[1] <= 0 <= effect[2]
    return sentence + " The direction of that change alone is not clear." * bool(is_unclear)


def _round_step(spread: float) -> float:
    """A change of the size that the rows show, with one digit."""
    return float(f"{spread:.1g}") or 1.0


def _clearest_rise(
    result: Result, source: Source, located: pd.DataFrame | None
) -> tuple[str, np.ndarray]:
    """Of the stretches that stand out, the one whose rise has the surest effect."""
    blocks, rises = result.blocks[source.name], []
    own = slice(blocks[0][1].start, blocks[-1][1].stop)
    slopes = np.hstack([term.slopes for term, _ in blocks])
    draws = result.draws.coefficients[..., own].reshape(-1, slopes.shape[1])
    for points, place in _places(result, source, located):
        step = _round_step(source.sd[points].mean())
        columns = step * slopes[points].sum(axis=0)
        estimate, drawn = columns @ result.estimate.coefficients[own], draws @ columns
        lower, upper = np.quantile(drawn, [(1 - _PROB) / 2, (1 + _PROB) / 2])
        effect = np.array([estimate, min(lower, estimate), max(upper, estimate)])
        cause = f"{source.name} is higher by {step:g} {place}"
        rises.append((abs(estimate) / (drawn.std() or 1.0), cause, effect))
    return max(rises, key=lambda rise: rise[0])[1:]


def _places(
    result: Result, source: Source, located: pd.DataFrame | None
) -> Iterator[tuple[np.ndarray, str]]:
    """The credible stretches; else where the band excludes zero; else the whole curve."""
    grid, ends = source.labels, []
    if located is not None:
        own = located.loc[located["covariate"] == source.name, ["start", "end"]]
        ends = [np.array(list(pair), grid.dtype) for pair in own.to_numpy()]
    ends = ends or [
        grid[[first, last]]
        for first, last, _ in stretches(band_of(result, source, _PROB, "pointwise"))
    ]
    for start, end in ends:
        after, before = grid >= start, grid <= end
        inside = after & before if start <= end else after | before
        words = "at" if start == end else "at every point from"
        yield inside & source.measured, f"{words} {stretch(start, end, source.unit)}"
    if not ends:
        yield source.measured, "at every measured point"
