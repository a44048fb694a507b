"""How the file readers tell the user what they guessed.

A `note` records a guess that the data bore out, such as the separator of a file. Notes are kept
with the Dataset, and `describe` prints them. `warn` raises a Python warning at once, for a guess
that may well be wrong or for data that was left out.

One reading may cover thousands of files, so inside `reporting` a message of the same kind is given
only a few times. Outside it, notes are dropped and every warning is raised.
"""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from curvesift.errors import CurvesiftWarning

# The key in a Dataset's `encoding` for the notes of its reading, which `describe` prints.
NOTES = "notes"
# So many files show that a folder has a fault; thousands would bury the other warnings.
_MOST_OF_A_KIND = 3


@dataclass
class Report:
    """What one reading of files has said so far.

    Attributes:
        first_notes: the first note of each kind.
        repeated: the kinds of note that came again with other words, as for another table.
        kinds: how often each kind of warning came.
    """

    first_notes: dict[str, str] = field(default_factory=dict)
    repeated: set[str] = field(default_factory=set)
    kinds: Counter[str] = field(default_factory=Counter)

    @property
    def notes(self) -> dict[str, str]:
        """One note for each kind, to show to the user."""
        return {
            kind: f"{first} Likewise in other tables." if kind in self.repeated else first
            for kind, first in self.first_notes.items()
        }


_REPORT: ContextVar[Report | None] = ContextVar("report", default=None)


@contextmanager
def reporting() -> Iterator[Report]:
    """Collect the notes made inside, and sum up the warnings that many files gave."""
    report = Report()
    token = _REPORT.set(report)
    try:
        yield report
    finally:
        _REPORT.reset(token)
    for kind, count in report.kinds.items():
        if count > _MOST_OF_A_KIND:
            warn(f"{count - _MOST_OF_A_KIND:,} more tables have {kind}.")


def note(message: str, kind: str = "") -> None:
    """Record a guess that the data bore out. Only the first note of each `kind` is shown."""
    if (report := _REPORT.get()) is not None:
        first = report.first_notes.setdefault(kind or message, message)
        if first != message:
            report.repeated.add(kind)


def warn(message: str, kind: str = "") -> None:
    """Report something that was left out or assumed. `kind` completes "9 more tables have ..."."""
    if kind and (report := _REPORT.get()) is not None:
        report.kinds[kind] += 1
        if report.kinds[kind] > _MOST_OF_A_KIND:
            return
    warnings.warn(message, CurvesiftWarning, stacklevel=2)
