"""Step 4: making one Dataset of what the tables hold."""
