"""Group lasso, MCP, SCAD and BGLSS: the methods that curvesift's source paper compares with."""
