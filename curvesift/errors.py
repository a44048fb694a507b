"""The errors and the warning that curvesift raises, and how their messages list names."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message says why and what to do."""


class ProgramError(InputError):
    """A NumPyro program has a form that the chosen method cannot fit."""


class UnclearCellError(ValueError):
    """A cell that cannot be read without guessing; the table adds where it stands."""

    def __init__(self, cell: str, reason: str) -> None:
        super().__init__(reason)
        self.cell = cell


class CurvesiftWarning(UserWarning):
    """Something about the data or the fit that should be read before the result is trusted."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message and count the rest."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown_name(name: object, known: Iterable[object], role: str) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return InputError(
        f"There is no {role} named {str(name)!r}.{hint} Choose from {listing(names)}."
    )
