"""Reading a data frame's columns in the same way for any of its rows, as scikit-learn needs.

`cs.dataset` tells what a column is from its values: among a few rows "01" is a number, and among
all it is a category beside "A". So the kinds are settled once, on the rows that are fitted.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, as_labels
from curvesift.io.arrays import dataset
from curvesift.io.tables import cells

_YEAR_NAMES = ("year", "yr")
# Named as an id is, so that no other column is taken for the id.
_ROW = "(row) id"


class ColumnKinds(NamedTuple):
    """The columns that are numbers as they stand, and the values that each one of text had."""

    numbers: list[str]
    texts: dict[str, set[str]]


def with_years_as_labels(table: pd.DataFrame, data: xr.Dataset) -> xr.Dataset:
    """Make calendar years labels, so that they have that role even in a fold that lacks some."""
    return data.set_coords([n for n in table if _is_flat(data, n) and _is_year(n, table[n])])


def kinds_of(table: pd.DataFrame, data: xr.Dataset) -> ColumnKinds:
    """Return the kinds of the columns of `table`, which was read as `data`."""
    flat = [name for name in table if name != OBS and _is_flat(data, name)]
    texts = {
        name: set(pd.Series(data[name].values).dropna())
        for name in flat
        if data[name].dtype.kind in "OUT"
    }
    numbers = [name for name in flat if name not in texts and table[name].dtype.kind in "biuf"]
    return ColumnKinds(numbers, texts)


def read_as(kinds: ColumnKinds, table: pd.DataFrame) -> xr.Dataset:
    """Read new rows by the fitted `kinds`. Only curves, dates and numbers in text are parsed."""
    own = {name: _as_text(table[name], known) for name, known in kinds.texts.items()}
    for name in kinds.numbers:
        if table[name].dtype.kind in "biuf":
            own[name] = table[name].to_numpy(dtype=float, na_value=np.nan)
    rest = table.drop(columns=list(own))
    data = xr.Dataset() if rest.columns.empty else _parsed(rest)
    return data.assign({name: (OBS, values) for name, values in own.items()})


def _as_text(column: pd.Series, known: set[str]) -> np.ndarray:
    """Return categories spelt as the `known` ones are, with None where they are missing."""
    written = column.astype(object).map(lambda cell: str(cell).strip())
    # A category that was "1" may come as 1.0, from a column of numbers with a gap.
    text = pd.Series(np.where(written.isin(known), written, as_labels(column)), dtype=object)
    text = text.mask(column.isna().to_numpy(), None)
    unseen = set(text.dropna()) - known
    missing = [cell for cell in unseen if cell.casefold() in cells.missing_among(unseen)]
    return text.mask(text.isin(missing), None).to_numpy(dtype=object)


def _parsed(table: pd.DataFrame) -> xr.Dataset:
    """`dataset`, told that each row is a sample."""
    numbered = table.set_axis(pd.RangeIndex(len(table), name=_ROW))
    return dataset(numbered).drop_vars([_ROW, OBS], errors="ignore")


def _is_year(name: str, column: pd.Series) -> bool:
    """Return whether it holds calendar years. The third year of a study is a quantity."""
    if name.strip().casefold() not in _YEAR_NAMES or column.dtype.kind not in "iuf":
        return False
    years = column.dropna()
    return bool((years.between(1000, 9999) & (years % 1 == 0)).all())


def _is_flat(data: xr.Dataset, name: str) -> bool:
    return name in data.variables and data.variables[name].dims == (OBS,)
