"""Weights, time order and heavy tails."""

import numpy as np
import pytest
from scipy import stats
from support import monte_carlo_elbo, small_data

import curvesift as cs
from curvesift.model.families import family_named
from curvesift.model.families._base import Rows
from curvesift.terms.serial import carry_of, links


def drift(rng, times, rho):
    """Unit noise with the correlation ρ^|s − t|."""
    return np.linalg.cholesky(rho ** np.abs(times[:, None] - times)) @ rng.normal(size=times.size)


def test_the_serial_density_and_its_draws_are_the_multivariate_normals():
    rng = np.random.default_rng(0)
    times, group = rng.permutation(np.cumsum(rng.uniform(0.7, 1.3, 9))), np.arange(9) % 2
    previous, gap = links(times, group)
    step, weights = (
        np.median((times - times[previous])[previous != np.arange(9)]),
        rng.uniform(0.5, 2, 9),
    )
    apart = np.abs(times[:, None] - times) / step
    gap = np.where(previous == np.arange(9), gap, apart[np.arange(9), previous])
    covariance = 0.8**apart * (group[:, None] == group) * 4 / np.sqrt(np.outer(weights, weights))
    rows, y = Rows(1.0, False, weights, previous, carry_of(0.8, previous, gap)), rng.normal(size=9)
    found = family_named().log_density(y, 0.0, 2.0, rows).sum()
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(y))
    draws = family_named().sample(rng, np.zeros((40_000, 9)), 2.0, rows)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.2)


@pytest.mark.slow
def test_the_elbo_with_weights_time_groups_and_bends_equals_numpyros():
    rng, data = np.random.default_rng(0), small_data(n=40, strength=0.4)
    labels = {
        "w": rng.uniform(0.5, 2, 40),
        "day": rng.uniform(0, 30, 40),
        "site": np.arange(40) % 4,
    }
    data = data.assign_coords({name: ("obs", values) for name, values in labels.items()})
    fit = cs.fit(
        data,
        "y",
        model=cs.Model(effects="flexible"),
        n_basis=4,
        weights="w",
        order="day",
        group="site",
    )
    estimate, error = monte_carlo_elbo(fit)
    assert fit.metrics["elbo"] == pytest.approx(estimate, abs=4 * error) and error < 0.1


@pytest.fixture(scope="module")
def drifting():
    """Irrelevant scalars and the noise all drift, over uneven dates in shuffled rows."""
    rng = np.random.default_rng(3)
    days = rng.permutation(np.cumsum(rng.integers(1, 3, 150)))
    data = small_data(n=150, noise=0.0).assign(
        {f"s{j}": ("obs", drift(rng, days, 0.95)) for j in range(8)}
    )
    dates = np.datetime64("2024-01-01") + days.astype("timedelta64[D]")
    return data.assign(y=data.y + drift(rng, days, 0.95), date=("obs", dates))


def test_drift_is_advised_on_and_mended_by_the_order(drifting):
    blind, ordered = cs.fit(drifting, "y", order=None), cs.fit(drifting, "y", order="date")
    assert len(blind.selected) > 2 and cs.fit(drifting, "y").selected == ["a", "dose"]
    assert blind.checks.loc["independent rows", "remedy"] == "Pass order='date'."
    assert ordered.selected == ["a", "dose"] and ordered.checks["passed"].all()
    assert 0.8 < float(ordered.idata.posterior["rho"].mean()) < 0.98


def test_folds_are_runs_of_time(drifting):
    held_out = cs.cross_validate(drifting[["dose", "y", "date"]], "y", order="date", folds=3)
    assert (np.diff(held_out.predictions.fold.values[np.argsort(drifting.date.values)]) >= 0).all()


def test_gross_responses_are_discounted_and_named():
    clean = small_data(n=80, noise=0.3)
    wrong = clean.assign(
        y=clean.y + np.isin(np.arange(80), [3, 40, 41]) * np.geomspace(10, 1e9, 80)
    )
    with pytest.warns(cs.CurvesiftWarning, match="discounts rows 41, 40, 3:"):
        fit = cs.fit(wrong, "y")
    assert fit.selected == ["a", "dose"] and fit.settings["noise"] == "student"
    assert (
        np.abs(fit.predict(clean).estimate - cs.fit(clean, "y").predict(clean).estimate).max() < 0.2
    )
    refused = cs.fit(wrong, "y", model=cs.Model(noise="normal"))
    assert 'noise="student"' in refused.checks.loc["noise shape", "remedy"]


def test_clean_and_skewed_data_keep_normal_noise(data, fit):
    assert fit.inclusion.equals(cs.fit(data, "y", model=cs.Model(noise="normal")).inclusion)
    tall = small_data(n=1500, noise=0.0)
    skewed = cs.fit(tall.assign(y=tall.y + np.random.default_rng(0).exponential(size=1500)), "y")
    assert (
        skewed.settings["noise"] == "normal"
        and "skewed" in skewed.checks.loc["noise shape", "found"]
    )


def test_weights_are_precisions_in_any_unit():
    rng, data = np.random.default_rng(0), small_data(n=300, noise=0.0)
    weights = np.where(np.arange(300) % 2, 100.0, 0.1)
    data = data.assign(y=data.y + rng.normal(size=300) / np.sqrt(weights), w=("obs", weights))
    fit, other = (cs.fit(d, "y", weights="w") for d in (data, data.assign(w=1e6 * data.w)))
    np.testing.assert_allclose(fit.inclusion, other.inclusion, atol=1e-8)
    predicted = fit.predict(data)
    np.testing.assert_allclose(
        (predicted.upper - predicted.lower) * np.sqrt(weights), 3.92, rtol=0.2
    )
    with pytest.raises(cs.InputError, match=r"'w' is 0 in row 0\. Weights"):
        cs.fit(data.assign(w=data.w * (np.arange(300) > 0)), "y", weights="w")


def test_options_that_do_not_apply_say_so(data):
    binary, model = data.assign(y=data.y > 3, w=data.y**2), cs.Model(family="bernoulli")
    with pytest.raises(cs.InputError, match="weights= is for a measurement"):
        cs.fit(binary, "y", model=model, weights="w")
    with pytest.raises(cs.InputError, match="Student-t noise is for a measurement"):
        cs.Model(family="poisson", noise="student")
    with pytest.raises(cs.InputError, match='"mean-field" cannot fit weights, an order'):
        cs.fit(data, "y", order="obs", method="mean-field")
