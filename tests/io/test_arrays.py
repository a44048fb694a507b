import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from curvesift.data import limits
from curvesift.errors import InputError
from curvesift.io.arrays import dataset

pytestmark = pytest.mark.filterwarnings("error::curvesift.CurvesiftWarning")

X = np.arange(12.0).reshape(3, 4)
Y = np.array([0.5, 1.5, 2.5])
ROWS = ["a", "b", "c"]


def grid(data, name):
    return data[data[name].dims[1]].to_numpy()


def test_arrays_become_curves_and_scalars():
    data = dataset(
        {"x": X.astype(np.float32), "z": X[:, :2].tolist()},
        y=Y,
        sex=["f", None, "m"],
        ill=[True, False, True],
        grids={"x": [9, 7, 4, 1]},
        ids=ROWS,
    )
    assert list(data) == ["x", "z", "y", "sex", "ill"]
    assert_array_equal(data["x"], X)
    assert_array_equal(grid(data, "x"), [9, 7, 4, 1])
    assert_array_equal(grid(data, "z"), [0, 1])
    assert data["sex"].isnull().to_numpy().tolist() == [False, True, False]
    assert data["ill"].dtype == bool
    assert data["y"].sel(obs="b") == 1.5


@pytest.mark.parametrize("extra", [{"y": Y}, {"grids": {"x": range(4)}}, {"ids": ROWS}])
def test_a_transposed_array_is_turned(extra):
    assert_array_equal(dataset(x=X.T, **extra)["x"], X)


def test_a_square_array_is_taken_as_given():
    assert_array_equal(dataset(x=X[:, :3], y=Y, grids={"x": [1, 2, 3]})["x"], X[:, :3])


def test_one_curve_with_its_grid_is_one_row():
    assert_array_equal(dataset(x=X[0], grids={"x": range(4)})["x"], X[:1])


def test_a_column_vector_is_a_scalar():
    assert dataset(x=X, y=Y[:, None])["y"].dims == ("obs",)


@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3],
        pd.array([1, None, 3], dtype="Int64"),
        pd.Series([1, None, 3], dtype="Float64"),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    ],
)
def test_missing_numbers_become_nan(y):
    assert_array_equal(dataset(y=y)["y"], [1, np.nan, 3])


def test_a_categorical_of_numbers_stays_a_category():
    assert dataset(dose=pd.Categorical([1, 2, 1]))["dose"].to_numpy().tolist() == ["1", "2", "1"]


@pytest.mark.parametrize(
    "columns", [[4, 6, 8, 9], ["4", "6", "8", "9"], ["t_4", "t_6", "t_8", "t_9"]]
)
def test_the_columns_of_a_frame_are_its_grid(columns):
    assert_array_equal(grid(dataset(x=pd.DataFrame(X, columns=columns)), "x"), [4, 6, 8, 9])


def test_a_grid_of_dates():
    days = pd.date_range("2024-01-01", periods=4)
    assert_array_equal(grid(dataset(x=pd.DataFrame(X, columns=days)), "x"), days)


def test_data_arrays_share_a_dimension_only_with_equal_grids():
    x = xr.DataArray(X.T, dims=("nm", "obs"), coords={"nm": [1, 2, 3, 4]})
    data = dataset(a=x, b=x, c=x.assign_coords(nm=[5, 6, 7, 8]))
    assert data["a"].dims == data["b"].dims == ("obs", "nm")
    assert_array_equal(grid(data, "c"), [5, 6, 7, 8])
    assert_array_equal(data["c"], X)


def test_irregular_rows_go_on_the_union_grid():
    data = dataset(x=[([2, 0], [5, 6]), pd.Series([7], index=[1]), ([], [])], y=Y)
    assert_array_equal(grid(data, "x"), [0, 1, 2])
    assert_array_equal(data["x"], [[6, np.nan, 5], [np.nan, 7, np.nan], [np.nan] * 3])


def test_a_union_grid_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 8)
    with pytest.raises(InputError, match="Round or bin"):
        dataset(x=[([i], [1.0]) for i in range(3)])


def test_indexes_are_aligned():
    data = dataset(x=pd.DataFrame(X, index=ROWS), y=pd.Series(Y, index=ROWS)[::-1])
    assert_array_equal(data["y"], Y)
    assert list(data.indexes["obs"]) == ROWS


def test_ids_that_are_the_index_in_another_order_keep_their_rows():
    data = dataset(y=pd.Series(Y, index=ROWS), ids=ROWS[::-1])
    assert data["y"].sel(obs="a") == Y[0]


def test_a_wide_frame_is_understood_as_a_file_is():
    frame = pd.DataFrame(X, columns=[f"t_{i}" for i in range(4)]).assign(subject=ROWS)
    data = dataset(frame[::-1], y=pd.Series(Y))
    assert list(data) == ["t", "y"]
    assert_array_equal(data["t"].sel(obs=ROWS), X)
    assert_array_equal(data["y"].sel(obs=ROWS), Y)


def test_a_long_frame_is_understood_as_a_file_is():
    frame = pd.DataFrame({"id": np.repeat(ROWS, 4), "day": [1, 2, 3, 4] * 3, "x": X.ravel()})
    assert_array_equal(dataset(frame)["x"], X)
    assert_array_equal(dataset(frame.set_index(["id", "day"]))["x"], X)


def test_labels_are_not_covariates():
    data = dataset(y=Y, patient=[7, 8, 9], seen=pd.date_range("2024-01-01", periods=3))
    assert list(data) == ["y"]
    assert list(data.indexes["obs"]) == [7, 8, 9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no variables"),
        ({"y": []}, "no rows"),
        ({"y": 3.0}, "'y' must hold"),
        ({"x": X, "y": [1, 2]}, r"'x' has shape \(3, 4\), but 'y' has 2 rows"),
        ({"x": X, "ids": ["a", "b"]}, "'x' has shape"),
        ({"x": X, "grids": {"x": [1, 2]}}, "'x' has shape .* grid has 2"),
        ({"x": X, "grids": {"x": [1, 2, 2, 3]}}, "repeats a point"),
        ({"x": X, "grids": {"x": [1, 2, np.nan, 3]}}, "missing or infinite"),
        ({"x": X, "grids": {"X": range(4)}}, "Did you mean 'x'"),
        ({"x": X[None, None]}, "'x' has shape"),
        ({"x": X[:, :0]}, "no points"),
        ({"x": [[1, [2, 3]], [1, 2]]}, "flat list"),
        ({"x": X * 1j}, "real numbers"),
        ({"x": [[1, 2], [3]]}, "differ in length"),
        ({"x": [[1, "high"], [3, 4]]}, "'x' must hold numbers.*high"),
        ({"x": [([1, 2], [3])]}, "Row 0 of 'x'"),
        ({"x": pd.DataFrame(X, columns=list("abcd"))}, "grid of 'x'"),
        ({"y": [1.0, "oops", 2.0]}, "'y' mixes types.*oops"),
        ({"obs": Y}, "needed for a dimension"),
        ({"y": pd.Series(Y), "z": pd.Series(Y, index=ROWS)}, "hold different rows"),
        ({"y": pd.Series(Y), "z": pd.Series(Y)[::-1], "x": X}, "which order 'x' has"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        dataset(**arguments)
