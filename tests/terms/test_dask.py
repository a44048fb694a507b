"""Data larger than memory."""

import os
import signal

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import small_data

import curvesift as cs


@pytest.fixture(scope="module")
def tall():
    data = small_data(n=5000, strength=0.06)
    holes = np.random.default_rng(0).random(data.b.shape) < 0.01
    return data.assign(
        a=data.a + 1e8,
        b=data.b.where(~holes),
        y=data.y.where(np.arange(5000) % 50 > 0),
        site=("obs", ["x", "y"] * 2500),
    )


@pytest.fixture(scope="module")
def in_memory(tall):
    return cs.fit(tall, "y")


def assert_same(fit, expected):
    assert (fit.inclusion - expected.inclusion).abs().max(skipna=False) < 1e-6
    np.testing.assert_allclose(
        fit.coefficient("a").estimate, expected.coefficient("a").estimate, atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::UserWarning:zarr", "ignore::FutureWarning:zarr")
@pytest.mark.parametrize("store", ["zarr", "netcdf"])
@pytest.mark.slow
def test_a_stored_dataset_fits_and_predicts_lazily(tall, in_memory, store, tmp_path):
    if store == "zarr":
        tall.chunk(obs=700, t=8).to_zarr(tmp_path / "data.zarr")
        # Zarr lists variables in any order, and another order gives other draws.
        lazy = xr.open_zarr(tmp_path / "data.zarr")[list(tall)]
    else:
        tall.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
        lazy = xr.open_dataset(tmp_path / "data.nc", engine="h5netcdf", chunks={"obs": 700})
    fit = cs.fit(lazy, "y")
    assert_same(fit, in_memory)
    assert len(fit.design.matrix) < fit.design.n_obs == 4900
    predicted = fit.predict(lazy)
    assert dask.is_dask_collection(predicted.estimate)
    xr.testing.assert_allclose(predicted.compute(), in_memory.predict(tall), atol=1e-5)
    assert fit.idata.log_likelihood.sizes["obs"] == 4900


def test_a_large_offset_loses_no_precision(tall, in_memory):
    centred = cs.fit(tall.assign(a=tall.a - 1e8).chunk(obs=700), "y")
    assert_same(centred, in_memory)


def test_other_families_load_the_reduced_columns_only(tall):
    binary, model = tall.assign(y=tall.dose + tall.y > 3), cs.Model(family="bernoulli")
    fits = (cs.fit(data, "y", model=model, n_basis=4) for data in (binary.chunk(obs=900), binary))
    assert_same(*fits)


@pytest.mark.slow
def test_losing_a_worker_changes_nothing(tall, in_memory, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def kill_this_worker_once(block, block_info=None):
        late = block_info[0]["chunk-location"][0] == 4
        if late and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = tall.chunk(obs=700)
    lazy["a"] = lazy.a.copy(
        data=lazy.a.data.map_blocks(kill_this_worker_once, meta=np.empty((0, 0)))
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        fit = cs.fit(lazy, "y")
    assert marker.exists()
    assert_same(fit, in_memory)
