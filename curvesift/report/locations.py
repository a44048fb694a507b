"""Pictures of where along a curve its effect lies.

A curve has been *located* if the fit has a probability of an effect at each point of its grid.
Those probabilities are drawn beneath the user's own curves.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, FigureBase

from curvesift.report.classes import class_colours
from curvesift.report.lettering import distinct, literal
from curvesift.report.plots import grid_of, shade, shade_gaps
from curvesift.report.style import BLUE, GREY, ORANGE, tidy
from curvesift.report.surfaces import draw_mean_surface
from curvesift.results.locating.effects import LocatedEffect
from curvesift.results.locating.stretches import point_probabilities
from curvesift.results.result import Result
from curvesift.results.summaries.places import points_between, runs_of
from curvesift.terms.source import Source

_PANEL_SIZE = (6.4, 4.2)
# Four rows of two fill a page.
_MOST_PANELS = 8
# More lines than these hide each other.
_PICTURED_ROWS = 30
_PICTURED_POINTS = 400
_LESS_MEAN = ", less its mean"


def draw_locations(
    figure: Figure, result: Result, effects: list[LocatedEffect], names: Sequence[str]
) -> None:
    names = names[:_MOST_PANELS]
    columns, rows = min(len(names), 2), -(-len(names) // 2)
    figure.set_size_inches(_PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows)
    figure.set_layout_engine("constrained")
    for part, name in zip(
        figure.subfigures(rows, columns, squeeze=False).ravel(), names, strict=False
    ):
        draw_location(part, result, effects, name)
    caption = (
        "Orange: stretches that hold an effect. A paler one is less exactly placed.\n"
        "Dark blue: an effect on a part of the curve. Pale blue: one over most of it."
    )
    figure.supxlabel(caption, fontsize=8, color="#555555")


def draw_location(
    figure: FigureBase, result: Result, effects: list[LocatedEffect], name: str
) -> None:
    """Draw some fitted curves coloured by their response, and the probabilities beneath them."""
    source, spans = result.design.source(name), result.located()[name]
    slots = figure.add_gridspec(2, 2, height_ratios=(2.2, 1), width_ratios=(40, 1))
    above = figure.add_subplot(slots[0, 0])
    below = figure.add_subplot(slots[1, 0], sharex=above)
    above.tick_params(labelbottom=False)
    grid = grid_of(below, source)
    above.margins(x=0)
    # A NaN at each gap in the grid keeps the lines from crossing it.
    breaks = np.flatnonzero(spans.before_gap) + 1
    breaks = breaks[breaks < spans.first.size]
    places = grid[(spans.first + spans.last) // 2]
    centre = spans.outline.mean(axis=0)
    is_hidden = _mean_hides_rows(centre, spans.outline.std(axis=0))
    places, outline = (
        np.insert(places, breaks, places[breaks]),
        np.insert(spans.outline - is_hidden * centre, breaks, np.nan, axis=1),
    )
    palette = (
        ListedColormap(class_colours(result)) if result.design.classes else colormaps["viridis"]
    )
    ends = (-0.5, palette.N - 0.5) if result.design.classes else np.sort(spans.responses)[[0, -1]]
    colours = ScalarMappable(Normalize(*ends), palette)
    rows = np.random.default_rng(0).permutation(len(outline))
    above.set_prop_cycle(color=list(colours.to_rgba(spans.responses[rows])))
    above.plot(places, outline[rows].T, lw=0.7, alpha=0.8)
    # A point between two gaps, such as a first visit, would otherwise not show.
    is_drawn = np.pad(np.isfinite(outline[0]), 1)
    for lone in np.flatnonzero(is_drawn[1:-1] & ~is_drawn[:-2] & ~is_drawn[2:]):
        shades = colours.to_rgba(spans.responses[rows])
        above.scatter(places[[lone] * len(rows)], outline[rows, lone], 5, shades, clip_on=False)
    _draw_key(figure.add_subplot(slots[0, 1]), result, colours)
    for is_local, alpha in ((False, 0.3), (True, 1.0)):
        chances = point_probabilities(spans, source.measured, is_local)
        chances *= result.posterior.inclusion[result.design.index[name]]
        style = {"step": "mid", "color": BLUE, "alpha": alpha, "lw": 0}
        below.fill_between(grid, chances, where=source.measured, **style)  # type: ignore[arg-type]
    below.set(ylim=(0, 1.02), yticks=(0, 0.5, 1), ylabel="Probability\nof an effect")
    above.set_ylabel(
        distinct(each.name for each in result.design.sources)[name] + _LESS_MEAN * is_hidden
    )
    for effect in (each for each in effects if each.covariate == name):
        alpha = 0.12 if effect.note else 0.3
        shaded = [(piece.first, piece.last, alpha) for piece in effect.pieces]
        for first, last, alpha in shaded + [(*ends, 0.2) for ends in effect.inner]:
            for start, end in runs_of(points_between(first, last, grid.size) & source.measured):
                shade(above, grid, start, end, ORANGE, alpha)
    for axes in (above, below):
        shade_gaps(axes, grid, source, is_labelled=axes is above)
        tidy(axes)


def _mean_hides_rows(mean: np.ndarray, sd: np.ndarray) -> bool:
    """Whether the rows, within two SDs of their mean, would mostly fill under half the height."""
    return bool(mean.size and np.ptp(mean) > 4 * np.median(sd))


def _draw_key(axes: Axes, result: Result, colours: ScalarMappable) -> None:
    bar = axes.figure.colorbar(colours, axes, label=literal(result.design.roles.response))
    if result.design.classes:
        count, names = len(result.design.classes), list(distinct(result.design.classes).values())
        style: dict = {"rotation": 90, "va": "center"} if count == 2 else {"fontsize": 7}
        bar.set_ticks(list(np.arange(count) * 1.0), labels=names, **style)


def draw_curves(axes: Axes, source: Source) -> None:
    """Draw a curve that was not located: its mean and SD, and some rows if the fit has them."""
    if source.surface:
        draw_mean_surface(axes, source)
        return
    grid, some = grid_of(axes, source), slice(None, None, -(-source.mean.size // _PICTURED_POINTS))
    mean = np.where(source.measured, source.mean, np.nan)
    is_hidden = _mean_hides_rows(source.mean[source.measured], source.sd[source.measured])
    baseline = is_hidden * mean
    if (rows := source.examples) is not None:
        rows = rows[:: -(-len(rows) // _PICTURED_ROWS)] - baseline
        axes.plot(grid[some], rows[:, some].T, color=GREY, lw=0.5, alpha=0.6)
    mean -= baseline
    axes.fill_between(grid, mean - source.sd, mean + source.sd, color="black", alpha=0.1, lw=0)
    axes.plot(grid, mean, color="black")
    axes.set_ylabel(literal(source.name) + _LESS_MEAN * is_hidden)
    shade_gaps(axes, grid, source)
    tidy(axes)
