"""Check an xarray Dataset and turn it into a `Table` of rows that can be fitted.

`io/` reads files into a Dataset, this package checks it, and `terms/` then builds a design matrix
from the table. Start with `table.py`. `new_rows/` repeats a fit's preparation on rows that are to
be predicted. The helpers for grids, alignment, missing codes and limits also serve `io/`.
"""
