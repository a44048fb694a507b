"""Uneven noise and missing values select no noise, and get intervals that hold."""

import numpy as np
import pytest
import xarray as xr
from support import small_data

import curvesift as cs

ROWS, ALL, SEEDS = 120, 420, range(6)
POISSON = cs.Model(family="poisson")
EVEN = cs.Model(noise="normal")


def walks(seed):
    """Four random walks, the standardised signal of the first, and a generator."""
    rng = np.random.default_rng(seed)
    curves = rng.normal(size=(4, ALL, 30)).cumsum(axis=2)
    signal = curves[0] @ np.sin(np.linspace(0, np.pi, 30))
    return curves, (signal - signal.mean()) / signal.std(), rng


def rows(curves, y):
    return cs.dataset(y=y, **{f"x{j}": own for j, own in enumerate(curves)})


def fitted(data, **options):
    return cs.fit(data.isel(obs=slice(ROWS)), "y", **options)


def covered(fit, data, where=True):
    new = data.isel(obs=(np.arange(ALL) >= ROWS) & where)
    predicted = fit.predict(new)
    return float(((predicted.lower <= new.y) & (new.y <= predicted.upper)).mean())


def falsely_selected(fits):
    return np.mean([fit.inclusion[["x1", "x2", "x3"]] > 0.5 for fit in fits])


def noisy_site(seed):
    curves, signal, rng = walks(seed)
    site = rng.integers(4, size=ALL)
    curves[1:, site == 0] *= 3
    y = 2 * signal + np.where(site, 0.5, 2.0) * rng.normal(size=ALL)
    return rows(curves, y).assign_coords(site=("obs", site))


def test_a_noisy_site_selects_nothing_and_gets_wider_intervals():
    sets = [noisy_site(seed) for seed in SEEDS]
    fits = [fitted(data) for data in sets]
    assert all(fit.settings["variance"] == ["site"] for fit in fits)
    assert falsely_selected(fits) < 0.1
    assert (
        np.mean([covered(f, d, d.site.values == 0) for f, d in zip(fits, sets, strict=True)]) > 0.88
    )
    [told] = fits[0].warnings
    assert "where 'site' is 0" in told and 'noise="normal"' in told
    even = fitted(sets[0], model=EVEN)
    assert (
        even.settings["variance"] == [] and covered(even, sets[0], sets[0].site.values == 0) < 0.85
    )


def test_intervals_grow_with_the_response():
    coverage = []
    for curves, signal, rng in map(walks, SEEDS):
        data = rows(curves, 2 * signal + 0.7 * np.exp(0.6 * signal) * rng.normal(size=ALL))
        coverage.append([covered(fitted(data), data, sign * signal > 0.85) for sign in (1, -1)])
    highest, lowest = np.mean(coverage, axis=0)
    assert highest > 0.88 and 0.9 < lowest < 0.99


def test_weights_that_the_errors_do_not_follow_are_given_up_and_true_ones_kept():
    fits, honest = [], []
    for curves, signal, rng in map(walks, SEEDS):
        weights, noise = rng.lognormal(0, 1.2, ALL), rng.normal(size=ALL)
        for found, y in ((fits, noise), (honest, signal + noise / weights**0.5)):
            found.append(fitted(rows(curves, y).assign(w=("obs", weights)), weights="w"))
    assert falsely_selected(fits) < 0.1 and all("weights" in f.settings["variance"] for f in fits)
    assert np.mean([fit.settings["variance"] == [] for fit in honest]) > 0.8


@pytest.mark.parametrize("kind", ["negative-binomial", "zero-inflated", "normal"])
def test_counts_take_the_dispersion_that_they_have(kind):
    fits = []
    for curves, signal, rng in map(walks, range(4)):
        factors = {
            "negative-binomial": rng.gamma(2, 0.5, ALL),
            "zero-inflated": rng.random(ALL) > 0.3,
        }
        counts = rng.poisson(8 * np.exp(0.6 * signal) * factors.get(kind, 1.0))
        fits.append(fitted(rows(curves, counts), model=POISSON))
    assert [fit.settings["noise"] for fit in fits] == [kind] * 4
    assert falsely_selected(fits) < 0.1 and all(fit.inclusion["x0"] > 0.9 for fit in fits)


def test_overdispersed_successes_take_the_beta_binomial():
    fits = []
    for curves, _, rng in map(walks, range(3)):
        data = rows(curves, rng.binomial(40, rng.beta(3, 3, ALL))).assign(
            sown=("obs", np.full(ALL, 40))
        )
        fits.append(fitted(data, trials="sown"))
    assert falsely_selected(fits) < 0.12
    assert all(fit.settings["noise"] == "beta-binomial" for fit in fits)


def with_ages(seed):
    curves, signal, rng = walks(seed)
    age = rng.normal(size=ALL)
    curves[1:3] += 4 * age[:, None]
    data = rows(curves, signal + 3 * age + 0.5 * rng.normal(size=ALL))
    return data.assign(age=("obs", np.where(rng.random(ALL) < 0.15, np.nan, age)))


def test_a_missing_confounder_is_predicted_from_the_curves():
    sets = [with_ages(seed) for seed in SEEDS]
    fits = [fitted(data) for data in sets]
    assert falsely_selected(fits) < 0.12
    lacking = [covered(f, d, d.age.isnull().values) for f, d in zip(fits, sets, strict=True)]
    assert 0.88 < np.mean(lacking) < 0.995


def test_a_running_batch_has_the_interval_of_its_unseen_steps():
    """The unseen part of a random walk has a known variance, which the interval must have."""
    effect, ratios = np.sin(np.linspace(0, np.pi, 30)), []
    for curves, _, rng in map(walks, range(4)):
        data = rows(curves[:1], curves[0] @ effect + 5 * rng.normal(size=ALL))
        fit, new = cs.fit(data, "y"), data.isel(obs=slice(20))
        for seen in (5, 15, 25):
            predicted = fit.predict(new.assign(x0=new.x0.where(new.x0_grid < seen)))
            variance = 25 + np.sum(effect[::-1].cumsum()[: 30 - seen] ** 2)
            ratios.append(float((predicted.upper - predicted.lower).mean()) / 3.92 / variance**0.5)
    np.testing.assert_allclose(np.reshape(ratios, (4, 3)).mean(axis=0), 1, atol=0.1)


def test_a_shorter_grid_is_the_same_as_missing_points(data, fit):
    short = fit.predict(data.isel(t=slice(8)))
    holed = fit.predict(data.assign(a=data.a.where(data.t < 0.38), b=data.b.where(data.t < 0.38)))
    xr.testing.assert_allclose(short, holed, rtol=1e-6)


def test_a_saved_fit_keeps_its_variances_and_unknowns(tmp_path):
    data = noisy_site(0).assign(age=with_ages(0).age)
    data.x0[::5, 12:] = np.nan
    fit = fitted(data)
    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.predict(data), fit.predict(data))
    assert set(loaded.settings["variance"]) == {"site", "missing values"}


@pytest.mark.slow
def test_a_large_table_on_dask_gets_its_variances_too():
    data, rng = small_data(n=6000, strength=0.2), np.random.default_rng(0)
    site = rng.integers(3, size=6000)
    data = data.assign(y=data.y + 2 * (site == 0) * rng.normal(size=6000))
    data = data.assign(dose=data.dose.where(rng.random(6000) > 0.2)).assign_coords(
        site=("obs", site)
    )
    held, lazy = cs.fit(data, "y"), cs.fit(data.chunk(obs=1500), "y")
    assert "site" in lazy.settings["variance"] and lazy.selected == held.selected == ["a", "dose"]
    xr.testing.assert_allclose(lazy.predict(data), held.predict(data), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["site", "zeros"])
def test_a_sampler_agrees(kind):
    curves, signal, rng = walks(1)
    data, options, sampler = noisy_site(1), {}, cs.Gibbs()
    if kind == "zeros":
        data = rows(curves[:2], rng.poisson(8 * np.exp(0.15 * signal)) * (rng.random(ALL) > 0.3))
        options, sampler = (
            {"model": POISSON},
            cs.NUTS(chains=2, warmup=300, draws=600, extensions=0),
        )
    vem, sampled = (fitted(data, n_basis=5, method=m, **options) for m in ("vem", sampler))
    assert (vem.inclusion - sampled.inclusion).abs().max() < 0.08
    assert all(vem.settings[key] == sampled.settings[key] for key in ("noise", "variance"))


def test_intervals_hold_where_a_few_rows_have_a_far_higher_predictor():
    covered = []
    for rng in map(np.random.default_rng, range(4)):
        dose = rng.lognormal(0, 0.8, 900)
        data = cs.dataset(dose=dose, y=dose + 0.2 * dose * rng.normal(size=900))
        new = data.isel(obs=slice(300, None))
        predicted = cs.fit(data.isel(obs=slice(300)), "y").predict(new)
        covered.append(float(((predicted.lower < new.y) & (new.y < predicted.upper)).mean()))
    assert 0.92 < np.mean(covered) < 0.99
