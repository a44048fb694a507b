"""`fit.checks`, and new rows that are unlike the fitted ones."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import own_messages, small_data

import curvesift as cs
from curvesift.cli.messages import for_terminal
from curvesift.data.outcome import Roles
from curvesift.data.table import read_table
from curvesift.model.families import family_named
from curvesift.results.checks.runs import unexpected_variance

EVEN = cs.Model(noise="normal")


def failures(data, **options):
    """What each failed check says, which must also have been a warning."""
    fit = cs.fit(data, "y", **options)
    said = {
        name: f"{row.found} {row.remedy}" for name, row in fit.checks.iterrows() if not row.passed
    }
    assert set(said.values()) <= set(fit.warnings)
    return said


@pytest.mark.slow
def test_clean_data_seldom_fails():
    assert sum(bool(failures(small_data(seed), n_basis=5)) for seed in range(30)) <= 3


def test_a_table_sorted_by_its_response_is_not_called_serial():
    data = small_data(n=200, strength=0.3)
    assert "independent rows" not in failures(data.sortby("y"))
    wave = data.assign(y=data.y + np.sin(np.arange(200) / 8))
    assert 'order="obs"' in failures(wave, order=None)["independent rows"]


def test_batches_that_were_turned_off_are_advised_as_groups():
    rng, data = np.random.default_rng(0), small_data(n=120)
    batch = rng.integers(12, size=120)
    data = data.assign(y=data.y + rng.normal(size=12)[batch]).assign_coords(batch=("obs", batch))
    assert "group='batch'" in failures(data, group=None)["independent rows"]
    assert not failures(data, group="batch") and not failures(data)


def test_a_table_sorted_by_its_batches_is_advised_groups_and_not_an_order():
    rng, data, batch = np.random.default_rng(0), small_data(n=120), np.arange(120) // 10
    data = data.assign(y=data.y + rng.normal(size=12)[batch]).assign_coords(batch=("obs", batch))
    assert "group='batch'" in failures(data, group=None)["independent rows"]


def test_intervals_widen_when_the_fit_can_recognise_each_batch():
    """Rows of a batch have like curves and like errors, so residuals understate new errors."""
    coverage = np.zeros((6, 2))
    for seed, own in enumerate(coverage):
        rng, batch = np.random.default_rng(seed), np.arange(1500) // 12
        x = rng.normal(size=(125, 14))[batch] + 0.1 * rng.normal(size=(1500, 14))
        y = x.mean(axis=1) + rng.normal(size=125)[batch] + 0.2 * rng.normal(size=1500)
        data = cs.dataset(x=x, y=y).assign_coords(batch=("obs", batch))
        rows, new = data.isel(obs=rng.permutation(300)), data.isel(obs=slice(300, None))
        for i, fitted in enumerate([rows.drop_vars("batch"), rows]):
            predicted = cs.fit(fitted, "y").predict(new)
            own[i] = ((predicted.lower < new.y) & (new.y < predicted.upper)).mean()
    unaware, aware = coverage.mean(axis=0)
    assert unaware < 0.75 and 0.85 < aware < 0.99


def test_left_out_runs_equal_refits_without_them():
    rng, runs = np.random.default_rng(0), np.repeat([0, 1, 2], [4, 16, 20])
    x = rng.normal(size=(40, 6))
    y, covariance = rng.normal(size=40) + 2 * (runs - 1), np.linalg.inv(x.T @ x + np.eye(6))
    wanted = 0.0
    for own in (runs == run for run in range(3)):
        without = np.linalg.inv(x[~own].T @ x[~own] + np.eye(6))
        errors = y[own] - x[own] @ without @ x[~own].T @ y[~own]
        wanted += errors @ errors - own.sum() - np.trace(x[own] @ without @ x[own].T)
    evidence = SimpleNamespace(
        family=family_named(),
        sigma=1.0,
        scores=(y - x @ covariance @ x.T @ y, np.ones(40)),
        spread=x @ np.linalg.cholesky(covariance),
    )
    assert unexpected_variance(evidence, runs) == pytest.approx(wanted / 40) and wanted > 0


def test_errors_that_grow_are_reported():
    data = small_data(n=300, noise=0.0)
    noise = np.random.default_rng(0).normal(size=300) * 0.1 * np.exp(0.6 * (data.y - 3))
    assert (
        "highest third" in failures(data.assign(y=data.y + noise), model=EVEN)["constant variance"]
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_curve_in_other_units_and_codes_for_missing_are_named(data, lazy):
    percent, coded = data.copy(deep=True), data.copy(deep=True)
    percent.a[7] *= 100
    coded.b.values[np.arange(35), np.arange(35) % 21] = -9999
    for wrong, words in [
        (percent, "'a' is far from all other rows in row 7"),
        (coded, "has -9999"),
    ]:
        assert words in failures(wrong.chunk(obs=25) if lazy else wrong)["influential rows"]


def with_storage(effect):
    """A scalar of about 20 that was typed as 200 in one row, and numbers for ids."""
    data, storage = small_data(), np.random.default_rng(1).normal(20, 2, size=60)
    data = data.assign(y=data.y + effect * (storage - 20)).assign_coords(obs=5001 + np.arange(60))
    storage[16] = 200
    return data.assign(storage=("obs", storage))


def test_an_odd_value_that_changes_nothing_is_only_named():
    fit = cs.fit(with_storage(0.0), "y")
    passed, found, _ = fit.checks.loc["influential rows"]
    assert passed and fit.warnings == []
    assert "'storage' is far from all other rows in the row with id 5017: it has 200" in found


def test_an_odd_value_that_hides_an_effect_fails():
    data = with_storage(0.15)
    assert "storage" not in cs.fit(data, "y").selected
    found = failures(data)["influential rows"]
    assert "id 5017" in found and "the probability of 'storage' goes from 0." in found


def test_an_odd_value_that_flattens_a_forced_effect_fails():
    found = failures(with_storage(0.3), always="storage", model=cs.Model(noise="normal"))
    assert "predictions move" in found["influential rows"]


def test_rows_are_named_by_an_id_that_tells_them_apart(data):
    def named(**labels):
        labelled = data.assign_coords({name: ("obs", own) for name, own in labels.items()})
        return read_table(labelled, Roles("y"), family_named().read).name_rows([3, 7])

    ids = 100 + np.arange(60)
    assert named() == named(batch=ids // 10) == named(latitude=ids / 7) == "rows 3, 7"
    assert named(batch=ids // 10, vial=ids) == "the rows with vial 103, 107"
    assert named(obs=[f"s{i}" for i in ids], vial=ids) == "the rows with id s103, s107"
    assert named(vial=np.where(ids == 104, 103, ids)) == "rows 3, 7"


def test_two_classes_fitted_as_a_measurement_are_advised_their_family(data):
    classes = data.assign(y=(data.y > 3) * 1)
    said = failures(classes)
    assert "--family bernoulli" in for_terminal(said["noise shape"])
    assert "constant variance" not in said
    assert not failures(classes, model=cs.Model(family="bernoulli"))


def test_the_logarithm_is_advised_by_a_flag_that_works_and_only_where_it_exists():
    data = small_data(n=200, strength=0.5, noise=0.25)
    data, heavy = data.assign(y=np.exp(data.y)), cs.Model(noise="student")
    assert "--transform log" in for_terminal(failures(data, model=heavy)["constant variance"])
    assert "log" in cs.fit(data, "y").checks.loc["constant variance", "remedy"]
    assert not failures(data, model=cs.Model(transform="log"))
    assert "transform" not in failures(data.assign(y=data.y - 20), model=heavy)["constant variance"]


def test_a_row_that_decides_the_fit_is_named():
    data = small_data(strength=0.0).copy(deep=True)
    data.dose[5], data.y[5] = 8.0, 7.0
    found = failures(data, model=cs.Model(noise="normal"))["influential rows"]
    assert "without row 5" in found


def test_scalars_that_give_the_response_away_are_named(data):
    rest = np.random.default_rng(0).normal(size=60)
    data = data.assign(water=("obs", rest), starch=100 - data.y - rest)
    found = failures(data)["telling scalars"]
    assert "'a' would be selected" in found and "exclude=['water', 'starch']" in found
    assert cs.fit(data, "y", exclude=["water", "starch"]).selected == ["a", "dose"]
    with pytest.raises(cs.InputError, match="Did you mean 'water'"):
        cs.fit(data, "y", exclude="watr")


def test_unusual_rows_are_marked_with_one_warning_also_after_saving(fit, tmp_path):
    new = small_data(seed=5, n=200).copy(deep=True)
    new.a[3] *= 100
    new.b[4, 10], new.dose[9] = -9999, 40
    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    assert loaded.checks.equals(fit.checks)
    for each in (fit, loaded):
        with pytest.warns(cs.CurvesiftWarning, match="unlike the fitted ones") as caught:
            unusual = np.flatnonzero(each.predict(new).unusual)
        assert len(own_messages(caught)) == 1 and {3, 4, 9} <= set(unusual) and unusual.size < 8
