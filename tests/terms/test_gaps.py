"""Reconstruction, against the conditional mean of a dense normal distribution."""

import numpy as np
import pytest
from support import smooth_curves

from curvesift.terms.basis import bsplines
from curvesift.terms.gaps import fit_gap_model, reconstruct_at

POINTS = np.linspace(0, 1, 60)


@pytest.mark.parametrize("missing", [0.01, 0.15, 0.6])
def test_holes_get_their_conditional_mean(missing):
    rng = np.random.default_rng(0)
    whole = smooth_curves(rng, 80, POINTS) + 0.05 * rng.normal(size=(80, 60))
    holes = rng.random(whole.shape) < missing
    curves = np.where(holes, np.nan, whole)
    model = fit_gap_model(POINTS, curves)._replace(correlation=0.0)
    filled = reconstruct_at(model, POINTS, POINTS, curves, holes)

    factor = bsplines(model.knots, len(model.loadings), POINTS) @ model.loadings
    covariance, wanted = factor @ factor.T + model.noise * np.eye(60), []
    for row, lacks in zip(curves - model.mean, holes, strict=True):
        weights = np.linalg.solve(covariance[~lacks][:, ~lacks], row[~lacks])
        wanted += list(model.mean[lacks] + covariance[lacks][:, ~lacks] @ weights)
    np.testing.assert_allclose(filled, wanted, atol=1e-8)
    assert np.std(filled - whole[holes]) < 0.08
