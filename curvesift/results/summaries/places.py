"""Places on a grid, in words."""

import numpy as np
import pandas as pd


def position(value: object) -> str:
    """A place on a grid, as short as it can be written."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, np.timedelta64 | pd.Timedelta):
        return str(pd.Timedelta(value))
    return f"{value:g}"


def stretch(start: object, end: object, unit: str) -> str:
    span = position(start) if start == end else f"{position(start)} to {position(end)}"
    return f"{span} {unit}".rstrip()
