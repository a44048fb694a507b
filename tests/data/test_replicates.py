"""Scans of one sample count once."""

import numpy as np
import pytest
from support import small_data

import curvesift as cs


def scanned(samples, seed=0, noise=0.05):
    """Three shuffled scans of each row."""
    rng = np.random.default_rng(seed)
    rows = rng.permutation(np.tile(np.arange(samples.sizes["obs"]), 3))
    scans = samples.isel(obs=rows).assign_coords(vial=("obs", [f"v{row}" for row in rows]))
    return scans.assign({c: scans[c] + noise * rng.normal(size=scans[c].shape) for c in "ab"})


@pytest.fixture(scope="module")
def null():
    return scanned(small_data(n=20, strength=0.0))


@pytest.mark.parametrize("how", ["id", "group", "text variable", "named", "curves", "dask"])
def test_scans_of_noise_select_nothing(null, how):
    data, options = {
        "id": (null, {}),
        "group": (null, {"group": "vial"}),
        "text variable": (null.reset_coords("vial"), {}),
        "named": (null.reset_coords("vial"), {"replicates": "vial"}),
        "curves": (null.drop_vars("vial"), {}),
        "dask": (null.drop_vars("vial").chunk(obs=25), {}),
    }[how]
    fit = cs.fit(data, "y", **options)
    assert (fit.metrics["n_obs"], fit.metrics["n_scans"], fit.selected) == (20, 60, [])
    assert any("scans of 20 samples" in w for w in fit.warnings) == (how != "named")


def test_rows_kept_apart_select_noise_and_are_told_so(null):
    fit = cs.fit(null, "y", replicates=None)
    assert fit.metrics["n_obs"] == 60 and fit.selected
    assert fit.checks.loc["independent rows", "remedy"] == "Pass replicates='vial'."


@pytest.mark.parametrize("seed", range(3))
def test_tied_responses_alone_are_not_replicates(seed):
    data = small_data(seed, n=200, noise=0.1).assign_coords(batch=("obs", np.arange(200) // 4))
    rounded = data.assign(y=data.y.round(1))
    assert cs.fit(rounded, "y", n_basis=4).metrics["n_obs"] == 200
    classes = data.assign(y=data.y > 3, a=data.a + 20 * (data.y > 3))
    fit = cs.fit(classes[["a", "y"]], "y", model=cs.Model(family="bernoulli"), n_basis=4)
    assert fit.metrics["n_obs"] == 200


def test_two_classes_are_merged_by_their_curves_too():
    samples = small_data(n=60)
    data = scanned(samples.assign(y=samples.y > 3)).drop_vars("vial")
    assert cs.fit(data, "y", model=cs.Model(family="bernoulli"), n_basis=4).metrics["n_obs"] == 60


def test_intervals_are_for_a_single_scan():
    samples = small_data(n=400, noise=0.05)
    data, new = (
        scanned(samples.isel(obs=part), noise=0.8) for part in (slice(100), slice(100, None))
    )
    predicted = cs.fit(data, "y").predict(new)
    assert 0.92 < ((predicted.lower <= new.y) & (new.y <= predicted.upper)).mean() < 0.98


def test_no_fold_splits_a_sample(null):
    for data in (null, null.drop_vars("vial")):
        folds = cs.cross_validate(data, "y", folds=3, n_basis=3).predictions.fold.to_pandas()
        assert folds.groupby(null.vial.values).nunique().max() == 1
    with pytest.warns(cs.CurvesiftWarning, match="folds split scans"):
        given = cs.cross_validate(null, "y", folds=np.arange(60) % 2, n_basis=3)
    assert given.predictions.fold.to_pandas().groupby(null.vial.values).nunique().max() == 1


def test_a_named_sample_with_two_responses_is_refused(null):
    with pytest.raises(cs.InputError, match=r"'vial' is the same but.*group='vial'"):
        cs.fit(null.assign(y=null.y + (np.arange(60) == 7)), "y", replicates="vial")
