import pickle
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import curvesift as cs
from curvesift.results.arviz.groups import import_arviz

STORED = Path(__file__).parent.parent / "stored"


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("how", ["file", "file twice", "pickle"])
def test_a_restored_fit_answers_the_same(data, fit, saved, how):
    if how == "file twice":
        cs.load(saved).save(saved)
    again = pickle.loads(pickle.dumps(fit)) if how == "pickle" else cs.load(saved)
    holed = data.assign(a=data.a.where(data.t < 0.8))
    assert again.predict(holed).equals(fit.predict(holed))
    assert again.coefficient("a", band="simultaneous").equals(
        fit.coefficient("a", band="simultaneous")
    )
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    assert (str(again), again.metrics, again.settings) == (str(fit), fit.metrics, fit.settings)
    np.testing.assert_array_equal(again.idata.log_likelihood["y"], fit.idata.log_likelihood["y"])
    with pytest.raises(cs.InputError, match="keeps no guide"):
        _ = again.guide


def test_arviz_opens_the_file(fit, saved):
    opened = import_arviz().from_netcdf(saved)
    np.testing.assert_array_equal(opened.posterior["sigma"], fit.idata.posterior["sigma"])


@pytest.mark.parametrize("writer", ["arviz0", "arviz1"])
def test_version_1_files_still_predict_what_they_did(writer):
    """Never regenerate these: they stand for the files that users have."""
    fit = cs.load(STORED / f"version1-{writer}.nc")
    with xr.open_dataset(STORED / "version1-rows.nc", engine="h5netcdf") as rows:
        predicted = fit.predict(rows.load())
        for key in ("estimate", "lower", "upper"):
            np.testing.assert_allclose(predicted[key], rows[f"{writer}_{key}"], rtol=1e-7)
    assert fit.selected == ["a", "dose"] and "beta_site" in fit.idata.posterior


def test_a_version_1_file_keeps_groups_censoring_dates_and_units():
    fit = cs.load(STORED / "version1-survival.nc")
    rows = xr.load_dataset(STORED / "version1-survival-rows.nc", engine="h5netcdf")
    xr.testing.assert_allclose(
        fit.predict(rows).drop_vars("unusual"), rows[["estimate", "lower", "upper"]], rtol=1e-7
    )
    assert fit.coefficient("a").t.units == "nm" and fit.coefficient("b").day.dtype.kind == "M"
    assert "group_effect" in fit.idata.posterior and "died" in fit.idata.constant_data


@pytest.mark.parametrize("damage", ["truncated", "empty", "overwritten", "text"])
def test_a_damaged_file_gets_a_clear_error(saved, damage):
    whole, half = saved.read_bytes(), saved.stat().st_size // 2
    broken = {"truncated": whole[:half], "empty": b"", "text": b"a,b\n1,2\n"}
    saved.write_bytes(broken.get(damage, whole[:half] + bytes(64) + whole[half + 64 :]))
    with pytest.raises(cs.InputError, match="truncated, damaged or not a saved fit"):
        cs.load(saved)


def test_newer_foreign_and_absent_files_get_clear_errors(data, saved):
    with h5netcdf.File(saved, "a") as file:
        file["curvesift"].attrs["format_version"] = 99
    with pytest.raises(cs.InputError, match=r"format version 99.*Upgrade"):
        cs.load(saved)
    data.to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(cs.InputError, match="netCDF but not a saved fit"):
        cs.load(saved)
    with pytest.raises(cs.InputError, match="There is no file"):
        cs.load(saved.with_name("other.nc"))


def test_a_failed_save_leaves_the_earlier_file(fit, saved, monkeypatch):
    def run_out_of_room(self, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", run_out_of_room)
    with pytest.raises(cs.InputError, match="No space left"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
