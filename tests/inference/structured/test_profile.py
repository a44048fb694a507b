import numpy as np
import pytest
from scipy import integrate, stats

from curvesift.inference.structured import profile


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (6, 6), (40, 7)])
def test_the_scan_matches_dense_linear_algebra(size, rank):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(2, rank, size)) * np.geomspace(1, 1e-3, size)
    grams, scores = columns.swapaxes(1, 2) @ columns, rng.normal(size=rank) @ columns
    log_det, explained = profile.scan_scales(grams, scores, np.trace(grams, axis1=1, axis2=2))
    for node in range(0, 140, 7):
        v = np.exp(profile.FINE[node])
        inner = np.eye(size) + v * grams[1]
        weights = profile.TO_FINE[:, node]
        assert log_det[1] @ weights == pytest.approx(np.linalg.slogdet(inner)[1], abs=0.03)
        assert explained[1] @ weights == pytest.approx(
            v * scores[1] @ np.linalg.solve(inner, scores[1]), rel=0.005, abs=0.02
        )


def test_the_grid_integrates_the_scale_and_its_shared_rate():
    """With both Gamma(1, 1), λ² has the density 1 / (1 + λ²)²."""
    grid, curve = profile._grid("gamma", 1.0, 1.0), stats.norm(1.0, 0.7).pdf
    found = np.exp(
        grid.integrate(np.log(curve(profile.FINE) + 1e-300)[None])[0] + grid.log_rates
    ).sum()
    wanted = integrate.quad(lambda x: curve(x) * np.exp(-x) / (1 + np.exp(-x)) ** 2, -8, 10)[0]
    assert found == pytest.approx(wanted, rel=0.01)
