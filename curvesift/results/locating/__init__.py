"""Where along a curve the effect lies."""
