"""Where rows depend on each other, what is flexible must also predict new batches."""

import numpy as np
import pytest
import xarray as xr
from support import smooth_curves

import curvesift as cs

FLEXIBLE = cs.Model(effects="flexible")


def runs(bend, seed=0, count=24, size=6):
    """Runs of near-copies at one setting each, whose error a bend can learn by heart."""
    rng, run = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    a = smooth_curves(rng, count)
    y = np.round(2 * a.mean(axis=1) + bend * a.mean(axis=1) ** 2 + rng.normal(size=count))
    a = a[run] + 0.15 * smooth_curves(rng, run.size)
    return cs.dataset(a=a, y=y[run]).assign_coords(run=("obs", run))


def bend_probabilities(bend, has_label=True):
    fits = (
        cs.fit(data if has_label else data.drop_vars("run"), "y", model=FLEXIBLE, replicates=None)
        for data in (runs(bend, seed) for seed in range(6))
    )
    return np.array([fit.summary()["bend_probability"]["a"] for fit in fits])


def test_a_bend_that_only_tells_the_runs_apart_is_left_out():
    assert np.mean(bend_probabilities(0.0, has_label=False) > 0.95) > 0.8
    assert np.mean(bend_probabilities(0.0) < 0.5) > 0.8
    fit = cs.fit(runs(0.0), "y", model=FLEXIBLE, replicates=None)
    assert "left out" in fit.checks["found"]["linear effects"]


def test_a_bend_that_carries_over_is_kept():
    assert np.mean(bend_probabilities(2.0) > 0.95) > 0.6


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
