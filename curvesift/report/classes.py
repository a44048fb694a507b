"""Pictures of a fit whose response has several classes: each class's effects, and a table that
counts which classes were taken for which.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from curvesift.model.families._scores import HeldOut, confusion
from curvesift.report import plots
from curvesift.report.further import further_panels
from curvesift.report.lettering import distinct, literal
from curvesift.results.classes import leading_view
from curvesift.results.kept_rows import Fitted
from curvesift.results.result import Result
from curvesift.results.summaries.bands import band_of, has_few_points, without_gaps
from curvesift.results.summaries.digits import amount
from curvesift.terms.source import Source

_MOST_EFFECTS = 7
# Beyond so many classes, counts do not fit in their cells, nor names in a legend.
_MOST_WRITTEN = 12


def class_colours(result: Result) -> list[Any]:
    count = len(result.design.classes)
    if count == 2:
        return list(plots.CLASS_COLOURS)
    if result.family.is_ordered or count > colormaps["tab10"].N:
        scale = colormaps["viridis" if result.family.is_ordered else "turbo"]
        return list(scale(np.linspace(0, 0.95, count)))
    return list(colormaps["tab10"](np.arange(count)))


def draw_effect(axes: Axes, result: Result, source: Source, prob: float) -> None:
    """Draw each class's effect in its colour. A fit with one predictor gets the usual picture."""
    if not (each := result.by_class):
        plots.draw_effect(axes, result, source, prob)
        return
    if source.surface:  # Maps cannot lie on one another.
        plots.draw_effect(axes, view := leading_view(result, source), source, prob)
        axes.set_title(literal(f"for {view.design.classes[1]}"), loc="right", fontsize=8)
        return
    per_point = has_few_points(source)
    bands = [band_of(view, source, prob, "pointwise", per_point) for view in each.values()]
    ends = np.array([without_gaps(source, band) for band in bands])
    what = "Average slope" if result.bend is not None else "Coefficient"
    what = "Effect of each point" if per_point and result.bend is None else what
    if source.kind == "curve":
        reach = _draw_strips(axes, result, source, ends)
        axes.set_ylabel(f"{what}\n±{amount(reach)}")
    else:
        _draw_dots(axes, result, source, ends)
        axes.set_ylabel("Against the first level" if source.kind == "factor" else what)


def _draw_strips(axes: Axes, result: Result, source: Source, ends: np.ndarray) -> float:
    """Draw a strip for each class's estimate and band. Return the effect at a strip's edge."""
    grid, per_point = plots.grid_of(axes, source), has_few_points(source)
    # Bands may be far wider than the effects, which would then be too flat to read.
    reach = min(np.nanmax(np.abs(ends)), 1.5 * np.nanmax(np.abs(ends[:, 0]))) or 1.0
    middles = -2.2 * np.arange(len(ends))
    for own, colour, middle in zip(ends, class_colours(result), middles, strict=True):
        estimate, lower, upper = middle + np.clip(own / reach, -1, 1)
        clear = np.where((lower > middle) | (upper < middle), estimate, np.nan)
        axes.axhline(middle, color="black", linewidth=0.4)
        axes.fill_between(grid, lower, upper, color=colour, alpha=0.15, lw=0)
        axes.plot(grid, estimate, color=colour, lw=0.8)
        axes.plot(grid, clear, "o-", color=colour, lw=2.2, ms=4 if per_point else 1.2)
    plots.shade_gaps(axes, grid, source)
    axes.margins(x=0.03 * per_point, y=0.01)
    plots.tidy(axes)
    axes.set_yticks(middles, list(distinct(result.design.classes).values()), fontsize=8)
    return float(reach)


def _draw_dots(axes: Axes, result: Result, source: Source, ends: np.ndarray) -> None:
    places = np.arange(source.labels.size)
    shifts = 0.7 * (np.arange(len(ends)) + 0.5) / len(ends) - 0.35
    axes.axhline(0, color="black", linewidth=0.8)
    for own, colour, shift in zip(ends, class_colours(result), shifts, strict=True):
        axes.errorbar(places + shift, own[0], np.abs(own[1:] - own[0]), fmt="o", color=colour, ms=4)
    _tick_names(axes.xaxis, list(source.labels) if source.kind == "factor" else ["per unit"])
    axes.set_xlim(-0.6, places[-1] + 0.6)
    plots.tidy(axes)


def draw_key(figure: Any, result: Result, **place: Any) -> None:
    """Draw the legend of the classes' colours, on a figure or on axes."""
    if result.family.predictors and len(result.design.classes) <= _MOST_WRITTEN:
        lines = [Line2D([], [], color=colour, lw=2.2) for colour in class_colours(result)]
        names = [f" {name}" for name in distinct(result.design.classes).values()]
        figure.legend(lines, names, frameon=False, fontsize=8, handlelength=1, **place)


def draw_confusion(axes: Axes, result: Result, held_out: Fitted | None = None) -> None:
    """Draw how many rows of each class were taken for each, shaded within the observed class.

    It counts the fitted rows, unless rows that were `held_out` are given.
    """
    observed, estimate, censored = held_out or result.rows.fitted
    rows = HeldOut(observed, estimate, estimate, estimate, censored, observed)
    counts = confusion(rows)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    edges = np.arange(len(counts) + 1) - 0.5
    axes.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1.15)
    for row, column in np.argwhere(counts) if len(counts) <= _MOST_WRITTEN else ():
        colour = "white" if shares[row, column] > 0.6 else "black"
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "color": colour}
        axes.text(column, row, f"{counts[row, column]:,}", **style)
    _tick_names(axes.xaxis, result.design.classes)
    names = list(distinct(result.design.classes).values())
    axes.set_yticks(np.arange(len(names)), names, fontsize=8)
    axes.invert_yaxis()
    how = "held out" if held_out else "in-sample"
    axes.set(
        xlabel=f"Classed as ({how})", ylabel=f"Observed {literal(result.design.roles.response)}"
    )


def _tick_names(axis: Any, names: Sequence[str]) -> None:
    labels = list(distinct(names).values())
    # About so many characters fit side by side.
    is_crowded = len(labels) * max(map(len, labels)) > 30
    tilt: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
    axis.set_ticks(np.arange(len(labels)), labels, fontsize=8, **tilt)


def draw_overview(figure: Figure, result: Result, names: Sequence[str], prob: float) -> None:
    if not result.family.has_class_axis:
        plots.draw_overview(figure, result, names, prob)
        return
    sources = [result.design.source(name) for name in names] or plots.worth_showing(
        result, _MOST_EFFECTS
    )
    labels = distinct(source.name for source in result.design.sources)
    bent = [source for source in sources if plots.bend_probability(result, source) > 0.5]
    further = further_panels(result, [source.name for source in sources], prob)
    first, *middle, last = plots.panels(figure, len(sources) + len(bent) + len(further) + 2)
    for axes, (kind, own, draw) in zip(middle[len(sources) + len(bent) :], further, strict=True):
        draw(axes)
        title = " with ".join(labels[name] for name in own.names)
        axes.set_title(f"{title}\n{kind}: probability {own.probability:.2f}", fontsize=10)
    plots.draw_inclusion(first, result)
    for axes, source in zip(middle, sources, strict=False):
        draw_effect(axes, shown := plots.as_pictured(result, source), source, prob)
        told = f"probability {result.probability_of(source.name):.2f}"
        told += plots.IF_IN * (shown is not result)
        told = "forced in" if source.name in result.design.always else told
        axes.set_title(f"{labels[source.name]}\n{told}", fontsize=10)
    for axes, source in zip(middle[len(sources) :], bent, strict=False):
        plots.draw_bend(axes, view := leading_view(result, source), source, prob)
        of = f", for {literal(view.design.classes[1])}" * (view is not result)
        told = f"probability of a bend {plots.bend_probability(result, source):.2f}"
        axes.set_title(f"{labels[source.name]}{of}\n{told}", fontsize=10)
    draw_confusion(last, result)
    draw_key(figure, result, loc="outside upper center", ncols=6)
    caption = (
        f"Each class against the average class. Thick: the {prob:.0%} pointwise band excludes zero."
        if result.family.predictors
        else f"On the log-odds of a higher class. Thick: the dark {prob:.0%} band excludes zero."
    )
    figure.supxlabel(caption, fontsize=8, color="#555555")
