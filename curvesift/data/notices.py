"""How the readers speak back: a note for each guess, and a warning where it may well be wrong."""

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
_LIKEWISE = " Likewise in other tables."


@dataclass
class Report:
    """The distinct notes of one reading, and how often each kind of warning came."""

    notes: dict[str, str] = field(default_factory=dict)
    kinds: Counter[str] = field(default_factory=Counter)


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
    """State a guess that the data bore out. Of one `kind`, the first stands for all."""
    if (report := _REPORT.get()) is not None:
        first = report.notes.setdefault(kind or message, message)
        if first != message and not first.endswith(_LIKEWISE):
            report.notes[kind] = first + _LIKEWISE


def warn(message: str, kind: str = "") -> None:
    """Report something that was left out or assumed. `kind` completes "9 more tables have ..."."""
    if kind and (report := _REPORT.get()) is not None:
        report.kinds[kind] += 1
        if report.kinds[kind] > _MOST_OF_A_KIND:
            return
    warnings.warn(message, CurvesiftWarning, stacklevel=2)
