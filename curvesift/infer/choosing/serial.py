"""Whether the evidence asks for noise that is correlated along some order of the rows.

Residuals alone can miss such serial noise: curves that also drift are selected, and soak the drift
up. So the model is fitted again by VEM with first-order autoregressive noise, and compared.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from curvesift.infer.problem import Problem
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.model.reading.tracing import Program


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
