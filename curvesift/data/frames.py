"""Data frames of any library, as pandas."""

from typing import Any

import pandas as pd
import xarray as xr


def as_pandas(given: Any) -> Any:
    """A Polars, Arrow or other frame or series as that of pandas; anything else as it is."""
    if isinstance(given, pd.DataFrame | pd.Series | pd.Index | xr.Dataset | xr.DataArray):
        return given
    if hasattr(given, "collect") and hasattr(given, "collect_schema"):
        given = given.collect()
    if hasattr(given, "to_pandas"):
        return given.to_pandas()
    if hasattr(given, "__arrow_c_stream__"):
        import pyarrow

        return pyarrow.table(given).to_pandas()
    return given
