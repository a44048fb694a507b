"""Step 1: from the bytes of a file to sheets of cells, typed tables or a Dataset."""
