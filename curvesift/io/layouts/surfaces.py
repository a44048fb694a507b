"""The surface layout: a file for each sample, which holds a matrix.

An example is fluorescence by emission, down the first column, and excitation, along the header.
`exports.py` decides which files are such samples, and lists them in a table with a row for each.
"""

import itertools

import numpy as np

from curvesift.data.notices import note
from curvesift.data.surfaces import axis_names
from curvesift.io.assembly import Axis, Contents, Measurements
from curvesift.io.tables import cells, hints
from curvesift.io.tables.table import Table

# As for a curve in a wide table.
_FEWEST_POINTS = 3


def read(table: Table, id_columns: tuple[str, ...]) -> Contents | None:
    """Read the matrices that the table lists as one surface, which is named after their folder."""
    if not table.matrices:
        return None
    note(
        f"{table.source}: each file is one sample's surface, with a grid down its first column and "
        "another along its header."
    )
    samples, down, across, values = zip(
        *map(_cells, itertools.count(), table.matrices), strict=True
    )
    axes = tuple(
        Axis(name, np.concatenate(positions), merge_near=True)
        for name, positions in zip(axis_names(table.name), (down, across), strict=True)
    )
    surface = Measurements(table.name, np.concatenate(values), axes, np.concatenate(samples))
    surface.is_nameless = True
    surface.fault = next((fault for m in table.matrices for fault in m.faults.values()), "")
    labels = [Measurements(name, table.labels(name), is_label=True) for name in table.columns]
    return Contents(len(table), [*labels, surface], labels[0].variable)


def _cells(sample: int, table: Table) -> list[np.ndarray]:
    """Return the sample's number, the two positions and the value, for each cell of its matrix."""
    first, *others = table.columns
    values = table.matrix(others)
    arrays = np.broadcast_arrays(sample, table.values(first)[:, None], _header(table), values)
    return [array.ravel() for array in arrays]


def _header(table: Table) -> np.ndarray:
    names = list(table.columns)[1:]
    mark = cells.proven_mark(names) or table.decimal or "."
    return np.array([cells.to_number(name, mark) for name in names])


def is_matrix(table: Table) -> bool:
    """Return whether the first column and the header both hold numbers that rise or fall."""
    first, *others = table.columns
    if min(len(table), len(others)) < _FEWEST_POINTS or table.arrays or hints.is_id_name(first):
        return False
    if not all(map(cells.is_number, others)) or table.cell_type(first) not in "fiu":
        return False
    return cells.is_sorted(table.values(first)) and cells.is_sorted(_header(table))
