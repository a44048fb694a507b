"""Simulation designs, their metrics, and the methods that curvesift is compared with."""
