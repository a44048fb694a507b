"""A covariate on two axes: hours by days, with an effect in the mornings of the second week."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import curvesift as cs
from curvesift.cli import main
from curvesift.data.columns import read_column
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.terms.bases.corrected import Corrected
from curvesift.terms.bases.view import View
from curvesift.terms.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::curvesift.errors.CurvesiftWarning")

DAY, HOUR = np.arange(1.0, 16), np.arange(0.0, 24, 2)
TRUTH = np.exp(-(((DAY[:, None] - 10) / 3) ** 2) - ((HOUR - 8) / 4) ** 2) / 4
NOISE = 0.3


def integral(values):
    return np.trapezoid(np.trapezoid(values, HOUR), DAY)


def weather(seed, n=120):
    rng = np.random.default_rng(seed)
    heat, wind = 5 * gaussian_filter(rng.normal(size=(2, n, DAY.size, HOUR.size)), (0, 0, 1.5, 1.5))
    y = integral(heat * TRUTH) + NOISE * rng.normal(size=n)
    axes = {"day": DAY, "hour": HOUR}
    return cs.dataset(heat=heat + 20, wind=wind, y=y, grids={"heat": axes, "wind": axes})


def rmse(fit, new):
    return float(np.sqrt(np.mean((fit.predict(new)["estimate"] - new["y"]) ** 2)))


@pytest.fixture(scope="module")
def data():
    return weather(0)


@pytest.fixture(scope="module")
def new():
    return weather(1, 200)


@pytest.fixture(scope="module")
def fit(data):
    return cs.fit(data, "y")


def test_the_effect_is_found_along_both_axes(fit, new):
    assert fit.inclusion["heat"] > 0.99 and fit.inclusion["wind"] < 0.1
    effect = fit.coefficient("heat")
    assert effect["estimate"].dims == ("day", "hour")
    assert np.corrcoef(effect["estimate"].values.ravel(), TRUTH.ravel())[0, 1] > 0.95
    assert ((effect["lower"] <= TRUTH) & (effect["upper"] >= TRUTH)).mean() > 0.9
    assert rmse(fit, new) < 1.4 * NOISE
    assert "most clearly positive around day 10 by hour 8" in " ".join(str(fit).split())


def test_a_prediction_is_the_intercept_plus_a_double_integral(fit, new):
    parts = [
        integral(new[k].values * fit.coefficient(k)["estimate"].values) for k in fit.inclusion.index
    ]
    assert_allclose(fit.predict(new)["estimate"], fit.intercept + sum(parts), atol=1e-8)


def test_the_order_and_units_of_the_axes_change_nothing(fit, data, new):
    turned = data.transpose("hour", "obs", "day").isel(day=slice(None, None, -1))
    other = cs.fit(turned.assign_coords(hour=60 * HOUR), "y")
    assert_allclose(other.inclusion, fit.inclusion, atol=1e-6)
    effect = other.coefficient("heat")["estimate"]
    assert effect.dims == ("hour", "day")
    assert_allclose(60 * effect.values.T[::-1], fit.coefficient("heat")["estimate"], atol=1e-6)
    expected = fit.predict(new)["estimate"]
    assert_allclose(fit.predict(new.transpose("hour", "day", "obs"))["estimate"], expected)
    assert_allclose(fit.predict(new.rename(day="a").transpose(..., "a"))["estimate"], expected)
    assert_allclose(fit.predict(new.isel(obs=3))["estimate"], expected[3])
    assert_allclose(fit.predict(new.chunk(obs=50, day=4))["estimate"], expected)


def test_new_rows_on_other_grids(fit, new):
    finer = new.interp(hour=np.arange(23.0))
    assert_allclose(fit.predict(finer)["estimate"], fit.predict(new)["estimate"])
    assert rmse(fit, new.drop_sel(day=[10])) < 1.5 * NOISE
    with pytest.raises(InputError, match=r"'hour' of 'heat' runs from 0\.0 to 1320.*units"):
        fit.predict(new.assign_coords(hour=60 * HOUR))
    with pytest.raises(InputError, match="'heat' was fitted as a surface"):
        fit.predict(new.isel(hour=0))


def with_holes(data):
    """Scattered values, a whole day and a whole hour of each row, and a corner of every row."""
    rng, heat = np.random.default_rng(2), data["heat"].values.copy()
    rows = np.arange(len(heat))
    heat[rng.random(heat.shape) < 0.1] = np.nan
    heat[rows, rng.integers(DAY.size, size=rows.size)] = np.nan
    heat[rows, :, rng.integers(HOUR.size, size=rows.size)] = np.nan
    heat[:, :2, -3:] = np.nan
    return data.assign(heat=data["heat"].copy(data=heat))


def test_holes_are_reconstructed_and_the_saved_fit_does_the_same(data, new, tmp_path):
    fit, holed = cs.fit(with_holes(data), "y"), with_holes(new)
    assert rmse(fit, holed) < 1.5 * NOISE
    effect = fit.coefficient("heat")
    assert effect["lower"][:2, -3:].isnull().all() and effect["lower"].isnull().sum() == 6
    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.predict(holed), fit.predict(holed))
    xr.testing.assert_allclose(loaded.coefficient("heat"), effect)
    assert str(loaded) == str(fit)
    draws = loaded.idata.posterior["beta_heat"]
    assert draws.dims == ("chain", "draw", "day", "hour")
    assert_allclose(draws.mean(["chain", "draw"]), effect["estimate"], atol=0.02)
    assert_allclose(loaded.idata.constant_data["heat"], with_holes(data)["heat"])
    assert_allclose(loaded.idata.log_likelihood["y"], fit.idata.log_likelihood["y"], atol=1e-4)


def test_a_bend(data, new, tmp_path):
    def bent(own):
        level = own["heat"].mean(["day", "hour"]) - 20
        return own[["heat"]].assign(y=(level / level.std()) ** 2 + 0.1 * own["y"] / own["y"].std())

    fit = cs.fit(bent(data), "y", model=cs.Model(effects="flexible", transform="none"))
    assert fit.summary().loc["heat", "bend_probability"] > 0.9
    assert rmse(fit, bent(new)) < 0.85 * bent(new)["y"].std()
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(cs.load(tmp_path / "fit.nc").predict(new), fit.predict(new))


def test_the_slopes_of_corrected_scans_are_their_numerical_derivatives(data):
    column, rng = read_column(data.isel(obs=slice(5)), "heat"), np.random.default_rng(0)
    rows, points = column.values, np.arange(column.values.shape[1])
    source = Source(
        "heat", "surface", "", points, points, measured=points > 3, surface=column.surface
    )
    view = View(rng.normal(size=(points.size, 2)) * source.measured[:, None], np.zeros(2), 1e-9)
    steps = 1e-5 * np.eye(points.size)
    numerical = [(view(rows + h, source) - view(rows - h, source)).mean(0) / 2e-5 for h in steps]
    assert_allclose(Corrected.learn(view, rows, source, None).slopes, numerical, atol=1e-6)


def test_what_does_not_work_on_a_surface_says_so(fit, data):
    with pytest.raises(InputError, match=r"'heat': a surface is not searched.*fit\.plot"):
        fit.locate()
    with pytest.raises(InputError, match=r"'heat' is a surface.*data\.sel"):
        cs.fit(data, "y", keep={"heat": [(1, 5)]})
    with pytest.raises(InputError, match="'heat' cannot be periodic"):
        cs.fit(data, "y", periodic="heat")
    with pytest.warns(CurvesiftWarning, match="keep= does not cut the surface 'heat'"):
        cs.fit(data.assign(wind=data["wind"].mean("hour")), "y", keep=[(1, 5)], n_basis=4)


def test_containers(data):
    heat = data["heat"]
    frames = [own.to_pandas() for own in heat[:6]]
    xr.testing.assert_equal(cs.dataset(heat=frames)["heat"], heat[:6])
    xr.testing.assert_equal(cs.dataset(data.transpose("day", ...))["heat"], heat)
    assert cs.dataset(heat=heat.values[0], grids={"heat": (DAY, HOUR)}).sizes["obs"] == 1
    with pytest.raises(InputError, match=r"'heat' has shape .* its grids have 12 and 15 points"):
        cs.dataset(heat=heat.values, grids={"heat": (HOUR, DAY)})
    with pytest.raises(InputError, match="'heat' is a surface and needs two grids"):
        cs.dataset(heat=heat.values, grids={"heat": DAY})
    with pytest.raises(InputError, match="Row 1 of 'heat' has another index"):
        cs.dataset(heat=[frames[0], frames[1].iloc[1:]])


def test_from_a_folder_of_matrices_to_an_equation(data, new, tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output

    for name, own in (("heat", data["heat"][:40]), ("later", new["heat"][:2])):
        (tmp_path / name).mkdir()
        for i, matrix in enumerate(own):
            matrix.to_pandas().to_csv(tmp_path / name / f"s{i}.csv")
    lab = pd.DataFrame({"sample": [f"s{i}" for i in range(40)], "y": data["y"][:40]})
    lab.to_csv(tmp_path / "lab.csv", index=False)
    out, told = tmp_path / "out", tmp_path / "told.csv"
    run("fit", tmp_path / "heat", tmp_path / "lab.csv", "--response", "y", "--out", out)
    run("predict", out / "fit.nc", tmp_path / "later", "--out", told)
    equation = pd.read_csv(out / "equation.csv")
    weights = equation[1:].pivot(index="position", columns="second_position", values="weight")
    by_hand = equation["weight"][0] + np.sum(new["heat"].values[:2] * weights.values, axis=(1, 2))
    assert_allclose(pd.read_csv(told)["estimate"], by_hand, rtol=1e-6)
    assert "Where the map is brown" in (out / "report.html").read_text("utf-8")
