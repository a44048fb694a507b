"""Predicting new rows that come in another form than the fitted ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.results.fit import result_of
from curvesift.results.prediction.new_rows import read_covariates
from curvesift.terms import source as source_module

RNG = np.random.default_rng(0)
GRID = 1000.0 + 10 * np.arange(12)
CURVES = RNG.normal(size=(40, 12)).cumsum(axis=1)
Y = CURVES[:, 3:6].mean(axis=1) + 0.05 * RNG.normal(size=40)


def matrix(path, grid=GRID, rows=slice(3), **scalars):
    pd.DataFrame(CURVES, columns=grid).assign(**scalars)[rows].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    data = cs.read(matrix(tmp_path_factory.mktemp("c") / "calibration.csv", rows=slice(40), y=Y))
    fit = cs.fit(data, "y")
    return fit, fit.predict(data).estimate[:3]


@pytest.mark.filterwarnings("error::curvesift.errors.CurvesiftWarning")
@pytest.mark.parametrize("shift", [0, 0.03, -0.5])
def test_a_nameless_curve_is_matched_by_its_grid(calibration, tmp_path, shift):
    fit, expected = calibration
    assert_allclose(
        fit.predict(cs.read(matrix(tmp_path / "b.csv", GRID + shift))).estimate, expected
    )


def test_a_curve_on_another_range_is_not_matched(calibration, tmp_path):
    with pytest.warns(CurvesiftWarning, match="runs from 1.0"), pytest.raises(InputError):
        calibration[0].predict(cs.read(matrix(tmp_path / "b.csv", GRID / 1000)))


def test_curves_with_names_are_never_taken_for_each_other(tmp_path):
    grids = {"temp": GRID, "rain": GRID}
    fit = cs.fit(cs.dataset(temp=CURVES, rain=CURVES[::-1], y=Y, grids=grids), "y")
    with pytest.raises(InputError, match="lacks"):
        fit.predict(cs.dataset(wind=CURVES, rain=CURVES, grids={"wind": GRID, "rain": GRID}))
    with pytest.raises(InputError, match="Name each file"):
        fit.predict(cs.read(matrix(tmp_path / "a.csv"), matrix(tmp_path / "b.csv")))
    named = cs.read(matrix(tmp_path / "rain_new.csv"), matrix(tmp_path / "new_temp.csv"))
    assert_allclose(fit.predict(named).estimate, Y[:3], atol=0.3)


def test_only_a_dispensable_covariate_may_be_absent():
    data = cs.dataset(a=CURVES, b=CURVES[::-1], z=Y[::-1], y=Y)
    sources = result_of(cs.fit(data, "y")).design.sources
    with pytest.warns(CurvesiftWarning, match="lacks 'b', 'z'"):
        columns = read_covariates(sources, data[["a"]], ["b", "z"])
    for source, column in zip(sources[1:], columns[1:], strict=True):
        assert_allclose(source.features(column) - source.mean, 0)
    with pytest.raises(InputError, match="lacks 'b',"):
        read_covariates(sources, data[["a"]], ["z"])


def seasons(rows, first="12-26", skip=0):
    starts = [pd.Timestamp(f"{1980 + row}-{first}") for row in rows]
    days = [pd.date_range(start, periods=12) for start in starts]
    return [(d[skip:], CURVES[row, skip:]) for d, row in zip(days, rows, strict=True)]


@pytest.mark.parametrize("align", ["year", "start"])
def test_new_dates_are_aligned_as_the_fitted_ones(align, tmp_path):
    data = cs.dataset(temp=seasons(range(40)), y=Y, align=align)
    cs.fit(data, "y").save(tmp_path / "fit.nc")
    fit = cs.load(tmp_path / "fit.nc")
    expected = fit.predict(data).estimate
    assert_allclose(fit.predict(cs.dataset(temp=seasons([7]))).estimate, expected[7])
    with pytest.raises(InputError, match=f'align="{align}"'):
        fit.predict(cs.dataset(temp=seasons([1, 2]), align="day"))
    if align == "year":
        january = cs.dataset(temp=seasons([1, 2], skip=6))
        cut = data.isel(obs=[1, 2], temp_grid=slice(6, None))
        assert_allclose(fit.predict(january).estimate, fit.predict(cut).estimate)


@pytest.mark.parametrize(("align", "rows"), [("year", [3, 4]), ("start", [3])])
def test_a_record_without_an_id_is_not_a_sample_for_each_line(align, rows):
    data = cs.dataset(temp=seasons(range(40)), y=Y, align=align).rename(temp_grid="date")
    fit = cs.fit(data, "y")
    dates, values = map(np.concatenate, zip(*seasons(rows), strict=True))
    with pytest.warns(CurvesiftWarning, match="have no id"):
        predicted = fit.predict(cs.dataset(pd.DataFrame({"date": dates, "temp": values})))
    assert_allclose(predicted.estimate, fit.predict(data).estimate[rows])


def test_curves_that_end_early_are_reported_and_scattered_holes_are_not():
    short, holed = CURVES.copy(), CURVES.copy()
    short[:10, 7:], holed[np.arange(12), np.arange(12)] = np.nan, np.nan
    said = " ".join(cs.fit(cs.dataset(short=short, holed=holed, y=Y), "y").warnings)
    assert "'short' ends earlier in 25% of the rows" in said and "'holed' ends" not in said


def test_a_fit_reconstructs_its_holes_once(monkeypatch):
    sizes, real = [], source_module.reconstruct_at

    def counted(model, points, given, curves, wanted):
        sizes.append(len(curves))
        return real(model, points, given, curves, wanted)

    monkeypatch.setattr(source_module, "reconstruct_at", counted)
    holed = CURVES.copy()
    holed[[3, 8], [2, 5]] = np.nan
    cs.fit(cs.dataset(holed=holed, y=Y), "y")
    assert sizes == [2]


def test_a_curve_that_does_not_vary_in_the_new_rows_is_still_a_curve(tmp_path):
    chol = CURVES[::-1].copy()
    chol[0], chol[1] = np.where(GRID == 1030, 2.5, np.nan), 1.5
    lines = {"patient": np.repeat(range(40), 12), "day": np.tile(GRID, 40)}
    visits = pd.DataFrame(lines | {"bili": CURVES.ravel(), "chol": chol.ravel()})
    patients = pd.DataFrame({"patient": range(40), "y": Y + CURVES[::-1, 8]})
    paths = [tmp_path / name for name in ("visits.csv", "patients.csv")]
    visits.to_csv(paths[0], index=False)
    patients.to_csv(paths[1], index=False)
    fit = cs.fit(data := cs.read(*paths), "y")
    visits[:24].to_csv(paths[0], index=False)
    new = cs.read(*paths[::-1])
    assert new["chol"].ndim == 1 and fit.inclusion["chol"] > 0.9
    assert_allclose(fit.predict(new.isel(obs=[1, 0])).estimate, fit.predict(data).estimate[[1, 0]])


@pytest.mark.parametrize("kept", [slice(5), slice(7, None)])
def test_new_rows_that_cover_part_of_the_range_are_reported(calibration, kept, recwarn):
    fit, _ = calibration
    fit.predict(cs.dataset(calibration=CURVES[:3, ::3], grids={"calibration": GRID[::3]}))
    assert not [w for w in recwarn if "only part" in str(w.message)]
    with pytest.warns(CurvesiftWarning, match="3 of the 3 new rows cover only part"):
        fit.predict(cs.dataset(calibration=CURVES[:3, kept], grids={"calibration": GRID[kept]}))
