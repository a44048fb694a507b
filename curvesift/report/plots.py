"""Pictures of a fit: its effects, its bends, and its fitted values against the observed ones.

A `Source` is one covariate, and a *bend* is the part of its effect that is not linear. `prob` is
the probability that a band holds. Importing this module imports Matplotlib.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import LogFormatter

from curvesift.report.findings import Findings
from curvesift.report.further import further_panels
from curvesift.report.lettering import add_missing_fonts, distinct, literal
from curvesift.report.rulers import ruler
from curvesift.report.style import BLUE, DARK_BLUE, GREY, tidy
from curvesift.report.surfaces import draw_surface_effect
from curvesift.results.kept_rows import Fitted
from curvesift.results.result import Result
from curvesift.results.summaries.absence import if_included_where_known
from curvesift.results.summaries.bands import (
    band_of,
    bands_of,
    has_few_points,
    stretches,
    without_gaps,
)
from curvesift.results.summaries.contributions import spread_of
from curvesift.results.summaries.places import runs_of
from curvesift.terms.source import Source

IF_IN = "; its effect if it is in"
CLASS_COLOURS = ("#5b2a86", "#2a9d6f")
# A strip of a fiftieth of the axis is easy to see.
_FINEST_SHADING = 50
# More bars or panels than these are too small to read.
_MOST_BARS = 25
_MOST_PANELS = 8
_PANEL_SIZE = (3.7, 2.8)


class _PlainLogs(LogFormatter):
    """Labels the ticks that Matplotlib would, as 0.6 rather than as a power of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def by_probability(result: Result) -> list[tuple[Source, float]]:
    pairs = zip(
        result.design.sources,
        result.design.for_all_sources(result.posterior.inclusion),
        strict=True,
    )
    return sorted(
        pairs, key=lambda pair: (-round(pair[1], 3), pair[0].name not in result.design.index)
    )


def draw_inclusion(axes: Axes, result: Result) -> None:
    ranked = by_probability(result)
    sources, chances = zip(*ranked[:_MOST_BARS], strict=True)
    places = np.arange(len(sources))
    axes.barh(places, chances, 0.7, color=[BLUE if chance > 0.5 else GREY for chance in chances])
    axes.axvline(0.5, color="black", linewidth=0.8, linestyle=":")
    labels = distinct(source.name for source in result.design.sources)
    axes.set_yticks(places, [labels[source.name] for source in sources])
    for place, source in enumerate(sources):
        if source.name not in result.design.index:
            axes.text(0.02, place, "not assessed", va="center", fontsize=8, color="#555555")
        elif source.name in result.design.always:
            why = Findings(result).why_in(source.name)
            axes.text(0.02, place, why, va="center", fontsize=8, color="white")
    if len(sources) > 12:
        axes.tick_params(axis="y", labelsize=7)
    rest = f" (top {_MOST_BARS} of {len(ranked)})" * (len(ranked) > _MOST_BARS)
    axes.set(xlim=(0, 1), ylim=(len(sources) - 0.4, -0.6), xlabel="Probability of mattering" + rest)
    tidy(axes)


def draw_effect(axes: Axes, result: Result, source: Source, prob: float) -> None:
    """Draw a covariate's effect.

    A curve gets its coefficient with pointwise and simultaneous bands, a surface a map, and a
    scalar or a factor its intervals.
    """
    if source.surface:
        draw_surface_effect(axes, result, source, prob)
        return
    per_point = has_few_points(source)
    axes.axhline(0, color="black", linewidth=0.8)
    if source.kind == "curve":
        grid, bands = grid_of(axes, source), bands_of(result, source, prob, per_point)
        estimate, lower, upper, lowest, highest = without_gaps(source, bands)
        axes.fill_between(grid, lowest, highest, color=BLUE, alpha=0.12, lw=0)
        axes.fill_between(grid, lower, upper, color=BLUE, alpha=0.25, lw=0)
        axes.plot(grid, estimate, "o-", color=BLUE, ms=4 * per_point)
        for first, last, _ in stretches(bands):
            run, size = slice(first, last + 1), 5 * (per_point or first == last)
            axes.plot(grid[run], estimate[run], "o-", color=DARK_BLUE, lw=3, ms=size)
        shade_gaps(axes, grid, source)
        axes.margins(x=0.03 * per_point)
    else:
        estimate, lower, upper = band_of(result, source, prob, "pointwise")
        places = np.arange(estimate.size)
        axes.errorbar(places, estimate, [estimate - lower, upper - estimate], fmt="o", color=BLUE)
        levels = list(source.labels) if source.kind == "factor" else ["per unit"]
        labels = distinct(levels)
        # About so many characters fit side by side.
        is_crowded = len(levels) * max(map(len, labels.values())) > 36
        tilt: dict[str, Any] = {"rotation": 35, "ha": "right", "fontsize": 8} if is_crowded else {}
        axes.set_xticks(places, [labels[level] for level in levels], **tilt)
        axes.set_xlim(-0.6, places[-1] + 0.6)
    if source.kind == "factor":
        axes.set_ylabel("Against the first level")
    elif result.bend is None:
        axes.set_ylabel("Effect of each point" if per_point else "Coefficient")
    else:
        axes.set_ylabel("Average slope" + " at each point" * per_point)
    tidy(axes)


def draw_bend(axes: Axes, result: Result, source: Source, prob: float) -> None:
    """Draw what the covariate adds in some fitted rows. An optimum or a threshold shows there."""
    score, columns = result.rows.bent[source.name]
    estimate, lower, upper = spread_of(result, result.design.blocks[source.name], columns, prob)
    if source.kind == "scalar":
        axes.fill_between(score, lower, upper, color=BLUE, alpha=0.25, lw=0)
        axes.plot(score, estimate, color=BLUE)
    else:
        axes.vlines(score, lower, upper, color=BLUE, alpha=0.15, lw=1)
        axes.scatter(score, estimate, 8, BLUE, linewidths=0)
    score_name = f"The {source.kind}'s most telling score (SDs)"
    along = literal(source.name) if source.kind == "scalar" else score_name
    axes.set(xlabel=along, ylabel="Contribution")
    tidy(axes)


def bend_probability(result: Result, source: Source) -> float:
    """Return the probability of the covariate's bend, or 0 if it is too low to be pictured."""
    if result.bend is None or source.name not in result.rows.bent:
        return 0.0
    return float(result.bend[result.design.index[source.name]])


def grid_of(axes: Axes, source: Source) -> np.ndarray:
    axes.margins(x=0)
    return ruler(axes.xaxis, source.name, source.dimension, source.labels, source.unit)


def shade(axes: Axes, grid: np.ndarray, first: int, last: int, colour: str, alpha: float) -> None:
    """Shade the grid from point `first` to point `last`.

    The shading reaches halfway to the next point, so that a single point shows, but not into a long
    gap.
    """
    most = (grid[-1] - grid[0]) / min(max(grid.size - 1, 1), _FINEST_SHADING)
    left = grid[first] - min(grid[first] - grid[max(first - 1, 0)], most) / 2
    right = grid[last] + min(grid[min(last + 1, grid.size - 1)] - grid[last], most) / 2
    axes.axvspan(left, right, color=colour, alpha=alpha, lw=0, zorder=0)


def shade_gaps(axes: Axes, grid: np.ndarray, source: Source, is_labelled: bool = True) -> None:
    """Shade in grey where no row was measured or the curve was cut, and label the widest gap."""
    gaps = runs_of(~source.measured)
    for first, last in gaps:
        shade(axes, grid, first, last, GREY, 0.2)
    if is_labelled and gaps.size:
        first, last = gaps[np.diff(gaps).argmax()]
        middle = grid[first] + (grid[last] - grid[first]) / 2
        style: dict[str, Any] = {"ha": "center", "va": "top", "rotation": 90, "fontsize": 8}
        axes.text(middle, 0.97, "no data", transform=axes.get_xaxis_transform(), **style)


def draw_fitted(axes: Axes, result: Result, held_out: Fitted | None = None) -> None:
    """Draw predicted against observed, for the `held_out` rows or else for the fitted ones."""
    observed, estimate, censored = held_out or result.rows.fitted
    own = "in-sample" + ", with group intercepts" * bool(result.design.roles.group)
    verb, how = ("Predicted", "held out") if held_out else ("Fitted", own)
    response = literal(result.design.roles.response)
    if result.family.values == "classes":
        for code, colour in enumerate(CLASS_COLOURS):
            label = f" {literal(result.design.classes[code]) if result.design.classes else code}"
            counts, edges = np.histogram(estimate[observed == code], 20, range=(0, 1))
            axes.stairs(counts, edges, fill=True, color=colour, alpha=0.25)
            axes.stairs(counts, edges, color=colour, lw=1.5, label=label)
        axes.set(xlabel=f"{verb} probability ({how})", ylabel="Rows")
        axes.legend(title=response, frameon=False)
    else:
        exact = censored == 0
        axes.scatter(estimate[exact], observed[exact], 12, BLUE, alpha=0.6, linewidths=0)
        for side, marker, label in ((1, "^", "censored"), (-1, "v", "below the limit")):
            if (own_side := censored == side).any():
                points = estimate[own_side], observed[own_side]
                axes.scatter(*points, 14, GREY, marker=marker, label=label)
                axes.legend(frameon=False)
        if result.family.values == "positive":
            axes.set(xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set(major_formatter="{x:g}", minor_formatter=_PlainLogs())
        ends = [observed.min(), observed.max()]
        axes.plot(ends, ends, color="black", linewidth=0.8)
        axes.set(xlabel=f"{verb} ({how})", ylabel=f"Observed {response}")
    tidy(axes)


def panels(figure: Figure, count: int) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(_PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows)
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def worth_showing(result: Result, most: int) -> list[Source]:
    """The selected covariates, or the most probable one if there is none."""
    ranked = by_probability(result)
    return [source for source, chance in ranked[:most] if chance > 0.5] or [ranked[0][0]]


def as_pictured(result: Result, source: Source) -> Result:
    """An unselected covariate is drawn as if it were in, or its band might have no width."""
    is_selected = result.probability_of(source.name) > 0.5
    return result if is_selected else if_included_where_known(result, source)


def new_figure(draw: Callable[[Figure], None]) -> Figure:
    """Make a figure and `draw` on it. `pyplot.show` will show it, unless the drawing fails."""
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        draw(figure)
        add_missing_fonts(figure)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure


def draw_overview(figure: Figure, result: Result, names: Sequence[str], prob: float) -> None:
    sources = [result.design.source(name) for name in names] or worth_showing(
        result, _MOST_PANELS - 1
    )
    chances = {source.name: chance for source, chance in by_probability(result)}
    labels = distinct(chances)
    bent = [source for source in sources if bend_probability(result, source) > 0.5]
    further = further_panels(result, [source.name for source in sources], prob)
    first, *middle, last = panels(figure, len(sources) + len(bent) + len(further) + 2)
    for axes, (kind, own, draw) in zip(middle[len(sources) + len(bent) :], further, strict=True):
        draw(axes)
        title = " with ".join(labels[name] for name in own.names)
        axes.set_title(f"{title}\n{kind}: probability {own.probability:.2f}", fontsize=10)
    for axes, source in zip(middle[len(sources) :], bent, strict=False):
        draw_bend(axes, result, source, prob)
        chance = bend_probability(result, source)
        axes.set_title(f"{labels[source.name]}\nprobability of a bend {chance:.2f}", fontsize=10)
    draw_inclusion(first, result)
    for axes, source in zip(middle, sources, strict=False):
        draw_effect(axes, shown := as_pictured(result, source), source, prob)
        told = f"probability {chances[source.name]:.2f}" + IF_IN * (shown is not result)
        told = Findings(result).why_in(source.name) if source.name in result.design.always else told
        told = told if source.name in result.design.index else "not assessed"
        axes.set_title(f"{labels[source.name]}\n{told}", fontsize=10)
    draw_fitted(last, result)
    told = ""
    if not all(source.surface for source in sources):
        told = f"Bands: {prob:.0%} at each point (inner) and everywhere at once (outer). "
        told += "Thick: the inner band excludes zero.\n"
    if any(source.surface for source in sources):
        told += f"Outlined on a surface: the {prob:.0%} pointwise band excludes zero."
    _caption(figure, told.rstrip())


def draw_overlay(
    figure: Figure, results: Mapping[str, Result], names: Sequence[str], prob: float
) -> None:
    """Each fit's estimate and pointwise band, one panel per covariate.

    Maps cannot lie on one another, so a surface has a panel for each fit.
    """
    maps = [
        (name, label)
        for name in names
        for label, r in results.items()
        if r.design.source(name).surface
    ]
    lines = [name for name in names if name not in dict(maps)]
    every = panels(figure, len(lines) + len(maps))
    for axes, (name, label) in zip(every[len(lines) :], maps, strict=True):
        draw_surface_effect(axes, results[label], results[label].design.source(name), prob)
        axes.set_title(f"{distinct(names)[name]}\n{literal(label)}", fontsize=10)
    for axes, name in zip(every, lines, strict=False):
        axes.axhline(0, color="black", linewidth=0.8)
        for i, (label, result) in enumerate(results.items()):
            source = result.design.source(name)
            style: dict[str, Any] = {"color": f"C{i}", "label": f" {literal(label)}"}
            values = band_of(result, source, prob, "pointwise", has_few_points(source))
            estimate, lower, upper = without_gaps(source, values)
            if source.kind == "curve":
                grid = grid_of(axes, source)
                axes.plot(grid, estimate, **style)
                axes.plot(grid, np.column_stack([lower, upper]), "--", color=f"C{i}", lw=0.9)
            else:
                places = np.arange(estimate.size) + 0.1 * i
                axes.errorbar(
                    places, estimate, [estimate - lower, upper - estimate], fmt="o", **style
                )
                axes.set(xticks=[], xlim=(-0.5, estimate.size - 0.3))
        axes.set_title(distinct(names)[name], fontsize=10)
        tidy(axes)
    if lines:
        handles = figure.axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=len(results), frameon=False)
    _caption(figure, f"Estimates, with {prob:.0%} pointwise bands.")


def _caption(figure: FigureBase, text: str) -> None:
    figure.supxlabel(text, fontsize=8, color="#555555")
