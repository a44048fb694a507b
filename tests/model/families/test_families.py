"""Binary, count and survival responses, and random intercepts."""

import numpy as np
import pytest
from scipy import special
from support import GRID, monte_carlo_elbo, slow_if, small_data

import curvesift as cs

CASES = {
    "bernoulli": {"model": cs.Model(family="bernoulli")},
    "poisson": {"model": cs.Model(family="poisson"), "exposure": "days"},
    "lognormal": {"model": cs.Model(family="lognormal"), "event": "died"},
    "negative-binomial": {"model": cs.Model(family="negative-binomial")},
    "grouped": {"group": "clinic"},
    "grouped bernoulli": {"model": cs.Model(family="bernoulli"), "group": "clinic"},
    "grouped lognormal": {
        "model": cs.Model(family="lognormal"),
        "event": "died",
        "group": "clinic",
    },
}


def simulate(case, n=300, strength=1.0):
    """The data, and each row's true predictor."""
    data, rng = small_data(n=n, strength=strength, noise=0.0), np.random.default_rng(1)
    predictor = data.y.values - 3
    if "grouped" in case:
        clinic = np.arange(n) % (n // 10)
        data = data.assign(clinic=("obs", [f"c{code}" for code in clinic]))
        predictor = predictor + 0.8 * rng.normal(size=n // 10)[clinic]
    y = predictor + 0.5 * rng.normal(size=n)
    if "bernoulli" in case:
        y = rng.random(n) < special.expit(predictor)
    elif "poisson" in case:
        data["days"] = ("obs", rng.uniform(0.5, 3, n))
        y = rng.poisson(data.days * np.exp(predictor))
    elif "negative-binomial" in case:
        y = rng.poisson(rng.gamma(2, np.exp(1 + predictor) / 2))
    elif "lognormal" in case:
        end = rng.normal(0.7, 1, n)
        data["died"], y = ("obs", y < end), np.exp(np.minimum(y, end))
    return data.assign(y=("obs", y)), predictor


@pytest.mark.parametrize("case", slow_if(lambda case: "grouped" in case, CASES))
def test_the_truth_is_recovered_and_survives_saving(case, tmp_path):
    data, _ = simulate(case, n=600)
    fit = cs.fit(data, "y", **CASES[case])
    assert fit.selected == ["a", "dose"] and fit.converged and not fit.warnings
    band, truth = fit.coefficient("a", 0.99, "simultaneous"), 2 * np.sin(np.pi * GRID)
    assert ((band.lower <= truth) & (truth <= band.upper)).mean() > 0.9
    dose = fit.coefficient("dose", 0.999)
    assert 0.2 < dose.lower < 0.7 < dose.upper < 1.4
    fit.save(tmp_path / "fit.nc")
    assert cs.load(tmp_path / "fit.nc").predict(data).equals(fit.predict(data))
    assert np.isfinite(fit.idata.log_likelihood["y"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["negative-binomial", "grouped bernoulli", "grouped lognormal"])
def test_the_elbo_equals_numpyros(case):
    fit = cs.fit(simulate(case, n=80, strength=0.4)[0], "y", n_basis=4, **CASES[case])
    estimate, error = monte_carlo_elbo(fit)
    assert error < 0.1
    assert fit.metrics["elbo"] == pytest.approx(estimate, abs=4 * error)


@pytest.mark.parametrize("case", ["grouped lognormal"])
@pytest.mark.slow
def test_probabilities_are_close_to_nuts(case):
    data, options = simulate(case, n=80, strength=0.25)[0], {"n_basis": 3, **CASES[case]}
    method = cs.NUTS(chains=2, warmup=150, draws=400, extensions=0)
    nuts = cs.fit(data, "y", method=method, progress=False, **options)
    gap = (cs.fit(data, "y", **options).inclusion - nuts.inclusion).abs()
    assert (gap < 0.04 + 4 * nuts.summary()["monte_carlo_error"]).all()


def test_predictions_are_on_the_responses_scale():
    for case, link in [("bernoulli", special.expit), ("poisson", np.exp), ("lognormal", np.exp)]:
        data, predictor = simulate(case, n=1500)
        predicted = cs.fit(data, "y", **CASES[case]).predict(data)
        truth = link(predictor) * data.get("days", 1.0)
        assert np.median(np.abs(predicted.estimate / truth - 1)) < 0.1
        if case == "poisson":
            assert 0.95 < ((predicted.lower <= data.y) & (data.y <= predicted.upper)).mean() < 0.995


def test_known_groups_are_predicted_more_sharply_than_new_ones():
    data, predictor = simulate("grouped", n=1000)
    fit = cs.fit(data, "y", group="clinic")
    known, new = fit.predict(data), fit.predict(data.assign(clinic=("obs", ["other"] * 1000)))
    assert new.equals(fit.predict(data.drop_vars("clinic")))
    assert np.std(known.estimate - predictor) < 0.25 < 0.6 < np.std(new.estimate - predictor)
    for predicted in (known, new):
        assert 0.92 < ((predicted.lower <= data.y) & (data.y <= predicted.upper)).mean() < 0.985
    assert float(fit.idata.posterior["group_sd"].mean()) == pytest.approx(0.8, abs=0.2)


@pytest.mark.parametrize("labels", [("no", "yes"), ("control", "case"), ("False", "True"), (1, 2)])
def test_labels_name_the_two_classes(labels):
    data, _ = simulate("bernoulli", n=100)
    named = data.assign(y=("obs", np.array(labels)[data.y.values.astype(int)]))
    fit, plain = (cs.fit(d, "y", n_basis=4, **CASES["bernoulli"]) for d in (named, data))
    assert fit.classes == tuple(map(str, labels))
    assert fit.predict(data).equals(plain.predict(data))


def test_complete_separation_gives_a_finite_answer():
    data = small_data(n=100)
    fit = cs.fit(data.assign(y=data.dose > 0), "y", **CASES["bernoulli"])
    assert "dose" in fit.selected and fit.converged
    assert 3 < fit.coefficient("dose").estimate < 1e4
    assert ((fit.predict(data).estimate > 0.5) == (data.dose > 0)).mean() > 0.95


def test_overdispersed_counts_warn_and_row_intercepts_mend_them():
    data = small_data(n=200, strength=0.5, noise=0.8)
    data["y"] = ("obs", np.random.default_rng(0).poisson(np.exp(data.y)))
    with pytest.warns(cs.CurvesiftWarning, match="overdispersed.*negative-binomial"):
        cs.fit(data, "y", model=cs.Model(family="poisson", noise="normal"))
    fit = cs.fit(data, "y", model=cs.Model(family="poisson"), group="obs")
    assert fit.selected == ["a", "dose"] and not fit.warnings


@pytest.mark.parametrize(
    ("case", "name", "value", "message"),
    [
        ("poisson", "y", -1, "'y' is -1 in row 3. Counts"),
        ("poisson", "y", 1.5, "whole numbers"),
        ("poisson", "days", 0, "'days' is 0 in row 3. Exposures"),
        ("lognormal", "y", 0, "'y' is 0 in row 3. Times must be positive"),
        ("lognormal", "died", 2, "'died' is '2' in row 3"),
        ("bernoulli", "y", 2, "3 classes"),
    ],
)
def test_impossible_values_are_named(case, name, value, message):
    data, _ = simulate(case, n=40)
    data[name] = data[name].where(np.arange(40) != 3, np.nan).astype(float).fillna(value)
    with pytest.raises(cs.InputError, match=message):
        cs.fit(data, "y", **CASES[case])


def test_a_single_class_and_a_misplaced_role_are_refused(data):
    with pytest.raises(cs.InputError, match="a single class"):
        cs.fit(data.assign(y=data.y > -99), "y", **CASES["bernoulli"])
    with pytest.raises(cs.InputError, match="belongs to the family 'lognormal'"):
        cs.fit(data, "y", event="dose")


@pytest.mark.parametrize(
    ("method", "case"),
    [("gibbs", "bernoulli"), ("mean-field", "bernoulli"), ("mean-field", "grouped")],
)
def test_an_engine_that_cannot_fit_says_which_can(method, case):
    with pytest.raises(cs.InputError, match='Use "vem" or "nuts"'):
        cs.fit(simulate(case, n=40)[0], "y", method=method, n_basis=4, **CASES[case])


@pytest.mark.parametrize(
    ("case", "score"),
    [("bernoulli", "log_loss"), ("poisson", "deviance"), ("lognormal", "log_loss")],
)
def test_cross_validation_uses_a_fitting_score(case, score):
    data, options = simulate(case, n=150)[0], {"folds": 3, "n_basis": 4, **CASES[case]}
    full, blind = (cs.cross_validate(data, "y", covariates=c, **options) for c in (None, "b"))
    assert full.score == full.metrics[score] < 0.95 * blind.score


def test_the_dispersion_is_inferred_and_widens_the_intervals():
    data = simulate("negative-binomial", n=1500)[0]
    fit = cs.fit(data, "y", **CASES["negative-binomial"])
    assert float(fit.idata.posterior["dispersion"].mean()) == pytest.approx(0.5, abs=0.07)
    predicted = fit.predict(data)
    assert 0.95 < ((predicted.lower <= data.y) & (data.y <= predicted.upper)).mean() < 0.99


def test_three_classes_are_advised_their_family(data):
    with pytest.raises(cs.InputError, match="categorical"):
        cs.fit(data.assign(y=("obs", np.resize(list("abc"), 60))), "y")
