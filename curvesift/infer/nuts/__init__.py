"""NumPyro's NUTS on the program itself."""
