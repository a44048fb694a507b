"""How much worse new samples are predicted if only parts of the curves are measured.

This is `Location.cost`. In each fold of a cross-validation, the model is fitted to the whole
curves. It is then fitted again to that fit's *stretches* alone, the parts in which it has located
an effect, and to its best one, two, three and more narrow *bands* (`bands.py`). Stretches and bands
are found anew in each fold, so the rows that are predicted never choose them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from curvesift.checks import require_count
from curvesift.results.locating.bands import Band, best_bands
from curvesift.results.locating.cost_table import CostTable
from curvesift.results.locating.effects import located_effects
from curvesift.results.prediction.folds import PartialFit
from curvesift.results.prediction.refit import Refit
from curvesift.results.result import Cost, Result
from curvesift.results.summaries.places import points_between, runs_of

# Ten bands are a tenth of a long curve, and more would hardly make a cheap instrument.
_MOST_BANDS = 10
WHOLE, STRETCHES = "whole curves", "stretches only"


def measure_cost(result: Result, refit: Refit, prob: float, folds: int, seed: int) -> list[Cost]:
    """The cross-validated scores of the whole curves, the stretches and each number of bands."""
    require_count("folds", folds, 2)
    cuts = _cuts(result, prob, _MOST_BANDS)
    counts, shares = range(1, len(cuts) - 1), []

    def fit_each(is_held_out: np.ndarray) -> list[PartialFit]:
        whole = refit.without(is_held_out)
        own = _cuts(whole.result, prob, len(counts))
        own += own[-1:] * (len(cuts) - len(own))  # A fold may run out of bands sooner.
        shares.append([_share_of_points(result, bands) for bands in own])
        return [_fit_to(refit, is_held_out, whole.result, b) if b else whole for b in own]

    found = refit.folds(folds, seed).cross_validate(fit_each)
    labels = [WHOLE, STRETCHES, *(f"{count} band{'s' * (count > 1)}" for count in counts)]
    rows = zip(labels, found, np.mean(shares, axis=0).tolist(), cuts, strict=True)
    return [Cost(label, model.scores, share, bands) for label, model, share, bands in rows]


def cost_table(result: Result, costs: Sequence[Cost]) -> pd.DataFrame:
    """The table that `Location.cost` returns."""
    rows = [
        {**own.scores, "share_of_points": own.share, **_options(result, own.bands)} for own in costs
    ]
    return CostTable(rows, pd.Index([own.label for own in costs], name="using"))


def _cuts(result: Result, prob: float, most: int) -> list[list[Band]]:
    """What each row of the table keeps. No bands stand for the whole curves."""
    if not any(source.kind == "curve" for source in result.design.modelled):
        return [[], []]
    return [[], _stretches(result, prob), *islice(best_bands(result), most)]


def _stretches(result: Result, prob: float) -> list[Band]:
    """The fit's stretches. Beside those, a selected curve that has none is kept whole."""
    effects, bands = located_effects(result, prob), []
    for curve in (source for source in result.design.modelled if source.kind == "curve"):
        pieces = [p for effect in effects if effect.covariate == curve.name for p in effect.pieces]
        is_kept = np.full(curve.labels.size, not pieces and result.probability_of(curve.name) > 0.5)
        for piece in pieces:
            is_kept |= points_between(piece.first, piece.last, is_kept.size)
        runs = runs_of(is_kept & curve.measured).tolist()
        bands += [Band(curve.name, first, last) for first, last in runs]
    return bands if effects else []


def _share_of_points(result: Result, bands: Sequence[Band]) -> float:
    total = sum(source.measured.sum() for source in result.design.sources if source.kind == "curve")
    return sum(last - first + 1 for _, first, last in bands) / total if bands else 1.0


def _options(result: Result, bands: Sequence[tuple[str, int, int]]) -> dict[str, Any]:
    """The arguments `keep` and `exclude` with which `cs.fit` takes only these bands."""
    keep: dict[str, list[tuple[Any, Any]]] = {}
    for name, first, last in bands:
        start, end = pd.Index(result.design.source(name).labels[[first, last]]).tolist()
        keep.setdefault(name, []).append((start, end))
    curves = [source.name for source in result.design.sources if source.kind == "curve"]
    return {"keep": keep or None, "exclude": [name for name in curves if keep and name not in keep]}


def _fit_to(refit: Refit, is_held_out: np.ndarray, whole: Result, bands: list[Band]) -> PartialFit:
    """Fit only these bands, with none of the options that name a curve which is left out."""
    options, model = _options(whole, bands), refit.options["model"]
    data = refit.data.drop_vars(options["exclude"])
    if isinstance(named := getattr(model, "inclusion_prior", None), Mapping):
        model = replace(model, inclusion_prior={n: p for n, p in named.items() if n in data})
    always = [name for name in refit.table.always if name in data]
    # A part of a curve is not periodic, and needs its own number of basis functions.
    changes = {"periodic": None, "n_basis": "auto", "always": always, "model": model}
    return refit.without(is_held_out, data, keep=options["keep"], **changes)
