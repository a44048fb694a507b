"""Ids that are made of several columns, such as site and year."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from curvesift.io.tables import hints, roles
from curvesift.io.tables.table import Table

# Ids stand at the left of a table, and seldom take more than three columns.
MOST_CANDIDATES, MOST_PARTS = 8, 3
# Two lines for a sample are more likely duplicates than a curve.
FEWEST_LINES = 3


def id_name(parts: Sequence[str]) -> str:
    return "_".join(parts)


def joined_labels(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Join the parts into one text for each row, such as A_2011, or None if a part is missing."""
    frame = pd.DataFrame(dict(enumerate(parts)))
    codes = frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()
    distinct = frame.iloc[np.unique(codes, return_index=True)[1]]
    written = distinct.astype(str).to_numpy(dtype=object, na_value="")
    for separator in ("_", " | "):
        texts = np.array([separator.join(row) for row in written], dtype=object)
        if len(set(texts)) == len(texts):
            break
    return np.where(distinct.isna().any(axis=1), np.array(None), texts)[codes]


def add_id(table: Table, parts: Sequence[str]) -> str:
    """Add a column that holds the whole id, make its parts labels, and return its name."""
    if len(parts) == 1:
        return parts[0]
    labels = [table.labels(part) for part in parts]
    for part, values in zip(parts, labels, strict=True):
        table.refuse_cells(part, pd.isna(values), "is empty. Give every row its whole id.")
    table.replace(id_name(parts), joined_labels(labels))
    table.label_names.update(parts)
    return id_name(parts)


def may_name_samples(table: Table, name: str) -> bool:
    if hints.is_variable_name(name):
        return False
    named = hints.is_period(name) or hints.is_id_name(name) or hints.is_occasion(name)
    is_text = table.cell_type(name) == "O" and not hints.argument_rank(name)
    is_first = name == table.first and not hints.argument_rank(name)
    return bool(named or is_text or is_first) and roles.is_discrete(table, name)


def subsets(names: list[str], least: int) -> Iterator[tuple[str, ...]]:
    for size in range(least, MOST_PARTS + 1):
        yield from itertools.combinations(names[:MOST_CANDIDATES], size)


def needs_all(table: Table, key: Sequence[str], doubted: Sequence[str]) -> bool:
    """Return whether fewer samples would be told apart without any one of the `doubted` columns."""
    fewer = [[name for name in key if name != gone] for gone in doubted]
    return all(table.count(*part) < table.count(*key) for part in fewer if part)
