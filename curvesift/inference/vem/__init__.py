"""Closed-form variational EM: the mean-field and the structured guide."""
