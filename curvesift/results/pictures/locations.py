"""The user's curves, with the probability of an effect beneath."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, FigureBase

from curvesift.results.pictures.plots import BLUE, ORANGE, grid_of, literal, tidy
from curvesift.results.result import Result

if TYPE_CHECKING:
    from curvesift.results.locating.location import Location

_PANEL_SIZE = (6.4, 4.2)
_MOST_PANELS = 8


def draw_locations(
    figure: Figure, result: Result, location: "Location", names: Sequence[str]
) -> None:
    names = names[:_MOST_PANELS]
    columns, rows = min(len(names), 2), -(-len(names) // 2)
    figure.set_size_inches(_PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows)
    figure.set_layout_engine("constrained")
    for part, name in zip(
        figure.subfigures(rows, columns, squeeze=False).ravel(), names, strict=False
    ):
        draw_location(part, result, location, name)


def draw_location(figure: FigureBase, result: Result, location: "Location", name: str) -> None:
    source, spans = result.source(name), result.located()[name]
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(2.2, 1))
    grid = grid_of(below, source)
    # A gap breaks the lines.
    breaks = np.flatnonzero(spans.before_gap) + 1
    places = grid[(spans.first + spans.last) // 2]
    places, outline = (
        np.insert(places, breaks, places[breaks]),
        np.insert(spans.outline, breaks, np.nan, axis=1),
    )
    colours = ScalarMappable(
        Normalize(spans.responses.min(), spans.responses.max()), colormaps["viridis"]
    )
    for row in np.random.default_rng(0).permutation(len(outline)):
        above.plot(
            places, outline[row], color=colours.to_rgba(spans.responses[row]), lw=0.7, alpha=0.8
        )
    bar = figure.colorbar(
        colours, ax=[above, below], label=literal(result.roles.response), aspect=30, pad=0.02
    )
    if result.classes:
        bar.set_ticks([0, 1], labels=list(map(literal, result.classes)))
    chances = location.probability(name).to_numpy()[np.argsort(source.user_order)]
    for cells in np.split(np.arange(spans.first.size), breaks):
        own = slice(spans.first[cells[0]], spans.last[cells[-1]] + 1)
        below.fill_between(grid[own], chances[own], step="mid", color=BLUE, lw=0)
    below.set(ylim=(0, 1.02), ylabel="Probability\nof an effect")
    above.set_ylabel(literal(name))
    for row in location.stretches[location.stretches["covariate"] == name].itertuples():
        first, last = np.searchsorted(
            source.labels, np.array([row.start, row.end], source.labels.dtype)
        )
        for ends in [(first, last)] if first <= last else [(first, grid.size - 1), (0, last)]:
            for axes in (above, below):
                _shade(axes, grid, *ends, is_placed=not row.note)
    for axes in (above, below):
        tidy(axes)
    above.set_title(
        "Orange: stretches that hold an effect (faint: see the note)", fontsize=8, color="#555555"
    )


def _shade(axes: Axes, grid: np.ndarray, first: int, last: int, is_placed: bool) -> None:
    """Out to halfway to the next point, so that a single point shows."""
    left = grid[first] - (grid[first] - grid[max(first - 1, 0)]) / 2
    right = grid[last] + (grid[min(last + 1, grid.size - 1)] - grid[last]) / 2
    axes.axvspan(left, right, color=ORANGE, alpha=0.3 if is_placed else 0.12, lw=0, zorder=0)
