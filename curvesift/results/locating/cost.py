"""What using only the stretches would cost on new samples."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_count
from curvesift.errors import CurvesiftWarning
from curvesift.results.locating.location import Location
from curvesift.results.prediction.refit import Refit
from curvesift.results.result import Result


def stretch_cost(refit: Refit, prob: float, folds: int, seed: int) -> pd.DataFrame:
    require_count("folds", folds, 2)
    data, values, kept = refit.data, np.zeros((2, 4, refit.rows.n_obs)), []
    for held in refit.folds(folds, seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CurvesiftWarning)
            whole = refit.without(held, data)
            values[:, :, held] = refit.predicted(whole, held, data)
            cut, share = _only_stretches(data, whole[0], Location(whole[0], prob).stretches)
            if share < 1:
                always = [name for name in refit.table.always if name in cut]
                # The pieces of a curve have no period, and their own sizes.
                reduced = refit.without(held, cut, periodic=None, n_basis="auto", always=always)
                values[1][:, held] = refit.predicted(reduced, held, cut)
        kept.append(share)
    scores = [whole[0].family.scores(refit.held_out(each)) for each in values]
    frame = pd.DataFrame(scores, index=pd.Index(["whole curves", "stretches only"], name="using"))
    return frame.assign(share_of_points=[1.0, np.mean(kept)])


def _only_stretches(
    data: xr.Dataset, result: Result, stretches: pd.DataFrame
) -> tuple[xr.Dataset, float]:
    """Each stretch as a curve, and their share of the points. With none, all curves stay."""
    curves = [source for source in result.sources if source.kind == "curve"]
    if stretches.empty:
        return data, 1.0
    cut, points = data.drop_vars([source.name for source in curves]), 0
    for source in curves:
        rows, grid = stretches[stretches["covariate"] == source.name], source.labels
        # A selected curve that has no stretch cannot be done without.
        inside = (
            np.full(grid.size, rows.empty and result.inclusion[result.index[source.name]] > 0.5)
            if source.name in result.index
            else np.zeros(grid.size, bool)
        )
        for start, end in np.array(rows[["start", "end"]].to_numpy().tolist(), grid.dtype).reshape(
            -1, 2
        ):
            inside |= (
                (grid >= start) & (grid <= end) if start <= end else (grid >= start) | (grid <= end)
            )
        places, points = np.flatnonzero(inside), points + inside.sum()
        for number, run in enumerate(
            np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if places.size else []
        ):
            name = f"{source.name} (stretch {number})"
            cut[name] = (
                data[source.name]
                .isel({source.dimension: run})
                .rename({source.dimension: f"{name} grid"})
            )
    return cut, points / sum(source.labels.size for source in curves)
