import jax
import numpy as np
import pytest
from jax import random
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC
from scipy.signal import lfilter
from support import exact_inclusion, small_data

import curvesift as cs
from curvesift.infer.diagnostics import diagnose
from curvesift.infer.draws import Draws


@pytest.fixture(scope="module")
def sampled(doubtful):
    return cs.fit(doubtful, "y", n_basis=4, method=cs.Gibbs(draws=4000), progress=False)


@pytest.mark.slow
def test_probabilities_match_brute_force(sampled):
    error = sampled.summary()["monte_carlo_error"]
    assert sampled.converged and 0 < error.max() < 0.01
    assert (np.abs(sampled.inclusion - exact_inclusion(sampled)[0]) < 4 * error + 0.003).all()


@pytest.mark.slow
def test_it_is_a_numpyro_kernel(sampled):
    mcmc = MCMC(cs.GibbsKernel(sampled.model), num_warmup=200, num_samples=4000, progress_bar=False)
    with jax.enable_x64(True):
        mcmc.run(random.key(0), sampled.design, sampled.y)
        draws = jax.device_get(mcmc.get_samples())
    assert set(draws) > {
        "theta",
        "z",
        "sigma2",
        "lambda2",
        "tau2",
        "b",
        "intercept",
        "coefficients",
    }
    error = 0.5 / np.sqrt(effective_sample_size(draws["z"][None].astype(float)))
    assert (np.abs(draws["z"].mean(axis=0) - sampled.inclusion) < 5 * error).all()
    with pytest.raises(cs.InputError, match="enable_x64"):
        mcmc.run(random.key(0), sampled.design, sampled.y)


@pytest.mark.slow
def test_the_papers_lambda_is_held_at_the_variational_estimate(data):
    options = {"model": cs.Model.paper(), "n_basis": 4, "progress": False}
    variational = cs.fit(data, "y", method="mean-field", **options)
    fit = cs.fit(data, "y", method=cs.Gibbs(chains=2, draws=200, extensions=0), **options)
    np.testing.assert_array_equal(fit.params["lambda2"], variational.params["lambda2"])
    assert {"a", "dose"} <= set(fit.selected)


@pytest.mark.slow
def test_student_t_noise_in_time_order_is_close_to_vem():
    data, shocks = (
        small_data(n=50, strength=0.3, noise=0.0),
        np.random.default_rng(1).normal(size=50),
    )
    data["y"] = data.y + 0.3 * lfilter([1], [1, -0.6], shocks) + 5.0 * (np.arange(50) == 9)
    options = {"model": cs.Model(noise="student"), "order": "obs", "n_basis": 4, "progress": False}
    gibbs = cs.fit(data, "y", method=cs.Gibbs(chains=2, extensions=0), **options)
    assert (cs.fit(data, "y", **options).inclusion - gibbs.inclusion).abs().max() < 0.08


@pytest.mark.slow
def test_groups_are_fitted_as_vem_fits_them(data):
    batch, shifts = np.arange(60) % 10, np.random.default_rng(0).normal(size=10)
    data = data.assign(y=data.y + shifts[batch]).assign_coords(batch=("obs", batch))
    vem, gibbs = (
        cs.fit(data, "y", group="batch", n_basis=4, method=method, progress=False)
        for method in ("vem", cs.Gibbs(chains=2, warmup=50, draws=400, extensions=0))
    )
    assert (vem.inclusion - gibbs.inclusion).abs().max() < 0.06
    effects = (fit._result.posterior.estimate.group_effect for fit in (vem, gibbs))
    np.testing.assert_allclose(*effects, atol=0.1)


def test_a_short_run_warns_and_shows_progress(doubtful, capsys):
    with pytest.warns(cs.CurvesiftWarning, match="effective sample size is low"):
        fit = cs.fit(doubtful, "y", n_basis=4, method=cs.Gibbs(draws=30, extensions=0))
    assert not fit.converged and "Gibbs" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_extends_itself_until_it_is_precise(doubtful):
    short, extended = (
        cs.fit(
            doubtful, "y", n_basis=4, method=cs.Gibbs(draws=80, extensions=count), progress=False
        )
        for count in (0, 3)
    )
    assert extended.metrics["effective_size"] > short.metrics["effective_size"]
    assert extended.idata.posterior.sizes["draw"] == 80


def test_chains_stuck_apart_are_an_alarm_and_certainty_is_not():
    rng = np.random.default_rng(0)
    included = np.ones((4, 1000, 2), dtype=bool)
    variables = {"included": included, "coefficients": rng.normal(size=(4, 1000, 2))}
    draws = Draws.of(variables | {"intercept": rng.normal(size=(4, 1000))})
    assert diagnose(draws).comfortable
    assert diagnose(draws, {"own": rng.normal(size=(4, 1000)) + np.arange(4)[:, None]}).r_hat > 1.1
    included[:2, :, 1] = False
    assert diagnose(draws).stuck.tolist() == [False, True] and not diagnose(draws).comfortable
    assert (
        diagnose(Draws.of(variables | {"intercept": draws.intercept + np.arange(4)[:, None]})).r_hat
        > 1.1
    )


@pytest.mark.slow
def test_compare_puts_fits_side_by_side(doubtful, sampled, data, fit):
    variational = cs.fit(doubtful, "y", n_basis=4)
    comparison = cs.compare(variational, sampled)
    assert list(comparison.inclusion) == ["vem", "gibbs"]
    assert (comparison.inclusion["vem"] - comparison.inclusion["gibbs"]).abs().max() < 0.04
    assert comparison.monte_carlo_error.gt(0).all().tolist() == [False, True]
    assert comparison.band_width["vem"]["a"] == pytest.approx(
        comparison.band_width["gibbs"]["a"], rel=0.2
    )
    assert abs(np.ptp(comparison.scores.loc["elpd_loo"])) < 1 and "±" in str(comparison)
    assert len(comparison.plot(["a", "dose"]).axes) == 2
    with pytest.raises(cs.InputError, match="different responses"):
        cs.compare(variational, fit)
