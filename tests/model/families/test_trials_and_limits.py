"""Successes out of trials, `censored=`, and measurements of which some are only limits."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import optimize, special, stats

import curvesift as cs
from curvesift.cli.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::curvesift.CurvesiftWarning")
LOGNORMAL = cs.Model(family="lognormal")
OPTIONS = {
    "binomial": {"trials": "sown"},
    "beta-binomial": {"trials": "sown", "model": cs.Model(family="beta-binomial")},
    "limits": {},
    "times": {"censored": "CNSR", "model": LOGNORMAL},
}


def simulate(case, seed=0, rows=120, curves=2):
    """Correlated random walks, of which x0 matters. Returns the data and the uncensored values."""
    rng = np.random.default_rng(seed)
    walks = (rng.normal(size=(curves, rows, 30)) + rng.normal(size=(rows, 30))).cumsum(axis=2)
    signal = walks[0] @ np.sin(np.linspace(0, np.pi, 30))
    signal /= signal.std()
    true, others = signal + 0.5 * rng.normal(size=rows), {}
    if case == "limits":
        y = np.where(true < -0.5, "<-0.5", np.where(true > 1.5, ">1.5", true.astype(object)))
    elif case == "times":
        y, others = np.exp(np.minimum(true, 1)), {"CNSR": (true > 1).astype(int)}
    else:
        chance, others = special.expit(1 + signal), {"sown": rng.integers(1, 60, rows)}
        if case == "beta-binomial":
            chance = rng.beta(chance / 0.2, (1 - chance) / 0.2)
        y = rng.binomial(others["sown"], chance)
    data = cs.dataset({f"x{j}": walk for j, walk in enumerate(walks)})
    return data.assign({name: ("obs", own) for name, own in {"y": y, **others}.items()}), true


@pytest.mark.parametrize("case", OPTIONS)
def test_noise_is_rarely_selected(case):
    fits = [cs.fit(simulate(case, seed, curves=6)[0], "y", **OPTIONS[case]) for seed in range(20)]
    assert sum("x0" in fit.selected for fit in fits) >= 19
    assert sum(len({*fit.selected} - {"x0"}) for fit in fits) <= 5  # Of 100.


@pytest.mark.parametrize("case", ["binomial", "beta-binomial"])
def test_intervals_cover_new_counts_and_stay_within_the_trials(case):
    data = simulate(case, rows=800)[0]
    fit, new = (
        cs.fit(data.isel(obs=slice(200)), "y", **OPTIONS[case]),
        data.isel(obs=slice(200, None)),
    )
    predicted = fit.predict(new)
    assert (predicted.upper <= new.sown).all() and (predicted.estimate <= new.sown).all()
    assert 0.93 < fit.score(new)["coverage"] < 0.995
    chances = fit.predict(new.drop_vars("sown")).estimate
    np.testing.assert_allclose(chances * new.sown, predicted.estimate)


def test_the_dispersion_is_recovered():
    fit = cs.fit(simulate("beta-binomial", rows=600)[0], "y", **OPTIONS["beta-binomial"])
    assert float(fit.idata.posterior["dispersion"].mean()) == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("case", OPTIONS)
def test_saving_refitting_and_reporting(case, tmp_path):
    data = simulate(case, rows=60)[0]
    fit = cs.fit(data, "y", **OPTIONS[case])
    fit.report(tmp_path / "report.html")
    assert "no better than guessing" not in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert "-fold cross-validation" in page
    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    assert loaded.score(data) == pytest.approx(fit.score(data))
    np.testing.assert_allclose(
        loaded.idata.log_likelihood["y"], fit.idata.log_likelihood["y"], 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", ["binomial", "beta-binomial", "limits"])
def test_nuts_agrees(case):
    data = simulate(case, rows=80)[0]
    fits = [
        cs.fit(data, "y", n_basis=5, method=method, **OPTIONS[case])
        for method in ("vem", cs.NUTS(chains=1, warmup=200, draws=300, extensions=0))
    ]
    first, second = (fit.predict(data).estimate for fit in fits)
    assert float(abs(first - second).mean()) < 0.05 * float(first.std())


def test_limits_give_the_maximum_likelihood_line():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    true = 2 + x + rng.normal(size=500)
    is_below = true < 1.5

    def loss(v):
        noise = stats.norm(v[0] + v[1] * x, np.exp(v[2]))
        return -np.where(is_below, noise.logcdf(1.5), noise.logpdf(true)).sum()

    best = optimize.minimize(loss, [0, 0, 0]).x
    data = cs.dataset(x=x).assign(y=("obs", np.where(is_below, "<1.5", true.astype(object))))
    with pytest.warns(cs.CurvesiftWarning, match=f"{is_below.sum()} below 1.5"):
        fit = cs.fit(data, "y")
    np.testing.assert_allclose(fit.predict(data).estimate, best[0] + best[1] * x, atol=0.04)


def test_scores_with_limits_are_near_those_of_the_true_values():
    data, true = simulate("limits", rows=3000)
    fit = cs.fit(data.isel(obs=slice(200)), "y")
    assert fit.score(data) == pytest.approx(
        fit.score(data.assign(y=("obs", true))), abs=0.02, rel=0.03
    )


def test_folds_keep_the_limits():
    data, true = simulate("limits")
    held_out = cs.cross_validate(data, "y", folds=3)
    np.testing.assert_array_equal(held_out.predictions.censored, 1 * (true > 1.5) - (true < -0.5))
    assert np.std(held_out.predictions.estimate.values - true) < 0.58


def test_limits_raise_few_false_alarms():
    fits = [cs.fit(simulate("limits", seed)[0], "y") for seed in range(20)]
    assert sum(len(fit.warnings) > 1 for fit in fits) <= 3


@pytest.mark.parametrize("below", ["< -0.5", "≤-0,5", " <= −.5 ", "<-5e-1"])
def test_spellings_of_a_limit(below):
    data = simulate("limits", rows=40)[0]
    text = [below if v == "<-0.5" else str(v).replace(".", ",") for v in data.y.values]
    first, second = (
        cs.fit(each, "y").predict(data) for each in (data, data.assign(y=("obs", text)))
    )
    np.testing.assert_allclose(first.estimate, second.estimate)


def test_censored_is_the_opposite_of_event():
    data = simulate("times")[0]
    words = data.assign(CNSR=("obs", np.where(data.CNSR, "Censored", "died")))
    turned = data.drop_vars("CNSR").assign(not_censored=1 - data.CNSR)
    wanted = cs.fit(turned, "y", model=LOGNORMAL, event="not_censored").score(turned)
    for each, option in [(data, "censored"), (words, "censored"), (words, "event")]:
        assert cs.fit(each, "y", model=LOGNORMAL, **{option: "CNSR"}).score(each) == wanted


@pytest.mark.parametrize("name", ["censored", "OS_CNSR", "isCensored", "cens"])
def test_an_event_named_censored_is_refused(name):
    data = simulate("times")[0].rename(CNSR=name)
    with pytest.raises(cs.InputError, match=f"censored='{name}' in place of event='{name}'"):
        cs.fit(data, "y", model=LOGNORMAL, event=name)


def with_cell(data, name, value):
    values = data[name].values.astype(type(value) if isinstance(value, float) else object)
    values[3] = value
    return data.assign({name: ("obs", values)})


@pytest.mark.parametrize(
    ("case", "name", "value", "message"),
    [
        ("binomial", "y", 99.0, "row 3. Successes cannot be more than the row's trials, 'sown'"),
        ("binomial", "y", 0.5, "row 3. .* Multiply a share by its trials"),
        ("binomial", "sown", np.nan, "'sown' is nan in row 3. Trials must be whole"),
        ("limits", "y", "n.d.", r"not numeric in row 3 \('n.d.'\)"),
        ("limits", "y", ">1,500", r"not numeric in row 3 \('>1,500'\)"),
        ("times", "CNSR", 2.0, "in row 3. Code it as 1, True or yes where the time is censored"),
    ],
)
def test_a_bad_cell_is_named(case, name, value, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit(with_cell(simulate(case)[0], name, value), "y", **OPTIONS[case])


def test_options_that_do_not_suit_the_response():
    data, bernoulli = simulate("binomial")[0], cs.Model(family="bernoulli")
    for each, options, message in [
        (data, {"model": bernoulli}, "counts successes.*binomial.*trials="),
        (data.assign(y=data.y / data.sown), {"model": bernoulli}, "share.*binomial.*trials="),
        (data, {"model": cs.Model(family="binomial")}, "needs each row's number of trials"),
        (data, {"model": bernoulli, "trials": "sown"}, "belongs to the family 'binomial'"),
        (data, {"event": "sown", "censored": "sown"}, "Give only one"),
        (simulate("limits")[0], {"model": cs.Model(transform="log")}, "'y' has limits"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            cs.fit(each, "y", **options)


@pytest.mark.parametrize(
    ("case", "flags", "said"),
    [
        ("binomial", "--trials sown", "y out of sown (binomial)"),
        ("times", "--family lognormal --censored CNSR", "y (lognormal)"),
        ("times", "--family lognormal --event CNSR", "--censored CNSR in place of --event CNSR"),
    ],
)
def test_the_command(case, flags, said, tmp_path):
    data = simulate(case, rows=50)[0]
    table = pd.DataFrame(data.x0.values).add_prefix("nir_")
    table.assign(**data.drop_vars(["x0", "x1"]).data_vars).to_csv(tmp_path / "a.csv", index=False)
    files = [str(tmp_path / "a.csv"), "--out", str(tmp_path / "out")]
    assert (
        said in CliRunner().invoke(main, ["fit", *files, "--response", "y", *flags.split()]).output
    )
