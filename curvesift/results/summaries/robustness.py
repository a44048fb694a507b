"""Two ways to be careful about a selection: other priors, and a limit on false discoveries."""

import numpy as np
import pandas as pd

from curvesift.checks import require_probability
from curvesift.errors import InputError
from curvesift.results.result import Result


def other_priors(result: Result) -> dict[str, np.ndarray] | None:
    """The probabilities under each prior, which are found once. None if they cannot be."""
    if result.later.other_priors is None and result.follow_up:
        result.later.other_priors = result.follow_up.under_other_priors()
    return result.later.other_priors


def sensitivity_table(result: Result) -> pd.DataFrame:
    """The table that `Fit.sensitivity` returns."""
    if (found := other_priors(result)) is None:
        raise InputError(
            "VEM cannot vary this fit's priors, which are the paper's or those of a program that "
            "only NUTS can run. Fit the data with other priors, and use cs.compare."
            if result.live
            else "This fit was stored before its sensitivity was asked for. Fit the data again."
        )
    names = pd.Index([source.name for source in result.design.sources], name="covariate")
    columns = {prior: result.design.for_all_sources(own) for prior, own in found.items()}
    return pd.DataFrame(columns, names).rename_axis(columns="prior")


def discoveries(result: Result, fdr: float) -> list[str]:
    """The most probable covariates, as many as keep the expected share of false ones within `fdr`.

    Those that were forced in are listed, but do not count: they would make room for false ones.
    """
    require_probability("fdr", fdr)
    names, forced = list(result.design.index), result.design.always
    # Rounded, so that copies are taken or left together whatever their order.
    doubts = (1 - result.posterior.inclusion).round(9)
    tested = doubts[[name not in forced for name in names]]
    allowed = [doubt for doubt in np.unique(tested) if tested[tested <= doubt].mean() <= fdr]
    most = max(allowed, default=0.0)
    return [name for name, doubt in zip(names, doubts, strict=True) if doubt <= most]
