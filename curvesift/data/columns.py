"""Read one variable of an xarray Dataset as a checked covariate, called a `Column`.

A Dataset has its rows along the dimension "obs". A variable on that dimension alone is a scalar if
it is numeric, and otherwise a factor. With one more dimension (its grid) it is a curve, and with
two it is a surface. `read_column` decides which, sorts the grid, and refuses what cannot be used
with a message that says how to mend it. `table.py` calls it for the fitted rows, and prediction for
new ones. A column still has its missing values, which `terms/` fills later.

The file also names the marks that the file readers in `io/` leave on a Dataset's variables.
"""

import unicodedata
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import circles, limits
from curvesift.data.dates import clock_times
from curvesift.data.surfaces import SurfaceAxis, SurfaceGrid
from curvesift.errors import InputError, unknown_name

OBS = "obs"
Kind = Literal["curve", "surface", "scalar", "factor"]
# How many grids each kind lies on.
N_GRIDS = {"curve": 1, "surface": 2, "scalar": 0, "factor": 0}
# The attribute that says where a file had a cell that is no number. The cell itself is infinite,
# so that it is refused even if the attribute gets lost.
FAULT = "fault"
# The key in a curve's `encoding`, xarray's place for how it was stored, if it had no name there.
NAMELESS = "nameless"
# The key in a scalar's `encoding` for its `Visits`, if it came from a long table.
VISITS = "visits"
# The key in a scalar's `encoding` for the other reading of its values: how numbers were written,
# such as {"10": "10 mg"}, or which numbers its categories could be.
SPELLINGS = "spellings"
# The attribute that makes text a factor, even if all of it looks like numbers.
FACTOR = "factor"


@dataclass(frozen=True)
class Visits:
    """When each sample of a long table was measured, kept for a column that was read as a scalar.

    In a few new rows a curve may have one value for each sample, and so look like a scalar. With
    this record, prediction can make it a curve again.

    Attributes:
        id_name: the variable that identifies samples.
        dimension, unit: the name and the unit of the table's time.
        places: the times of the visits, indexed by id.
    """

    id_name: str
    dimension: str
    unit: str
    places: pd.Series


@dataclass(frozen=True)
class Column:
    """One covariate's checked values.

    Attributes:
        values: (row,) numbers or labels for a scalar or a factor, and (row, point) numbers for a
            curve or a surface. The latter may be a Dask array.
        dimension, grid, unit: a curve's grid: its name, its ascending points and their unit.
        user_order: the indices that put the grid back in the order that it came in.
        is_absent: whether it only stands in for a covariate that new data lacks.
        is_nameless: whether it was named after its file, for want of a name of its own.
        surface: the two grids of a surface, in the place of `grid`.
    """

    name: str
    kind: Kind
    values: Any
    dimension: str = ""
    grid: np.ndarray | None = None
    user_order: np.ndarray | None = None
    unit: str = ""
    is_absent: bool = False
    is_nameless: bool = False
    surface: SurfaceGrid | None = None

    @property
    def has_points(self) -> bool:
        """Whether it is a curve or a surface."""
        return N_GRIDS[self.kind] > 0

    def place(self, point: int) -> str:
        """Returns where the point with this index lies on the grid, as text for a message."""
        if self.surface:
            return self.surface.place(point)
        return "" if self.grid is None else str(self.grid[point])

    def variable(self) -> xr.DataArray:
        """Returns the xarray variable that `read_column` would read as this column again."""
        if self.surface is None:
            grid = {} if self.grid is None else {self.dimension: self.grid}
            attrs = {FACTOR: "yes"} if self.kind == "factor" else {}
            return xr.DataArray(self.values, grid, (OBS, *grid), attrs=attrs)
        axes = {axis.dimension: axis.grid for axis in self.surface.axes}
        return xr.DataArray(self.values.reshape(-1, *self.surface.shape), axes, (OBS, *axes))

    @property
    def is_lazy(self) -> bool:
        """Whether its values are a Dask array."""
        return not isinstance(self.values, np.ndarray)

    def rows(self, index: Any) -> "Column":
        return replace(self, values=self.values[index])


def check_dataset(data: object) -> xr.Dataset:
    """Return `data` if it is a Dataset with rows along `obs`."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"The data must be an xarray.Dataset, not {type(data).__name__}. "
            "Make one with cs.dataset(...) or cs.read(...)."
        )
    if OBS not in data.dims:
        raise InputError(
            f"The data has no dimension named {OBS!r}, only {list(data.dims)}. "
            f"Rename the one that runs over samples: data.rename({{'sample': {OBS!r}}})."
        )
    limits.refuse_above(data.sizes[OBS], limits.MAX_ROWS, "rows", "Fit a sample of them.")
    return data


def variable(data: xr.Dataset, name: str, role: str) -> xr.Variable:
    """Returns the named variable, or refuses an unknown name. `role` is for the message.

    It is no DataArray, since making one takes longer the more variables the Dataset has.
    """
    if name == OBS:
        return data[OBS].variable
    if not isinstance(name, str) or name not in data.variables:
        raise unknown_name(name, data.data_vars, role)
    return data.variables[name]


def plain_values(array: xr.Variable, is_grid: bool = False) -> np.ndarray:
    """Returns the values in NumPy, with times of a zone on its own clock, as `cs.read` has them.

    A grid cannot hold twice the hour that repeats in autumn, so it keeps its first time's offset.
    """
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return clock_times(pd.Series(array.to_index()), in_one_zone=is_grid)
    return np.asarray(array.values)


def fault_of(array: xr.Variable | xr.DataArray) -> str | None:
    """Returns the reader's message about a cell that was no number, if that cell is still there."""
    if FAULT in array.attrs and array.dtype.kind == "f" and np.isinf(array.values).any():
        return str(array.attrs[FAULT])
    return None


def is_nameless(curve: xr.Variable | xr.DataArray) -> bool:
    """Whether the curve was named after its file, for want of a name of its own."""
    return bool(curve.encoding.get(NAMELESS))


def plain_spelling(label: object) -> str:
    """Returns a category without what typists vary: case, width, spaces and a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split()).rstrip(".。 ")


def one_per_row(data: xr.Dataset, name: str, role: str) -> pd.Series:
    """Returns the values of a variable that must have one value in each row, with text trimmed.

    A response that holds dates comes as days of the year.
    """
    array = variable(data, name, role)
    if array.dims != (OBS,):
        raise InputError(
            f"The {role} {name!r} must have one value per row, but its dimensions are "
            f"{array.dims}. Choose a variable on {OBS!r} alone; for a long table, pass id= with "
            "the columns within which it is constant."
        )
    if fault := fault_of(array):
        raise InputError(fault)
    values = pd.Series(np.array(plain_values(array)))
    if values.dtype.kind in "OSUT":
        values = values.astype(object).map(_tidy_text).infer_objects()
    return circles.as_days_of_year(values, name) if role == "response" else values


def _tidy_text(value: object) -> object:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return (value.strip() or None) if isinstance(value, str) else value


def as_numbers(values: pd.Series, name: str, role: str) -> np.ndarray:
    """Returns floats with NaN for missing values. Text and infinities are refused."""
    if values.dtype.kind in "Mmc":
        raise InputError(
            f"The {role} {name!r} has type {values.dtype}. Convert it to real numbers, "
            "such as days since the start."
        )
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = np.flatnonzero(np.isinf(numbers) | (np.isnan(numbers) & values.notna().to_numpy()))
    if wrong.size:
        value = values.iloc[wrong[0]]
        problem = "infinite" if np.isinf(numbers[wrong[0]]) else "not numeric"
        raise InputError(
            f"The {role} {name!r} is {problem} in row {wrong[0]} ({str(value)!r}). "
            "Correct the value, or mark it as missing with NaN."
        )
    return numbers


def as_labels(values: pd.Series) -> np.ndarray:
    """Returns text labels with None for missing values. 3 and 3.0 are the same label."""
    codes, levels = pd.factorize(values)
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
    return np.array([*map(str, whole), None], dtype=object)[codes]


def read_column(data: xr.Dataset, name: str, kind: Kind | None = None) -> Column:
    """Returns the named covariate. For new rows, `kind` is the kind that it had in the fit."""
    array = variable(data, name, "covariate")
    if OBS not in array.dims or array.ndim > 3:
        raise InputError(
            f"The covariate {name!r} has dimensions {dict(array.sizes)}. A scalar lies on "
            f"{OBS!r} alone, a curve on {OBS!r} and one grid, and a surface on {OBS!r} and two: "
            "reshape it, or leave it out with covariates=."
        )
    if kind is not None and N_GRIDS[kind] != array.ndim - 1:
        raise InputError(
            f"{name!r} was fitted as a {kind}, but here its dimensions are {array.dims}. "
            "Give it the layout it had in the fit."
        )
    if array.ndim > 1:
        return _read_points(data, name, array.transpose(OBS, ...))
    if fault := fault_of(array):
        raise InputError(f"{fault} Or leave the column out with exclude={[name]}.")
    values = one_per_row(data, name, "covariate")
    if FAULT in array.attrs and values.dtype.kind in "OUT" and kind != "factor":
        # The reader leaves numbers as text if some are bounds, such as <1.5.
        if pd.to_numeric(values, errors="coerce").count() < values.count():
            raise InputError(f"{array.attrs[FAULT]} Or leave the column out with exclude={[name]}.")
        kind = "scalar"
    declared = isinstance(array.dtype, pd.CategoricalDtype) or FACTOR in array.attrs
    if kind == "factor" or (kind is None and (declared or _is_categorical(values))):
        return Column(name, "factor", as_labels(values))
    return Column(name, "scalar", as_numbers(values, name, "covariate"))


def _is_categorical(values: pd.Series) -> bool:
    """Whether values are categories: text that is not mostly numbers."""
    if values.dtype.kind not in "OSUT":
        return False
    levels = pd.Series(values.dropna().unique(), dtype=object)
    # Many different numbers beside a stray word are a measurement with a typo, not categories.
    numeric = pd.to_numeric(levels, errors="coerce").notna()
    measured = numeric.sum() > 10 and numeric.mean() > 0.5
    return not measured and any(isinstance(level, str) for level in levels)


def _read_points(data: xr.Dataset, name: str, array: xr.Variable) -> Column:
    """Returns the column of a curve or a surface, with its points in ascending order."""
    kind: Kind = "curve" if array.ndim == 2 else "surface"
    if fault := fault_of(array):
        raise InputError(f"{fault} Or leave the {kind} out with exclude={[name]}.")
    count = int(np.prod(array.shape[1:]))
    limits.refuse_above(count, limits.MAX_GRID_POINTS, f"grid points in {name!r}", "Thin the grid.")
    axes = [_read_axis(data, name, str(dimension)) for dimension in array.dims[1:]]
    surface = SurfaceGrid.of(*axes) if kind == "surface" else None
    values: Any = array.data if array.chunks else np.asarray(array.values)
    if surface:
        values = (values.rechunk({1: -1, 2: -1}) if array.chunks else values).reshape(-1, count)
    if values.dtype.kind not in "biuf":
        values = _numeric_curve(name, np.asarray(values))
    order = np.argsort((surface or axes[0]).user_order, axis=None)
    if (np.diff(order) < 0).any():
        values = values[:, order]
    if surface:
        return Column(name, kind, values, is_nameless=is_nameless(array), surface=surface)
    return Column(name, kind, values, *axes[0], is_nameless=is_nameless(array))


def _read_axis(data: xr.Dataset, name: str, dimension: str) -> SurfaceAxis:
    """Returns one grid of the covariate `name`. Without coordinates its points are 0, 1, 2, ..."""
    positions = data.variables.get(dimension)
    given = np.arange(data.sizes[dimension]) if positions is None else plain_values(positions, True)
    grid = _read_grid(name, dimension, np.array(given))
    order = np.argsort(grid)
    unit = "" if positions is None or grid.dtype.kind in "Mm" else unit_of(positions)
    return SurfaceAxis(dimension, grid[order], np.argsort(order), unit)


def grid_name(curve: str) -> str:
    """Returns the name for the dimension of a curve whose grid came without one."""
    return f"{curve}_grid"


def unit_of(grid: xr.Variable | xr.DataArray) -> str:
    return str(grid.attrs.get("units", ""))


def unit_attrs(unit: str) -> dict[str, str]:
    return {"units": unit} if unit else {}


def _read_grid(name: str, dimension: str, grid: np.ndarray) -> np.ndarray:
    """Returns the grid as numbers, dates or durations. Missing or repeated points are refused."""
    if grid.dtype.kind not in "iufMm":
        try:
            grid = grid.astype(float)
        except (TypeError, ValueError):
            raise InputError(
                f"The grid {dimension!r} of {name!r} is not numeric: it starts with "
                f"{str(grid[0])!r}. Give it numbers or numpy datetimes with assign_coords."
            ) from None
    if grid.size == 0 or not np.isfinite(grid).all():
        raise InputError(
            f"The grid {dimension!r} of {name!r} is empty or has a missing or infinite "
            "position. Give every point a position."
        )
    ordered = np.sort(grid)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeated.size:
        raise InputError(
            f"The grid {dimension!r} of {name!r} repeats {repeated[0]}. "
            "Average the repeats or keep one of them."
        )
    return grid


def _numeric_curve(name: str, values: np.ndarray) -> np.ndarray:
    points = [as_numbers(pd.Series(point), name, "curve") for point in values.T]
    return np.stack(points, axis=1)
