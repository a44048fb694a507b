"""Warn of curves that several rows share, as the farms of a region share the weather of a year.

Such a curve has only as many different values as there are years, and it can fit whatever else the
rows of one year have in common. No residual then shows the dependence, so it is looked for
directly: a curve is shared if it is identical in all rows that have the same value of some label.
The remedy is to give that label random intercepts, as the group.
"""

import numpy as np
import pandas as pd

from curvesift.data.columns import Column
from curvesift.errors import listing

# Two or three labels are conditions, such as treatments, rather than a sample of years.
_FEWEST_LABELS = 4


def _is_shared(values: np.ndarray, first_rows: np.ndarray) -> bool:
    """Whether every row has the same values as the row that `first_rows` gives for it."""
    # Most curves already differ in their first repeated row, so the rest need no copying.
    row = np.argmax(first_rows != np.arange(first_rows.size))
    return all(
        np.array_equal(values[rows], values[first_rows[rows]], equal_nan=True)
        for rows in (row, slice(None))
    )


def first_row_of_label(labels: np.ndarray) -> np.ndarray:
    """Returns, for each row, the index of the first row that has its label."""
    codes = pd.factorize(labels, use_na_sentinel=False)[0]
    return np.unique(codes, return_index=True)[1][codes]


def shared_curve_warnings(
    columns: tuple[Column, ...],
    response: np.ndarray,
    labels: dict[str, np.ndarray],
    group: np.ndarray | None,
) -> list[str]:
    """Returns a warning for the first label within which some curve is shared, or an empty list.

    `group` has the codes of the random intercepts, if there are any. A curve that is shared within
    those groups is allowed for already.
    """
    curves = [column for column in columns if column.has_points and not column.is_lazy]
    for name, values in labels.items() if curves else ():
        first_rows = first_row_of_label(values)
        count = int(np.sum(first_rows == np.arange(first_rows.size)))
        # Rows with one response too are replicates, which the fit merges.
        if not _FEWEST_LABELS <= count <= first_rows.size / 2 or _is_shared(response, first_rows):
            continue
        # Without a group all rows count as one, which passes over a curve that never varies.
        first_in_group = np.zeros_like(first_rows) if group is None else first_row_of_label(group)
        shared = [
            curve.name
            for curve in curves
            if _is_shared(curve.values, first_rows) and not _is_shared(curve.values, first_in_group)
        ]
        if shared:
            return [
                f"Rows with the same {name!r} have the same {listing(shared)}, so there are only "
                f"{count:,} different curves to learn from, and the probabilities and the error "
                f"on new samples are too sure. Pass group={name!r}."
            ]
    return []
