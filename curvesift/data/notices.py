"""How the readers speak back."""

import warnings

from curvesift.errors import CurvesiftWarning


def warn(message: str) -> None:
    """Report something that was left out or assumed."""
    warnings.warn(message, CurvesiftWarning, stacklevel=2)
