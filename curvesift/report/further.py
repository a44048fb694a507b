"""Pictures of interactions and rhythms, the *further* terms of a fit with flexible effects.

In an interaction the effect of one covariate depends on another. In a rhythm the response depends
on how strongly a curve oscillates at some frequencies.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from curvesift.report.lettering import distinct, literal
from curvesift.report.style import BLUE, ORANGE, tidy
from curvesift.results.classes import leading_view
from curvesift.results.result import Further, Result
from curvesift.results.summaries.further import frequency_unit, rhythm_draws, tones_of
from curvesift.terms.source import Source

# More would crowd out the covariates' own pictures.
_MOST_PANELS = 6


class Panel(NamedTuple):
    kind: str
    further: Further
    draw: Callable[[Axes], None]


def further_panels(result: Result, names: Collection[str], prob: float) -> list[Panel]:
    """Return a panel for each probable interaction and rhythm of these covariates."""
    drawers = {"interaction": draw_interaction, "rhythm": draw_rhythm}
    return [
        Panel(kind, own, partial(draw, result=result, further=own, prob=prob))
        for kind, draw in drawers.items()
        for own in result.further(kind, 0.5)
        if {*own.names} & {*names}
    ][:_MOST_PANELS]


def draw_rhythm(axes: Axes, result: Result, further: Further, prob: float) -> None:
    """Draw the effect of amplitude by frequency, with its pointwise band and its stretches."""
    whole, result = result, leading_view(result, further.term.source)
    source, (edges, draws) = further.term.source, rhythm_draws(result, further)
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.stairs(upper, edges, baseline=lower, fill=True, color=BLUE, alpha=0.25, lw=0)
    axes.stairs(draws.mean(axis=0), edges, baseline=None, color=BLUE, lw=1.5)
    for tone in tones_of(result, prob):
        if tone.source is source:
            axes.axvspan(tone.start, tone.end, color=ORANGE, alpha=0.2, lw=0, zorder=0)
    axes.set(xlabel=literal(f"Frequency ({frequency_unit(source)})"), ylabel="Effect of amplitude")
    if result is not whole:
        axes.set_ylabel(literal(f"Effect of amplitude on {result.design.classes[1]}"))
    axes.use_sticky_edges = False
    axes.margins(x=0)
    tidy(axes)


def draw_interaction(axes: Axes, result: Result, further: Further, prob: float) -> None:
    """Draw what the interaction adds in some fitted rows.

    The first covariate runs along the axis, and the second gives the colour.
    """
    first, second = further.term.sources
    along, by, added = result.rows.paired[str(result.design.terms.index(further.term))].T
    if first.kind == "factor":
        first, second, along, by = second, first, by, along
    if second.kind == "factor":
        levels, names = by.astype(int), list(distinct(second.labels).values())
    else:
        levels, names = np.digitize(by, np.quantile(by, [1 / 3, 2 / 3])), ["low", "middle", "high"]
    for level in np.unique(levels):
        own = levels == level
        axes.scatter(along[own], added[own], 10, linewidths=0, alpha=0.8, label=f" {names[level]}")
    if first.kind == "factor":
        axes.set_xticks(np.arange(first.labels.size), list(distinct(first.labels).values()))
    axes.legend(title=_axis(second), framealpha=0.7, fontsize=7, title_fontsize=7)
    axes.set(xlabel=_axis(first), ylabel="What the pair adds")
    tidy(axes)


def _axis(source: Source) -> str:
    return literal(source.name) + ": its score (SDs)" * source.has_points
