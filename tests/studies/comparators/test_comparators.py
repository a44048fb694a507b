"""The comparators on a user's Dataset."""

import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from support import own_messages

import curvesift as cs
from curvesift.studies.comparators import penalised
from curvesift.studies.comparators.fitting import COMPARATORS

fit_comparator = partial(cs.studies.fit_comparator, n_basis=4)
GRID = np.linspace(400, 700, 31)
EFFECT = 0.02 * (GRID - 500) / 200
SITE_EFFECTS = {"east": 0.0, "north": 2.0, "west": -1.0}


def curves(rng, n):
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, GRID.size), 9).T
    waves = np.sin(
        np.outer(rng.uniform(2, 12, n), np.linspace(0, 1, GRID.size)) + rng.uniform(0, 7, (n, 1))
    )
    return 5 + waves + rng.normal(size=(n, 1)) + 0.05 * rng.normal(size=(n, 10)) @ powers


def mixed_data(seed=0, n=200):
    """`spectrum`, the scalar `dose` and the factor `site` matter; the curve `other` does not."""
    rng = np.random.default_rng(seed)
    spectrum, dose = curves(rng, n), rng.normal(50, 10, n)
    site = rng.choice(list(SITE_EFFECTS), n)
    signal = np.trapezoid(spectrum * EFFECT, GRID) + 0.3 * dose + [SITE_EFFECTS[s] for s in site]
    variables = {
        "spectrum": (("obs", "nm"), spectrum),
        "other": (("obs", "nm"), curves(rng, n)),
        "dose": ("obs", dose),
        "site": ("obs", site),
        "y": ("obs", 7 + signal + rng.normal(0, 0.1, n)),
    }
    return xr.Dataset(variables, {"nm": GRID, "obs": 1000 + np.arange(n)})


@pytest.fixture(scope="module")
def mixed():
    return mixed_data()


@pytest.fixture(scope="module", params=COMPARATORS)
def fitted(request, mixed):
    return fit_comparator(mixed, "y", request.param)


@pytest.mark.slow
def test_effects_are_found_in_the_users_units(fitted):
    assert {"spectrum", "dose", "site"} <= set(fitted.selected)
    assert fitted.converged and not fitted.warnings
    assert fitted.coefficient("dose").estimate.item() == pytest.approx(0.3, abs=0.01)
    site = fitted.coefficient("site").estimate.to_series().to_dict()
    assert site == pytest.approx(SITE_EFFECTS, abs=0.1)
    spectrum = fitted.coefficient("spectrum").estimate
    np.testing.assert_array_equal(spectrum.nm, GRID)
    assert np.mean((spectrum.values - EFFECT) ** 2) < 0.05 * np.mean(EFFECT**2)


def test_new_rows_are_predicted_to_within_the_noise(fitted):
    new = mixed_data(seed=1, n=100)
    predicted = fitted.predict(new.drop_vars("y")).estimate
    np.testing.assert_array_equal(predicted.obs, new.obs)
    assert np.sqrt(np.mean((predicted - new.y) ** 2)) < 0.15


def test_the_intercept_is_the_prediction_at_zero(fitted, mixed):
    row = mixed.isel(obs=[0])
    zero = row.assign({name: 0 * row[name] for name in ("spectrum", "other", "dose")})
    predicted = fitted.predict(zero.assign(site=("obs", ["east"]))).estimate.item()
    assert fitted.intercept == pytest.approx(predicted)


def test_a_descending_grid_and_a_constant_covariate_change_nothing(mixed):
    plain = fit_comparator(mixed, "y", "mcp")
    awkward = mixed.isel(nm=slice(None, None, -1)).assign(batch=("obs", np.ones(200)))
    with pytest.warns(cs.CurvesiftWarning, match="'batch': constant"):
        other = fit_comparator(awkward, "y", "mcp")
    assert other.selected == plain.selected
    assert other.coefficient("batch").estimate == 0
    expected = plain.coefficient("spectrum").isel(nm=slice(None, None, -1))
    xr.testing.assert_allclose(other.coefficient("spectrum"), expected)


def test_covariates_limits_the_candidates_and_sizes_go_by_name(mixed):
    sizes = {"spectrum": 1}
    coarse = fit_comparator(mixed, "y", "mcp", covariates=["spectrum", "dose"], n_basis=sizes)
    assert coarse.selected == ["spectrum", "dose"]
    standardised = coarse.coefficient("spectrum").estimate * mixed.spectrum.std("obs")
    np.testing.assert_allclose(standardised, standardised[0].item())
    with pytest.raises(cs.InputError, match="no covariate named 'site'"):
        coarse.coefficient("site")


def test_bglss_warns_when_its_chains_keep_different_copies(mixed):
    with pytest.warns(cs.CurvesiftWarning, match="chains disagree about .*'other'"):
        stuck = fit_comparator(mixed.assign(other=mixed.spectrum), "y", "bglss")
    assert not stuck.converged and "not converged" in repr(stuck)


def test_an_unfinished_path_warns_once(mixed, monkeypatch):
    monkeypatch.setattr(
        penalised, "cross_validate", partial(penalised.cross_validate, max_sweeps=1)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cs.CurvesiftWarning)
        unfinished = fit_comparator(mixed, "y", "mcp")
    assert own_messages(caught) == unfinished.warnings
    assert not unfinished.converged and "did not converge" in unfinished.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "laso"}, "Did you mean 'lasso'"),
        ({"n_basis": "auto"}, "n_basis must be a whole"),
        ({"n_basis": 0}, "n_basis must be a whole"),
        ({"n_basis": {"dose": 4}}, "no curve named 'dose'"),
        ({"seed": -1}, "seed must"),
    ],
)
def test_bad_options_are_refused(mixed, options, message):
    with pytest.raises(cs.InputError, match=message):
        fit_comparator(mixed, "y", **{"method": "mcp"} | options)


def test_bad_new_rows_are_refused(mixed):
    fitted = fit_comparator(mixed, "y", "mcp")
    for new, message in [
        (mixed.drop_vars("dose"), "lacks 'dose'"),
        (mixed.isel(obs=slice(0)), "no rows"),
        (mixed.assign(spectrum=mixed.spectrum * np.inf), "infinite"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            fitted.predict(new)
    with pytest.warns(cs.CurvesiftWarning, match="has not seen 'south'"):
        fitted.predict(mixed.assign(site=("obs", ["south"] * 200)))
