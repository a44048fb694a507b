"""Step 3: deciding what a table's samples, grids and curves are."""
