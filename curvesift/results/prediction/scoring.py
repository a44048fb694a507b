"""Score a fit's predictions of a test set against the responses observed there.

The response's family supplies the scores, such as RMSE or AUC. For a measurement, two are added:
the bias, which is the mean error, and the RPD, which is the response's SD over the RMSE. A clear
bias also raises a warning. Repeated measurements (scans) of one sample count as one sample.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from curvesift.data.columns import OBS, as_labels, one_per_row
from curvesift.data.landmark import at_risk
from curvesift.data.outcome import Roles, read_censoring, read_sizes, split_limits
from curvesift.data.replicates import AUTO, find_samples
from curvesift.data.table import read_table
from curvesift.errors import CurvesiftWarning, InputError, listing
from curvesift.model.families._base import HeldOut
from curvesift.model.families._scores import mean_and_sd
from curvesift.results.prediction.balance import by_sample
from curvesift.results.prediction.predictor import forecast_of
from curvesift.results.result import Result
from curvesift.results.summaries.digits import amount

# Standard errors of the mean error, which chance passes in one test set of a hundred.
_CLEAR_BIAS = 2.58


def score(result: Result, new: xr.Dataset, predicted: xr.Dataset) -> tuple[dict[str, float], int]:
    """The scores of the rows of `new` that have a response, and how many samples those are."""
    family = result.family
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)  # Predicting has raised them.
        new = result.design.recipe.apply(new)
    observed = _observed(result, new)
    known = ~np.isnan(observed)
    roles = result.design.roles
    censored = (
        np.zeros_like(known) if result.design.classes else read_censoring(new, roles, known)
    )[known]
    if roles.trials is not None:
        read_sizes(new, roles, observed)  # This refuses more successes than trials.
    new, observed = new.isel({OBS: known}), observed[known]
    densities = np.zeros(observed.size)
    if family.kind == "time":
        densities = family.forecast_log_density(forecast_of(result, new), observed, censored)
    values = predicted[["estimate", "lower", "upper"]].to_dataarray().to_numpy()[:, known]
    samples = _samples(result, new)
    scans = HeldOut(observed, values[0], values[1], values[2], censored, densities)
    rows = by_sample(family, scans, np.ones(observed.size), samples)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = {name: float(value) for name, value in family.scores(rows).items()}
    count = int(samples.max()) + 1
    if "r2" in scores:
        scores["bias"] = -float(mean_and_sd(rows.observed - rows.estimate, rows.censored)[0])
        spread = mean_and_sd(rows.observed, rows.censored)[1]
        scores["rpd"] = float(spread / scores["rmse"] * (count / max(count - 1, 1)) ** 0.5)
        if family.is_additive:
            _warn_of_bias(result, rows, count, predicted.attrs["prob"])
    if np.ptp(observed) == 0:
        # These scores compare the rows with each other, so equal responses leave them undefined.
        scores |= dict.fromkeys(scores.keys() & {"r2", "rpd", "auc", "concordance"}, np.nan)
        if "sensitivity" in scores:
            scores["specificity" if observed[0] else "sensitivity"] = np.nan
    return scores, count


def _observed(result: Result, new: xr.Dataset) -> np.ndarray:
    """The response, coded as in the fit; NaN where it is missing."""
    roles, name = result.design.roles, result.design.roles.response
    for needed in filter(None, (name, roles.ending, roles.trials)):
        if needed not in new.variables:
            raise InputError(f"The new data lacks {needed!r}, so it cannot be scored. Add it.")
    values = one_per_row(new, name, "response")
    if values.isna().all():
        raise InputError(f"No new row has a value of {name!r}, so none can be scored. Add some.")
    if result.family.kind == "measurement":  # A test set may have limits though the fit had none.
        values = split_limits(values)[0]
    if not result.design.classes:
        return _from_landmark(result, result.family.read(values, name)[0])
    labels = pd.Series(as_labels(values), dtype=object)
    classes = pd.Index([label.casefold() for label in result.design.classes])
    codes = classes.get_indexer(labels.str.casefold())
    if len(unseen := labels[(codes < 0) & labels.notna()].unique()):
        raise InputError(
            f"The response {name!r} has the class {listing(unseen)}, which the fit has not seen. "
            f"Use {listing(result.design.classes)}, or mark it as missing."
        )
    return np.where(codes < 0, np.nan, codes)


def _from_landmark(result: Result, times: np.ndarray) -> np.ndarray:
    """Returns survival times counted from the fit's landmark time, if it has one.

    Such a fit predicts only for those still at risk at the landmark, so the others get NaN.
    """
    if result.landmark is None:
        return times
    return np.where(
        at_risk(times, result.landmark, result.design.roles.response, 1),
        times - result.landmark,
        np.nan,
    )


def _samples(result: Result, new: xr.Dataset) -> np.ndarray:
    """Each row's sample. If the fit had repeated scans, they are looked for in the same way."""
    found = None
    if "n_scans" in result.metrics:
        names = [source.name for source in result.design.sources if source.name in new.variables]
        fitted = result.design.roles
        roles = Roles(fitted.response, fitted.event, censored=fitted.censored)
        # As a label, the response would make one sample of all the rows that tie in it.
        others = new.drop_vars([*names, *roles.names], errors="ignore")
        labels = [str(name) for name, values in others.data_vars.items() if values.ndim == 1]
        new = new.reset_coords([roles.response] if roles.response in new.coords else [])
        try:
            found = find_samples(
                read_table(new.set_coords(labels), roles, result.family.read, names), AUTO
            )
        except InputError:  # Too few rows or classes to fit are too few to tell scans by.
            found = None
    return np.arange(new.sizes[OBS]) if found is None else found.codes


def _warn_of_bias(result: Result, rows: HeldOut, count: int, prob: float) -> None:
    """Warn if the mean error is more than chance errors of the size of the intervals explain."""
    shortfall, scatter = mean_and_sd(rows.observed - rows.estimate, rows.censored)
    sd = (rows.upper - rows.lower) / 2 / ndtri((1 + prob) / 2)  # As each interval implies.
    # Rows share the error of the intercept, and may share that of a group or of a period in time.
    shared = 1 / result.metrics["n_obs"] + (1 if result.design.roles.order else 1 / count)
    variance = shared * max(np.mean(sd**2), scatter**2) + (
        result.posterior.estimate.group_variance or 0.0
    )
    bias, explained = -float(shortfall), _CLEAR_BIAS * float(variance) ** 0.5
    if abs(bias) > explained:
        warnings.warn(
            f"The predictions of {result.design.roles.response!r} have a bias: they are too "
            f"{'high' if bias > 0 else 'low'} by {amount(abs(bias))} on average, where chance "
            f"errors within their intervals would leave at most {amount(explained)}. Without it, "
            f"the typical error would be {amount(scatter)}. Look for a change of instrument, "
            "batch or reference method; then fit again with samples from after it.",
            CurvesiftWarning,
            stacklevel=4,
        )
