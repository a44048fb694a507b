"""Summaries of a fit whose response has several classes, each with a linear predictor of its own.

`Result.by_class` gives a view of such a fit for each class: an ordinary result with one predictor,
which is that class's logit less the mean of all the logits. The functions here call a summary on
each view and join the answers, so that no summary need know of classes.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.results.result import Result
from curvesift.terms.source import Source

CLASS = "class"
Options = ParamSpec("Options")
Made = TypeVar("Made")


def class_axis(classes: tuple[str, ...]) -> pd.Index:
    return pd.Index(classes, name=CLASS, dtype=object)


def leading_view(result: Result, source: Source) -> Result:
    """Returns the view of the class that this covariate sets apart most.

    A fit with one predictor has no views, and is returned as it is.
    """
    if not result.family.predictors:
        return result
    # By how much each class's log-odds differs among the fitted rows that lie farthest out.
    rows, b = result.rows.farthest, result.posterior.estimate.coefficients
    assert rows is not None
    effects = np.zeros((len(rows), len(b)))
    for _, block in result.design.blocks[source.name]:
        effects += rows[:, block] @ b[:, block].T
    code = np.sum(result.family.by_class(effects) ** 2, axis=0).argmax()
    return result.by_class[result.design.classes[code]]


def for_each_class(
    make: Callable[Concatenate[Result, Options], Made],
) -> Callable[Concatenate[Result, Options], Made]:
    """Decorate a summary of one predictor, so that it also takes a fit with several.

    A table then gains the column "class", and a Dataset gains that dimension.
    """

    @wraps(make)
    def joined(result: Result, /, *args: Options.args, **kwargs: Options.kwargs) -> Any:
        each: dict[str, Any] = {k: make(v, *args, **kwargs) for k, v in result.by_class.items()}
        if not each:
            return make(result, *args, **kwargs)
        first = next(iter(each.values()))
        if isinstance(first, xr.Dataset):
            parts = (without_class_name(own) for own in each.values())
            return xr.concat(parts, class_axis(result.design.classes)).transpose(..., CLASS)
        if first is None:
            return None
        return pd.concat([t.assign(**{CLASS: k}) for k, t in each.items()], ignore_index=True)

    return joined


def without_class_name(data: xr.Dataset) -> xr.Dataset:
    """A label or a grid of the user's that is called "class" gains an underscore."""
    return data.rename({CLASS: f"{CLASS}_"}) if CLASS in data.variables else data


def signs_by_class(result: Result, sign_of: Callable[[Result], str]) -> str:
    """As in "positive for a; negative for b, c", or "mixed" if no class has a sign."""
    signs = pd.Series({label: sign_of(view) for label, view in result.by_class.items()})
    told = [(word, signs.index[signs == word]) for word in ("positive", "negative")]
    return "; ".join(f"{word} for {', '.join(own)}" for word, own in told if own.size) or "mixed"


def intercepts(result: Result) -> float | pd.Series:
    """Returns the intercept, or a Series with one for each class.

    For ordered classes, each is the log-odds of that class or a higher one.
    """
    intercept = result.design.user_intercept(
        result.posterior.estimate.intercept, result.posterior.estimate.coefficients
    )
    if result.posterior.estimate.cutpoints is not None:
        return pd.Series(
            intercept - result.posterior.estimate.cutpoints, class_axis(result.design.classes[1:])
        )
    if result.family.predictors:
        return pd.Series(result.family.by_class(intercept), class_axis(result.design.classes))
    return float(intercept)
