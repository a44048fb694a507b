"""The bases of a curve, and the design matrix that is built from them."""

import gc
import tracemalloc

import jax
import numpy as np
import pytest
from scipy import integrate, stats
from support import GRID

import curvesift as cs
from curvesift.model.distributions import FamilyDistribution, GIGHalf
from curvesift.model.families import family_named
from curvesift.model.families._base import Rows
from curvesift.terms import basis
from curvesift.terms.shapes import SHAPES, Geometry
from curvesift.terms.statistics import summarise


@pytest.mark.parametrize("size", [1, 2, 3, 4, 9])
def test_the_basis_gram_matrix_is_exact(size):
    points = np.geomspace(1, 30, 40)
    knots = basis.knots_for(points, size)

    def products(t):
        values = basis.bsplines(knots, size, np.array([t]))[0]
        return np.outer(values, values)

    expected, _ = integrate.quad_vec(products, 1, 30, points=np.unique(knots))
    np.testing.assert_allclose(basis.bspline_gram(knots, size), expected, atol=1e-10)


def test_the_smooth_modes_diagonalise_the_difference_penalty():
    modes = Geometry(np.ones(9), np.arange(9.0)).modes
    penalty = np.diff(modes, axis=0).T @ np.diff(modes, axis=0)
    np.testing.assert_allclose(penalty, np.diag(np.diag(penalty)), atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_each_covariate_unit_variance(fit, shape):
    design = fit.design
    columns = design.matrix @ design.shaped(np.eye(design.n_columns), shape).T
    totals = np.bincount(design.per_column(np.arange(3)), columns.var(axis=0, ddof=1))
    np.testing.assert_allclose(totals, 1)


@pytest.mark.parametrize("rows", [4, 200])
def test_statistics_keep_every_product_even_of_dependent_columns(rows):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(rows, 5)) @ rng.normal(size=(5, 8)) * np.geomspace(1e-6, 1e6, 8)
    matrix, y = matrix - matrix.mean(axis=0), rng.normal(size=rows)
    statistics, b = summarise(matrix, y), rng.normal(size=8) / np.geomspace(1e-6, 1e6, 8)
    assert len(statistics.matrix) <= min(rows, 9)
    expected = np.sum((y - y.mean() - matrix @ b) ** 2)
    assert statistics.residual_sum_of_squares(b) == pytest.approx(expected, rel=1e-9)


def test_results_on_the_users_scale_rebuild_the_predictions(data):
    site = np.array(["north", "south", "west"])[np.arange(60) % 3]
    data = data.assign(a=40 * data.a + 7, site=("obs", site), y=data.y + 2.0 * (site == "west"))
    fit = cs.fit(data, "y")
    total = fit.intercept + fit.coefficient("dose").estimate.item() * data.dose.values
    total += fit.coefficient("site").estimate.sel(level=site).values
    for name in ("a", "b"):
        total += np.trapezoid(data[name] * fit.coefficient(name).estimate, GRID)
    np.testing.assert_allclose(total, fit.predict(data).estimate, rtol=1e-9)
    np.testing.assert_allclose(fit.coefficient("site").estimate, [0, 0, 2], atol=0.4)


def test_each_curve_has_its_own_grid_and_size(data):
    data = data.assign(b=data.b.isel(t=slice(None, None, 2)).rename(t="s"))
    fit = cs.fit(data, "y", n_basis={"a": 7, "b": 30})
    assert fit.settings["n_basis"] == {"a": 7, "b": 11}
    assert fit.coefficient("b").sizes == {"s": 11}


@pytest.mark.parametrize(("chi", "psi"), [(2.0, 0.5), (1e-6, 30.0), (400.0, 9.0)])
def test_the_gig_distribution_is_scipys(chi, psi):
    reference = stats.geninvgauss(0.5, np.sqrt(chi * psi), scale=np.sqrt(chi / psi))
    with jax.enable_x64(True):
        ours = GIGHalf(chi, psi)
        draws = np.asarray(ours.sample(jax.random.key(0), (20_000,)))
        np.testing.assert_allclose(
            ours.log_prob(draws[:50]), reference.logpdf(draws[:50]), rtol=1e-8
        )
        assert float(ours.mean) == pytest.approx(reference.mean())
    reciprocal = stats.invgauss(np.sqrt(psi / chi) / psi, scale=psi)
    assert stats.kstest(1 / draws, reciprocal.cdf).pvalue > 1e-4


def test_the_censored_lognormal_is_scipys_far_into_the_tail():
    times, reference = np.exp([-3.0, 0.5, 20.0]), stats.lognorm(0.7, scale=np.exp(0.2))
    with jax.enable_x64(True):
        for censored, expected in [(False, reference.logpdf), (True, reference.logsf)]:
            parts = family_named("lognormal"), 0.2, 0.7, Rows(1.0, censored)
            found = FamilyDistribution(*parts).log_prob(jax.numpy.array(times))
            np.testing.assert_allclose(found, expected(times), rtol=1e-7)


def test_a_dropped_fit_leaves_no_copy_of_the_curves_for_the_garbage_collector():
    rng = np.random.default_rng(0)
    data = cs.dataset(x=rng.normal(size=(1000, 1000)).cumsum(axis=1), y=rng.normal(size=1000))
    cs.fit(data, "y", n_basis=4)
    gc.disable()
    tracemalloc.start()
    try:
        cs.fit(data, "y", n_basis=4)
        assert tracemalloc.get_traced_memory()[0] < data.x.nbytes / 4
    finally:
        tracemalloc.stop()
        gc.enable()
