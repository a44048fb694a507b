from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subsets import Subsets
from scipy.linalg import cho_factor
from support import smooth_curves

import curvesift as cs
from curvesift.inference.choosing import transfer

FLEXIBLE = cs.Model(effects="flexible")


def runs(bend, seed=0, count=24, size=6):
    """Runs of near-copies at one setting each, whose error a bend can learn by heart."""
    rng, run = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    a = smooth_curves(rng, count)
    y = np.round(2 * a.mean(axis=1) + bend * a.mean(axis=1) ** 2 + rng.normal(size=count))
    a = a[run] + 0.15 * smooth_curves(rng, run.size)
    return cs.dataset(a=a, y=y[run]).assign_coords(run=("obs", run))


def test_the_held_out_error_is_that_of_refitting_with_the_variances_held():
    data = runs(0.0).assign(y=lambda d: d.y + np.random.default_rng(1).normal(size=d.y.size))
    problem = cs.fit(data, "y", group="run")._record.live.problem
    mode = Search(Subsets(problem.hierarchy, problem.prepared)).from_both_ends().best
    y, run, fitted = problem.prepared.y, data.run.values, mode.component
    columns = (
        Subsets(problem.hierarchy, problem.prepared, on_rows=True).model(fitted).matrix[:, :-1]
    )
    covariance = columns / fitted.precision @ columns.T + 1e6 + np.eye(y.size)
    covariance += (run[:, None] == run) / fitted.ridge.group_variance.mean_inverse
    errors = [
        y[out]
        - covariance[np.ix_(out, ~out)] @ np.linalg.solve(covariance[np.ix_(~out, ~out)], y[~out])
        for out in (run % 5 == fold for fold in range(5))
    ]
    expected = np.sum(np.concatenate(errors) ** 2)
    assert transfer.held_out_errors(mode, run % 5)(()).sum() == pytest.approx(expected, rel=1e-5)


def test_to_leave_terms_out_in_turn_is_to_fit_without_them():
    rng, owners = np.random.default_rng(0), np.array([0, 0, 1, 1, 1, 2, 3, -1])
    x, y = rng.normal(size=(2, 30, owners.size)), rng.normal(size=(2, 30, 1))
    grams, sums = x.swapaxes(1, 2) @ x, x.swapaxes(1, 2) @ y
    factors = [cho_factor(gram) for gram in grams]
    given = transfer._given_zeros(factors, np.linalg.solve(grams, sums), owners)
    for terms in [(), (1,), (1, 3), (1, 3, 0), (2, 0)]:
        kept, expected = ~np.isin(owners, terms), np.zeros(sums.shape)
        expected[:, kept] = np.linalg.pinv(x[..., kept]) @ y
        np.testing.assert_allclose(given(terms), expected, atol=1e-12)


def test_a_bend_that_only_tells_the_runs_apart_is_left_out():
    data = runs(0.0)
    unlabelled = cs.fit(data.drop_vars("run"), "y", model=FLEXIBLE, replicates=None)
    assert unlabelled.summary()["bend_probability"]["a"] > 0.95
    fit = cs.fit(data, "y", model=FLEXIBLE, replicates=None)
    assert fit.summary()["bend_probability"]["a"] == 0
    assert "left out" in fit.checks["found"]["linear effects"]


def test_a_bend_that_carries_over_is_kept():
    fit = cs.fit(runs(2.0), "y", model=FLEXIBLE, replicates=None)
    assert fit.summary()["bend_probability"]["a"] > 0.95


@pytest.mark.parametrize(("harmed_folds", "kept"), [([0], []), (range(10), [1])])
def test_terms_are_judged_by_folds_that_did_not_choose_them(harmed_folds, kept, monkeypatch):
    """Term 1 helps every fold. Term 2 helps a little, but does great harm in some."""
    harm = np.where(np.isin(np.arange(10), harmed_folds), 60.0, -1.0)

    def errors_of(mode, folds):
        return lambda out: 10 + (mode is flexible) * (harm * (2 not in out) - 5 * (1 not in out))

    hierarchy = SimpleNamespace(terms=SimpleNamespace(parents=[(), (0,), (0,)]))
    flexible = SimpleNamespace(on=[0, 1, 2], subsets=SimpleNamespace(hierarchy=hierarchy))
    monkeypatch.setattr(transfer, "held_out_errors", errors_of)
    assert transfer.carried_over(None, flexible, np.arange(10)) == kept


@pytest.mark.slow
def test_flexible_effects_that_do_not_carry_to_new_cells_leave_the_linear_fit(data_dir):
    """The evidence favours a correction of scatter here, which predicts new cells far worse."""
    cells = xr.load_dataset(data_dir / "real" / "impedance.nc").isel(obs=slice(None, None, 3))
    fitted, new = (
        cells.isel(obs=rows).drop_vars("fold") for rows in (cells.fold != 2, cells.fold == 2)
    )
    linear, flexible = (
        cs.fit(fitted, "y", model=cs.Model(effects=effects, noise="normal"), group="unit")
        for effects in ("linear", "flexible")
    )
    assert flexible.settings["corrected"] == []
    assert flexible.score(new)["rmse"] < 1.03 * linear.score(new)["rmse"]
