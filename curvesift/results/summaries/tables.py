"""The tables that a `Fit` shows: of its covariates, of their likeliest subsets, and of its checks.

Each is built from the fit's `Result`. There, `design.sources` lists all the covariates, and
`design.modelled` those that were fitted, which leaves out constant or empty ones. A bend is a
non-linear effect, and a rhythm is an effect of the strength of an oscillation in a curve.
"""

import numpy as np
import pandas as pd

from curvesift.results.result import Result
from curvesift.results.summaries import absence


def summary_table(result: Result, is_assessed: bool = False) -> pd.DataFrame:
    """The table that `Fit.summary` returns; or `assessed_table` with the same further columns."""
    table = assessed_table(result) if is_assessed else covariate_table(result)
    names = list(result.design.index)
    return table.assign(
        prior_probability=pd.Series(absence.prior_probabilities(result), names),
        bayes_factor=pd.Series(absence.bayes_factors(result), names),
        ruled_out=[absence.ruled_out(result, source) for source in result.design.sources],
    )


def covariate_table(result: Result) -> pd.DataFrame:
    """The columns of `Fit.summary` that take no time to work out."""
    names = [source.name for source in result.design.sources]
    probability = result.design.for_all_sources(result.posterior.inclusion)
    partners = dict.fromkeys(names, "")
    for members, _ in result.interchangeable:
        for j in members:
            others = (result.design.modelled[k].name for k in members if k != j)
            partners[result.design.modelled[j].name] = ", ".join(others)
    table = pd.DataFrame(
        {
            "kind": [source.kind for source in result.design.sources],
            "inclusion_probability": probability,
            "monte_carlo_error": result.design.for_all_sources(result.posterior.inclusion_error),
            "selected": probability > 0.5,
            "variance_share": result.design.for_all_sources(result.variance_share),
            "interchangeable_with": list(partners.values()),
        },
        index=pd.Index(names, name="covariate"),
    )
    if result.bend is not None:
        table.insert(2, "bend_probability", result.design.for_all_sources(result.bend))
        rhythms = {rhythm.term.name: rhythm.probability for rhythm in result.further("rhythm")}
        table.insert(3, "rhythm_probability", [rhythms.get(name, 0.0) for name in names])
    table.attrs = {key: result.metrics[key] for key in ("n_obs", "n_left_out")}
    return table


def assessed_table(result: Result) -> pd.DataFrame:
    """`covariate_table` with NaN for covariates that were not fitted, being constant or empty."""
    table = covariate_table(result)
    was_fitted = table.index.isin(list(result.design.index))
    table.loc[~was_fitted, table.select_dtypes(float).columns] = np.nan
    return table


def subset_table(result: Result, subsets: list[tuple[tuple[int, ...], float]]) -> pd.DataFrame:
    """Each subset's covariates, by name instead of by number, and its probability."""
    rows = [(tuple(result.design.modelled[j].name for j in subset), p) for subset, p in subsets]
    return pd.DataFrame(rows, columns=["covariates", "probability"])


def check_table(result: Result) -> pd.DataFrame:
    """The table that `Fit.checks` returns."""
    names = pd.Index(list(result.checks), name="assumption")
    return pd.DataFrame(
        [check[:3] for check in result.checks.values()], names, ["passed", "found", "remedy"]
    )
