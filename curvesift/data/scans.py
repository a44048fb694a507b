"""What is lost when the scans of each sample become one row."""

import numpy as np
import pandas as pd

from curvesift.data.table import Table
from curvesift.errors import listing


def disagreements(scans: Table, samples: np.ndarray, names: np.ndarray | None) -> list[str]:
    """A warning for each category that differs within a sample. `names` label the rows' samples."""
    told = []
    for column in (column for column in scans.columns if column.kind == "factor"):
        differs = pd.Series(column.values).groupby(samples).nunique().to_numpy() > 1
        rows = np.unique(samples, return_index=True)[1][differs]
        if rows.size:
            where = (
                f"the sample in {scans.name_rows(rows)}" if names is None else listing(names[rows])
            )
            told.append(
                f"The scans of {where} disagree in {column.name!r}, and the commonest value was "
                f"taken. Correct them, or pass exclude={column.name!r}."
            )
    return told
