"""What using only the stretches would cost on new samples."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_count
from curvesift.errors import CurvesiftWarning
from curvesift.results.locating.findings import Finding, findings_of
from curvesift.results.prediction.balance import by_sample
from curvesift.results.prediction.held_out import blank_rows
from curvesift.results.prediction.refit import Refit
from curvesift.results.result import Result
from curvesift.results.summaries.places import points_between, runs_of


def stretch_cost(refit: Refit, prob: float, folds: int, seed: int) -> pd.DataFrame:
    require_count("folds", folds, 2)
    data, values, kept = refit.data, np.stack([blank_rows(refit.family, refit.rows)] * 2), []
    for held in refit.folds(folds, seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CurvesiftWarning)
            whole = refit.without(held, data)
            values[:, :, held] = refit.predicted(whole, held, data)
            cut, share = _only_stretches(data, whole[0], findings_of(whole[0], prob))
            if share < 1:
                always = [name for name in refit.table.always if name in cut]
                # The pieces of a curve have no period, and their own sizes.
                reduced = refit.without(held, cut, periodic=None, n_basis="auto", always=always)
                values[1][:, held] = refit.predicted(reduced, held, cut)
        kept.append(share)
    family = whole[0].family
    scores = [
        family.scores(by_sample(family, refit.held_out(v), refit.rows.exposure, refit.samples)[0])
        for v in values
    ]
    frame = pd.DataFrame(scores, index=pd.Index(["whole curves", "stretches only"], name="using"))
    return frame.assign(share_of_points=[1.0, np.mean(kept)])


def _only_stretches(
    data: xr.Dataset, result: Result, findings: list[Finding]
) -> tuple[xr.Dataset, float]:
    """Each stretch as a curve, and their share of the points. With none, all curves stay."""
    curves = [source for source in result.sources if source.kind == "curve"]
    if not findings:
        return data, 1.0
    cut, points = data.drop_vars([source.name for source in curves]), 0
    for source in curves:
        pieces = [p for each in findings if each.covariate == source.name for p in each.pieces]
        # A selected curve that has no stretch cannot be done without.
        inside = np.full(
            source.labels.size, not pieces and result.probability_of(source.name) > 0.5
        )
        for piece in pieces:
            inside |= points_between(piece.first, piece.last, inside.size)
        points += inside.sum()
        for number, (first, last) in enumerate(runs_of(inside)):
            name = f"{source.name} (stretch {number})"
            cut[name] = (
                data[source.name]
                .isel({source.dimension: slice(first, last + 1)})
                .rename({source.dimension: f"{name} grid"})
            )
    return cut, points / sum(source.labels.size for source in curves)
