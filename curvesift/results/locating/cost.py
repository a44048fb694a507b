"""How much worse new samples are predicted if each curve is cut to the stretches with an effect.

This is `Location.cost`. A stretch is a part of a curve in which the fit has located an effect. In
each fold of a cross-validation, the model is fitted to the whole curves, and then again to that
fit's stretches alone. Similar scores mean that only the stretches need be measured.
"""

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_count
from curvesift.results.locating.effects import located_effects
from curvesift.results.prediction.folds import PartialFit
from curvesift.results.prediction.refit import Refit
from curvesift.results.result import Result
from curvesift.results.summaries.places import points_between, runs_of


def stretch_cost(refit: Refit, prob: float, folds: int, seed: int) -> pd.DataFrame:
    """Cross-validated scores with whole curves and with stretches only.

    The stretches are found anew in each fold, so the rows that are predicted never choose them.
    """
    require_count("folds", folds, 2)
    shares_kept = []

    def fit_both(is_held_out: np.ndarray) -> tuple[PartialFit, PartialFit]:
        whole = refit.without(is_held_out)
        cut, share = _cut_to_stretches(refit.data, whole.result, prob)
        shares_kept.append(share)
        if share == 1:
            return whole, whole
        always = [name for name in refit.table.always if name in cut]
        # A stretch is not periodic, and needs its own number of basis functions.
        return whole, refit.without(is_held_out, cut, periodic=None, n_basis="auto", always=always)

    scores = [model.scores for model in refit.folds(folds, seed).cross_validate(fit_both)]
    table = pd.DataFrame(scores, index=pd.Index(["whole curves", "stretches only"], name="using"))
    return table.assign(share_of_points=[1.0, np.mean(shares_kept)])


def _cut_to_stretches(data: xr.Dataset, result: Result, prob: float) -> tuple[xr.Dataset, float]:
    """The data with each stretch as a curve of its own, and the share of grid points that is kept.

    If the fit has no stretch at all, the curves stay whole.
    """
    curves = [source for source in result.design.sources if source.kind == "curve"]
    effects = located_effects(result, prob)
    if not effects:
        return data, 1.0
    cut, points_kept = data.drop_vars([curve.name for curve in curves]), 0
    for curve in curves:
        pieces = [p for effect in effects if effect.covariate == curve.name for p in effect.pieces]
        # A selected curve that has no stretch is kept whole.
        is_kept = np.full(curve.labels.size, not pieces and result.probability_of(curve.name) > 0.5)
        for piece in pieces:
            is_kept |= points_between(piece.first, piece.last, is_kept.size)
        points_kept += is_kept.sum()
        for number, (first, last) in enumerate(runs_of(is_kept)):
            name = f"{curve.name} (stretch {number})"
            cut[name] = (
                data[curve.name]
                .isel({curve.dimension: slice(first, last + 1)})
                .rename({curve.dimension: f"{name} grid"})
            )
    return cut, points_kept / sum(curve.labels.size for curve in curves)
