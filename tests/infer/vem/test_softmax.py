"""The expectations and the evidence behind several classes, against brute force."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import expit, log_expit, log_softmax, logsumexp
from support import small_data

import curvesift as cs
from curvesift.infer.likelihoods.logistic import expected_log_expit
from curvesift.infer.vem.calibration import left_out_log_probabilities
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.sweeps import settle, start

pytestmark = pytest.mark.filterwarnings("ignore::curvesift.CurvesiftWarning")
CATEGORICAL, ORDINAL = cs.Model(family="categorical"), cs.Model(family="ordinal")


def doses(n, family, slopes=(0.0, 1.0, -1.0, 0.5), seed=0):
    rng = np.random.default_rng(seed)
    dose = rng.normal(size=n)
    y = np.argmax(np.outer(dose, slopes) + rng.gumbel(size=(n, len(slopes))), axis=1)
    if family == "ordinal":
        y = np.digitize(dose + rng.logistic(size=n), [-1.0, 0.0, 2.0])
    return xr.Dataset({"dose": ("obs", dose), "y": ("obs", y)})


def joint_of(data, model):
    problem = cs.fit(data, "y", model=model)._result.live.problem
    return Joint(problem.hierarchy, problem.prepared)


@pytest.mark.parametrize("variance", [0.01, 1.0, 400.0])
def test_the_logistic_expectation(variance):
    mean, score = np.linspace(-30, 30, 41), np.linspace(-8, 8, 8001)[:, None]
    weights, at = stats.norm.pdf(score[:, 0]) * 0.002, mean + variance**0.5 * score
    wanted = weights @ [log_expit(at), expit(-at), expit(at) * expit(-at)]
    np.testing.assert_allclose(expected_log_expit(mean, variance + 0 * mean), wanted, atol=3e-4)


def test_the_softmax_expectation_and_its_slopes():
    likelihood = joint_of(doses(60, "categorical"), CATEGORICAL).likelihood
    rng = np.random.default_rng(0)
    mean, step = rng.normal(size=(2, 3, 60))
    for variance, within in [(0.3, 0.005), (4.0, 0.02), (100.0, 0.03)]:
        own, ones = (1 + variance**0.5) * mean, np.ones(60)
        drawn = likelihood.contrasts @ (own + variance**0.5 * rng.normal(size=(4000, 3, 60)))
        at = likelihood.expect(own, variance * ones)
        wanted = np.sum(log_softmax(drawn, axis=1).mean(axis=0) * likelihood.own)
        assert at.total == pytest.approx(wanted, rel=within)
        moved = likelihood.expect(own + 1e-6 * step, variance * ones).total
        assert (moved - at.total) / 1e-6 == pytest.approx(np.vdot(at.slope, step), rel=1e-4)
        wider = likelihood.expect(own, variance * ones + 1e-6).total
        assert (wider - at.total) / 1e-6 == pytest.approx(-3 * at.weights.sum() / 2, rel=1e-4)


@pytest.mark.parametrize("family", ["categorical", "ordinal"])
def test_the_evidence_is_that_of_importance_sampling(family):
    """From a Student-t at the mode, with a likelihood written here.

    The coefficients' variance is twice a ratio of two exponential variables.
    """
    data = doses(150, family, slopes=(0.0, 0.8, -0.8))
    fit = cs.fit(data, "y", model=cs.Model(family=family), always="dose")
    x, y = ((data.dose - data.dose.mean()) / data.dose.std(ddof=1)).values, data["y"].values
    sds = np.sqrt(2 * np.exp(stats.logistic.ppf((np.arange(200) + 0.5) / 200)))

    def slab(b):
        return logsumexp(stats.norm(0, sds).logpdf(b[..., None]).sum(axis=1), axis=1, b=1 / 200)

    def log_joint(p):
        if family == "categorical":
            # Three logits of sum 0, each pair of which differs by a vector of length 1.
            corners = np.array([np.cos(a := 2 * np.pi * np.arange(3) / 3), np.sin(a)]) / 3**0.5
            logs = log_softmax((p[:, None, :2] * x[:, None] + p[:, None, 2:]) @ corners, axis=-1)
            prior = slab(p[:, :2])
        else:
            cuts = p[:, 1:2] + np.column_stack([0 * p[:, 0], np.exp(p[:, 2:]).cumsum(axis=1)])
            below = expit(cuts[:, None] - (p[:, :1] * x)[..., None])
            logs = np.log(np.diff(below, prepend=0, append=1) + 1e-300)
            prior = slab(p[:, :1]) + stats.norm(0, 2).logpdf(p[:, 2:]).sum(axis=1)
        return logs[:, np.arange(y.size), y].sum(axis=1) + prior

    top = optimize.minimize(lambda p: -log_joint(p[None])[0], np.zeros(4))
    proposal = stats.multivariate_t(top.x, 1.3 * top.hess_inv, df=8, seed=0)
    drawn = proposal.rvs(4000)
    exact = logsumexp(log_joint(drawn) - proposal.logpdf(drawn), b=1 / 4000)
    assert -0.05 < exact - fit.metrics["log_evidence"] < 0.5


def test_two_classes_are_bernoulli():
    data = small_data(n=80, strength=0.6)
    data = data.assign(y=data["y"] > 3)
    binary = cs.fit(data, "y", model=cs.Model(family="bernoulli"))
    wanted = binary.predict(data)["estimate"]
    for model in (CATEGORICAL, ORDINAL):
        fit = cs.fit(data, "y", model=model)
        np.testing.assert_allclose(fit.inclusion, binary.inclusion, atol=0.06)
        np.testing.assert_allclose(fit.predict(data)["estimate"][:, 1], wanted, atol=0.04)


def test_many_rows_give_the_truth():
    fit = cs.fit(doses(3000, "categorical"), "y", model=CATEGORICAL)
    slopes = np.array([0.0, 1.0, -1.0, 0.5])
    np.testing.assert_allclose(fit.coefficient("dose")["estimate"], slopes - 0.125, atol=0.1)
    fit = cs.fit(doses(3000, "ordinal"), "y", model=ORDINAL)
    assert float(fit.coefficient("dose")["estimate"]) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(fit.intercept, [1.0, 0.0, -2.0], atol=0.12)
    assert fit.settings["calibration_slope"] == 1


def test_left_out_rows_are_as_if_refitted():
    data = doses(30, "categorical", slopes=(0.0, 2.0, -2.0))
    found = left_out_log_probabilities(settle(start(joint_of(data, CATEGORICAL))), None)
    rows, y = np.arange(0, 30, 5), data["y"].values
    whole = cs.fit(data, "y", model=CATEGORICAL).predict(data)["estimate"].values[rows, y[rows]]
    wanted = [
        cs.fit(data.drop_isel(obs=row), "y", model=CATEGORICAL).predict(data)["estimate"][
            row, y[row]
        ]
        for row in rows
    ]
    errors = np.abs([np.exp(found[rows, y[rows]]), whole] - np.array(wanted)).mean(axis=1)
    assert errors[0] < min(0.02, errors[1] / 2)
