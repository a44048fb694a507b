"""Whether the evidence asks for noise that is correlated along some order of the rows.

Residuals alone can miss such serial noise: curves that also drift are selected, and soak the drift
up. So the model is fitted again with first-order autoregressive noise, and compared.

`with_serial_noise` does that for the rows' own order, where a file has no date. `serial_gain`
does it for the check of independent rows, which may then advise an order.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtri

from curvesift.infer.choosing.candidates import Candidate, Fitter
from curvesift.infer.problem import Problem
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.residuals import row_scores
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.model.reading.tracing import Program
from curvesift.terms.bases import row_kinds
from curvesift.terms.choices import log_odds_against
from curvesift.terms.ranks import normal_scores
from curvesift.terms.serial import links

# Serial noise is worth a fit if neighbours are alike at this level of a one-sided test.
_WORTH_FITTING = 0.01
# With fewer pairs of neighbours, a correlation says too little.
_LEAST_PAIRS = 15
# If the response moves one way in this share of the steps, the rows were sorted by it.
_SORTED = 0.8


def with_serial_noise(present: Candidate, chance: float, fit: Fitter) -> Candidate | None:
    """Returns the same design with errors that follow the rows' order, if the evidence asks for it.

    `chance` is the prior probability of that. It is not tried if the response drifts along a real
    time, or if the rows are sorted by it or by a label, which makes neighbours alike as well.
    """
    drifts = (present.terms[term].kind in row_kinds("time") for term in present.likeliest_forms)
    if any(drifts):
        return None
    table = present.table
    previous = links(table.positions.astype(float), table.group)[0]
    rows = np.flatnonzero(previous != np.arange(previous.size))
    if rows.size < _LEAST_PAIRS or is_sorted(table.response, rows, previous[rows]):
        return None
    others = (values for name, values in table.labels.items() if name != table.roles.group)
    if any(np.mean(values[rows] == values[previous[rows]]) > 0.5 for values in others):
        return None
    # Errors that curves have soaked up still show in the response, less any group's mean.
    means = np.bincount(table.group, table.response) / np.maximum(np.bincount(table.group), 1)
    ranks = map(normal_scores, (row_scores(present.q)[0], table.response - means[table.group]))
    alike = max(np.mean(each[rows] * each[previous[rows]]) for each in ranks)
    if alike * np.sqrt(rows.size) < -ndtri(_WORTH_FITTING):
        return None
    # It starts anew, since the curves that are in may only mimic the correlation.
    serial = fit(present.terms, present.rows._replace(is_serial=True), None)
    return serial if serial.log_evidence > present.log_evidence + log_odds_against(chance) else None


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
) -> tuple[float, float]:
    """Return the log Bayes factor of serial noise against the fit `q`, and its correlation.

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
    serial = settle(start(joint, {}), q.log_evidence)
    assert serial.fit.correlation is not None
    return serial.log_evidence - q.log_evidence, float(expit(serial.fit.correlation.mean))
