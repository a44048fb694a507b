"""The residuals of a variational fit, in the two forms that the choice of a model needs.

`q` is a `Component`: one fit by VEM, the default variational method. `row_scores` gives the
generalised residuals of any family of response, whose patterns show what the model has missed.
`whitened_residuals` is for a continuous response. It removes known weights and serial correlation,
so that what is left can be tested for independence, equal variance and normality.
"""

import numpy as np

from curvesift.infer.likelihoods import likelihood_of
from curvesift.infer.vem.estimates import estimate_of
from curvesift.infer.vem.regression import weigh_beside_intercepts
from curvesift.infer.vem.sweeps import Component


def row_scores(q: Component) -> np.ndarray:
    """Return the derivative of the log likelihood in each row's predictor, as (predictor, row).

    A response of unordered classes has several linear predictors. Their scores are rotated to
    principal axes, so that they do not depend on how the classes were coded.
    """
    likelihood = likelihood_of(q.joint.hierarchy, q.joint.prepared, on_rows=True)
    working = likelihood.working_regression(q.parameters)
    residuals = working.response - likelihood.matrix @ np.atleast_2d(q.coefficients).T
    scores = weigh_beside_intercepts(likelihood, working, residuals).T
    return np.linalg.eigh(scores @ scores.T)[1].T @ scores


def whitened_residuals(q: Component) -> tuple[np.ndarray, np.ndarray]:
    """Return residuals that should be independent and of one variance, and the fitted values.

    Each residual r is multiplied by the root of its weight. In time order it then becomes (r − c
    r_previous) / √(1 − c²), where c is its correlation with the row before it.
    """
    estimate, design = estimate_of(q), q.joint.prepared.design
    fitted = estimate.intercept + design.matrix @ estimate.coefficients
    if estimate.group_effect is not None:
        fitted += estimate.group_effect[design.group]
    residuals = (q.joint.prepared.y - fitted) * np.sqrt(design.noise.weights)
    if estimate.correlation is None:
        return residuals, fitted
    carry = design.noise.carry(estimate.correlation)
    return (residuals - carry * residuals[design.noise.previous]) / np.sqrt(1 - carry**2), fitted
