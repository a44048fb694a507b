"""The check "independent rows": are the residuals correlated in time, or within a label?

A label is a column that describes the rows and is no covariate, such as a date or a batch. The
check looks for serial correlation along each date and along the table's own order, and for likeness
among rows that share a label's value. A failure says which argument of `cs.fit` would allow for the
dependence, and widens the prediction intervals.

The `scores` here are the rows' residuals, rank-transformed to be standard normal.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtri

from curvesift.data.columns import OBS
from curvesift.data.labels import possible_times
from curvesift.data.row_dates import as_dates
from curvesift.infer.choosing.serial import is_sorted, serial_gain
from curvesift.infer.vem.sweeps import Component
from curvesift.results.checks.evidence import (
    LEAST_ROWS,
    Evidence,
)
from curvesift.results.checks.outcome import TOO_FEW_ROWS, Check
from curvesift.results.checks.runs import RUNS, unexpected_variance
from curvesift.terms.ranks import normal_scores
from curvesift.terms.serial import links
from curvesift.terms.term import ROW_KINDS

# A weaker correlation changes a standard error by under a sixth, however sure it is.
_HARMFUL = 0.15
# Where the response drifts, odds of 3 to 1 for drifting noise are enough to advise it.
_ADVISABLE = np.log(3)


class _Dependence(NamedTuple):
    """A dependence and its remedy. `runs` puts each row in one of a few nearly independent sets."""

    found: str
    remedy: str
    runs: np.ndarray


def independent_rows(evidence: Evidence) -> tuple[Check, float]:
    """Returns the check, and the variance to add to predictions if the rows are dependent."""
    table, rho = evidence.table, evidence.posterior.estimate.correlation
    if table.n_obs < LEAST_ROWS:
        return TOO_FEW_ROWS, 0.0
    scores = normal_scores(evidence.scores[0])
    # In a table sorted by a label, its levels also make neighbouring rows alike.
    labelled = _within_labels(evidence, scores)
    failure = None if rho is not None else _along_time(evidence, scores, labelled is None)
    if failure := failure or labelled:
        variance = unexpected_variance(evidence, failure.runs)
        widened = " Prediction intervals are widened for it." if variance > 0 else ""
        return Check(False, failure.found + widened, failure.remedy), variance
    found = "No correlation was found between the errors of neighbouring or like-labelled rows."
    if rho is not None:
        found = (
            f"The noise has a correlation of {rho:.2f} over one usual step of "
            f"{table.roles.order or OBS!r}, which the fit allows for."
        )
    if table.scans is not None:
        found = (
            f"{table.scans[0].n_obs:,} scans count as {table.scans[1].max() + 1:,} samples. {found}"
        )
    return Check(True, found), 0.0


def _along_time(evidence: Evidence, scores: np.ndarray, along_rows: bool) -> _Dependence | None:
    """Returns the strongest serial correlation found along a date, or None.

    With `along_rows`, the table's own order is tried too.
    """
    table = evidence.table
    dates = {name: as_dates(pd.Series(values)) for name, values in table.labels.items()}
    orders = {
        name: d.to_numpy()
        for name, d in dates.items()
        if d is not None and d.notna().all() and name != OBS
    }
    if along_rows and not evidence.is_in_runs:
        # Of a large table only some rows are at hand, and most of those are not neighbours.
        orders[OBS] = table.positions.astype(float)
    levels = normal_scores(table.response)
    findings = []
    for name, time in orders.items():
        previous, gap = links(time, table.group)
        rows = np.flatnonzero((previous != np.arange(previous.size)) & (gap <= 1.5))
        if rows.size < LEAST_ROWS or is_sorted(table.response, rows, previous[rows]):
            continue
        significant = -ndtri(evidence.false_alarms / len(orders)) / np.sqrt(rows.size)
        threshold = max(_HARMFUL, significant)
        correlation, own = (float(np.mean(s[rows] * s[previous[rows]])) for s in (scores, levels))
        is_serial = correlation > threshold
        # A drifting curve may have absorbed drifting noise and hidden it from the residuals. So in
        # a doubtful case, the evidence for serial noise decides.
        if (
            not is_serial
            and max(own, 2 * correlation) > threshold
            and (pilot := _usable_pilot(evidence))
        ):
            known = evidence.serial if name == OBS else None
            gain, correlation = known or serial_gain(evidence.program, pilot, previous, gap)
            is_serial = gain > _ADVISABLE and correlation > _HARMFUL
        if is_serial:
            # A date says more than the rows' order, unless it explains clearly less.
            findings.append((correlation + _HARMFUL * (name != OBS), correlation, name))
    if not findings:
        return None
    _, correlation, name = max(findings)
    along = "the table's rows" if name == OBS else repr(name)
    remedy = (
        f"Pass order={name!r}."
        if name != OBS
        else 'If the rows are in time order, pass order="obs", or name their date.'
    )
    if not evidence.family.is_conjugate and name in [table.roles.order, *possible_times(table)]:
        remedy = "Give each short stretch of time a label, and pass it as group=."
    return _Dependence(
        f"Errors that follow each other along {along} have a correlation of {correlation:.2f}, "
        "so the rows are not independent, and curves that merely drift may be selected.",
        remedy,
        np.argsort(np.argsort(orders[name], kind="stable")) * RUNS // table.n_obs,
    )


def _usable_pilot(evidence: Evidence) -> Component | None:
    """Returns the early variational fit on which serial noise can be tried, or None."""
    pilot = evidence.pilot
    if pilot is None or pilot.joint.prepared.y.size != evidence.table.n_obs:
        return None
    # A drift or a batch that is in has already taken what no curve should stand in for.
    kinds = pilot.joint.prepared.design.terms.kinds
    is_plain = (
        not evidence.design.n_groups and not np.isin(kinds, ROW_KINDS)[pilot.is_probable].any()
    )
    return pilot if is_plain and pilot.joint.hierarchy.family.is_conjugate else None


def _within_labels(evidence: Evidence, scores: np.ndarray) -> _Dependence | None:
    """Returns the first label whose rows have alike residuals, by one-way ANOVA; or None."""
    table, count = evidence.table, scores.size
    if table.roles.group is not None:
        return None
    for name, values in table.labels.items():
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        sizes = np.bincount(codes)
        is_time = name == table.roles.order or values.dtype.kind == "f"
        # If the response is constant within each level, the rows may be repeats of one sample.
        by_response = (
            np.unique(np.column_stack([codes, table.response]), axis=0).shape[0] == sizes.size
        )
        if is_time or not 3 <= sizes.size <= count - 5 or (by_response and sizes.size**2 < count):
            continue
        between = np.sum(np.bincount(codes, scores) ** 2 / sizes)
        ratio = between / (sizes.size - 1) / max((count - between) / (count - sizes.size), 1e-12)
        correlation = (ratio - 1) / (ratio - 1 + count / sizes.size)
        chance = fdtrc(sizes.size - 1, count - sizes.size, ratio)
        if correlation > _HARMFUL and chance < evidence.false_alarms / len(table.labels):
            return _Dependence(
                f"Errors of rows with the same {name!r} have a correlation of {correlation:.2f}, "
                "so the rows are not independent, and the probabilities are too sure.",
                f"Pass {'replicates' if by_response else 'group'}={name!r}.",
                np.unique(values.astype(str), return_inverse=True)[1] % RUNS,
            )
    return None
