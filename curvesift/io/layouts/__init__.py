"""Step 3: deciding what the samples, variables and positions in a table are.

A layout is a module with a function `read(table, id_columns)`. It returns the table's `Contents`,
or None if the table is not laid out in its way. `id_columns` are the columns that name a sample, if
the user or the other tables have settled that, and are otherwise empty. To add a layout, write such
a module and list it in `LAYOUTS`.

Two arrangements are first rewritten as a plain table, because ids are matched between tables before
any is read: a file for each sample (`exports.py`, `folder.py`), and a row for each sample and
variable (`variables.py`).
"""

from curvesift.io.assembly import Contents
from curvesift.io.layouts import long, surfaces, transposed, wide
from curvesift.io.tables.table import Table

# They are tried in this order. A table that none of them accepts has a row for each sample.
LAYOUTS = (surfaces, transposed, long)


def contents_of(table: Table, id_columns: tuple[str, ...] = ()) -> Contents:
    """Read the table by the first layout that accepts it."""
    for layout in LAYOUTS:
        if contents := layout.read(table, id_columns):
            return contents
    return wide.read(table, id_columns)
