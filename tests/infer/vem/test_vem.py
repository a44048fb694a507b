"""The default fit."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import GRID, exact_inclusion, monte_carlo_elbo, slow_if, small_data, smooth_curves

import curvesift as cs
from curvesift.studies import designs


@pytest.mark.parametrize("seed", range(3))
def test_probabilities_and_evidence_match_brute_force(seed):
    fit = cs.fit(small_data(seed, n=25, strength=0.4), "y", n_basis=4)
    inclusion, evidence = exact_inclusion(fit)
    np.testing.assert_allclose(fit.inclusion, inclusion, atol=0.03)
    assert fit.metrics["log_evidence"] == pytest.approx(evidence, abs=0.15)
    assert fit.metrics["elbo"] < evidence


@pytest.mark.slow
@pytest.mark.parametrize("always", [["dose"], ["a", "b", "dose"]])
def test_the_mixture_is_a_guide_with_that_elbo(doubtful, always):
    fit = cs.fit(doubtful, "y", n_basis=4, always=always)
    estimate, error = monte_carlo_elbo(fit, 10_000)
    assert fit.metrics["elbo"] == pytest.approx(estimate, abs=4 * error)
    assert error < 0.05


factors = st.floats(-6, 6).map(lambda power: 10.0**power)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.lists(factors, min_size=4, max_size=4),
    st.floats(-1e3, 1e3),
    st.booleans(),
)
def test_units_origins_and_order_move_no_probability(seed, scales, shift, negate):
    rng = np.random.default_rng(seed)
    data = designs.wide(n=40, n_curves=8, noise_variance=6.0, seed=seed).data
    data["dose"] = ("obs", rng.normal(size=40) + 0.05 * data.y.values)
    sign = -1 if negate else 1
    changed = data.assign(
        y=(data.y + shift) * scales[0] * sign,
        x3=(data.x3 + shift * data.t) * scales[1] * sign,
        dose=(data.dose - shift) * scales[2],
    ).assign_coords(t=(data.t + shift) * scales[3] * sign)
    changed = changed.isel(obs=rng.permutation(40))[list(rng.permutation(list(data.data_vars)))]
    before, after = cs.fit(data, "y").inclusion, cs.fit(changed, "y").inclusion
    assert (before - after).abs().max() < 1e-4


def alike_curves(seed, count, n=60, spread=0.3):
    rng = np.random.default_rng(seed)
    common = smooth_curves(rng, n)
    curves = {f"x{j}": common + spread * smooth_curves(rng, n) for j in range(count)}
    return cs.dataset(curves, y=common.mean(axis=1) + 0.5 * rng.normal(size=n))


@pytest.mark.parametrize("seed", slow_if(lambda seed: seed > 0, range(3)))
def test_near_copies_agree_with_brute_force(seed):
    fit = cs.fit(alike_curves(seed, 5), "y", n_basis=3)
    assert fit.converged
    np.testing.assert_allclose(fit.inclusion, exact_inclusion(fit, 4_000)[0], atol=0.04)


def test_many_weak_effects_are_found_together_whatever_their_order():
    rng = np.random.default_rng(0)
    scalars = rng.normal(size=(300, 40))
    y = 0.17 * scalars[:, :16].sum(axis=1) + rng.normal(size=300)
    data = cs.dataset({f"s{j}": scalars[:, j] for j in range(40)}, y=y)
    fit = cs.fit(data, "y")
    assert fit.converged
    assert (fit.inclusion[:16] > 0.5).mean() >= 0.65 and (fit.inclusion[16:] > 0.5).mean() < 0.15
    assert (cs.fit(data[list(data)[::-1]], "y").inclusion - fit.inclusion).abs().max() < 1e-6


def test_no_seed_moves_a_probability_or_an_estimate(doubtful):
    first, second = (cs.fit(doubtful, "y", seed=seed) for seed in (0, 1))
    assert first.inclusion.equals(second.inclusion) and first.subsets.equals(second.subsets)
    bands = [fit.coefficient("a") for fit in (first, second)]
    assert bands[0].estimate.equals(bands[1].estimate) and not bands[0].upper.equals(bands[1].upper)


@pytest.mark.parametrize("seed", range(4))
def test_draws_and_subsets_agree_with_the_probabilities_of_improbable_covariates_too(seed):
    data = small_data(seed, n=200).assign(c=small_data(seed + 10, n=200).a)
    fit = cs.fit(data, "y")
    assert fit.inclusion.min() < 0.15
    for name, probability in fit.inclusion.items():
        draws = fit.idata.posterior[f"beta_{name}"].values.reshape(2000, -1)
        assert draws.any(axis=1).mean() == pytest.approx(probability, abs=0.01)
        has_it = [name in names for names in fit.subsets["covariates"]]
        assert fit.subsets["probability"][has_it].sum() == pytest.approx(probability, abs=0.002)
        errors = draws.mean(axis=0) - fit.coefficient(name).estimate.values
        assert np.abs(errors).max() < 0.15 * draws.std(axis=0).max()


def test_a_smaller_tolerance_takes_more_subsets_and_comes_closer():
    data = alike_curves(0, 5)
    loose, tight = (cs.fit(data, "y", n_basis=3, method=cs.VEM(tol=t)) for t in (0.2, 0.002))
    exact = exact_inclusion(tight, 4_000)[0]
    assert loose.metrics["subsets"] < tight.metrics["subsets"] <= 2**5
    assert np.abs(tight.inclusion - exact).max() < np.abs(loose.inclusion - exact).max()


def test_a_spent_budget_is_reported():
    with pytest.warns(cs.CurvesiftWarning, match="budget of 3 subsets"):
        fit = cs.fit(alike_curves(0, 20, spread=0.1), "y", n_basis=5, method=cs.VEM(max_subsets=3))
    assert fit.metrics["subsets"] == 3
    assert not fit.converged and not fit.checks.loc["convergence", "passed"]
    assert 'method="gibbs"' in fit.warnings[0]


@pytest.mark.parametrize("noise", [1e-3, 0.0])
def test_a_nearly_exact_fit_keeps_its_evidence_and_treats_copies_alike(noise):
    data = small_data(n=200, noise=noise)
    fit = cs.fit(data.assign(again=3 * data.a, twice=data.dose), "y")
    assert 0 < fit.metrics["log_evidence"] - fit.metrics["elbo"] < 5
    assert fit.inclusion.drop("b").between(0.5, 0.7).all()


def test_a_bend_that_could_also_fit_every_row_leaves_an_exact_linear_fit_alone():
    gaps = []
    for rng in map(np.random.default_rng, range(6)):
        x = rng.normal(size=(25, 60)).cumsum(axis=1)
        data = cs.dataset(x=x, y=x @ rng.normal(size=60))
        linear, flexible = (
            cs.fit(data, "y", model=cs.Model(effects=effects)) for effects in ("linear", "flexible")
        )
        assert flexible.converged and flexible.summary()["bend_probability"]["x"] < 0.5
        gaps.append(flexible.metrics["log_evidence"] - linear.metrics["log_evidence"])
    # At the very worst, a useless bend costs its prior probability of a quarter.
    assert min(gaps) > np.log(0.75) - 0.3


def test_a_crowd_of_near_copies_shares_one_effect():
    data, rng = small_data(n=100), np.random.default_rng(0)
    copies = {f"s{j}": data.dose.values + 0.01 * rng.normal(size=100) for j in range(120)}
    fit = cs.fit(cs.dataset(copies, y=data.y.values), "y")
    alone = cs.fit(data[["dose", "y"]], "y")
    assert fit.converged and fit.inclusion.max() < 0.05 and 1 < fit.inclusion.sum() < 5
    assert fit.metrics["rmse"] == pytest.approx(alone.metrics["rmse"], rel=0.01)


def test_more_columns_than_rows():
    fit = cs.fit(designs.wide(n=80, n_curves=40).data, "y")
    assert fit.design.n_columns > 80
    assert fit.selected == ["x1", "x3"] and fit.converged


@pytest.mark.parametrize("count", [4, 40])
def test_an_effect_in_the_difference_of_two_curves_is_found(count):
    rng = np.random.default_rng(0)
    curves = {f"x{j}": smooth_curves(rng, 150) for j in range(count)}
    gap = smooth_curves(rng, 150)
    curves["x2"] = curves["x1"] + 0.05 * gap
    data = cs.dataset(curves, y=gap.mean(axis=1) + 0.4 * rng.normal(size=150))
    assert cs.fit(data, "y").selected == ["x1", "x2"]


def test_a_sharp_feature_gets_a_larger_basis():
    rng = np.random.default_rng(0)
    spectra = rng.normal(size=(150, 200))
    data = cs.dataset(
        x=spectra, y=spectra[:, 80:82].sum(1) - spectra[:, 84:86].sum(1) + rng.normal(size=150)
    )
    fit = cs.fit(data, "y")
    assert fit.settings["n_basis"]["x"] >= 56
    estimate = fit.coefficient("x").estimate
    assert 79 <= np.argmax(estimate.values) <= 82 and 83 <= np.argmin(estimate.values) <= 86


def test_a_smooth_effect_keeps_the_small_basis():
    assert set(cs.fit(designs.study2().data, "y").settings["n_basis"].values()) == {14}


def test_forced_covariates_have_probability_one(data):
    assert cs.fit(data, "y", always="b").inclusion["b"] == 1 > 10 * cs.fit(data, "y").inclusion["b"]


def test_near_copies_form_an_interchangeable_set(data):
    rng = np.random.default_rng(1)
    twin = data.a + 0.01 * smooth_curves(rng, 60)
    fit = cs.fit(data.assign(twin=twin), "y")
    [(names, probability)] = fit.interchangeable.to_numpy()
    assert names == ("a", "twin") and probability > 0.99 > fit.inclusion[list(names)].max()
    assert fit.summary().loc["a", "interchangeable_with"] == "twin"
    assert fit.subsets["probability"].sum() == pytest.approx(1)


def test_independent_covariates_form_no_set(doubtful):
    assert cs.fit(doubtful, "y").interchangeable.empty


@pytest.mark.slow
def test_the_three_temperatures_of_japan_stand_in_for_each_other(data_dir):
    fit = cs.fit(xr.load_dataset(data_dir / "real" / "japan.nc"), "y")
    assert ("temp", "max_temp", "min_temp") in list(fit.interchangeable["covariates"])


@pytest.mark.slow
def test_with_smooth_effects_japan_needs_its_mean_temperature_as_gibbs_agrees(data_dir):
    data, model = xr.load_dataset(data_dir / "real" / "japan.nc"), cs.Model(shape="smooth")
    methods = "vem", cs.Gibbs(extensions=1)
    fit, gibbs = (cs.fit(data, "y", model=model, method=m, order=None) for m in methods)
    assert (fit.inclusion - gibbs.inclusion).abs().max() < 0.1
    assert min(fit.inclusion["temp"], gibbs.inclusion["temp"]) > 0.9


@pytest.mark.parametrize(("points", "sd", "seed"), [(900, 1, 0), (900, 2, 1), (5000, 1, 2)])
def test_a_peak_finer_than_any_spline_is_found_at_the_grids_own_resolution(points, sd, seed):
    """It lies under 45 broad bumps whose heights vary 2.5 times as much."""
    rng, t = np.random.default_rng(seed), np.arange(points)
    bumps = np.exp(-(((t - np.linspace(0, points, 45)[:, None]) / (points / 36)) ** 2))
    amount, place = rng.normal(size=70), int(rng.uniform(0.2, 0.8) * points)
    x = 2.5 * rng.normal(size=(70, 45)) @ bumps + 0.05 * rng.normal(size=(70, points))
    x += np.outer(amount, np.exp(-(((t - place) / sd) ** 2) / 2))
    fit = cs.fit(cs.dataset(x=x, y=amount + 0.3 * rng.normal(size=70)), "y")
    assert fit.inclusion["x"] > 0.99 and fit.settings["n_basis"]["x"] == points
    assert abs(np.argmax(fit.coefficient("x").estimate.values) - place) <= sd


@pytest.mark.parametrize(("sd", "noise"), [(15, 0.01), (15, 0.0), (10, 0.1)])
def test_a_peak_about_as_wide_as_the_bands_over_it_is_found_in_the_components(sd, noise):
    rng, t = np.random.default_rng(0), np.arange(900)
    bumps = np.exp(-(((t - np.linspace(0, 900, 45)[:, None]) / 25) ** 2))
    amount = rng.normal(size=170)
    x, other = 2.5 * rng.normal(size=(2, 170, 45)) @ bumps + noise * rng.normal(size=(2, 170, 900))
    x += np.outer(amount, np.exp(-(((t - 400) / sd) ** 2) / 2))
    data = cs.dataset(x=x, other=other, y=amount + 0.3 * rng.normal(size=170))
    fit = cs.fit(data.isel(obs=slice(70)), "y")
    assert fit.inclusion["x"] > 0.95 and fit.inclusion["other"] < 0.2
    scores = fit.score(data.isel(obs=slice(70, None)))
    assert scores["r2"] > 0.25 and scores["coverage"] > 0.85


def test_each_curve_gets_its_own_resolution_and_shape():
    """A narrow peak on a background that varies far more, beside a smooth curve."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 300)
    amount, weather = rng.normal(size=70), smooth_curves(rng, 70)
    spectra = smooth_curves(rng, 70, t) + 0.002 * rng.normal(size=(70, 300))
    spectra += 0.05 * np.outer(amount, np.exp(-(((t - 0.4) / 0.008) ** 2)))
    y = amount + weather.mean(axis=1) + 0.2 * rng.normal(size=70)
    fit = cs.fit(cs.dataset(ir=spectra, weather=weather, y=y), "y")
    assert fit.inclusion.min() > 0.99
    assert fit.settings["n_basis"]["ir"] >= 56 > 14 == fit.settings["n_basis"]["weather"]
    assert fit.settings["shapes"]["ir"] in ("slope", "curvature", "whitened")


def test_variance_shares_of_independent_covariates_are_their_variances():
    data = small_data(n=4000)
    shares = cs.fit(data, "y").summary()["variance_share"]
    curve = np.trapezoid(data.a * 2 * np.sin(np.pi * GRID), GRID).var()
    expected = np.array([curve, 0, 0.49]) / data.y.values.var()
    np.testing.assert_allclose(shares, expected, atol=0.02)


def test_a_periodic_coefficient_joins_up_across_the_year():
    rng, months = np.random.default_rng(0), np.arange(1, 13)
    curves, truth = rng.normal(size=(100, 12)), np.cos(2 * np.pi * months / 12)
    data = xr.Dataset(
        {
            "x": (("obs", "month"), curves),
            "y": ("obs", curves @ truth + 0.3 * rng.normal(size=100)),
        },
        {"month": months},
    )
    estimate = cs.fit(data, "y", periodic="x", n_basis=3, scaling="curve").coefficient("x").estimate
    np.testing.assert_allclose(estimate, truth, atol=0.06)
    explicit = cs.fit(data, "y", periodic={"x": 12}, n_basis=3, scaling="curve").coefficient("x")
    np.testing.assert_allclose(explicit.estimate, estimate)


@pytest.mark.parametrize("seed", range(4))
def test_a_second_answer_that_shares_no_covariate_with_the_first_is_found(seed):
    """Each pair gives the signal as its difference, and no covariate says anything alone."""
    rng = np.random.default_rng(seed)
    signal, (first, second) = rng.normal(size=80), 30 * rng.normal(size=(2, 80))
    pairs = {"a": first + signal, "b": first, "c": second + signal, "d": second}
    fit = cs.fit(cs.dataset(**pairs, y=signal + 0.2 * rng.normal(size=80)), "y")
    assert fit.inclusion.between(0.1, 0.95).all()
    assert all({"a", "b"} <= {*own} or {"c", "d"} <= {*own} for own in fit.subsets["covariates"])
