"""Two pictures for whoever measures the curves: what few bands cost, and why a row is as it is."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from curvesift.errors import InputError
from curvesift.report.lettering import distinct, literal
from curvesift.report.plots import grid_of, panels, shade_gaps
from curvesift.report.style import BLUE, ORANGE, tidy
from curvesift.report.wording import score_words
from curvesift.results.classes import leading_view
from curvesift.results.result import Result
from curvesift.results.summaries.contributions import along_curve
from curvesift.terms.source import Source


def draw_cost(axes: Axes, result: Result) -> None:
    """Draw the held-out error against the number of bands, beside that of the whole curves."""
    whole, stretches, *bands = result.later.costs
    key = next(iter(whole.scores))
    errors = [each.scores[key] for each in bands]
    axes.plot(np.arange(len(bands)) + 1, errors, "o-", color=BLUE, label="bands")
    axes.axhline(whole.scores[key], color="black", lw=0.8, label=whole.label)
    if stretches.share < 1:
        label = f"{stretches.label} ({stretches.share:.0%} of the points)"
        axes.axhline(stretches.scores[key], color=ORANGE, ls="--", label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Bands kept", ylabel=f"Held-out {score_words(result.family, key).label}")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize=8)
    tidy(axes)


def draw_running_sums(axes: Axes, source: Source, by_row: Mapping[str, np.ndarray]) -> None:
    """Draw how each row's contribution builds up along the curve, from what each point adds.

    A running sum is drawn because the points of a spectrum add large amounts that mostly cancel.
    """
    grid = grid_of(axes, source)
    axes.axhline(0, color="black", linewidth=0.8)
    for (label, added), dashes in zip(by_row.items(), ("-", "--"), strict=False):
        told = f"{label}: {added.sum():+.3g} in all"
        axes.plot(grid, added.cumsum(), dashes, color=BLUE, label=literal(told))
    axes.set_ylabel("Contribution so far")
    # Above the axes, since the lines and the label of a gap may be anywhere inside them.
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        ncols=2,
        frameon=False,
        fontsize=8,
    )
    if not source.measured.all():  # The lines cross each gap, so its label needs room above them.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.35 * (high - low))
    shade_gaps(axes, grid, source)
    tidy(axes)


def draw_row(figure: Figure, result: Result, names: Sequence[str], row: xr.Dataset) -> None:
    """A panel for each named curve, or else each selected one, with one new row's running sum."""
    selected = [s for s in result.design.modelled if result.probability_of(s.name) > 0.5]
    sources = [*map(result.design.source, names)] or [s for s in selected if s.kind == "curve"]
    if not sources:
        raise InputError("No curve is selected. Name one, as in fit.plot(name, row=row).")
    labels = distinct(source.name for source in sources)
    for axes, source in zip(panels(figure, len(sources)), sources, strict=True):
        view = leading_view(result, source)
        draw_running_sums(axes, source, {"This row": along_curve(view, source, row)})
        of = "" if view is result else f", for {literal(view.design.classes[1])}"
        axes.set_title(labels[source.name] + of, fontsize=10, pad=18)
    figure.supxlabel("Against the average fitted row.", fontsize=8, color="#555555")
