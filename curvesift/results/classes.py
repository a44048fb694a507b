"""A fit with a predictor for each class, seen one class at a time.

Such a view is an ordinary `Result` with one predictor: the class's logit, less the mean of all the
logits. So bands, signs, tables and pictures need know nothing of classes.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.infer.posterior import PER_PREDICTOR, Estimate
from curvesift.model.families._base import Family
from curvesift.model.families.categorical import OneClass
from curvesift.results.result import Result
from curvesift.terms.source import Source

CLASS = "class"
Options = ParamSpec("Options")
Made = TypeVar("Made")


def class_axis(classes: tuple[str, ...]) -> pd.Index:
    return pd.Index(classes, name=CLASS, dtype=object)


def views(result: Result) -> dict[str, Result]:
    """By class; empty if the fit has one predictor."""
    if not result.family.predictors:
        return {}
    return {label: _view(result, code) for code, label in enumerate(result.classes)}


def estimate_for(family: Family, estimate: Estimate, code: int) -> Estimate:
    own = {key: getattr(estimate, key) for key in PER_PREDICTOR}
    return estimate._replace(
        **{k: family.by_class(v.T)[..., code] for k, v in own.items() if v is not None}
    )


def alike(result: Result) -> Result:
    """A copy that shares every attribute. `copy.copy` would draw and locate, as pickle does."""
    view = object.__new__(Result)
    vars(view).update(vars(result))
    return view


def _view(result: Result, code: int) -> Result:
    view = alike(result)
    vars(view).pop("draws", None)
    view.estimate = estimate_for(result.family, result.estimate, code)
    view.draw = lambda: result.class_draws[code]
    view.find = result.find and (lambda *_: (result.located(), []))
    view.classes, view.rises = ("the average class", result.classes[code]), None
    view.family = OneClass()
    return view


def leading_view(result: Result, source: Source) -> Result:
    """That of the class which this covariate sets apart most; or the fit, if it has no views."""
    if not result.family.predictors:
        return result
    # By how much each class's log-odds differs among the fitted rows that lie farthest out.
    rows, b = result.farthest_rows, result.estimate.coefficients
    assert rows is not None
    effects = np.zeros((len(rows), len(b)))
    for _, block in result.blocks[source.name]:
        effects += rows[:, block] @ b[:, block].T
    return _view(result, int(np.sum(result.family.by_class(effects) ** 2, axis=0).argmax()))


def for_each_class(
    make: Callable[Concatenate[Result, Options], Made],
) -> Callable[Concatenate[Result, Options], Made]:
    """Of a fit with views, a table gains the column "class", and a Dataset that dimension."""

    @wraps(make)
    def joined(result: Result, /, *args: Options.args, **kwargs: Options.kwargs) -> Any:
        each: dict[str, Any] = {k: make(v, *args, **kwargs) for k, v in views(result).items()}
        if not each:
            return make(result, *args, **kwargs)
        first = next(iter(each.values()))
        if isinstance(first, xr.Dataset):
            parts = (without_class_name(own) for own in each.values())
            return xr.concat(parts, class_axis(result.classes)).transpose(..., CLASS)
        if first is None:
            return None
        return pd.concat([t.assign(**{CLASS: k}) for k, t in each.items()], ignore_index=True)

    return joined


def without_class_name(data: xr.Dataset) -> xr.Dataset:
    """A label or a grid of the user's that is called "class" gains an underscore."""
    return data.rename({CLASS: f"{CLASS}_"}) if CLASS in data.variables else data


def signs_by_class(result: Result, sign_of: Callable[[Result], str]) -> str:
    """As in "positive for a; negative for b, c", or "mixed" if no class has a sign."""
    signs = pd.Series({label: sign_of(view) for label, view in views(result).items()})
    told = [(word, signs.index[signs == word]) for word in ("positive", "negative")]
    return "; ".join(f"{word} for {', '.join(own)}" for word, own in told if own.size) or "mixed"


def intercepts(result: Result) -> float | pd.Series:
    """Of each class; of ordered ones, the log-odds of that class or a higher one."""
    intercept = result.user_intercept(result.estimate)
    if result.estimate.cutpoints is not None:
        return pd.Series(intercept - result.estimate.cutpoints, class_axis(result.classes[1:]))
    if result.family.predictors:
        return pd.Series(result.family.by_class(intercept), class_axis(result.classes))
    return float(intercept)
