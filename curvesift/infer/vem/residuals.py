"""What a fitted component leaves unexplained in each of the data's rows."""

import numpy as np

from curvesift.infer.likelihoods import likelihood_of
from curvesift.infer.vem.estimates import estimate_of
from curvesift.infer.vem.regression import weigh_beside_intercepts
from curvesift.infer.vem.sweeps import Component


def row_scores(q: Component) -> np.ndarray:
    """The slope of the log likelihood in each row's predictor, as (predictor, row).

    Several predictors are turned to their principal axes, which no choice of contrasts changes.
    """
    likelihood = likelihood_of(q.joint.hierarchy, q.joint.prepared, on_rows=True)
    working = likelihood.working_regression(q.parameters)
    residuals = working.response - likelihood.matrix @ np.atleast_2d(q.coefficients).T
    scores = weigh_beside_intercepts(likelihood, working, residuals).T
    return np.linalg.eigh(scores @ scores.T)[1].T @ scores


def whitened_residuals(q: Component) -> tuple[np.ndarray, np.ndarray]:
    """Of a measurement: residuals that should be independent and alike, and the fitted values."""
    estimate, design = estimate_of(q), q.joint.prepared.design
    fitted = estimate.intercept + design.matrix @ estimate.coefficients
    if estimate.group_effect is not None:
        fitted += estimate.group_effect[design.group]
    residuals = (q.joint.prepared.y - fitted) * np.sqrt(design.noise.weights)
    if estimate.correlation is None:
        return residuals, fitted
    carry = design.noise.carry(estimate.correlation)
    return (residuals - carry * residuals[design.noise.previous]) / np.sqrt(1 - carry**2), fitted
