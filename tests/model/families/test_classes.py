"""The families "categorical" and "ordinal", as a user meets them."""

import pickle

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats
from scipy.special import softmax
from support import GRID, monte_carlo_elbo, smooth_curves

import curvesift as cs
from curvesift.cli import main
from curvesift.model.distributions import FamilyDistribution
from curvesift.model.families import family_named
from curvesift.model.families._base import Rows
from curvesift.sklearn import CurveSiftClassifier

pytestmark = pytest.mark.filterwarnings("ignore::curvesift.CurvesiftWarning")
NAMES = np.array(["ash", "birch", "oak", "pine"])
CATEGORICAL, ORDINAL = cs.Model(family="categorical"), cs.Model(family="ordinal")
BUMP = np.exp(-(((GRID - 0.25) / 0.1) ** 2))


def woods(n=150, seed=0, shifts=0.0):
    """A bump in `a` marks birch, and `dose` marks pine. `grade` rises with both."""
    rng = np.random.default_rng(seed)
    a, b, dose = rng.normal(size=(n, GRID.size)), smooth_curves(rng, n), rng.normal(size=n)
    logits = np.outer(2 * a @ BUMP, NAMES == "birch") + np.outer(2 * dose, NAMES == "pine")
    y = NAMES[np.argmax(logits + shifts + rng.gumbel(size=(n, 4)), axis=1)]
    grade = np.digitize(a @ BUMP + dose + rng.logistic(size=n), [-2, 0, 1.5])
    scalars = {name: ("obs", own) for name, own in [("dose", dose), ("y", y), ("grade", grade)]}
    data = xr.Dataset({"a": (("obs", "t"), a), "b": (("obs", "t"), b), **scalars}, {"t": GRID})
    return data.drop_vars("grade"), data.drop_vars("y").rename(grade="y")


@pytest.fixture(scope="module")
def kinds():
    return cs.fit(woods()[0], "y", model=CATEGORICAL)


@pytest.fixture(scope="module")
def grades():
    return cs.fit(woods()[1], "y", model=ORDINAL)


@pytest.mark.parametrize("name", ["categorical", "ordinal"])
def test_densities_and_draws(name):
    rng, family = np.random.default_rng(0), family_named(name).for_classes((2, 0, 3, 1))
    predictor = rng.normal(size=(50, *family.predictors))
    rows = Rows(1.0, False, cutpoints=np.array([-1.0, 0.2, 2.0]))
    if name == "ordinal":
        below = stats.logistic(predictor[:, None]).cdf(rows.cutpoints)
        wanted = np.diff(below, prepend=0, append=1)
    else:
        wanted = softmax(family.by_class(predictor), axis=1)
        # Any two classes differ by as much as those of "bernoulli" do.
        np.testing.assert_allclose(np.sum(np.diff(family.contrasts, axis=0) ** 2, axis=1), 1)
    y = rng.integers(4, size=50)
    own = np.log(wanted[np.arange(50), y])
    np.testing.assert_allclose(family.log_density(1.0 * y, predictor, 1.0, rows), own)
    with jax.enable_x64(True):
        declared = FamilyDistribution(family, jax.numpy.array(predictor), 1.0, rows)
        np.testing.assert_allclose(declared.log_prob(y), own)
    drawn = family.sample(rng, np.array([predictor] * 4000), 1.0, rows)
    np.testing.assert_allclose(np.mean(drawn[..., None] == np.arange(4), 0), wanted, atol=0.035)


def test_effects_and_stretches_for_each_class(kinds):
    assert kinds.selected == ["a", "dose"] and kinds.classes == tuple(NAMES)
    assert kinds.converged
    effect = kinds.coefficient("a")
    assert effect["estimate"].dims == ("t", "class")
    assert effect["lower"].sel({"t": 0.25, "class": "birch"}) > 0
    np.testing.assert_allclose(effect["estimate"].sum("class"), 0, atol=1e-9)
    assert kinds.coefficient("dose")["estimate"].idxmax() == "pine"
    found = kinds.locate().stretches.query("start <= 0.25 <= end").set_index("class")["effect"]
    assert found["birch"] == "positive" and "positive" not in found.drop("birch").values
    assert "positive for birch" in str(kinds) and "odds of y = pine against" in str(kinds)
    assert set(kinds.regions()["class"]) >= {"birch"}


@pytest.mark.slow
def test_probabilities_are_calibrated(kinds, grades):
    for fit, new in zip((kinds, grades), woods(3000, seed=1), strict=True):
        predicted = fit.predict(new)
        assert predicted["estimate"].dims == ("obs", "class")
        np.testing.assert_allclose(predicted["estimate"].sum("class"), 1)
        chance = predicted["estimate"].values.ravel()
        happened = (
            (new["y"].astype(str) == predicted["class"]).transpose("obs", "class").values.ravel()
        )
        bins = np.digitize(chance, [0.1, 0.3, 0.5, 0.7])
        assert np.abs(np.bincount(bins, happened - chance) / np.bincount(bins)).max() < 0.1
        assert fit.score(new)["log_loss"] == pytest.approx(-np.log(chance[happened]).mean())


def test_classes_with_a_gap_are_predicted_surely():
    def apart(n, seed):
        rng, y = np.random.default_rng(seed), np.arange(n) % 3
        curves = rng.normal(size=(n, 21)) + 1.2 * np.cos(np.pi * np.outer(y + 1, GRID))
        return xr.Dataset({"a": (("obs", "t"), curves), "y": ("obs", NAMES[y])}, {"t": GRID})

    fit, new = cs.fit(apart(45, 0), "y", model=CATEGORICAL), apart(300, 1)
    slope, chances = fit.settings["calibration_slope"], fit.predict(new)["estimate"]
    plain = chances ** (1 / slope) / (chances ** (1 / slope)).sum("class")
    assert fit.score(new)["log_loss"] < 0.8 * -np.log(plain.sel({"class": new["y"]})).mean()


def test_names_and_order_of_the_classes_change_nothing(kinds):
    data, names = woods()[0], dict(zip(NAMES, ["z", "m 10", "m 9", "a"], strict=True))
    renamed = cs.fit(
        data.assign(y=("obs", [names[y] for y in data["y"].values])), "y", model=CATEGORICAL
    )
    assert renamed.classes == ("a", "m 9", "m 10", "z")
    np.testing.assert_allclose(renamed.inclusion, kinds.inclusion, atol=1e-9)
    for ask in (lambda fit: fit.predict(data), lambda fit: fit.coefficient("a")):
        back = ask(renamed).sel({"class": list(names.values())})
        np.testing.assert_allclose(back.to_dataarray(), ask(kinds).to_dataarray(), atol=1e-8)
    backwards = cs.fit(data.isel(obs=slice(None, None, -1)), "y", model=CATEGORICAL)
    np.testing.assert_allclose(backwards.inclusion, kinds.inclusion, atol=1e-6)


def test_the_order_of_ordered_classes(grades):
    data, words = woods()[1], ["none", "mild", "bad", "worst"]
    text = np.array(words)[data["y"]]
    with pytest.raises(cs.InputError, match=r"'y'.*do not say their order"):
        cs.fit(data.assign(y=("obs", text)), "y", model=ORDINAL)
    downward = data.assign(y=("obs", pd.Categorical(text, words[::-1], ordered=True)))
    fit = cs.fit(downward, "y", model=ORDINAL)
    assert fit.classes == tuple(words[::-1]) and fit.selected == grades.selected == ["a", "dose"]
    effects = [float(each.coefficient("dose")["estimate"]) for each in (grades, fit)]
    assert effects[0] > 0.5 and effects[0] == pytest.approx(-effects[1], rel=1e-3)
    assert "odds of a higher y" in str(grades)


def test_saving_and_arviz(kinds, grades, tmp_path):
    for fit, data in zip((kinds, grades), woods(), strict=True):
        fit.save(tmp_path / f"{fit.classes[0]}.nc")
        for again in (cs.load(tmp_path / f"{fit.classes[0]}.nc"), pickle.loads(pickle.dumps(fit))):
            xr.testing.assert_allclose(again.predict(data), fit.predict(data))
            assert str(again) == str(fit)
        densities = fit.idata.log_likelihood["y"].mean(("chain", "draw"))
        assert -densities.mean() == pytest.approx(fit.score(data)["log_loss"], rel=0.15)
    assert kinds.idata.posterior["beta_a"].dims == ("chain", "draw", "t", "class")
    assert grades.idata.posterior["cutpoints"].diff("next_class").min() > 0
    lazy = kinds.predict(woods()[0].chunk(obs=60))
    xr.testing.assert_allclose(lazy.compute(), kinds.predict(woods()[0]))


def test_cross_validation_with_a_class_that_one_fold_holds():
    data = woods(60)[0][["dose", "y"]]
    data["y"] = data["y"].where(np.arange(60) > 0, "yew")
    found = cs.cross_validate(data, "y", folds=3, model=CATEGORICAL)
    chances = found.predictions["estimate"]
    np.testing.assert_allclose(chances.sum("class"), 1)
    assert chances.sel({"class": "yew"})[0] == pytest.approx(1 / 45)
    own = chances.sel({"class": found.predictions["observed"]})
    assert found.score == pytest.approx(-np.log(own).mean())


def test_batches_time_and_scans():
    batch, day = np.arange(240) % 8, np.arange(240)
    shifts = 1.5 * np.random.default_rng(0).normal(size=(8, 4))[batch]
    shifts += np.outer(np.linspace(-4, 4, 240), NAMES == "oak")
    data = woods(240, shifts=shifts)[0].drop_vars("a")
    data = data.assign_coords(batch=("obs", batch), day=("obs", day), tree=("obs", day))
    fit = cs.fit(data.isel(obs=day.repeat(2)), "y", model=CATEGORICAL)
    assert (fit.settings["group"], fit.settings["order"]) == ("batch", "day")
    assert fit.metrics["n_obs"] == 240 and fit.selected == ["dose"]
    assert fit.score(data)["log_loss"] < 0.9 * fit.score(data.drop_vars("batch"))["log_loss"]


def test_flexible_effects_find_a_class_in_the_middle(tmp_path):
    rng = np.random.default_rng(0)
    dose = rng.normal(size=150)
    y = NAMES[np.argmax(np.outer(3 * (1 - dose**2), [1, 0, 0]) + rng.gumbel(size=(150, 3)), axis=1)]
    data = xr.Dataset({"dose": ("obs", dose), "class": ("obs", y)})
    assert not cs.fit(data, "class", model=CATEGORICAL).checks.loc["linear effects", "passed"]
    fit = cs.fit(data, "class", model=cs.Model(family="categorical", effects="flexible"))
    assert fit.summary().loc["dose", "bend_probability"] > 0.9
    assert any("for ash" in axes.get_title() for axes in fit.plot().axes)


def test_the_command(tmp_path):
    data = woods(80)[0]
    table = pd.DataFrame(data["a"].values[:, 3:8]).add_prefix("a_")
    table.assign(dose=data["dose"], y=data["y"]).to_csv(tmp_path / "woods.csv", index=False)
    command = ["fit", f"{tmp_path}/woods.csv", "--response", "y", "--out", f"{tmp_path}/out"]
    assert "--family categorical" in CliRunner().invoke(main, command).output
    CliRunner().invoke(main, [*command, "--family", "categorical"], catch_exceptions=False)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Classed as birch" in page and "get the right y" in page
    held_out = pd.read_csv(tmp_path / "out/held_out.csv")
    assert list(held_out) == ["row", "observed", "estimate", *(f"probability_{n}" for n in NAMES)]
    command = [
        "predict",
        f"{tmp_path}/out",
        f"{tmp_path}/woods.csv",
        "--out",
        f"{tmp_path}/new.csv",
    ]
    assert "accuracy" in CliRunner().invoke(main, command, catch_exceptions=False).output
    weights = pd.read_csv(tmp_path / "out/equation.csv").groupby("class")["weight"].apply(np.array)
    logits = np.column_stack([np.ones(80), data["dose"], table]) @ np.column_stack(weights)
    assert (
        np.mean(NAMES[logits.argmax(axis=1)] == pd.read_csv(tmp_path / "new.csv")["estimate"])
        > 0.95
    )


def test_the_classifier():
    data = woods()[0]
    table = pd.DataFrame({"dose": data["dose"], "bump": data["a"].values @ BUMP})
    classifier = CurveSiftClassifier().fit(table, data["y"].values)
    assert list(classifier.classes_) == list(NAMES) and classifier.score(table, data["y"]) > 0.55
    assert classifier.predict_proba(table).shape == (150, 4)


def test_programs(kinds):
    def softmax_program(design, y=None):
        numpyro.sample("y", dist.Categorical(logits=CATEGORICAL.predictor(design)), obs=y)

    def tempered(design, y=None):
        heat = numpyro.sample("heat", dist.LogNormal())
        numpyro.sample("y", dist.Categorical(logits=heat * CATEGORICAL.predictor(design)), obs=y)

    def measured(design, y=None):
        numpyro.sample("y", dist.Normal(cs.Model().predictor(design)), obs=y)

    data = woods()[0]
    np.testing.assert_allclose(cs.fit(data, "y", model=softmax_program).inclusion, kinds.inclusion)
    with pytest.raises(cs.ProgramError, match="site 'y'"):
        cs.fit(data, "y", model=tempered)
    for model in (measured, cs.Model(), cs.Model(family="bernoulli")):
        with pytest.raises(cs.InputError, match=r"'y' has 4 classes.*categorical"):
            cs.fit(data, "y", model=model)
    with pytest.raises(cs.InputError, match="150 classes in the response 'dose'"):
        cs.fit(data, "dose", model=CATEGORICAL)


@pytest.mark.slow
@pytest.mark.parametrize("which", [0, 1])
def test_nuts_and_the_guide_agree_with_vem(which):
    data = woods(70, seed=3)[which].drop_vars("a").assign_coords(batch=("obs", np.arange(70) % 5))
    options = {"model": (CATEGORICAL, ORDINAL)[which], "n_basis": 4, "group": "batch"}
    vem = cs.fit(data, "y", **options)
    elbo, error = monte_carlo_elbo(vem, 2000)
    assert elbo == pytest.approx(vem.metrics["elbo"], abs=0.5 + 4 * error)
    nuts = cs.fit(
        data, "y", method=cs.NUTS(chains=2, warmup=150, draws=300, extensions=0), **options
    )
    np.testing.assert_allclose(nuts.inclusion, vem.inclusion, atol=0.08)
    gaps = abs(nuts.predict(data)["estimate"] - vem.predict(data)["estimate"])
    assert gaps.mean() < 0.015


def test_scans_keep_the_name_of_their_sample_in_the_tables(tmp_path):
    data, rng = woods(40)[0].isel(obs=np.repeat(np.arange(40), 2)), np.random.default_rng(0)
    table = pd.DataFrame(data["a"].values[:, 3:8] + 0.01 * rng.normal(size=(80, 5)))
    table = table.add_prefix("a_").assign(y=data["y"], Jar=[f"J{i // 2}" for i in range(80)])
    table.to_csv(file := f"{tmp_path}/woods.csv", index=False)
    command = [
        "fit",
        file,
        "--response",
        "y",
        "--family",
        "categorical",
        "--out",
        f"{tmp_path}/out",
    ]
    CliRunner().invoke(main, command, catch_exceptions=False)
    CliRunner().invoke(main, ["predict", f"{tmp_path}/out", file, "--out", f"{tmp_path}/new.csv"])
    for name in ("out/held_out.csv", "new.csv"):
        assert list(pd.read_csv(tmp_path / name)["Jar"]) == list(table["Jar"])
    assert "Constant variance: not tested" in (tmp_path / "out/report.html").read_text("utf-8")
