"""Logs of numbered sensors, a column for each well, and several tables in one sheet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curvesift as cs
from curvesift.errors import CurvesiftWarning, InputError

RNG = np.random.default_rng(3)
WELLS = [f"{row}{column}" for row in "AB" for column in range(1, 7)]
READS = np.round(RNG.random((2, 12, 8)), 2)
MINUTES = np.arange(8) * 10
LAB = pd.DataFrame({"y": np.arange(12) / 2, "well": WELLS})


def log(stem):
    values = RNG.normal(size=(6, 12, 6)).cumsum(axis=1).reshape(72, 6) + np.array(
        [10, 80, 30, 200, 5, 60]
    )
    lines = pd.DataFrame({"batch": np.repeat(range(6), 12), "minute": [*range(12)] * 6})
    lines["y"] = lines["batch"] / 4
    return lines.join(pd.DataFrame(values, columns=[f"{stem}{i}" for i in range(1, 7)]))


@pytest.mark.parametrize("stem", ["Sensor_", "x", "TI"])
def test_numbered_sensors_are_curves_down_the_lines(save, stem):
    frame = log(stem)
    data = cs.read(save("a.csv", frame))
    assert_allclose(data[f"{stem}2"], frame[f"{stem}2"].to_numpy().reshape(6, 12))
    assert cs.read(save("a.csv", frame), scalars="minute").sizes["obs"] == 72


def test_a_log_with_no_time_needs_align(save):
    path = save("a.csv", log("tag").drop(columns="minute")[:-2])
    with pytest.warns(CurvesiftWarning, match='If they are sensors.*align="cycle"'):
        cs.read(path)
    assert cs.read(path, align="cycle")["tag1"].shape == (6, 101)
    assert cs.read(path, align="start")["tag1"].shape == (6, 12)


@pytest.mark.filterwarnings("ignore:.*repeats for")
@pytest.mark.parametrize("stem", ["h_", "channel"])
def test_repeated_curves_with_a_time_stay_curves(save, stem):
    frame = log(stem).rename(columns={"batch": "sample"})
    sizes = np.repeat(RNG.normal(size=(6, 2)), 12, axis=0)
    frame.iloc[:, 3:] = sizes @ [np.linspace(9, -9, 6), np.ones(6)] + RNG.normal(0, 0.1, (72, 6))
    assert cs.read(save("a.csv", frame))[stem.rstrip("_")].shape == (72, 6)


def test_a_rising_step_is_the_grid_beside_a_name_like_a_time(save):
    frame = log("s").iloc[:, :4].set_axis(["batch", "step", "y", "T_inlet"], axis=1)
    assert cs.read(save("a.csv", frame))["T_inlet"].dims == ("obs", "step")


def by_column(values, names=WELLS, **others):
    leading = pd.DataFrame({"Time [min]": MINUTES})
    return pd.concat([leading, pd.DataFrame(values.T, columns=names)], axis=1).assign(**others)


def by_row(values):
    rows = [["Cycle", *range(1, 9)], ["Time [min]", *MINUTES], ["Temp.", *[37] * 8]]
    rows += [[well, *own] for well, own in zip(WELLS, values, strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_a_column_for_each_well(save):
    path = save("od.csv", by_column(READS[0], photo=[f"p{i}.png" for i in range(8)]))
    assert_allclose(cs.read(path)["od"], READS[0])
    data = cs.read(path, save("lab.csv", LAB[::-1]))
    assert_array_equal(data["y"].sel(obs=WELLS), LAB["y"])


def test_columns_that_another_table_lists_are_samples_and_may_repeat(save):
    names = [*"uvwxyz"]
    lab = save("lab.csv", pd.DataFrame({"strain": names, "mass": np.arange(6) / 2}))
    assert_allclose(
        cs.read(save("od.csv", by_column(READS[0, :6], names)), lab)["od"], READS[0, :6]
    )
    with pytest.warns(CurvesiftWarning, match="repeats for 6"):
        data = cs.read(save("od.csv", by_column(READS[0], np.repeat(names, 2))), lab)
    assert_array_equal(data["mass"], np.repeat(np.arange(6) / 2, 2))


def test_days_with_a_response_are_not_turned(save):
    frame = by_column(READS[0], y=np.arange(8) / 3).rename(columns={"Time [min]": "day"})
    assert cs.read(save("a.csv", frame), scalars="day").sizes["obs"] == 8


@pytest.mark.parametrize("gap", ["\n", ""])
@pytest.mark.parametrize("write", [by_row, lambda values: by_column(values).to_csv(index=False)])
def test_titled_tables_of_one_plate_are_curves(save, write, gap):
    text = f"Reader,7\n\nAbs\n{write(READS[0])}{gap}Lum\n{write(READS[1])}\nEnd,12:00\n"
    data = cs.read(save("a.csv", text), save("lab.csv", LAB))
    assert_allclose([data["Abs"], data["Lum"]], READS)
    assert_array_equal(data["y"], LAB["y"])


@pytest.mark.parametrize("write", [by_row, lambda values: by_column(values).to_csv(index=False)])
def test_tables_with_no_titles_are_numbered(save, write):
    data = cs.read(save("a.csv", "\n".join(map(write, READS))))
    assert_allclose([data["a_1"], data["a_2"]], READS)


def test_a_trace_is_read_without_its_table_of_peaks(save):
    peaks = "No,Area,Height\n" + "".join(f"{i},{9 * i},3\n" for i in range(1, 7))
    for name, slope in zip("ABC", (1, 2, 3), strict=True):
        trace = "".join(f"{i / 10},{slope * i}\n" for i in range(50))
        path = save(f"runs/{name}.csv", f"[Peaks]\n{peaks}\n[Trace]\nPoints,50\nTime,mV\n{trace}")
    with pytest.warns(CurvesiftWarning, match="holds 2 tables.*Only the longest"):
        assert_array_equal(cs.read(path.parent)["mV"][:, -1], [49, 98, 147])


def test_unrelated_tables_are_refused_but_pasted_batches_are_not(save):
    first, second = LAB[["well", "y"]].assign(z=1.5), by_column(READS[0])
    with pytest.raises(InputError, match="holds 2 tables, from rows 1, 15"):
        cs.read(save("a.csv", f"{first.to_csv(index=False)}\n{second.to_csv(index=False)}"))
    pasted = "\n".join(part.to_csv(index=False) for part in (first[:6], first[6:]))
    assert cs.read(save("b.csv", pasted)).sizes["obs"] == 12
    with pytest.raises(InputError, match="tables side by side"):
        cs.read(save("c.csv", "id,a,,id,b\nA,1,,B,2\nB,3,,A,4\n"))


def test_unused_wells_are_no_units(save):
    frame = LAB.assign(y=LAB["y"].where(LAB.index > 1))
    assert cs.read(save("a.csv", frame)).sizes["obs"] == 12
