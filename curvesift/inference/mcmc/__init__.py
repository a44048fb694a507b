"""Samplers of the same program: collapsed Gibbs, and NUTS."""
