"""Whether the evidence asks for rows that are correlated along their own order, or along a date.

Residuals alone can miss that: curves that also drift are selected, and soak the drift up. So the
model is fitted again with the correlation, and compared.

Where a file has no date, `with_serial_noise` gives a measurement first-order autoregressive noise.
Two classes and counts have no noise of their own, so `propose_drift` offers them a drift.
`serial_gain` is for the check of independent rows, which may then advise an order.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from curvesift.data.columns import OBS
from curvesift.data.labels import is_dated
from curvesift.data.table import Table
from curvesift.infer.choosing.candidates import Candidate, Fitter
from curvesift.infer.choosing.loop import Proposal
from curvesift.infer.problem import Problem
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.residuals import row_scores
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.model.reading.tracing import Program
from curvesift.terms.bases import row_kinds
from curvesift.terms.choices import Choices, log_odds_against
from curvesift.terms.prepare import Preparer
from curvesift.terms.ranks import normal_scores
from curvesift.terms.serial import links

# Serial noise is worth a fit if neighbours are alike at this level of a one-sided test.
_WORTH_FITTING = 0.01
# Classes and counts show it only faintly. For them the covariates must pass the stricter test.
_WORTH_A_LOOK = 0.1
# With fewer pairs of neighbours, a correlation says too little.
_LEAST_PAIRS = 15
# If the response moves one way in this share of the steps, the rows were sorted by it.
_SORTED = 0.8


class SerialGain(NamedTuple):
    """The log Bayes factor of serial noise against independent noise, and its correlation."""

    log_factor: float
    correlation: float


def with_serial_noise(present: Candidate, fit: Fitter) -> Candidate | None:
    """Returns the same design with errors that follow the rows' order, if that is worth a fit."""
    if not _neighbours_are_alike(present, _WORTH_FITTING):
        return None
    # It starts anew, since the curves that are in may only mimic the correlation.
    return fit(present.terms, present.rows._replace(is_serial=True), None)


def propose_drift(
    preparer: Preparer, allowed: Choices, present: Candidate, tried: set[Hashable]
) -> list[Proposal]:
    """Propose a drift along the rows' order, once, if neighbouring rows are alike."""
    is_offered = any(term.source.dimension == OBS for term in present.terms)
    # An index of dates is a time already.
    if "drift" in tried or is_offered or is_dated(present.table.obs):
        return []
    tried.add("drift")
    if not (_neighbours_are_alike(present, _WORTH_A_LOOK) and _covariates_drift(present)):
        return []
    drift = [term for term in preparer.of_rows([OBS], []) if term.kind == "drift"]
    # The order has the prior odds that it has for a measurement. The term brings a part of them.
    odds = log_odds_against(allowed.labels["order"]) - log_odds_against(allowed.terms["drift"])
    return [Proposal(present.terms + drift, present.rows, odds, afresh=True)]


def _covariates_drift(present: Candidate) -> bool:
    """Whether a covariate's effect is alike in neighbours, beyond what their response says.

    Only then can it mimic a drift. In rows that are gathered by class it is not, however many runs
    there are, and a drift would only take the place of a true effect.
    """
    table, matrix = present.table, present.q.joint.prepared.design.matrix
    rows, previous = _neighbours(table)
    coefficients = present.q.coefficients
    # A strong effect that does not drift would hide a weak one that does.
    blocks = [slice(None), *map(present.q.joint.layout.block, present.likeliest_forms)]
    effects = np.column_stack([matrix[:, block] @ coefficients[block] for block in blocks])
    known = np.column_stack([normal_scores(table.response / table.exposure), np.ones(table.n_obs)])
    rest = effects - known @ np.linalg.lstsq(known, effects)[0]
    return _are_alike(
        [_within_groups(each, table) for each in rest.T], rows, previous, _WORTH_FITTING
    )


def _neighbours_are_alike(present: Candidate, level: float) -> bool:
    """Whether rows that follow each other are alike, with nothing to explain it.

    A drift along a real time would, as would rows that are sorted by their response or by a label.
    """
    drifts = (present.terms[term].kind in row_kinds("time") for term in present.likeliest_forms)
    if any(drifts):
        return False
    table = present.table
    rows, previous = _neighbours(table)
    if rows.size < _LEAST_PAIRS or _is_sorted_by_outcome(table, rows, previous):
        return False
    others = (values for name, values in table.labels.items() if name != table.roles.group)
    if any(np.mean(values[rows] == values[previous]) > 0.5 for values in others):
        return False
    # Errors that curves have soaked up still show in the response, less any group's mean.
    response = _within_groups(table.response / table.exposure, table)
    return _are_alike([row_scores(present.q)[0], response], rows, previous, level)


def _neighbours(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows that follow another of their group, and those others."""
    previous = links(table.positions.astype(float), table.group)[0]
    rows = np.flatnonzero(previous != np.arange(previous.size))
    return rows, previous[rows]


def _within_groups(values: np.ndarray, table: Table) -> np.ndarray:
    means = np.bincount(table.group, values) / np.maximum(np.bincount(table.group), 1)
    return values - means[table.group]


def _are_alike(
    series: list[np.ndarray], rows: np.ndarray, previous: np.ndarray, level: float
) -> bool:
    """Whether any of the series has a rank correlation between neighbours, at this `level`."""
    alike = max(np.mean(each[rows] * each[previous]) for each in map(normal_scores, series))
    return bool(alike * np.sqrt(rows.size) >= -ndtri(level))


def _is_sorted_by_outcome(table: Table, rows: np.ndarray, previous: np.ndarray) -> bool:
    """Whether the rows are sorted by their response, by its rate, or by how their times ended."""
    outcomes = table.response, table.response / table.exposure, 1 * table.censored
    return any(np.ptp(own) > 0 and is_sorted(own, rows, previous) for own in outcomes)


def is_sorted(response: np.ndarray, rows: np.ndarray, previous: np.ndarray) -> bool:
    """Whether from `previous` to `rows` the response mostly moves one way, or hardly ever moves."""
    steps = response[rows] - response[previous]
    rising, falling, values = np.sum(steps > 0), np.sum(steps < 0), np.unique(response).size
    return bool(
        max(rising, falling) >= _SORTED * (rising + falling)
        or rising + falling < 2 * values < steps.size / 10
    )


def serial_gain(
    program: Program, q: Component, previous: np.ndarray, gap: np.ndarray
) -> SerialGain:
    """Return what serial noise gains over the fit `q`.

    `previous` is the index of the row before each, and `gap` the time since then in usual steps.
    The correlation has the prior that the program gives it when its rows are in order. If the
    program does not allow for an order, the default model's prior is taken.
    """
    prepared = q.joint.prepared
    noise = replace(prepared.design.noise, previous=previous, gap=gap, is_serial=True)
    prepared = replace(prepared, design=replace(prepared.design, noise=noise))
    prior = Problem(program, prepared).priors.correlation
    joint = Joint(replace(q.joint.hierarchy, correlation=prior), prepared)
    # Start from no covariate, since those that `q` selected may only mimic the correlation.
    return gain_of(settle(start(joint, {}), q.log_evidence), q)


def gain_of(serial: Component, plain: Component) -> SerialGain:
    """Return what the fit with `serial` noise gains over the `plain` one of the same design."""
    assert serial.fit.correlation is not None
    correlation = float(expit(serial.fit.correlation.mean))
    return SerialGain(serial.log_evidence - plain.log_evidence, correlation)
