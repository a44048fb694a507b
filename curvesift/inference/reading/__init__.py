"""Read a NumPyro program as a `Hierarchy`, and check the reading."""
