import jax
import numpy as np
import pytest
from numpyro.infer import Predictive
from support import example_program, monte_carlo_elbo, small_data

import curvesift as cs
from curvesift.infer.paper import sweep
from curvesift.model.reading.reader import read_program
from curvesift.terms.statistics import summarise

PROGRAMS = {
    "paper": cs.Model.paper(noise_prior=(2.0, 1.0)),
    "default": cs.Model(),
    "fixed probabilities": example_program("favoured_curves.py", "favouring")(["b"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_elbo_equals_numpyros_at_fractional_probabilities(doubtful, name):
    method = cs.MeanField(starts=[[0.6, 0.5, 0.7]], initial_lambda2=400, max_iter=2)
    fit = cs.fit(doubtful, "y", model=PROGRAMS[name], method=method, n_basis=4)
    assert fit.inclusion.between(0.05, 0.95).sum() >= 2
    estimate, error = monte_carlo_elbo(fit, 20_000)
    assert error < 0.1
    assert fit.metrics["elbo"] == pytest.approx(estimate, abs=4 * error)


@jax.jit
def bounds_after_each_update(constants, pz, lambda2, noise):
    def one_sweep(state, _):
        bounds = []
        for update in sweep.UPDATES:
            state = update(constants, state)
            bounds.append(sweep.elbo(constants, state))
        return state, jax.numpy.stack(bounds)

    return jax.lax.scan(one_sweep, sweep.init(constants, pz, lambda2, noise), length=15)[1].ravel()


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_no_single_update_lowers_the_elbo(name):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data = small_data(seed, int(rng.integers(6, 80)), rng.lognormal(-1), rng.lognormal())
        fit = cs.fit(data, "y", model=cs.Model(shape="smooth", noise="normal"), n_basis=4)
        hierarchy = read_program(PROGRAMS[name], fit.design, fit.y)
        constants = sweep.constants_of(hierarchy, summarise(fit.design.matrix, fit.y))
        start = rng.random(3), rng.lognormal(0, 3, size=3), np.float64(rng.lognormal())
        with jax.enable_x64(True):
            bounds = np.asarray(bounds_after_each_update(constants, *start))
        assert np.diff(bounds).min() > -1e-8
        assert bounds[-1] > bounds[0]


@pytest.mark.slow
def test_the_guide_works_with_predictive_in_float32(data):
    fit = cs.fit(data, "y", model=cs.Model.paper(), method="mean-field", n_basis=4)
    drawn = Predictive(fit.model, guide=fit.guide, num_samples=500)(jax.random.key(0), fit.design)
    assert drawn["y"].dtype == np.float32
    np.testing.assert_allclose(drawn["y"].mean(axis=0), fit.predict(data).estimate, atol=0.15)


def test_the_best_start_is_kept(data):
    def bound(*starts):
        method = cs.MeanField(starts=starts)
        return cs.fit(data, "y", model=cs.Model.paper(), method=method, n_basis=4).metrics["elbo"]

    starts = [0, 1, 0], [1, 0, 1], [0, 0, 1]
    assert bound(*starts) == max(map(bound, starts)) > min(map(bound, starts))


def test_running_out_of_sweeps_is_reported(data):
    with pytest.warns(cs.CurvesiftWarning, match="not converged after 2 sweeps"):
        fit = cs.fit(data, "y", model=cs.Model.paper(), method=cs.MeanField(max_iter=2), n_basis=4)
    assert not fit.converged


@pytest.mark.slow
def test_a_falling_elbo_is_reported(data, monkeypatch):
    def overshoot(constants, state):
        return state._replace(lambda2=state.lambda2 * 50)

    monkeypatch.setattr(sweep, "UPDATES", (*sweep.UPDATES, overshoot))
    monkeypatch.setattr(sweep, "run_starts", jax.jit(lambda *a: RUN_STARTS.__wrapped__(*a)))
    with pytest.warns(cs.CurvesiftWarning, match="ELBO fell"):
        cs.fit(data, "y", model=cs.Model.paper(), method=cs.MeanField(starts=1), n_basis=4)


RUN_STARTS = sweep.run_starts


@pytest.mark.parametrize("starts", [[[1, 0]], [[2, 0, 1]], [], [1, 0, 1]])
def test_bad_starts_are_refused(data, starts):
    with pytest.raises(cs.InputError, match="starts must"):
        cs.fit(data, "y", model=cs.Model.paper(), method=cs.MeanField(starts=starts), n_basis=4)
