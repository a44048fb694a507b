"""What the caller says about the files, and how the readers speak back."""

import warnings
from dataclasses import dataclass

from curvesift.errors import CurvesiftWarning


@dataclass(frozen=True)
class Options:
    """The options of `read`, which documents them."""

    id: str | None = None
    argument: str | None = None
    scalars: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None


def warn(message: str) -> None:
    """Report something that was left out or assumed."""
    warnings.warn(message, CurvesiftWarning, stacklevel=2)
