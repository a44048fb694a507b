"""Keep what predicts a treatment in the model, so that the treatment is not credited with it.

A covariate that drives a treatment strongly and the response weakly is easily left out, since the
treatment can stand in for it. The treatment's effect is then biased, and its interval does not show
that. So the treatment is first fitted as a response of its own, and whatever is selected there is
forced into the main fit: the double selection of Belloni, Chernozhukov and Hansen (2014).
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from curvesift.data.columns import OBS, Column
from curvesift.data.table import Table, dataset_of
from curvesift.errors import CurvesiftWarning, InputError, listing
from curvesift.model.program import Model
from curvesift.results.fit import Fit
from curvesift.results.result import Result

Fitter = Callable[..., Fit]
"""`cs.fit` without its checks, which this layer may not import."""

# An effect that would move by this many of its posterior SDs is not one "with all else the same".
_MOVED = 0.5
# Each forced scalar that is looked into costs a fit. Many are adjustments, and not the question.
_MOST_LOOKED_INTO = 3


def predictors_of(name: str, table: Table, fit: Fitter) -> list[str]:
    """Returns the covariates that are selected when the treatment `name` is the response."""
    [column] = [column for column in table.columns if column.name == name]
    if column.has_points:
        raise InputError(
            f"The treatment {name!r} is a {column.kind}. Name a scalar or a factor, or force the "
            f"{column.kind} in with always=."
        )
    values, model = _as_response(column)
    others = [each.name for each in table.columns if each.name != name]
    if values is None:
        raise InputError(
            f"The treatment {name!r} is the same in every row, so it has no effect to find."
        )
    if not set(others) - table.always:
        return []
    data = dataset_of(table)[others].reset_coords(drop=True).assign({name: (OBS, values)})
    # A covariate that predicts the treatment only through batches or time confounds it too.
    plain = dict.fromkeys(("group", "order", "place", "replicates"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)
        always = sorted(table.always - {name})
        fitted = fit(data, name, covariates=others, always=always, model=model, **plain)
    return [each for each in fitted.selected if each not in table.always]


def _as_response(column: Column) -> tuple[np.ndarray | None, Model]:
    """Returns the treatment's values and its model. The values are None if they are all equal."""
    codes, levels = pd.factorize(column.values)
    if levels.size < 2:
        return None, Model()
    if levels.size == 2:
        # Least squares on 0 and 1, as in that paper, never needs all the rows in memory.
        return np.where(codes < 0, np.nan, codes), Model(noise="normal")
    if column.kind == "scalar":
        return column.values, Model()
    classes = np.array([*(f"class {code}" for code in range(levels.size)), None], dtype=object)
    return classes[codes], Model(family="categorical")


def left_out_confounders(result: Result, table: Table, fit: Fitter) -> dict[str, list[str]]:
    """Returns, for each forced scalar or factor, the unselected covariates that would change it."""
    forced = [c.name for c in table.columns if c.name in result.design.always and not c.has_points]
    refit, found = result.live and result.live.refit, {}
    if not refit or result.family.predictors or len(forced) > _MOST_LOOKED_INTO:
        return {}
    for name in forced:
        try:
            left_out = [
                n for n in predictors_of(name, table, fit) if result.probability_of(n) < 0.5
            ]
            if not left_out:
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CurvesiftWarning)
                none = np.zeros(refit.rows.n_obs, dtype=bool)
                adjusted = refit.without(none, always=[*table.always, *left_out]).result
        except InputError:  # A level too rare to be fitted as a class says nothing of the others.
            continue
        before, after = (_effect_draws(each, name) for each in (result, adjusted))
        if np.any(np.abs(after.mean(axis=0) - before.mean(axis=0)) > _MOVED * before.std(axis=0)):
            found[name] = left_out
    return found


def _effect_draws(result: Result, name: str) -> np.ndarray:
    drawn = result.design.effect(result.design.source(name), result.posterior.draws.coefficients)
    return drawn.reshape(-1, drawn.shape[-1])


def confounding_warnings(confounders: dict[str, list[str]]) -> list[str]:
    return [
        f"{name!r} is predicted by {listing(others)}, which the fit leaves out, and its effect "
        f"would change if they were kept. If that effect is your question, pass "
        f"treatment={name!r}."
        for name, others in confounders.items()
    ]
