"""Accept data frames of other libraries, such as Polars and Arrow, by converting them to pandas.

They are recognised by their methods, so curvesift does not depend on those libraries. The
conversion is their own, and may need pyarrow.
"""

from typing import Any

import pandas as pd
import xarray as xr


def as_pandas(given: Any) -> Any:
    """Returns another library's frame or series as that of pandas, and anything else as it is."""
    if isinstance(given, pd.DataFrame | pd.Series | pd.Index | xr.Dataset | xr.DataArray):
        return given
    if hasattr(given, "collect") and hasattr(given, "collect_schema"):
        given = given.collect()  # A lazy Polars frame.
    if hasattr(given, "to_pandas"):
        return given.to_pandas()
    if hasattr(given, "__arrow_c_stream__"):
        import pyarrow

        return pyarrow.table(given).to_pandas()
    return given
