"""Flexible effects: bends, and curves corrected for scatter."""

import numpy as np
import pytest
import xarray as xr
from support import GRID, small_data, smooth_curves

import curvesift as cs
from curvesift.results.fit import result_of

FLEXIBLE = cs.Model(effects="flexible")


def with_optimum(n, seed=0):
    """`a` has an optimum and `dose` a threshold."""
    data = small_data(seed, n)
    signal = -(data.a.mean("t") ** 2) + 2 * np.maximum(data.dose - 0.3, 0)
    return data.assign(y=signal + 0.3 * np.random.default_rng(seed + 99).normal(size=n)), signal


@pytest.fixture(scope="module")
def bent():
    return cs.fit(with_optimum(150)[0], "y", model=FLEXIBLE)


def test_bends_are_found_where_the_linear_fit_only_advises_them(bent):
    linear = cs.fit(with_optimum(150)[0], "y")
    assert 'effects="flexible"' in linear.checks.loc["linear effects", "remedy"]
    assert (bent.summary()["bend_probability"] > 0.5).tolist() == [True, False, True]
    assert bent.selected == ["a", "dose"]
    new, signal = with_optimum(300, seed=1)
    errors = [float(abs(fit.predict(new).estimate - signal).mean()) for fit in (bent, linear)]
    assert errors[0] < 0.3 * errors[1]


def test_linear_truth_gets_no_bend(data):
    assert cs.fit(data, "y", model=FLEXIBLE).summary()["bend_probability"].max() < 0.5


def test_contributions_show_the_form_and_add_up(bent, tmp_path):
    new = with_optimum(100, seed=1)[0]
    bent.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    parts = {name: loaded.contribution(name, new) for name in ("a", "b", "dose")}
    assert np.corrcoef(parts["a"].estimate, -(new.a.mean("t") ** 2))[0, 1] > 0.95
    rest = bent.predict(new).estimate - sum(part.estimate for part in parts.values())
    assert np.ptp(rest.values) < 1e-9 and (parts["dose"].lower < parts["dose"].upper).all()
    assert any(
        axes.get_title().startswith("a\nprobability of a bend") for axes in loaded.plot().axes
    )


def test_intervals_widen_far_from_the_fitted_rows(bent):
    new = with_optimum(5, seed=1)[0]
    near, far = (bent.predict(new.assign(dose=0 * new.dose + dose)) for dose in (0.0, 15.0))
    assert ((far.upper - far.lower) > 3 * (near.upper - near.lower)).all() and far.unusual.all()


@pytest.fixture(scope="module")
def scattered():
    """The response follows the spectra as they were before each got an offset and a gain."""
    rng = np.random.default_rng(0)
    pure = np.sin(3 * GRID) + 0.1 * smooth_curves(rng, 100)
    pure = (pure - pure.mean(1, keepdims=True)) / pure.std(1, keepdims=True)
    spectra = pure * rng.lognormal(0, 0.5, (100, 1)) + rng.normal(size=(100, 1))
    y = pure[:, 5] + 3 * (pure[:, 15] - pure[:, 15].mean()) ** 2 + 0.01 * rng.normal(size=100)
    data = cs.dataset(x=spectra, y=y, grids={"x": GRID})
    return data, cs.fit(data, "y", model=FLEXIBLE)


# A rhythm has no slope, and may hold a little of the effect. A straight line leaves it as it is.
@pytest.mark.parametrize(("shape", "error"), [(GRID, 1e-6), (np.cos(5 * GRID), 1e-2)])
def test_scatter_is_corrected_and_the_coefficient_is_the_average_slope(scattered, shape, error):
    data, fit = scattered
    views = [
        getattr(e, "view", None) for term in result_of(fit).design.terms for e in term.expansions
    ]
    assert any(view and view.least_spread for view in views) and fit.metrics["rmse"] < 0.03
    nudge = 1e-5 * shape
    up, down = (
        fit.predict(data.assign(x=data.x + sign * nudge)).estimate.mean() for sign in (1, -1)
    )
    slope = fit.coefficient("x")
    assert slope.attrs["meaning"] == "average slope"
    assert np.trapezoid(slope.estimate * nudge, GRID) == pytest.approx(
        float(up - down) / 2, rel=error
    )


def test_units_and_order_move_no_probability(bent):
    data = with_optimum(150)[0]
    data = data.assign(a=-40 * data.a + 7, dose=data.dose / 1e3 - 2).isel(obs=slice(None, None, -1))
    changed = cs.fit(data[["y", "dose", "b", "a"]], "y", model=FLEXIBLE)
    columns = ["inclusion_probability", "bend_probability"]
    assert (changed.summary()[columns] - bent.summary()[columns]).abs().max(axis=None) < 1e-3


def test_two_classes_may_bend():
    data = with_optimum(200)[0]
    model = cs.Model(family="bernoulli", effects="flexible")
    fit = cs.fit(data.assign(y=data.y > data.y.median()), "y", model=model)
    assert fit.selected == ["a", "dose"] and fit.summary().loc["a", "bend_probability"] > 0.9


@pytest.mark.slow
def test_tall_data_on_dask_gives_the_same_fit():
    data = with_optimum(2500)[0][["dose", "a", "y"]]
    held, lazy = (cs.fit(each, "y", model=FLEXIBLE) for each in (data, data.chunk(obs=700)))
    np.testing.assert_allclose(lazy.predict(data).estimate, held.predict(data).estimate, atol=1e-3)
    assert abs(float((held.predict(data).estimate - data.y).mean())) < 1e-6


def test_flexible_effects_keep_what_the_linear_fit_finds(data_dir):
    """They hold the linear model with a prior probability over a half, so its evidence too."""
    corn = xr.load_dataset(data_dir / "real" / "corn.nc")
    for fold in (1, 2):
        rows = corn.isel(obs=corn.fold.values != fold)
        linear, flexible = (
            cs.fit(rows, "y", model=cs.Model(effects=effects)).metrics["log_evidence"]
            for effects in ("linear", "flexible")
        )
        assert flexible > linear + np.log(0.4)
