"""Step 2: finding the table in a sheet of cells, among notes, units and totals."""
