import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import smooth_curves

import curvesift as cs
from curvesift.infer.draws import Draws
from curvesift.results.fit import result_of
from curvesift.results.summaries import bands


@pytest.fixture(scope="module")
def long_fit(data):
    """Its curves have so many points that their draws are expanded in pieces."""
    return cs.fit(data.interp(t=np.linspace(0, 1, 1200)), "y", n_basis=4)


@pytest.mark.parametrize("prob", [0.01, 0.5, 0.95])
@pytest.mark.parametrize("included", [0, 1, 49, 50, 51, 300, 1990, 2000])
def test_bands_in_pieces_are_those_of_all_the_drawn_curves(long_fit, included, prob):
    result = result_of(long_fit)
    kept = np.random.default_rng(0).permutation(2000).reshape(4, 500, 1) < included
    drawn, estimate = result.posterior.draws, result.posterior.estimate
    draws = Draws.of({"coefficients": drawn.coefficients * kept, "intercept": drawn.intercept})
    estimate = estimate._replace(coefficients=draws.coefficients.mean((0, 1)))
    posterior = replace(result.posterior, estimate=estimate, draw=lambda: draws)
    result = replace(result, posterior=posterior)
    source = result.design.source("a")
    curves = result.design.effect(source, result.posterior.draws.coefficients).reshape(2000, -1)
    mean, sd = curves.mean(axis=0), curves.std(axis=0)
    lower, upper = np.quantile(curves, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    reach = sd * np.quantile((abs(curves - mean) / np.where(sd, sd, 1)).max(axis=1), prob)
    expected = [mean, np.minimum(lower, mean), np.maximum(upper, mean)]
    expected += [np.minimum(lower, mean - reach), np.maximum(upper, mean + reach)]
    np.testing.assert_allclose(bands.bands_of(result, source, prob), expected, atol=1e-7)


def test_a_long_curve_is_never_expanded_whole():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 5000)
    curves = smooth_curves(rng, 20, grid)
    data = cs.dataset(x=curves, y=curves.mean(axis=1) + 0.1 * rng.normal(size=20))
    fit = cs.fit(data, "y", n_basis=4, always="x")
    tracemalloc.start()
    try:
        fit.coefficient("x", band="simultaneous")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2000 * grid.size * 8 / 2
