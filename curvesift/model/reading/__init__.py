"""Read a NumPyro program as a `Prior`, and check the reading."""
