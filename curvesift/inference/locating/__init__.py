"""Which windows of a curve matter, given the other covariates."""
