"""The exact evidence of a Gaussian regression with its coefficients integrated out."""
