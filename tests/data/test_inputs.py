"""Data as people have it, and data that cannot be used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import GRID, slow_if, small_data, smooth_curves

import curvesift as cs
from curvesift.data import limits
from curvesift.terms.gaps import fit_gap_model, reconstruct


def spoil(array, value, index=(4,)):
    values = array.values.astype(object if isinstance(value, str) else float)
    values[index] = value
    return array.dims, values


SAME = {
    "descending": lambda d: d.isel(t=slice(None, None, -1)),
    "shuffled grid": lambda d: d.isel(t=np.random.default_rng(0).permutation(21)),
    "transposed": lambda d: d.transpose("t", "obs"),
    "float32": lambda d: d.astype("float32"),
    "integers": lambda d: d.assign(a=(d.a * 1e6).astype(int)),
    "dates": lambda d: d.assign_coords(t=pd.date_range("2024-01-01", periods=21)),
    "durations": lambda d: d.assign_coords(t=pd.to_timedelta(np.arange(21), "h")),
    "rows with a MultiIndex": lambda d: d.assign_coords(
        u=("obs", np.arange(60) // 3), v=("obs", np.arange(60) % 3)
    ).set_index(obs=["u", "v"]),
    "no grid": lambda d: d.drop_vars("t"),
    "numbers as text": lambda d: d.assign(dose=d.dose.astype(str), a=d.a.astype(str)),
    "an id": lambda d: d.assign(code=("obs", [f"s{i}" for i in range(60)])),
    "a note on the grid": lambda d: d.assign(weight=("t", GRID)),
    "a huge offset": lambda d: d.assign(a=d.a + 1e9, y=d.y + 1e9),
}


@pytest.mark.parametrize("form", slow_if(lambda form: form not in ("descending", "dates"), SAME))
def test_other_forms_of_the_same_data_fit_the_same(data, fit, form, tmp_path):
    changed = SAME[form](data)
    other = cs.fit(changed, "y")
    np.testing.assert_allclose(other.inclusion, fit.inclusion, atol=1e-3)
    np.testing.assert_array_equal(other.coefficient("a")["t"], changed["t"])
    other.save(tmp_path / "fit.nc")
    other.report(tmp_path / "report.html", cross_validate=False)
    predicted = cs.load(tmp_path / "fit.nc").predict(changed).estimate - changed.y
    np.testing.assert_allclose(predicted, fit.predict(data).estimate - data.y, atol=1e-3)


@pytest.mark.parametrize(
    "model", [cs.Model(), pytest.param(cs.Model.paper(), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("points", [[10], [3, 14], [2, 10, 18], [0, 1, 2, 3, 9, 10, 20]])
def test_short_and_uneven_grids(data, model, points):
    short = data.isel(t=points)
    method = "vem" if model == cs.Model() else "mean-field"
    fit = cs.fit(short, "y", model=model, method=method, n_basis=8)
    assert "a" in fit.selected and fit.settings["n_basis"]["a"] == len(points)
    assert np.isfinite(fit.coefficient("a").to_dataarray()).all()


@pytest.mark.parametrize("scaling", ["auto", "paper"])
@pytest.mark.parametrize("value", [0.1, np.nan])
def test_points_that_never_vary_or_are_never_measured(data, scaling, value):
    data = data.assign(a=spoil(data.a, value, np.s_[:, [0, 7]]))
    fit = cs.fit(data, "y", scaling=scaling)
    assert fit.selected == ["a", "dose"] and fit.metrics["r2"] > 0.8
    assert np.abs(fit.coefficient("a").estimate).max() < 30


def test_constant_and_duplicated_covariates_are_reported(data):
    data = data.assign(flat=data.a * 0 + 0.3, empty=data.dose * np.nan, copy=2 - 3 * data.a)
    fit = cs.fit(data, "y")
    assert fit.inclusion["flat"] == fit.inclusion["empty"] == 0
    assert fit.inclusion["a"] == pytest.approx(fit.inclusion["copy"], abs=0.02)
    assert any("'flat', 'empty': constant" in text for text in fit.warnings)
    assert any("'a', 'copy' are copies" in text for text in fit.warnings)
    assert not fit.coefficient("flat").estimate.any() and "beta_flat" in fit.idata.posterior


def test_rows_without_a_response_are_left_out_and_counted(data):
    fit = cs.fit(data.assign(y=spoil(data.y, np.nan, np.s_[:7])), "y")
    assert fit.summary().attrs == {"n_obs": 53, "n_left_out": 7} and "7 without" in str(fit)
    np.testing.assert_allclose(fit.inclusion, cs.fit(data.isel(obs=slice(7, None)), "y").inclusion)


def test_the_fit_neither_changes_the_data_nor_sees_later_changes(data):
    own = data.copy(deep=True)
    fit = cs.fit(own, "y")
    assert own.identical(data)
    own.a.values[:] = 0
    np.testing.assert_array_equal(fit.idata.constant_data["a"], data.a)


def test_reconstruction_is_near_the_exact_conditional_mean():
    rng, orders = np.random.default_rng(0), np.arange(6)
    loadings = np.cos(np.pi * np.outer(GRID, orders)) / (1 + orders)
    covariance = loadings @ loadings.T + 0.01 * np.eye(21)
    whole = 5 * GRID + rng.multivariate_normal(np.zeros(21), covariance, 800)
    holed = np.where(rng.random(whole.shape) < 0.4, np.nan, whole)
    filled = reconstruct(fit_gap_model(GRID, holed), GRID, GRID, holed)
    best = np.empty_like(whole)
    for row, values in enumerate(holed - 5 * GRID):
        seen = ~np.isnan(values)
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], values[seen])
        best[row] = 5 * GRID + covariance[:, seen] @ weights
    ours, optimal = (np.mean((guess - whole)[np.isnan(holed)] ** 2) for guess in (filled, best))
    assert ours < 1.15 * optimal


HOLES = {
    "scattered": lambda rng: rng.random((200, 21)) < 0.3,
    "missing tails": lambda rng: np.arange(21) > rng.integers(10, 25, (200, 1)),
    "three visits": lambda rng: rng.random((200, 21)).argsort(axis=1) >= 3,
}


@pytest.mark.parametrize("pattern", HOLES)
def test_holes_cost_no_rows(pattern):
    data, holes = small_data(n=200), HOLES[pattern](np.random.default_rng(0))
    holed = data.assign(a=data.a.where(~holes), b=data.b.where(~holes))
    fit = cs.fit(holed, "y")
    assert fit.selected == ["a", "dose"] and fit.metrics["n_obs"] == 200
    assert np.std(fit.predict(holed).estimate - data.y) < 0.7


def test_every_row_on_a_grid_of_its_own():
    rng = np.random.default_rng(0)
    grid = rng.random(600)
    curves, times = smooth_curves(rng, 150, grid), np.arange(600).reshape(150, 4)
    visits = [(grid[own], curve[own]) for own, curve in zip(times, curves, strict=True)]
    fit = cs.fit(cs.dataset(x=visits, y=curves.mean(axis=1) + 0.2 * rng.normal(size=150)), "y")
    assert fit.selected == ["x"] and fit.metrics["r2"] > 0.8


BAD = {
    "no response named 'Y'. Did you mean 'y'": (lambda d: d, {"response": "Y"}),
    "no covariate named 'c'": (lambda d: d, {"covariates": ["a", "c"]}),
    "no curve named 'dose'": (lambda d: d, {"periodic": "dose"}),
    "no method named 'mcmc'": (lambda d: d, {"method": "mcmc"}),
    "'y' is given two roles": (lambda d: d, {"covariates": ["a", "y"]}),
    "n_basis is 0": (lambda d: d, {"n_basis": 0}),
    "basis functions, above the limit": (lambda d: d, {"n_basis": 10**6}),
    "period of 'a'": (lambda d: d, {"periodic": {"a": 0.5}}),
    "only 3 candidates": (lambda d: d, {"model": cs.Model(expected_relevant=3)}),
    "must be an xarray.Dataset": (lambda d: d.y.to_dataframe(), {}),
    "no dimension named 'obs'": (lambda d: d.rename(obs="sample"), {}),
    "'a' must have one value per row": (lambda d: d, {"response": "a"}),
    "'c' has dimensions {'sample': 59}": (lambda d: d.assign(c=("sample", np.ones(59))), {}),
    "'c' has dimensions {'k': 2": (lambda d: d.assign(c=d.a.expand_dims(k=2, j=2)), {}),
    "'y' is constant": (lambda d: d.assign(y=d.y * 0 + 0.1), {}),
    "too extreme to compute": (lambda d: d.assign(y=d.y * 1e90), {}),
    "'y' is infinite in row 4": (lambda d: d.assign(y=spoil(d.y, np.inf)), {}),
    "'y' is not numeric in row 4": (lambda d: d.assign(y=spoil(d.y, "high")), {}),
    "'a' is infinite in row 4 at 0.1": (lambda d: d.assign(a=spoil(d.a, -np.inf, (4, 2))), {}),
    "'a' is not numeric in row 4": (lambda d: d.assign(a=spoil(d.a, "n/d", (4, 2))), {}),
    "'dose' is not numeric in row 4": (lambda d: d.assign(dose=spoil(d.dose, "<0.1")), {}),
    "grid 't' of 'a' repeats": (lambda d: d.assign_coords(t=GRID.round(1)), {}),
    "grid 't' of 'a' is not numeric": (lambda d: d.assign_coords(t=[f"p{t}" for t in GRID]), {}),
    "needs at least 5": (lambda d: d.isel(obs=slice(3)), {}),
    "no covariate to select": (lambda d: d[["y"]], {}),
    "is constant or empty": (lambda d: d[["y"]].assign(c=d.y * 0), {}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(data, message):
    change, options = BAD[message]
    with pytest.raises(cs.InputError) as error:
        cs.fit(change(data), **{"response": "y"} | options)
    assert message in str(error.value)


@pytest.mark.parametrize(
    "make",
    [
        lambda: cs.Model(family="gamma"),
        lambda: cs.Model(noise_prior=(0, 1)),
        lambda: cs.Model(slab_scale=float("nan")),
        lambda: cs.VEM(tol=0),
        lambda: cs.MeanField(starts=0),
        lambda: cs.Gibbs(draws=1),
        lambda: cs.NUTS(target_accept=1),
    ],
)
def test_bad_settings_are_refused_at_once(make):
    with pytest.raises(cs.InputError):
        make()


def test_data_past_a_limit_is_refused_before_it_is_read():
    rows, points = 100_000, limits.MAX_CELLS_IN_MEMORY // 100_000 + 1
    curve = np.broadcast_to(0.0, (rows, points))
    data = xr.Dataset({"x": (("obs", "t"), curve), "y": ("obs", np.arange(rows))})
    with pytest.raises(cs.InputError, match=r"above the limit.*Dask"):
        cs.fit(data, "y")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: cs.fit(data, "y", periodic=True), "periodic must be a name"),
        (lambda data: cs.fit(data, "y", periodic={"a": "year"}), "period of 'a'"),
        (lambda data: cs.fit(data, "y", always=True), "always must be a name"),
        (lambda data: cs.cross_validate(data, "y", seed=-1), "seed must"),
        (lambda data: cs.VEM(tol=None), "tol must"),
        (lambda data: cs.MeanField(starts=None), "starts must"),
        (lambda data: cs.MeanField(initial_lambda2=[1, -1]), "initial_lambda2 must"),
        (lambda data: cs.NUTS(target_accept="high"), "target_accept must"),
    ],
)
def test_an_option_of_the_wrong_kind_is_named(data, call, message):
    with pytest.raises(cs.InputError, match=message):
        call(data)


def test_a_mistyped_response_is_named_by_its_row(data, fit):
    named = data.assign_coords(obs=[f"s{i}" for i in range(60)])
    y = named.y.where(named.obs != "s17", 40.0).where(named.obs != "s2")
    with pytest.warns(cs.CurvesiftWarning, match="'y' is 40 in the row with id s17"):
        cs.fit(named.assign(y=y), "y")
    assert fit.warnings == []


def test_curves_that_rows_share_ask_for_a_group():
    rng, year = np.random.default_rng(0), np.arange(48) % 12
    rain, y = rng.normal(size=(12, 20))[year], rng.normal(size=12)[year] + rng.normal(size=48) / 2
    data = cs.dataset(rain=rain, own=rng.normal(size=(48, 20)), y=y)
    data = data.assign_coords(farm=("obs", np.arange(48) // 12), year=("obs", year))
    said = "same 'year' have the same 'rain', so there are only 12 different curves"
    for group, is_said in ((None, True), ("farm", True), ("year", False)):
        assert (said in " ".join(cs.fit(data, "y", group=group, n_basis=4).warnings)) == is_said
