"""A surface, or its effect, as a map of colours with the longer axis across."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize

from curvesift.report.lettering import literal
from curvesift.report.rulers import ruler
from curvesift.results.result import Result
from curvesift.results.summaries.bands import band_of
from curvesift.terms.source import Source

_UNMEASURED = "#c4c9ce"


def draw_surface_effect(axes: Axes, result: Result, source: Source, prob: float) -> None:
    """Brown above zero and green below, outlined where the pointwise band excludes zero."""
    assert source.surface is not None
    estimate, lower, upper = band_of(result, source, prob, "pointwise")
    meaning = "Coefficient" if result.bend is None else "Average slope"
    colours = CenteredNorm(halfrange=np.abs(estimate).max() or 1.0)
    across, up = _draw_map(axes, source, estimate, "BrBG_r", colours, meaning)
    signs = np.pad(((lower > 0).astype(int) - (upper < 0)).reshape(source.surface.shape), 1)
    upright = np.argwhere(np.diff(signs[1:-1], axis=1))
    level = np.argwhere(np.diff(signs[:, 1:-1], axis=0))
    edges = [[(across[j], up[i]), (across[j], up[i + 1])] for i, j in upright]
    edges += [[(across[j], up[i]), (across[j + 1], up[i])] for i, j in level]
    axes.add_collection(LineCollection(edges, colors="black", linewidths=0.6), autolim=False)


def draw_mean_surface(axes: Axes, source: Source) -> None:
    _draw_map(axes, source, source.mean, "viridis", Normalize(), f"Mean {literal(source.name)}")


def _draw_map(
    axes: Axes, source: Source, values: np.ndarray, palette: str, colours: Normalize, meaning: str
) -> list[np.ndarray]:
    """Draw the values as coloured cells. Return the edges of the cells, across and up."""
    assert source.surface is not None
    edges = []
    for side, own in ((axes.xaxis, source.surface.long), (axes.yaxis, source.surface.short)):
        grid = ruler(side, source.name, own.dimension, own.grid, own.unit)
        side.update_units(grid)
        edges.append(_edges(np.asarray(side.convert_units(grid), dtype=float)))
    matrix = np.where(source.measured, values, np.nan).reshape(source.surface.shape)
    # As an image, since a shape for each point would make a report megabytes long.
    mesh = axes.pcolormesh(*edges, matrix, cmap=palette, norm=colours, rasterized=True)
    axes.set_facecolor(_UNMEASURED)
    bar = axes.figure.colorbar(mesh, ax=axes, label=meaning)
    bar.ax.ticklabel_format(scilimits=(-2, 4))
    bar.ax.yaxis.set_offset_position("left")
    return edges


def _edges(points: np.ndarray) -> np.ndarray:
    steps = np.pad(np.diff(points), 1, mode="edge") if points.size > 1 else np.ones(2)
    return np.append(points - steps[:-1] / 2, points[-1] + steps[-1] / 2)
