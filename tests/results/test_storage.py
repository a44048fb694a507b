import gc
import io
import pickle
import sys
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from support import small_data

import curvesift as cs
from curvesift.results.arviz.groups import import_arviz
from curvesift.results.fit import result_of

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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "roles"),
    [
        ("gaussian", {"weights": "w", "order": "obs"}),
        ("gaussian", {"order": "dose"}),
        ("poisson", {"exposure": "w", "group": "sigma"}),
        ("lognormal", {"event": "died"}),
    ],
)
def test_a_large_fit_rebuilds_what_its_file_lacks(tmp_path, family, roles):
    data, rows = small_data(n=1200).interp(t=np.linspace(0, 1, 5100)), np.arange(1200)
    data = data.assign(
        y=(abs(data.y).round() + 1).where(rows % 9 > 0),
        a=data.a.where((data.t < 0.9) | (data.obs > 5)),
        w=("obs", 1.0 + rows % 3),
        died=("obs", rows % 4 > 0),
        sigma=("obs", rows % 5),
        site=("obs", np.array(["x", "y", None, "z"] * 300)),
    ).isel(t=slice(None, None, -1))
    options = {"n_basis": 4, "method": cs.VEM(draws=10), "covariates": ["a", "dose"]}
    model = cs.Model(family=family, shape="smooth")
    fit = cs.fit(data, "y", always="site", model=model, **options, **roles)
    fit.save(tmp_path / "fit.nc")
    cs.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert not {"log_likelihood", "posterior_predictive"} & set(file)
        assert "beta_a" not in file["posterior"] and "beta_dose" in file["posterior"]
    assert "no finding: site" in str(cs.load(tmp_path / "fit.nc"))
    loaded = pickle.loads(pickle.dumps(cs.load(tmp_path / "fit.nc"))).idata
    for name in ("posterior", "posterior_predictive", "log_likelihood", "constant_data"):
        ours, theirs = (xr.Dataset(dict(each[name].data_vars)) for each in (loaded, fit.idata))
        xr.testing.assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.slow
def test_what_cannot_be_rebuilt_stays_in_the_file(tmp_path):
    def laplace_noise(design, y=None):
        scale = numpyro.sample("scale", dist.HalfNormal(design.response_sd))
        numpyro.sample("y", dist.Laplace(cs.Model().predictor(design, scale), scale), obs=y)

    fit = cs.fit(small_data(n=1200), "y", model=laplace_noise, n_basis=4, method=cs.VEM(draws=10))
    fit.save(tmp_path / "fit.nc")
    assert hasattr(cs.load(tmp_path / "fit.nc").idata, "log_likelihood")


def test_large_draws_are_rounded_far_below_their_spread(tmp_path):
    data = small_data(n=300).interp(t=np.linspace(0, 1, 300))
    fit = cs.fit(data.assign(y=data.y + 1e9), "y", n_basis=4)
    fit.save(tmp_path / "rounded.nc")
    with h5py.File(tmp_path / "rounded.nc") as file:
        stored = file["log_likelihood/y"]
        assert stored.id.get_storage_size() < 0.6 * stored.nbytes
    loaded = cs.load(tmp_path / "rounded.nc").idata
    for group, name in (
        ("posterior_predictive", "y"),
        ("log_likelihood", "y"),
        ("posterior", "beta_b"),
    ):
        found, wanted = loaded[group][name], fit.idata[group][name]
        assert (abs(found - wanted) <= 1e-4 * wanted.std(["chain", "draw"])).all()


def test_arviz_opens_the_file(fit, saved):
    opened = import_arviz().from_netcdf(saved)
    np.testing.assert_array_equal(opened.posterior["sigma"], fit.idata.posterior["sigma"])
    np.testing.assert_array_equal(opened.log_likelihood["y"], fit.idata.log_likelihood["y"])
    assert "beta_b" in opened.posterior and "y" in opened.posterior_predictive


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
        fit.predict(rows).reset_coords(["distance", "unusual", "unusual_in"], drop=True),
        rows[["estimate", "lower", "upper"]],
        rtol=1e-7,
    )
    assert fit.coefficient("a").t.units == "nm" and fit.coefficient("b").day.dtype.kind == "M"
    assert "group_effect" in fit.idata.posterior and "died" in fit.idata.constant_data


@pytest.mark.parametrize("name", ["flexible", "counts"])
def test_version_2_files_still_predict_and_locate_what_they_did(name, tmp_path):
    """Between them: bends, corrected scatter, replicates, order, weights, groups and validation."""
    fit = cs.load(STORED / f"version2-{name}.nc")
    rows = xr.load_dataset(STORED / "version2-rows.nc", engine="h5netcdf")
    predicted = fit.predict(rows)
    for key in ("estimate", "unusual"):
        np.testing.assert_allclose(predicted[key], rows[f"{name}_{key}"], rtol=1e-6)
    # The release that wrote them did not widen the interval of an unusual row.
    unusual = predicted["unusual"].values
    for key, outward in (("lower", -1), ("upper", 1)):
        now, then = predicted[key].values, rows[f"{name}_{key}"].values
        np.testing.assert_allclose(now[~unusual], then[~unusual], rtol=1e-6)
        assert (outward * (now - then)[unusual] >= 0).all()
    stretches = fit.locate().stretches[["start", "end", "probability"]]
    np.testing.assert_allclose(stretches.to_numpy(float), rows[f"{name}_stretches"], atol=1e-3)
    assert "5-fold" in str(fit) and len(fit.checks) == 7 and "beta_a" in fit.idata.posterior
    fit.report(tmp_path / "report.html")


@pytest.mark.parametrize("name", ["flexible", "classes"])
def test_version_3_files_still_predict_what_they_did(name, tmp_path):
    """Between them: an interaction, a rhythm, a surface, a transform, batches, time and classes."""
    fit = cs.load(STORED / f"version3-{name}.nc")
    rows = xr.load_dataset(STORED / "version3-rows.nc", engine="h5netcdf")
    predicted = fit.predict(rows)
    for key in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(predicted[key], rows[f"{name}_{key}"], rtol=1e-6)
    assert "beta_dose" in fit.idata.posterior
    fit.report(tmp_path / "report.html")


@pytest.mark.parametrize("name", ["seasons", "trials"])
def test_version_4_files_still_answer_what_they_did(name, tmp_path):
    """Between them: a season, a place, uneven noise, a treatment, trials and missing values."""
    fit = cs.load(STORED / f"version4-{name}.nc")
    rows = xr.load_dataset(STORED / "version4-rows.nc", engine="h5netcdf")
    predicted = fit.predict(rows)
    for key in ("estimate", "lower", "upper", "distance"):
        np.testing.assert_allclose(predicted[key], rows[f"{name}_{key}"], rtol=1e-6)
    np.testing.assert_allclose(fit.summary()["ruled_out"], rows[f"{name}_ruled_out"], rtol=1e-6)
    assert "beta_dose" in fit.idata.posterior
    fit.report(tmp_path / "report.html")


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


def test_damage_to_text_is_found_too(saved):
    whole = saved.read_bytes()
    assert b"dose\0" in whole
    saved.write_bytes(whole.replace(b"dose\0", b"nose\0", 1))
    with pytest.raises(cs.InputError, match="damaged"):
        cs.load(saved)


def test_coordinates_have_checksums_that_any_reader_checks(saved):
    with h5py.File(saved) as file:
        names = ("posterior/t", "posterior/draw", "constant_data/t", "observed_data/obs")
        assert all(file[name].fletcher32 for name in (*names, "posterior/sigma"))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("place", [60, 100, 200])
def test_a_damaged_file_of_version_1_prints_no_traceback(tmp_path, place):
    whole = (STORED / "version1-arviz0.nc").read_bytes()
    (tmp_path / "fit.nc").write_bytes(whole[:place] + b"\xff" * 8 + whole[place + 8 :])
    with pytest.raises(cs.InputError, match="damaged"):
        cs.load(tmp_path / "fit.nc")
    gc.collect(1)


@pytest.mark.parametrize("unit", ["hours since start", "days since 2020-01-01", "hours"])
@pytest.mark.slow
def test_a_grid_with_a_unit_of_time_stays_numbers(data, tmp_path, unit):
    timed = data.assign_coords(t=data.t.assign_attrs(units=unit))
    timed["b"] = ("obs", "lag"), data.b.values
    timed["lag"] = pd.to_timedelta(np.arange(21), "h")
    fit = cs.fit(timed, "y", n_basis=4, method=cs.VEM(draws=10))
    fit.save(tmp_path / "fit.nc")
    posterior = cs.load(tmp_path / "fit.nc").idata.posterior
    xr.testing.assert_identical(posterior["t"], timed.t)
    xr.testing.assert_equal(posterior["lag"], timed.lag)
    assert "beta_a" in import_arviz().from_netcdf(tmp_path / "fit.nc").posterior


def test_print_survives_a_narrow_console(data, monkeypatch):
    fit = cs.fit(data.rename(dose="剂量é"), "y", n_basis=4, method=cs.VEM(draws=10))
    assert "剂量é" in str(fit)
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(fit)
    assert "\\u5242\\u91cfé" in console.buffer.getvalue().decode("cp1252")


def test_how_the_files_were_read_is_kept(data, tmp_path):
    cs.fit(data[["dose", "y"]].assign_attrs(reading='{"missing": [-9]}'), "y").save(
        tmp_path / "fit.nc"
    )
    assert result_of(cs.load(tmp_path)).design.reading == '{"missing": [-9]}'
    assert result_of(cs.load(STORED / "version2-counts.nc")).design.reading == ""
