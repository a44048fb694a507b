"""Numbers that wrap round or are on two scales, and seasons that cross New Year."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

RNG = np.random.default_rng(1)
MONTHS = ["Sep", "Oct", "Nov", "Dec", "Jan", "Feb", "Mar"]


def wide(values, stem="v", **scalars):
    ids = {"id": [f"S{i}" for i in range(len(values))]}
    return pd.DataFrame(ids | scalars).join(pd.DataFrame(values).add_prefix(f"{stem}_"))


@pytest.mark.filterwarnings("ignore:The fit found")
@pytest.mark.parametrize(("middle", "lowest"), [(180, -180), (360, 0)])
def test_an_angle_runs_on_and_new_rows_are_cut_alike(save, middle, lowest):
    angles = middle + RNG.normal(0, 8, (30, 1)) + 5 * np.sin(np.arange(12))
    y = angles.mean(axis=1) + RNG.normal(0, 0.1, 30)
    frame = wide((angles - lowest) % 360 + lowest, y=y)
    with pytest.warns(CurvesiftWarning, match="'v' jumps by 360.*types={'v': 'number'}"):
        data = cs.read(save("a.csv", frame))
    assert_allclose(data["v"], angles)
    beyond = frame[angles.min(axis=1) > middle][:1]
    predicted = cs.fit(data, "y").predict(cs.read(save("new.csv", beyond)))
    assert_allclose(predicted["estimate"], beyond["y"], atol=0.5)
    assert cs.read(save("a.csv", frame), types={"v": "number"})["v"].min() < lowest + 5


@pytest.mark.filterwarnings("ignore:The fit found")
@pytest.mark.parametrize(("middle", "lowest"), [(np.pi, -np.pi), (2 * np.pi, 0)])
@pytest.mark.parametrize("name", ["knee_rad", "phase_radians"])
def test_radians_run_on_if_the_name_says_that_they_are_radians(save, name, middle, lowest):
    angles = middle + np.linspace(-0.3, 0.3, 30)[:, None] + 0.1 * np.sin(np.arange(12))
    y = 10 * angles.mean(axis=1) + np.random.default_rng(0).normal(0, 0.02, 30)
    wrapped = np.round((angles - lowest) % (2 * np.pi) + lowest, 3)
    frame = wide(wrapped, name, y=y)
    with pytest.warns(CurvesiftWarning, match="jumps by 2 pi.*radians"):
        data = cs.read(save("a.csv", frame))
    assert_allclose(data[name], angles, atol=1e-3)
    predicted = cs.fit(data, "y").predict(cs.read(save("new.csv", frame[-1:])))
    assert_allclose(predicted["estimate"], y[-1:], atol=0.2)
    assert_allclose(cs.read(save("b.csv", wide(wrapped)))["v"], wrapped)


@pytest.mark.parametrize(
    ("name", "is_angle"),
    [("phase (rad)", True), ("heading_rad", True), ("solar_rad", False), ("spin (rad/s)", False)],
)
def test_a_scalar_is_in_radians_only_if_its_name_is_that_of_an_angle(save, name, is_angle):
    angles = np.linspace(5.5, 7, 40)
    frame = wide(np.eye(40, 5), **{name: angles % (2 * np.pi)})
    assert_allclose(cs.read(save("a.csv", frame))[name], angles if is_angle else frame[name])


def test_directions_are_averaged_round_the_circle(save):
    times = pd.date_range("2022-03-01", periods=80, freq="12h")
    wind = save("w.csv", pd.DataFrame({"time": times, "w": [350, 10] * 40}))
    counts = save("c.csv", pd.DataFrame({"date": times[20::14].date, "y": range(5)}))
    assert_allclose(cs.read(wind, counts, window="5D", types={"w": "angle"})["w"] % 360, 0)


def test_numbers_that_merely_fill_0_to_360_are_left_alone(save):
    values = RNG.uniform(0, 360, (40, 12))
    assert_allclose(cs.read(save("a.csv", wide(values)))["v"], values)
    with pytest.warns(CurvesiftWarning, match="all round the circle"):
        assert_allclose(cs.read(save("b.csv", wide(values, "wind_dir")))["wind_dir"], values)


def visits(**columns):
    return pd.DataFrame({"id": np.repeat(range(10), 4), "day": [*range(4)] * 10} | columns)


@pytest.mark.parametrize("in_pounds", [np.arange(40) < 20, np.arange(40) % 3 == 0])
def test_two_units_are_named(save, in_pounds):
    mass = np.round(RNG.normal(70, 4, 40) * np.where(in_pounds, 2.2, 1), 1)
    units = np.where(in_pounds, "lb", "kg")
    with pytest.warns(CurvesiftWarning) as caught:
        cs.read(save("a.csv", visits(mass=mass, Units=units)))
    assert any("'Units' is 'kg'" in str(w.message) and "'lb'" in str(w.message) for w in caught)
    written = [f"{number} {unit}" for number, unit in zip(mass, units, strict=True)]
    with pytest.raises(InputError, match=r"column 'mass'.* in kg, and other cells are in lb"):
        cs.read(save("b.csv", visits(mass=written)))


def test_the_units_of_a_plant_are_no_units_of_measurement(save):
    cs.read(save("a.csv", visits(flow=np.arange(40.0) ** 2, unit=["north"] * 20 + ["south"] * 20)))


def test_typed_percentages_join_fractions_above_one(save):
    with pytest.warns(CurvesiftWarning, match="'104%' was read as 1.04"):
        data = cs.read(save("a.csv", "id,y\nA,1.02\nB,104%\nC,1.07\n"))
    assert_allclose(data["y"], [1.02, 1.04, 1.07])


def test_runs_of_zeros_are_named_but_dry_days_are_not(save):
    pulse = RNG.integers(55, 110, (20, 30))
    pulse[:3, 4:12] = pulse[5, 20:] = 0
    with pytest.warns(CurvesiftWarning, match="'v' has runs of zeros in 4 rows.*missing=0"):
        cs.read(save("a.csv", wide(pulse)))
    rain = RNG.exponential(5, (20, 30)) * (RNG.random((20, 30)) < 0.55)
    cs.read(save("b.csv", wide(rain)))


def season(months):
    values = np.random.default_rng(2).normal(size=(60, 7))
    frame = pd.DataFrame(values, columns=MONTHS)[months].add_prefix("rain_")
    return frame.assign(y=values[:, 3:5].sum(axis=1) + np.sin(np.arange(60)) / 10)


def test_months_keep_the_order_of_their_columns(save):
    data = cs.read(save("a.csv", season(MONTHS)))
    assert_array_equal(data["rain_grid"], range(9, 16))
    fit = cs.fit(data, "y")
    assert "Dec to Jan" in str(fit.locate())
    by_name = cs.read(save("b.csv", season(sorted(MONTHS))))
    assert_array_equal(by_name["rain_grid"], [1, 2, 3, 9, 10, 11, 12])
    assert_allclose(fit.predict(by_name)["estimate"], fit.predict(data)["estimate"])
    sorted_fit = cs.fit(by_name, "y")
    assert_allclose(sorted_fit.predict(data)["estimate"], sorted_fit.predict(by_name)["estimate"])


def test_a_year_dates_a_response_by_its_last_day(save):
    months = pd.date_range("1990-01", "1999-12", freq="MS")
    rain = pd.DataFrame({"year": months.year, "month": months.month, "rain": np.arange(120.0)})
    rings = pd.DataFrame({"Year": range(1992, 2000), "width": RNG.normal(size=8)})
    data = cs.read(save("a.csv", rain), save("b.csv", rings), window="18M")
    assert_array_equal(data["rain"][0], range(18, 36))


def test_lines_from_a_clock_that_was_not_set_are_left_out(save):
    times = pd.date_range("2024-06-01", periods=20, freq="h").to_numpy()
    lines = pd.DataFrame({"id": np.repeat([*"ABC"], 20), "time": np.tile(times, 3), "v": range(60)})
    lines.loc[20:24, "time"] = pd.date_range("2010-01-01", periods=5, freq="h")
    with pytest.warns(CurvesiftWarning, match="Left out 5 such line.*'22'.*'26'"):
        assert cs.read(save("a.csv", lines)).sizes["time"] == 20
