"""Step 3: deciding what the samples, variables and positions in a table are.

A layout is a module with a function `read(table, id_columns)`. It returns the table's `Contents`,
or None if the table is not laid out in its way. `id_columns` are the columns that name a sample, if
the user or the other tables have settled that, and are otherwise empty. To add a layout, write such
a module and list it in `LAYOUTS`.

Two arrangements are first rewritten as a plain table, because ids are matched between tables before
any is read: a file for each sample (`exports.py`, `folder.py`), and a row for each sample and
variable (`variables.py`). Tables with a column for each sample are marked at that stage too
(`sample_columns.py`). Every layout makes its scalars and labels with `tables/kinds.py`.
"""

import numpy as np

from curvesift.io import scales
from curvesift.io.assembly import Contents
from curvesift.io.layouts import long, surfaces, transposed, wide
from curvesift.io.tables.table import Table

# They are tried in this order. A table that none of them accepts has a row for each sample.
LAYOUTS = (surfaces, transposed, long)


def contents_of(table: Table, id_columns: tuple[str, ...] = ()) -> Contents:
    """Read the table by the first layout that accepts it."""
    accepted = filter(None, (layout.read(table, id_columns) for layout in LAYOUTS))
    contents = next(accepted, None) or wide.read(table, id_columns)
    # Angles must be mended before the assembler averages or interpolates them.
    for item in [item for item in contents.measurements if not item.is_label]:
        is_curve = len(item.axes) == 1
        item.values = scales.without_jumps(item.variable, item.values, table.options, is_curve)
        # A faulty cell is infinite, and must not pass unreported if the layout did not name it.
        if item.axes and table.faults and not item.fault and np.isinf(item.values).any():
            item.fault = table.first_fault(table.faults)
    return contents
