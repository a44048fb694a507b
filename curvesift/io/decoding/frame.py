"""A pandas frame as a table."""

import numpy as np
import pandas as pd

from curvesift.data.dates import clock_times
from curvesift.errors import InputError
from curvesift.io.options import Options
from curvesift.io.tables import array_cells, cells
from curvesift.io.tables.table import ROW_LABEL, Table, is_unnamed, refuse_repeated_names


def _holds_long_integers(series: pd.Series) -> bool:
    """Return whether floats would round the column's whole numbers, which are then likely ids."""
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind != "decimal" and not (kind == "integer" and series.hasnans):
        return False
    numbers = series.dropna().tolist()
    return any(abs(x) > 2**53 for x in numbers) and all(x == int(x) for x in numbers)


def series_values(series: pd.Series, in_one_zone: bool = False) -> np.ndarray:
    """Convert a pandas column to an array of numbers, booleans, times, or text with None."""
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind in "Mm":
        # pandas does not infer a type for Arrow's times and durations.
        series = series.array.__arrow_array__().to_pandas()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return clock_times(series, in_one_zone)
    if _holds_long_integers(series):
        return np.array([None if pd.isna(x) else str(int(x)) for x in series], dtype=object)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        if series.dtype == object:
            series = series.infer_objects()
        inferred = pd.api.types.infer_dtype(series, skipna=True)
        if inferred in ("date", "datetime"):
            return clock_times(series, in_one_zone)
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufMm":
            return series.to_numpy()
        if inferred in ("boolean", "integer") and not series.hasnans:
            return series.to_numpy(dtype=bool if inferred == "boolean" else np.int64)
        if inferred in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
            return series.to_numpy(dtype=float, na_value=np.nan)
    text = [
        None if gap else item.decode(errors="replace") if isinstance(item, bytes) else str(item)
        for item, gap in zip(series, series.isna(), strict=True)
    ]
    return np.array(text, dtype=object)


def from_frame(frame: pd.DataFrame, source: str, name: str, options: Options) -> Table:
    """Convert a data frame to a table. An index that is more than a row count is a column."""
    if frame.empty:
        raise InputError(f"{source} has no rows or no columns.")
    headers = [
        "_".join(str(part) for part in header if part != "")
        if isinstance(header, tuple)
        else str(header).strip()
        for header in frame.columns
    ]
    series = [column for _, column in frame.items()]
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        for level, header in reversed(list(enumerate(frame.index.names))):
            if str(header) not in headers:
                headers.insert(0, "" if header is None else str(header))
                series.insert(0, frame.index.get_level_values(level).to_series())
    unnamed = [position for position, header in enumerate(headers) if is_unnamed(header)]
    for count, position in enumerate(unnamed):
        headers[position] = f"{ROW_LABEL}_{count + 1}" if count else ROW_LABEL
    refuse_repeated_names(headers, source)
    columns = {}
    for header, column in zip(headers, series, strict=True):
        if column.dtype.kind == "O" and array_cells.holds_arrays(column.to_numpy(dtype=object)):
            columns[header] = column.to_numpy(dtype=object)
            continue
        values = series_values(column, options.counts_elapsed_time)
        if values.dtype == object and not isinstance(column.dtype, pd.CategoricalDtype):
            values = np.array([(item or "").strip() for item in values], dtype=cells.TEXT)
        columns[header] = values
    rows = np.arange(1, len(frame) + 1)
    return Table(source, name, columns, rows, options, decimal=options.decimal)
