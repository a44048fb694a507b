"""Bayes factors at every prior variance, and the prior over it, against dense algebra."""

import numpy as np
import pytest
from scipy import integrate, stats

from curvesift.inference.collapsed.scales import scale_grid, scan_variances
from curvesift.inference.hierarchy import SlabPrior

ONE = np.ones(1)
GRID = scale_grid(SlabPrior(ONE, ONE, ONE, "gamma", 1.0, False))


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (6, 6), (40, 7)])
def test_the_scan_matches_dense_linear_algebra(size, rank):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(2, rank, size)) * np.geomspace(1, 1e-3, size)
    with_response = np.concatenate([columns, rng.normal(size=(2, rank, 1))], axis=2)
    bordered = with_response.swapaxes(1, 2) @ with_response
    gram, scores = bordered[1, :-1, :-1].copy(), bordered[1, -1, :-1].copy()
    traces = np.sum(columns**2, axis=(1, 2))
    log_det, explained = (
        values[1] @ GRID.interpolation
        for values in scan_variances(bordered, traces, GRID.variances)
    )
    for node in range(0, 140, 7):
        v = np.exp(GRID.scales[node])
        inner = np.eye(size) + v * gram
        assert log_det[node] == pytest.approx(np.linalg.slogdet(inner)[1], abs=0.03)
        wanted = v * scores @ np.linalg.solve(inner, scores)
        assert explained[node] == pytest.approx(wanted, rel=0.005, abs=0.02)


@pytest.mark.parametrize("others", [[], [2.0], [-1.0, 3.0]])
def test_the_grid_integrates_the_scale_and_its_shared_rate(others):
    """With both Gamma(1, 1), λ² given k others has the density ∝ (1 + their sum + λ²)^−(k + 2)."""
    curve, count = stats.norm(1.0, 0.7).pdf, len(others)
    rest = 1 + np.exp(np.negative(others)).sum()

    def density(scale):
        lambda2 = np.exp(-scale)
        return (count + 1) * rest ** (count + 1) * lambda2 / (rest + lambda2) ** (count + 2)

    wanted = integrate.quad(lambda scale: curve(scale) * density(scale), -8, 10)[0]
    assert np.exp(GRID.log_prior(others)) @ curve(GRID.scales) == pytest.approx(wanted, rel=0.01)
