"""The residuals of a variational fit, in the forms that the choice of a model needs.

`q` is a `Component`: one fit by VEM, the default variational method. `row_scores` gives the
generalised residuals of any family of response, whose patterns show what the model has missed.
`whitened_residuals` is for a continuous response. It removes known weights and serial correlation,
so that what is left can be tested for independence, equal variance and normality.
`left_out` predicts each row from the others, which no overfitting can flatter.
"""

import numpy as np

from curvesift.infer.likelihoods import likelihood_of
from curvesift.infer.likelihoods.ridge import membership_of, predictor_moments
from curvesift.infer.vem.estimates import estimate_of
from curvesift.infer.vem.regression import precision_beside_intercepts
from curvesift.infer.vem.sweeps import Component
from curvesift.model.prior import InverseGamma

# A row that the fit follows more closely than this would otherwise have any error at all.
_LEAST_KEPT = 0.01


def row_scores(q: Component) -> np.ndarray:
    """Return the derivative of the log likelihood in each row's predictor, as (predictor, row).

    A response of unordered classes has several linear predictors. Their scores are rotated to
    principal axes, so that they do not depend on how the classes were coded.
    """
    likelihood = likelihood_of(q.joint.hierarchy, q.joint.prepared, on_rows=True)
    working = likelihood.working_regression(q.parameters)
    residuals = working.response - likelihood.matrix @ np.atleast_2d(q.coefficients).T
    scores = precision_beside_intercepts(likelihood, working)(residuals).T
    return np.linalg.eigh(scores @ scores.T)[1].T @ scores


def whitened_residuals(q: Component) -> tuple[np.ndarray, np.ndarray]:
    """Return residuals that should be independent and of one variance, and the fitted values.

    They are the errors of rows that are left out, less the uncertainty of predicting them.

    Each residual r is multiplied by the root of its weight. In time order it then becomes (r − c
    r_previous) / √(1 − c²), where c is its correlation with the row before it.
    """
    estimate, design = estimate_of(q), q.joint.prepared.design
    fitted, variance = left_out(q)
    residuals = q.joint.prepared.y - fitted
    residuals /= np.sqrt(1 / design.noise.weights + variance / estimate.noise_variance)
    if estimate.correlation is None:
        return residuals, fitted
    carry = design.noise.carry(estimate.correlation)
    return (residuals - carry * residuals[design.noise.previous]) / np.sqrt(1 - carry**2), fitted


def left_out(q: Component) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of each row's predictor, given all the other rows.

    Leaving out a row of leverage h divides its residual and its variance by 1 − h. The priors stay
    as they were fitted. It is for a response with one predictor.
    """
    mean, variance, weights, response = _on_rows(q)
    kept = np.maximum(1 - weights * variance, _LEAST_KEPT)
    return response - (response - mean) / kept, variance / kept


def left_out_squares(q: Component) -> np.ndarray:
    """Return each row's squared left-out error over its variance. These should average 1."""
    mean, variance, weights, response = _on_rows(q)
    return weights * (response - mean) ** 2 / np.maximum(1 - weights * variance, _LEAST_KEPT)


def _on_rows(q: Component) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's fitted predictor and its variance, and its working weight and response."""
    joint, design, parabolas = q.joint, q.joint.prepared.design, q.parameters.rows
    blocks = [design.matrix[:, joint.layout.block(term)] @ root for term, root in q.roots.items()]
    ones = np.ones((len(design.matrix), joint.likelihood.ones.shape[1]))
    membership = membership_of(design.group, design.n_groups)
    mean, spread, own = predictor_moments(q.fit.normal, np.hstack([*blocks, ones]), membership)
    mean, variance = mean + joint.likelihood.offset, own + np.vecdot(spread, spread)
    if not isinstance(q.fit.noise, InverseGamma):
        assert parabolas is not None
        return mean, variance, parabolas[0], joint.likelihood.offset + parabolas[1] / parabolas[0]
    # The normal factor is in units of σ². In time order a row is as noisy as its whole noise.
    weights = design.noise.weights * (1.0 if parabolas is None else parabolas)
    variance = variance / q.fit.noise.mean_inverse
    return mean, variance, weights / estimate_of(q).noise_variance, joint.prepared.y
