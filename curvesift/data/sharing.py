"""Curves that several rows share, as the farms of a region share the weather of a year."""

import numpy as np
import pandas as pd

from curvesift.data.columns import Column
from curvesift.errors import listing

# Two or three labels are conditions, such as treatments, rather than a sample of years.
_FEWEST_LABELS = 4


def _is_shared(values: np.ndarray, leaders: np.ndarray) -> bool:
    # Most curves already differ in their first repeated row, so the rest need no copying.
    row = np.argmax(leaders != np.arange(leaders.size))
    return all(
        np.array_equal(values[rows], values[leaders[rows]], equal_nan=True)
        for rows in (row, slice(None))
    )


def _leaders(labels: np.ndarray) -> np.ndarray:
    """For each row, the first that has its label."""
    codes = pd.factorize(labels, use_na_sentinel=False)[0]
    return np.unique(codes, return_index=True)[1][codes]


def shared_curve_warnings(
    columns: tuple[Column, ...],
    response: np.ndarray,
    labels: dict[str, np.ndarray],
    group: np.ndarray | None,
) -> list[str]:
    """A curve can fit whatever else its rows have in common, and then no residual shows it."""
    curves = [column for column in columns if column.has_points and not column.is_lazy]
    for name, values in labels.items() if curves else ():
        leaders = _leaders(values)
        count = int(np.sum(leaders == np.arange(leaders.size)))
        # Rows with one response too are replicates, which the fit merges.
        if not _FEWEST_LABELS <= count <= leaders.size / 2 or _is_shared(response, leaders):
            continue
        shared = [
            curve.name
            for curve in curves
            if _is_shared(curve.values, leaders)
            and not _is_shared(curve.values, 0 * leaders if group is None else _leaders(group))
        ]
        if shared:
            return [
                f"Rows with the same {name!r} have the same {listing(shared)}, so there are only "
                f"{count:,} different curves to learn from, and the probabilities and the error "
                f"on new samples are too sure. Pass group={name!r}."
            ]
    return []
