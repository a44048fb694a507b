"""What using only the stretches would cost on new samples."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_count
from curvesift.data.columns import OBS
from curvesift.data.table import Table, dataset_of
from curvesift.design.folds import assign_folds
from curvesift.design.replicates import Samples
from curvesift.errors import CurvesiftWarning
from curvesift.families._base import HeldOut
from curvesift.results.locating.location import Location
from curvesift.results.prediction.held_out import held_out_rows
from curvesift.results.result import Result

_SAMPLE = "(sample)"


@dataclass(frozen=True)
class Refit:
    """`fit` is `cs.fit`, giving a `Result` and its predict; `options` are those of the model."""

    table: Table
    fit: Callable[..., tuple[Result, Callable[[xr.Dataset, float], xr.Dataset]]]
    options: dict[str, Any]


def stretch_cost(refit: Refit, prob: float, folds: int, seed: int) -> pd.DataFrame:
    require_count("folds", folds, 2)
    table, codes = refit.table.scans or (refit.table, np.arange(refit.table.n_obs))
    table = table.renumbered()
    data = dataset_of(table).assign_coords({_SAMPLE: (OBS, codes)})
    roles = vars(refit.table.roles) | {"replicates": _SAMPLE}
    labels = assign_folds(
        data, table, Samples(codes, _SAMPLE), folds, refit.table.roles.group, seed
    )
    values, kept = np.zeros((2, 4, table.n_obs)), []
    for held in (labels == fold for fold in range(folds)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CurvesiftWarning)
            whole = refit.fit(data.isel({OBS: ~held}), **roles, **refit.options)
            cut, share = _only_stretches(data, whole[0], Location(whole[0], prob).stretches)
            # The pieces of a curve have no period, and their own sizes.
            options = refit.options | {"periodic": None, "n_basis": "auto"}
            options["always"] = [name for name in table.always if name in cut]
            reduced = refit.fit(cut.isel({OBS: ~held}), **roles, **options) if share < 1 else whole
            for own, fitted, rows in zip(
                values, (whole, reduced), (data, cut if share < 1 else data), strict=True
            ):
                truth = table.response[held], table.censored[held]
                own[:, held] = held_out_rows(*fitted, rows.isel({OBS: held}), 0.95, *truth)
        kept.append(share)
    scores = [
        whole[0].family.scores(HeldOut(table.response, *v[:3], table.censored, v[3]))
        for v in values
    ]  # type: ignore[call-arg]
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
