"""Tables in files, understood as curves, scalars and labels."""

from curvesift.io.description import describe
from curvesift.io.reader import read

__all__ = ["describe", "read"]
