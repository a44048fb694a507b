"""Does the fit's answer depend on the rows that hold an odd value? A fit without them tells.

An odd value is a covariate's value far from those of all other rows, such as one in the wrong
units. The check "influential rows" in `influence.py` fails when it finds any. This file then refits
without those rows, and passes the check after all if little changes.

Nothing cheaper would do: an odd value can hide the effect of its own covariate, and the fit then
has no trace of what it missed.
"""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.oddness import MOST_ODD, find_odd_rows
from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.infer.vem.engine import VEM
from curvesift.results.checks.influence import describe_odd_values
from curvesift.results.checks.outcome import Check, OddValuesKept
from curvesift.results.prediction.predictor import forecast_of
from curvesift.results.result import Result

_CHECK = "influential rows"
# Leaving out an ordinary row can move log-odds by about 1, and so a probability by up to this.
_PROBABILITY_CHANGE = 0.25
# So the fit without them needs its probabilities no better than this.
_ROUGHLY = VEM(tol=0.1, draws=250)
# Intervals that are this many times too narrow cover 88% rather than 95%.
_NOISE_RATIO = 1.25
# Enough rows for a mean square.
_COMPARED_ROWS = 1_000


def weigh_odd_rows(result: Result, sample: Table) -> Result:
    """If the check of influential rows failed only for odd values, fit again without their rows.

    The check then passes if the answer is the same, and otherwise says what changed. It stays as it
    is where no quick and comparable fit can be made. `sample` is the rows from which the fit learnt
    what values are usual.
    """
    failure = result.checks[_CHECK]
    refit = result.live.refit if result.live else None
    # A refit is by the default engine, whose answers differ from those of the mean-field one.
    is_comparable = result.family.fits_by_vem and result.posterior.method != "mean-field"
    if not isinstance(failure, OddValuesKept) or not is_comparable or not refit:
        return result
    means = {source.name: source.mean for source in result.design.modelled}
    is_odd = np.zeros(refit.rows.n_obs, dtype=bool)
    usual, odd = find_odd_rows(refit.rows, sample, means)
    for each in odd:
        is_odd[each.rows] = True
    if is_odd.mean() > MOST_ODD:
        return result  # The rest is too little of the data to vouch for it.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)
        try:
            without = refit.without(is_odd, method=_ROUGHLY).result
        except InputError:  # The rest cannot be fitted alone, so the answer does depend on them.
            return result
    rest = np.flatnonzero(~is_odd)
    rows = refit.data.isel({OBS: rest[:: -(-rest.size // _COMPARED_ROWS)]})
    change = _change(result, without, rows)
    them = "these rows" if is_odd.sum() > 1 else "this row"
    found = describe_odd_values(refit.rows, usual, odd)
    found.append(f"Without {them}, {change or 'the answer is the same'}.")
    weighed = Check(not change, " ".join(found), failure.remedy)
    return replace(result, checks={**result.checks, _CHECK: weighed})


def _change(whole: Result, without: Result, rows: xr.Dataset) -> str:
    """As a clause, what differs materially between two fits; empty if nothing does."""
    name = max(
        whole.design.index, key=lambda n: abs(whole.probability_of(n) - without.probability_of(n))
    )
    before, after = whole.probability_of(name), without.probability_of(name)
    if abs(after - before) > _PROBABILITY_CHANGE:
        return f"the probability of {name!r} goes from {before:.2f} to {after:.2f}"
    if (scale := without.settings["transform"]) != whole.settings["transform"]:
        return f"the response's transform becomes {scale!r}"
    # The two fits number their groups differently, so both predict for a new one.
    rows = rows.drop_vars(whole.design.roles.group or [], errors="ignore")
    first, second = forecast_of(whole, rows), forecast_of(without, rows)
    if len(whole.design.classes) != len(without.design.classes):
        return "a whole class is lost"
    # The two fits may have other contrasts, but have the same classes.
    moved = whole.family.by_class(first.mean) - without.family.by_class(second.mean)
    variance = second.variance.mean() - without.rows.added_variance
    variance -= without.posterior.estimate.group_variance or 0.0
    # Cook's distance, for which 1 is the customary limit.
    if (cook := np.mean(moved**2) / variance) > 1:
        return f"the other rows' predictions move by {cook**0.5:.1f} times their standard error"
    # The scale of Student-t noise is no SD, so only noise of one kind is compared.
    if whole.family.scales_priors and whole.family.freedom == without.family.freedom:
        sd, other = (
            (each.posterior.estimate.noise_variance or 0.0) ** 0.5 for each in (whole, without)
        )
        if max(sd, other) > _NOISE_RATIO * min(sd, other):
            return f"the size of the noise goes from {sd:.3g} to {other:.3g}"
    return ""
