"""Fill in the points that a surface lacks in some rows.

A surface is a covariate on two grids, such as day by hour, and is held as (row, point) values. Each
point is first standardised over the rows. Every line along one axis is then treated as a curve, and
the lines of all rows share one model of their mean and covariance, from `gaps.py`. A missing point
is filled along the axis on which a measured point is fewer steps away, so a lost day is filled from
the days around it. On a tie the two axes are averaged.

`source.py` calls this before any column of the design matrix is computed.
"""

from typing import NamedTuple

import numpy as np

from curvesift.data.surfaces import SurfaceGrid
from curvesift.terms.gaps import GapModel, fit_gap_model, reconstruct_at
from curvesift.terms.shapes import SD_FLOOR

# Ample for the covariance of a few dozen spline coefficients.
_MOST_LINES = 2_000


class SurfaceGaps(NamedTuple):
    """Each point's mean and SD, and the models of lines along the short and the long axis."""

    mean: np.ndarray
    scale: np.ndarray
    models: tuple[GapModel, ...]


def fit_surface_gaps(grid: SurfaceGrid, rows: np.ndarray) -> SurfaceGaps:
    """Returns the model, estimated from (row, point) values with NaN for holes."""
    counts = np.maximum(np.sum(~np.isnan(rows), axis=0), 1)
    mean = np.nansum(rows, axis=0) / counts
    variances = np.nansum((rows - mean) ** 2, axis=0) / counts
    scale = np.sqrt(np.maximum(variances, SD_FLOOR**2 * (variances.mean() or 1.0)))
    matrices, models = ((rows - mean) / scale).reshape(-1, *grid.shape), []
    for side, axis in enumerate(grid.axes, 1):
        lines = matrices.swapaxes(side, 2).reshape(-1, axis.grid.size)
        lines = lines[~np.isnan(lines).all(axis=1)]
        # Evenly spaced in their size, which no order of the rows changes.
        by_size = np.argsort(np.nansum(lines**2, axis=1))
        ranks = np.linspace(0, len(lines) - 1, min(len(lines), _MOST_LINES)).astype(int)
        models.append(fit_gap_model(axis.points, lines[by_size[ranks]]))
    return SurfaceGaps(mean, scale, tuple(models))


def filled_surfaces(gaps: SurfaceGaps, grid: SurfaceGrid, rows: np.ndarray) -> np.ndarray:
    """Returns the (row, point) values with every NaN filled. An empty row gets the mean surface."""
    matrices = ((rows - gaps.mean) / gaps.scale).reshape(-1, *grid.shape)
    # The second pass reaches the points at which an empty line crosses another.
    for _ in range(2):
        holes = np.isnan(matrices)
        steps = np.array([_steps_to_a_value(holes, side) for side in (1, 2)])
        nearest = holes & np.isfinite(steps) & (steps == steps.min(axis=0))
        total = np.zeros(matrices.shape)
        for side, (axis, model) in enumerate(zip(grid.axes, gaps.models, strict=True), 1):
            wanted, points = nearest[side - 1].swapaxes(side, 2), axis.points
            if (needed := wanted.any(axis=2)).any():
                lines = matrices.swapaxes(side, 2)[needed]
                filled = reconstruct_at(model, points, points, lines, wanted[needed])
                total.swapaxes(side, 2)[wanted] += filled
        reached = nearest.any(axis=0)
        matrices[reached] = total[reached] / nearest.sum(axis=0)[reached]
    return gaps.mean + gaps.scale * np.nan_to_num(matrices).reshape(rows.shape)


def _steps_to_a_value(holes: np.ndarray, side: int) -> np.ndarray:
    """Returns the steps from each point to the nearest measured one; infinite in an empty line.

    `holes` is (row, short axis, long axis), and `side` is the axis to look along: 1 or 2.
    """
    holes = holes.swapaxes(side, 2)
    index = np.arange(holes.shape[2])
    before, after = (
        index - np.maximum.accumulate(np.where(each, -np.inf, index), axis=2)
        for each in (holes, holes[..., ::-1])
    )
    return np.minimum(before, after[..., ::-1]).swapaxes(side, 2)
