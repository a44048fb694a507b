"""The paper's mean-field algorithm."""
