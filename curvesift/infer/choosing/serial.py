"""Whether the evidence asks for noise that is correlated along some order of the rows.

Residuals alone can miss it: curves that drift too are selected, and soak the drift up.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.sweeps import Component, settle, start


def serial_gain(q: Component, previous: np.ndarray, gap: np.ndarray) -> tuple[float, float]:
    """The log Bayes factor of such noise against the fit `q`, and the noise's correlation."""
    prepared = q.joint.prepared
    noise = replace(prepared.design.noise, previous=previous, gap=gap, is_serial=True)
    prepared = replace(prepared, design=replace(prepared.design, noise=noise))
    joint = Joint(replace(q.joint.hierarchy, correlation=(1.0, 0.5)), prepared)
    # From no covariate, since those of `q` may only stand in for the correlation.
    serial = settle(start(joint, {}), q.log_evidence)
    assert serial.fit.correlation is not None
    return serial.log_evidence - q.log_evidence, float(expit(serial.fit.correlation.mean))
