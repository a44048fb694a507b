"""Tables in files, understood as curves, scalars and labels."""

from curvesift.data.files.description import describe
from curvesift.data.files.reader import read

__all__ = ["describe", "read"]
