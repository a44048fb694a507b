import numpy as np
import pytest
from support import smooth_curves

import curvesift as cs
from curvesift.inference.settings import transfer
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subsets import Subsets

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
    assert transfer.held_out_errors(mode, run % 5)([]).sum() == pytest.approx(expected, rel=1e-5)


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
