"""Find which curves drive a number, where along each curve, and how sure that is."""
